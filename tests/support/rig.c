#include "support/rig.h"
#include "local/local_store.h"

#include "base/vfs.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    MAX_DISKS = 40,
    FAN_OUT = 5
};

static const char *disk_path(const struct rig *rig, const char *name, unsigned disk,
                             char path[PATH_MAX])
{
    (void)snprintf(path, PATH_MAX, "%s/%s-%02u", rig->folder, name, disk);
    return path;
}

void rig_begin(struct rig *rig, uint64_t seed)
{
    *rig = (struct rig){.folder = scratch_new(), .disks = faulty_disks_new(seed)};
    rig->env = *faulty_disks_env(rig->disks);
    (void)snprintf(rig->location, sizeof rig->location, "%s/store", rig->folder);
}

status rig_init(struct rig *rig, size_t disk_count, struct store_settings settings)
{
    char paths[MAX_DISKS][PATH_MAX];
    struct disk_setting disks[MAX_DISKS];
    ASSERT(disk_count <= MAX_DISKS);
    for (unsigned i = 0; i < disk_count; i++)
        disks[i] = (struct disk_setting){disk_path(rig, "disk", i, paths[i]),
                                         settings.disks ? settings.disks->capacity_bytes : 0};
    settings.disks = disks;
    settings.disk_count = disk_count;
    return local_store_create(faulty_disks_env(rig->disks), rig->location, &settings);
}

void rig_start(struct rig *rig, uint64_t seed, size_t disk_count, struct store_settings settings)
{
    rig_begin(rig, seed);
    assert_ok(rig_init(rig, disk_count, settings));
    assert_ok(rig_open(rig));
}

void rig_end(struct rig *rig)
{
    rig_close(rig);
    faulty_disks_free(rig->disks);
    scratch_remove(rig->folder);
}

status rig_open(struct rig *rig)
{
    rig_close(rig);
    sherd_options *options = sherd_options_new();
    ASSERT(options);
    admin_options_set_env(options, &rig->env);
    status code = sherd_open(rig->location, options, &rig->store);
    sherd_options_free(options);
    return code;
}

void rig_close(struct rig *rig)
{
    message_free(rig->report);
    rig->report = NULL;
    sherd_close(rig->store);
    rig->store = NULL;
}

void rig_unplug(struct rig *rig, unsigned disk)
{
    char from[PATH_MAX], to[PATH_MAX];
    ASSERT(rename(disk_path(rig, "disk", disk, from), disk_path(rig, "away", disk, to)) == 0);
}

void rig_plug(struct rig *rig, unsigned disk)
{
    char from[PATH_MAX], to[PATH_MAX];
    ASSERT(rename(disk_path(rig, "away", disk, from), disk_path(rig, "disk", disk, to)) == 0);
}

void rig_for_each_disk(struct rig *rig, uint32_t set, void (*action)(struct rig *, unsigned))
{
    rig_close(rig);
    for (unsigned disk = 0; disk < 32; disk++)
        if (set & bit(disk))
            action(rig, disk);
}

void delete_file(const char *path, void *context)
{
    (void)context;
    assert_int_equal(remove(path), 0);
}

void rig_delete_index(struct rig *rig)
{
    char path[PATH_MAX];
    assert_ok(path_join(path, rig->location, "index"));
    ASSERT(access(path, F_OK) == 0);
    remove_tree(path);
}

struct container_walk {
    char folder[PATH_MAX];
    void (*visit)(const char *, void *);
    void *context;
};

static status visit_container(void *context, const char *name, uint64_t size)
{
    (void)size;
    const struct container_walk *walk = context;
    char path[PATH_MAX];
    TRY(path_join(path, walk->folder, name));
    walk->visit(path, walk->context);
    return OK;
}

void rig_for_each_container(struct rig *rig, unsigned disk, void (*visit)(const char *, void *),
                            void *context)
{
    char path[PATH_MAX];
    struct container_walk walk = {.visit = visit, .context = context};
    assert_ok(path_join(walk.folder, disk_path(rig, "disk", disk, path), "containers"));
    assert_ok(vfs_system.list(&vfs_system, walk.folder, visit_container, &walk));
}

void scribble(const char *path, void *seed)
{
    int fd = open(path, O_WRONLY);
    off_t size = lseek(fd, 0, SEEK_END);
    for (off_t at = 0; at + 16 <= size; at += (off_t)random_below(seed, 4000)) {
        uint8_t noise[16];
        random_fill(seed, noise, sizeof noise);
        ASSERT(pwrite(fd, noise, sizeof noise, at) == sizeof noise);
    }
    close(fd);
}

const Pb__StoreReport *rig_status(struct rig *rig)
{
    message_free(rig->report);
    assert_ok(admin_status(rig->store, &rig->report));
    return rig->report;
}

void rig_assert_rebuilt(struct rig *rig, unsigned survives_disks)
{
    Pb__StoreReport *report;
    bool is_troubled = false;
    assert_ok(admin_status(rig->store, &report));
    for (size_t i = 0; i < report->n_disks; i++)
        is_troubled |= disk_needs_attention(report->disks[i]);
    assert_int_equal(report->health, is_troubled ? HEALTH_DEGRADED : HEALTH_HEALTHY);
    assert_int_equal(report->pending_bytes, 0);
    assert_int_equal(report->survives->disks, survives_disks);
    message_free(report);
}

Pb__ScrubProgress rig_scrub(struct rig *rig)
{
    Pb__ScrubProgress progress = {0};
    Pb__RebuildProgress repair = {0};
    while (!progress.done)
        assert_ok(admin_scrub_step(rig->store, &progress, &repair));
    return progress;
}

status rig_rebuild(struct rig *rig)
{
    for (Pb__RebuildProgress progress = {.scope = REBUILD_ALL}; !progress.done;)
        TRY(admin_rebuild_step(rig->store, &progress));
    return OK;
}

status rig_add_disk(struct rig *rig, unsigned disk)
{
    char path[PATH_MAX];
    return admin_add_disk(rig->store, NULL, disk_path(rig, "disk", disk, path), 0);
}

static void add_size(const char *path, void *bytes)
{
    struct stat info;
    ASSERT(stat(path, &info) == 0);
    *(uint64_t *)bytes += (uint64_t)info.st_size;
}

uint64_t rig_disk_bytes(struct rig *rig, unsigned disk)
{
    uint64_t bytes = 0;
    rig_for_each_container(rig, disk, add_size, &bytes);
    return bytes;
}

/* Odd leaves compress. */
static size_t make_leaf(struct dag dag, unsigned leaf, uint8_t *out)
{
    uint64_t state = dag.seed << 32 | leaf;
    size_t size = 1 + random_below(&state, dag.leaf_bytes);
    random_fill(&state, out, size);
    if (leaf % 2)
        memset(out, 'a', size / 2);
    return size;
}

static struct slice key_of(struct dag dag, char text[32])
{
    return (struct slice){(uint8_t *)text, (size_t)snprintf(text, 32, "dag/%" PRIu64, dag.seed)};
}

/* Writes one pointer block and its leaves. */
static status write_branch(sherd_job *job, sherd_batch *batch, struct dag dag, unsigned first,
                           uint8_t *data, sherd_address *branch)
{
    sherd_address leaves[FAN_OUT];
    unsigned count = MIN(FAN_OUT, dag.leaves - first);
    sherd_batch_clear(batch);
    for (unsigned i = 0; i < count; i++) {
        uint8_t *leaf = data + i * dag.leaf_bytes;
        TRY(sherd_batch_add_block(batch, leaf, make_leaf(dag, first + i, leaf), NULL, 0,
                                  dag.redundancy));
    }
    sherd_write_start(job, batch);
    TRY(sherd_batch_wait(batch));
    for (unsigned i = 0; i < count; i++)
        leaves[i] = *sherd_batch_address(batch, i);
    sherd_batch_clear(batch);
    TRY(sherd_batch_add_block(batch, NULL, 0, leaves, count, dag.redundancy));
    TRY(sherd_write(job, batch));
    *branch = *sherd_batch_address(batch, 0);
    return OK;
}

status dag_write(sherd_store *store, struct dag dag, uint64_t *stored_bytes)
{
    sherd_job *job;
    TRY(sherd_job_open(store, &job));
    sherd_batch *batch = sherd_batch_new();
    uint8_t *data = malloc(FAN_OUT * dag.leaf_bytes);
    sherd_address *branches = calloc(dag.leaves, sizeof *branches);
    ASSERT(batch && data && branches);
    size_t count = 0;
    status code = OK;
    for (unsigned first = 0; code == OK && first < dag.leaves; first += FAN_OUT)
        code = write_branch(job, batch, dag, first, data, &branches[count++]);
    char text[32];
    struct slice key = key_of(dag, text);
    sherd_batch_clear(batch);
    if (code == OK)
        code = sherd_batch_add_block(batch, "root", 4, branches, count, dag.redundancy);
    if (code == OK)
        code = sherd_root_write(job, key.data, key.size, batch);
    if (stored_bytes)
        *stored_bytes = sherd_job_stored_bytes(job);
    sherd_job_close(job);
    sherd_batch_free(batch);
    free(data);
    free(branches);
    return code;
}

static status read_children(sherd_store *store, const sherd_batch *parents, sherd_batch *children)
{
    for (size_t i = 0; i < sherd_batch_count(parents); i++) {
        size_t count;
        const sherd_address *pointers = sherd_batch_pointers(parents, i, &count);
        for (size_t p = 0; p < count; p++)
            assert_ok(sherd_batch_add_address(children, &pointers[p]));
    }
    sherd_read_start(store, children);
    assert_ok(sherd_batch_wait(children));
    for (size_t i = 0; i < sherd_batch_count(children); i++)
        if (sherd_batch_status(children, i) != SHERD_OK)
            return ERR_CORRUPT;
    return OK;
}

status dag_verify(sherd_store *store, struct dag dag)
{
    sherd_batch *root = sherd_batch_new(), *branches = sherd_batch_new();
    sherd_batch *leaves = sherd_batch_new();
    uint8_t *expected = malloc(dag.leaf_bytes);
    ASSERT(root && branches && leaves && expected);
    char text[32];
    struct slice key = key_of(dag, text);
    status code = sherd_root_read(store, key.data, key.size, root);
    if (code == OK)
        code = read_children(store, root, branches);
    if (code == OK) {
        code = read_children(store, branches, leaves);
        assert_int_equal(sherd_batch_count(leaves), dag.leaves);
    }
    for (unsigned i = 0; i < sherd_batch_count(leaves); i++) {
        size_t size;
        const void *data = sherd_batch_data(leaves, i, &size);
        if (sherd_batch_status(leaves, i) != SHERD_OK)
            continue;
        assert_int_equal(size, make_leaf(dag, i, expected));
        assert_true(memcmp(data, expected, size) == 0);
    }
    sherd_batch_free(root);
    sherd_batch_free(branches);
    sherd_batch_free(leaves);
    free(expected);
    return code;
}
