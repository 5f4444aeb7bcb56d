/* Crafted snapshots: roots, directory pages and pointer blocks. A restore must stay in its target.
 *
 * An input is a row of blocks, and the last is the root. Each is a count of pointers, for each of
 * them how many blocks back it points, and its sized data. */
#include "fuzz/fuzz.h"

#include "fuzz/archive.h"
#include "snapshot/backup/backup.h"
#include "snapshot/history/snapshot_roots.h"
#include "snapshot/restore/restore.h"
#include "snapshot/tree/browse.h"
#include "support/test.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    MOST_BLOCKS = 64,
    MOST_POLLS = 3000 /* a snapshot may well be as large as it says */
};

/* ---- Examples ---- */

struct dump {
    sherd_store *store;
    struct buffer bytes;
    unsigned count;
};

static void dump_block(struct dump *dump, const sherd_batch *batch)
{
    size_t count, size;
    unsigned numbers[MOST_BLOCKS];
    const sherd_address *pointers = sherd_batch_pointers(batch, 0, &count);
    ASSERT(count < MOST_BLOCKS);
    for (size_t i = 0; i < count; i++) {
        sherd_batch *child = sherd_batch_new();
        require(sherd_batch_add_address(child, &pointers[i]));
        require(sherd_read(dump->store, child));
        dump_block(dump, child);
        numbers[i] = dump->count;
        sherd_batch_free(child);
    }
    buffer_put_u8(&dump->bytes, (uint8_t)count);
    for (size_t i = 0; i < count; i++)
        buffer_put_u8(&dump->bytes, (uint8_t)(dump->count - numbers[i]));
    const void *data = sherd_batch_data(batch, 0, &size);
    buffer_put_sized(&dump->bytes, data, size);
    dump->count++;
}

static void sow_snapshot(sherd_store *store, const struct snapshot *snapshot)
{
    struct dump dump = {.store = store};
    struct root_key key = root_key_plain(snapshot);
    sherd_batch *root = sherd_batch_new();
    require(sherd_root_read(store, key.bytes, key.size, root));
    dump_block(&dump, root);
    fuzz_sow(buffer_slice(&dump.bytes));
    buffer_free(&dump.bytes);
    sherd_batch_free(root);
}

static void make_file(int folder, const char *name, off_t hole_bytes)
{
    int fd = openat(folder, name, O_WRONLY | O_CREAT | O_CLOEXEC, 0640);
    ASSERT(write(fd, name, strlen(name)) > 0);
    ASSERT(!hole_bytes || pwrite(fd, "end", 3, hole_bytes) == 3);
    /* Not every file system has these. */
    (void)fsetxattr(fd, "user.colour", "blue", 4, 0);
    close(fd);
}

static void sow_tree(sherd_store *store, const char *path)
{
    struct backup_result result;
    require(snapshot_backup(
        store, &(struct backup_options){env_system(), "tree", .paths = &path, .path_count = 1},
        &result));
    sow_snapshot(store, &result.snapshot);
}

static char moat[PATH_MAX], target[PATH_MAX], bystander[PATH_MAX];

void fuzz_begin(void)
{
    sherd_store *store = fuzz_store();
    char tree[PATH_MAX];
    require(path_join(tree, stage.scratch, "tree"));
    ASSERT(mkdir(tree, 0700) == 0);
    int top = open(tree, O_DIRECTORY | O_CLOEXEC);
    make_file(top, "a", 0);
    ASSERT(symlinkat("..", top, "b") == 0 && mkdirat(top, "c", 0700) == 0);
    make_file(top, "c/bystander", 0);
    ASSERT(linkat(top, "c/bystander", top, "d", 0) == 0 && mkfifoat(top, "e", 0600) == 0);
    ASSERT(symlinkat("../bystander", top, "f") == 0);
    sow_tree(store, tree);
    make_file(top, "g", 1 << 20);
    sow_tree(store, tree);
    for (unsigned i = 0; i < 300; i++) {
        char name[256];
        (void)snprintf(name, sizeof name, "c/%0200u", i);
        ASSERT(symlinkat("a", top, name) == 0);
    }
    sow_tree(store, tree);
    close(top);

    struct buffer tar = archive_example();
    struct snapshot stream = archive_store(store, buffer_slice(&tar));
    sow_snapshot(store, &stream);
    buffer_free(&tar);

    require(path_join(moat, stage.scratch, "moat"));
    require(path_join(target, moat, "target"));
    require(path_join(bystander, moat, "bystander"));
    ASSERT(mkdir(moat, 0700) == 0);
    make_file(AT_FDCWD, bystander, 0);
}

/* ---- One input ---- */

static status write_blocks(sherd_job *job, sherd_batch *batch, struct cursor in,
                           const struct snapshot *snapshot)
{
    sherd_address addresses[MOST_BLOCKS], pointers[UINT8_MAX];
    struct root_key key = root_key_plain(snapshot);
    for (unsigned count = 0; count < MOST_BLOCKS; count++) {
        unsigned pointer_count = cursor_u8(&in);
        pointer_count = count ? pointer_count : 0;
        for (unsigned i = 0; i < pointer_count; i++)
            pointers[i] = addresses[count - 1 - cursor_u8(&in) % count];
        struct slice data = cursor_sized(&in);
        if (in.failed)
            break;
        sherd_batch_clear(batch);
        TRY(sherd_batch_add_block(batch, data.data, data.size, pointers, pointer_count, 0));
        if (in.left == 0)
            return sherd_root_write(job, key.bytes, key.size, batch);
        TRY(sherd_write(job, batch));
        addresses[count] = *sherd_batch_address(batch, 0);
    }
    return ERR_INVALID;
}

static bool has_had_enough(void *polls)
{
    return ++*(unsigned *)polls > MOST_POLLS;
}

static status ignore_entry(void *context, const char *path, const struct entry *entry)
{
    (void)context, (void)entry;
    ASSERT(strncmp(path, "../", 3) != 0 && !strstr(path, "/../") && *path != '/');
    return OK;
}

static status ignore_change(void *context, enum change change, const char *path,
                            const struct entry *before, const struct entry *after)
{
    (void)change, (void)before;
    return ignore_entry(context, path, after);
}

static status expect_no_other(void *context, const char *name, uint64_t size)
{
    (void)context, (void)size;
    ASSERT(strcmp(name, "bystander") == 0);
    return OK;
}

static void restore(sherd_store *store, const struct snapshot *snapshot, struct observer observer)
{
    struct stat before, after;
    ASSERT(lstat(bystander, &before) == 0);
    /* The second finds the symlinks of the first. */
    for (unsigned round = 0; round < 2; round++)
        (void)snapshot_restore(
            store, snapshot, &(struct restore_options){env_system(), target, .observer = observer},
            &(struct restore_result){0});
    ASSERT(lstat(bystander, &after) == 0 && memcmp(&before, &after, sizeof after) == 0);
    remove_tree(target);
    require(vfs_system.list(&vfs_system, moat, expect_no_other, NULL));
}

void fuzz_one(struct slice input)
{
    static uint64_t number;
    sherd_store *store = fuzz_store();
    struct snapshot snapshot = {"crafted", .order = ++number}, tree;
    sherd_batch *batch = sherd_batch_new();
    sherd_job *job;
    root_set_id(&snapshot, (const uint8_t *)&number);
    require(sherd_job_open(store, &job));
    status code = write_blocks(job, batch, cursor_over(input), &snapshot);
    sherd_job_close(job);
    sherd_batch_free(batch);
    if (code != OK || snapshot_resolve(store, snapshot.label, &snapshot) != OK || snapshot.state)
        return;

    unsigned polls[3] = {0};
    uint64_t lost;
    struct observer observer = {polls, .cancelled = has_had_enough};
    (void)snapshot_ls(store, &snapshot, NULL, true, &observer, ignore_entry, NULL);
    (void)snapshot_find_lost(store, &snapshot, &observer, &lost);
    observer.context = polls + 1;
    if (snapshot_resolve(store, "tree", &tree) == OK)
        (void)snapshot_diff(store, &tree, &snapshot, &observer, ignore_change, NULL);
    observer.context = polls + 2;
    restore(store, &snapshot, observer);
}
