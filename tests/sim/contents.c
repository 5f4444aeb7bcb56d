#include "sim/contents.h"

#include "base/text/text.h"
#include "drivers/fs/folder.h"
#include "drivers/fs/inode_numbers.h"
#include "drivers/fs/volume.h"
#include "sim/machine.h"
#include "snapshot/backup/backup.h"
#include "snapshot/restore/restore.h"
#include "snapshot/tree/browse.h"
#include "support/test.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    LEAVES = 24,
    FAMILIES = 6,
    LOW_BRANCHES = 12,
    LEAF_BYTES = 2000,
    HEAVY_LEAF_BYTES = 160 << 10,
    LEAF_STEP_BYTES = 8,
    FILE_BYTES = 150 << 10
};

/* ---- DAGs ---- */

static unsigned children_of(unsigned block, unsigned children[3])
{
    if (block < LEAVES)
        return 0;
    bool is_low = block < LEAVES + LOW_BRANCHES;
    children[0] = is_low ? block * 2 % LEAVES : LEAVES + block % LOW_BRANCHES;
    children[1] = is_low ? (block * 2 + 1) % LEAVES : LEAVES + block * 5 % LOW_BRANCHES;
    children[2] = block * 7 % LEAVES;
    return 2 + block % 2;
}

/* The leaves of a family differ only in their length. */
static struct slice data_of(unsigned block)
{
    static uint8_t leaves[FAMILIES][HEAVY_LEAF_BYTES + LEAVES * LEAF_STEP_BYTES];
    static uint8_t branches[DAG_BLOCKS][8];
    static bool is_made;
    for (unsigned i = 0; !is_made && i < DAG_BLOCKS; i++) {
        if (i < FAMILIES)
            random_fill(&(uint64_t){i}, leaves[i], sizeof leaves[i]);
        random_fill(&(uint64_t){i}, branches[i], sizeof branches[i]);
    }
    is_made = true;
    if (block >= LEAVES)
        return (struct slice){branches[block], sizeof branches[block]};
    size_t size = stage.is_lopsided ? HEAVY_LEAF_BYTES : LEAF_BYTES;
    return (struct slice){leaves[block % FAMILIES], size + (size_t)block * LEAF_STEP_BYTES};
}

/* Three blocks in four crowd into a quarter of the key space. The bases of deltas and the children
 * of branches are then of both kinds. */
static status route(sherd_batch *batch, unsigned block)
{
    if (!stage.is_lopsided || block % 4 == 0)
        return OK;
    return sherd_batch_set_region(batch, (sherd_region){UINT64_C(2) << 62, 2});
}

struct orphan_key {
    char text[16];
};

/* No snapshot has such a key. */
static struct orphan_key key_of(const struct dag *dag)
{
    struct orphan_key key = {""};
    (void)snprintf(key.text, sizeof key.text, "dag-%u", dag->number);
    return key;
}

struct dag dag_at_random(unsigned number)
{
    struct dag dag = {number, .top_count = 1 + pick(DAG_MOST_TOPS)};
    for (unsigned i = 0; i < dag.top_count; i++)
        dag.tops[i] = one_in(4) ? pick(LEAVES) : LEAVES + pick(DAG_BLOCKS - LEAVES);
    return dag;
}

struct writing {
    sherd_job *job;
    sherd_batch *batch;
    sherd_address addresses[DAG_BLOCKS]; /* zeros until written */
};

static status write_block(struct writing *writing, unsigned block)
{
    unsigned children[3], count = children_of(block, children);
    sherd_address pointers[3];
    if (sherd_address_size(&writing->addresses[block]))
        return OK;
    for (unsigned i = 0; i < count; i++) {
        TRY(write_block(writing, children[i]));
        pointers[i] = writing->addresses[children[i]];
    }
    struct slice data = data_of(block);
    sherd_batch_clear(writing->batch);
    TRY(sherd_batch_add_block(writing->batch, data.data, data.size, pointers, count,
                              one_in(8) ? 3 : 0));
    TRY(route(writing->batch, block));
    for (unsigned kin = block % FAMILIES; block < LEAVES && kin < LEAVES; kin += FAMILIES)
        if (sherd_address_size(&writing->addresses[kin]))
            TRY(sherd_batch_set_base(writing->batch, &writing->addresses[kin]));
    TRY(sherd_write(writing->job, writing->batch));
    writing->addresses[block] = *sherd_batch_address(writing->batch, 0);
    return OK;
}

static status write_dag(struct writing *writing, const struct dag *dag, int64_t longest_rest_ns)
{
    sherd_address tops[DAG_MOST_TOPS];
    for (unsigned i = 0; i < dag->top_count; i++) {
        TRY(write_block(writing, dag->tops[i]));
        tops[i] = writing->addresses[dag->tops[i]];
        if (longest_rest_ns)
            sleep_ns(pick_ns(0, longest_rest_ns));
    }
    sherd_batch_clear(writing->batch);
    TRY(sherd_batch_add_block(writing->batch, "", 0, tops, dag->top_count, 0));
    return sherd_root_write(writing->job, key_of(dag).text, sizeof(struct orphan_key),
                            writing->batch);
}

status dag_store(sherd_store *store, const struct dag *dag, int64_t longest_rest_ns,
                 struct dag_cache *cache, bool reuses)
{
    struct writing writing = {.batch = sherd_batch_new()};
    struct error failure = {0};
    error_keep(&failure, writing.batch ? sherd_job_open(store, &writing.job) : error_memory());
    if (failure.code == OK && reuses && sherd_job_may_reuse(writing.job))
        memcpy(writing.addresses, cache->addresses, sizeof writing.addresses);
    if (failure.code == OK)
        error_keep(&failure, write_dag(&writing, dag, longest_rest_ns));
    for (unsigned block = 0; failure.code == OK && block < DAG_BLOCKS; block++)
        if (sherd_address_size(&writing.addresses[block]))
            cache->addresses[block] = writing.addresses[block];
    sherd_job_close(writing.job);
    sherd_batch_free(writing.batch);
    return error_raise(&failure);
}

struct level {
    sherd_batch *batch;
    unsigned blocks[DAG_MOST_TOPS * 9];
};

static status add_children(struct level *level, const sherd_batch *parents, size_t parent,
                           const unsigned *children, unsigned child_count)
{
    size_t count;
    const sherd_address *pointers = sherd_batch_pointers(parents, parent, &count);
    if (count != child_count)
        violation("a block has %zu pointers, and was written with %u", count, child_count);
    for (size_t i = 0; i < count; i++) {
        level->blocks[sherd_batch_count(level->batch)] = children[i];
        TRY(sherd_batch_add_address(level->batch, &pointers[i]));
    }
    return OK;
}

static status read_level(sherd_store *store, const struct level *level, struct level *next)
{
    sherd_batch_clear(next->batch);
    TRY(sherd_read(store, level->batch));
    for (size_t i = 0; i < sherd_batch_count(level->batch); i++) {
        unsigned children[3], block = level->blocks[i];
        struct slice got;
        status code = sherd_batch_status(level->batch, i);
        if (code != OK)
            return error_new(ERR_CORRUPT, "block %u is %s", block,
                             code == ERR_MISSING ? "missing" : "lost");
        got.data = sherd_batch_data(level->batch, i, &got.size);
        if (slice_compare(got, data_of(block)) != 0)
            violation("block %u came back with other bytes", block);
        TRY(add_children(next, level->batch, i, children, children_of(block, children)));
    }
    return OK;
}

status dag_read(sherd_store *store, const struct dag *dag)
{
    struct level levels[2] = {{sherd_batch_new(), {0}}, {sherd_batch_new(), {0}}};
    status code = levels[0].batch && levels[1].batch ? OK : error_memory();
    if (code == OK)
        code = sherd_root_read(store, key_of(dag).text, sizeof(struct orphan_key), levels[1].batch);
    if (code == OK)
        code = add_children(&levels[0], levels[1].batch, 0, dag->tops, dag->top_count);
    for (unsigned at = 0; code == OK && sherd_batch_count(levels[at].batch); at ^= 1)
        code = read_level(store, &levels[at], &levels[at ^ 1]);
    sherd_batch_free(levels[0].batch);
    sherd_batch_free(levels[1].batch);
    return code;
}

status dag_forget(sherd_store *store, const struct dag *dag)
{
    return sherd_root_delete(store, key_of(dag).text, sizeof(struct orphan_key));
}

/* ---- Files ---- */

/* The bytes last until the next call, so nothing may wait in between. */
static struct slice version_bytes(const char *series, unsigned version)
{
    static uint8_t bytes[FILE_BYTES];
    uint64_t seed = crc32c(0, series, strlen(series));
    random_fill(&seed, bytes, sizeof bytes);
    seed += version;
    random_fill(&seed, bytes + random_below(&seed, sizeof bytes - 100), 100);
    store_u32(bytes, version);
    return (struct slice){bytes, sizeof bytes};
}

status stream_store(sherd_store *store, const char *series, unsigned version,
                    struct snapshot *snapshot)
{
    char cache[PATH_MAX];
    struct backup_result result;
    struct slice bytes = version_bytes(series, version);
    (void)snprintf(cache, sizeof cache, "%s/cache-of-process-%p", stage.scratch,
                   (void *)simulation_process(stage.simulation));
    struct put_options options = {env_system(), series, .cache_folder = cache,
                                  .fd = memfd_create("stream", 0)};
    ASSERT(pwrite(options.fd, bytes.data, bytes.size, 0) == (ssize_t)bytes.size);
    status code = snapshot_put(store, &options, &result);
    close(options.fd);
    if (code == OK)
        *snapshot = result.snapshot;
    return code;
}

status file_read(sherd_store *store, const struct snapshot *snapshot, const char *path,
                 unsigned *version)
{
    static uint8_t got[FILE_BYTES + 1];
    struct get_options options = {env_system(), path, .fd = memfd_create("restored", 0)};
    status code = snapshot_get(store, snapshot, &options);
    ssize_t size = pread(options.fd, got, sizeof got, 0);
    close(options.fd);
    struct slice restored = {got, (size_t)size};
    struct slice expected = version_bytes(snapshot->name, *version = load_u32(got));
    if (!slice_starts_with(expected, restored) || (code == OK && size != FILE_BYTES))
        violation("%s came back with other bytes", snapshot->label);
    return code;
}

/* ---- The volume ---- */

#define NEIGHBOUR_FILE "neighbour"

enum {
    /* Of a nameless file: enough to be sent ahead of the commit. Its copies share their blocks. */
    ORPHAN_BYTES = 2 << 20,
    GONE_BYTES = 1000,
    COMMIT_TRIES = 3
};

struct mounted {
    struct node_tree nodes;
    struct file_reader reader;
    struct volume volume;
    struct fs_node *orphan;
    uint8_t bytes[FILE_BYTES];
};

static status new_file(struct mounted *mounted, struct content content, struct fs_node **file)
{
    return node_new(&mounted->nodes,
                    &(struct entry){.type = ENTRY_FILE, .mode = 0600, .content = content},
                    inode_number_new(&mounted->nodes), file);
}

static status find_file(struct mounted *mounted, const char *text, struct fs_node **file)
{
    struct fs_node *top = mounted->volume.top;
    TRY(folder_open(&mounted->nodes, top));
    struct name *name = name_find(top, text_slice(text));
    if (name || top->subfolder_count) {
        *file = name ? name->node : NULL;
        return name ? OK : error_new(ERR_CORRUPT, "the volume's folder is lost");
    }
    TRY(new_file(mounted, (struct content){0}, file));
    status code = name_add(&mounted->nodes, top, text_slice(text), *file);
    if (code == OK)
        volume_count(&mounted->volume, *file, 1);
    node_release(&mounted->nodes, *file, 1);
    return code;
}

/* It always holds the first version. Most commits only point to it, whether or not its disks are
 * there, and some write a few of its bytes again. */
static status write_neighbour(struct mounted *mounted, unsigned version)
{
    struct fs_node *file;
    TRY(find_file(mounted, NEIGHBOUR_FILE, &file));
    if (file->size && version % 3)
        return OK;
    memcpy(mounted->bytes, version_bytes(VOLUME_SERIES, 1).data, FILE_BYTES);
    size_t offset = file->size ? FILE_BYTES / 2 : 0, size = file->size ? 100 : FILE_BYTES;
    return volume_write(&mounted->volume, file, offset,
                        (struct slice){mounted->bytes + offset, size});
}

/* Once the volume has a block to take an address from, the file starts with a leaf that is gone. */
static status write_orphan(struct mounted *mounted)
{
    static const uint8_t zeros[ORPHAN_BYTES];
    struct content gone = mounted->volume.top->entry.content;
    if (gone.form != CONTENT_NONE) {
        gone = (struct content){CONTENT_BLOCK, .size = GONE_BYTES, .address = gone.address};
        gone.address.bytes[sherd_address_size(&gone.address) - 1] ^= 1;
    }
    TRY(new_file(mounted, gone, &mounted->orphan));
    return volume_write(&mounted->volume, mounted->orphan, gone.size / 2,
                        (struct slice){zeros, sizeof zeros});
}

static status check_orphan(struct mounted *mounted)
{
    const struct fs_node *file = mounted->orphan;
    uint8_t byte = 1;
    if (file->size > ORPHAN_BYTES && file_reader_read(&mounted->reader, file, 0, 1, &byte) == OK)
        violation("a byte that is gone was read");
    status code = file_reader_read(&mounted->reader, file, file->size - 1, 1, &byte);
    if (code == OK && byte != 0)
        violation("a nameless file came back with other bytes");
    return code;
}

static status commit_version(struct mounted *mounted, unsigned version)
{
    struct fs_node *file;
    TRY(volume_admit(&mounted->volume, false));
    TRY(write_neighbour(mounted, version));
    if (version % 2 == 0 && !mounted->orphan)
        TRY(write_orphan(mounted));
    TRY(find_file(mounted, VOLUME_FILE, &file));
    memcpy(mounted->bytes, version_bytes(VOLUME_SERIES, version).data, FILE_BYTES);
    TRY(volume_write(&mounted->volume, file, 0, (struct slice){mounted->bytes, FILE_BYTES}));
    if (mounted->orphan && version % 4 == 0)
        TRY(volume_flush(&mounted->volume, mounted->orphan));
    /* Nothing is written again, so a later try commits only what the volume has kept. */
    status code = volume_commit(&mounted->volume);
    for (unsigned tries = 1; code != OK && code != ERR_EXISTS && tries < COMMIT_TRIES; tries++)
        code = volume_commit(&mounted->volume);
    return code;
}

status volume_store(sherd_store *store, unsigned last, unsigned *tried, unsigned *acknowledged)
{
    struct mounted *mounted = calloc(1, sizeof *mounted);
    if (!mounted)
        return error_memory();
    mounted->nodes.fetcher.store = store;
    mounted->reader.fetcher = &mounted->nodes.fetcher;
    mounted->volume = (struct volume){&mounted->nodes, &mounted->reader, .log = env_system()->log};
    chunker_init(&mounted->nodes.chunker, sherd_store_cut_seed(store));
    struct error failure = {0};
    error_keep(&failure, volume_open(&mounted->volume, VOLUME_SERIES));
    while (failure.code == OK && *tried < last) {
        error_keep(&failure, commit_version(mounted, ++*tried));
        *acknowledged = failure.code == OK ? *tried : *acknowledged;
        stage_count(EVENT_VOLUME_COMMIT, failure.code == OK);
    }
    stage_count(EVENT_VOLUME_DETACHED, mounted->nodes.anchors.count > 0);
    if (failure.code == OK && mounted->orphan)
        error_keep(&failure, check_orphan(mounted));
    volume_close(&mounted->volume);
    file_reader_close(&mounted->reader);
    node_tree_close(&mounted->nodes);
    free(mounted);
    return error_raise(&failure);
}

struct file_search {
    const char *name;
    char path[PATH_MAX];
};

static status note_path(void *context, const char *path, const struct entry *entry)
{
    struct file_search *search = context;
    if (slice_compare(entry->name, text_slice(search->name)) == 0)
        (void)snprintf(search->path, sizeof search->path, "%s", path);
    return OK;
}

/* A volume that was mounted while its top folder could not be read has its files in a subfolder. */
static status volume_file_read(sherd_store *store, const struct snapshot *snapshot,
                               const char *name, unsigned *version)
{
    struct file_search search = {.name = name};
    status code = file_read(store, snapshot, name, version);
    if (code != ERR_MISSING)
        return code;
    TRY(snapshot_ls(store, snapshot, NULL, true, NULL, note_path, &search));
    return file_read(store, snapshot, search.path[0] ? search.path : name, version);
}

status volume_read(sherd_store *store, unsigned *version)
{
    struct snapshot newest;
    status code = snapshot_resolve(store, VOLUME_SERIES, &newest);
    *version = 0;
    if (code == ERR_MISSING || (code == OK && newest.state == OK && newest.files == 0))
        return OK;
    TRY(code);
    unsigned first;
    TRY(volume_file_read(store, &newest, NEIGHBOUR_FILE, &first));
    if (first != 1)
        violation("the volume's other file has version %u", first);
    return volume_file_read(store, &newest, VOLUME_FILE, version);
}
