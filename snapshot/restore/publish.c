#include "snapshot/restore/publish.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/os/posix.h"
#include "snapshot/restore/target_flags.h"
#include "snapshot/restore/target_folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* While one batch is synced the next fills, so replacing takes up to twice this much room. */
    BATCH_BYTES = 32 << 20
};

/* Each item owns its entry, and holds and uses its folder. */
struct publish_batch {
    struct ARRAY_OF(struct staged) items;
    uint64_t bytes;
};

struct publisher {
    struct target *target;
    struct monitor *monitor; /* guards the rest */
    struct publish_batch filling;
    bool is_syncing;
    uint64_t batch_count;
};

static const char *own_name(const struct staged *staged)
{
    return (const char *)staged->entry->name.data;
}

void staged_discard(struct staged *staged)
{
    posix_close(staged->fd);
    if (staged->has_own_name || *staged->temporary)
        (void)unlinkat(staged->folder->handle.fd,
                       staged->has_own_name ? own_name(staged) : staged->temporary, 0);
    staged->fd = -1;
    staged->has_own_name = false;
    *staged->temporary = '\0';
}

status staged_complete(const struct staged *staged, ino_t inode)
{
    struct target *target = staged->folder->target;
    const struct entry *entry = staged->entry;
    if (staged->claim)
        TRY(target_link_complete(staged->claim, staged->folder, entry, inode));
    else if (entry->type == ENTRY_FILE && !staged->is_extra_name)
        target_protect(staged->folder, own_name(staged), inode, entry->flags);
    atomic_fetch_add(&target->files, 1);
    atomic_fetch_add(&target->bytes, entry->content.size);
    return OK;
}

/* ---- One file. These helpers fail with -1 and errno ---- */

static int link_nameless(const struct staged *staged, const char *name)
{
    char path[32];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", staged->fd);
    return linkat(AT_FDCWD, path, staged->folder->handle.fd, name, AT_SYMLINK_FOLLOW);
}

/* NFS and many FUSE file systems lack RENAME_NOREPLACE. An empty file then reserves the name. */
static int rename_exclusively(int folder, const char *from, const char *to)
{
    int result = renameat2(folder, from, folder, to, RENAME_NOREPLACE);
    if (result == 0 || errno != EINVAL)
        return result;
    int fd = openat(folder, to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return -1;
    posix_close(fd);
    result = renameat(folder, from, folder, to);
    int number = errno;
    if (result != 0)
        (void)unlinkat(folder, to, 0);
    errno = number;
    return result;
}

/* An empty folder gives way. A full one is the user's data, and stays. */
static int rename_over(int folder, const char *from, const char *to)
{
    int result = renameat(folder, from, folder, to);
    if (result != 0 && errno == EISDIR && unlinkat(folder, to, AT_REMOVEDIR) == 0)
        result = renameat(folder, from, folder, to);
    return result;
}

/* A network file system may tell of a failed write only now. */
static status close_file(struct staged *staged)
{
    int fd = staged->fd;
    staged->fd = -1;
    return fd < 0 || close(fd) == 0 || errno == EINTR ? OK : error_errno(errno, "cannot write");
}

/* ERR_EXISTS if anything has the name. */
static status take_free_name(struct staged *staged)
{
    if (*staged->temporary)
        TRY(close_file(staged));
    int result = *staged->temporary ? rename_exclusively(staged->folder->handle.fd,
                                                         staged->temporary, own_name(staged))
                                    : link_nameless(staged, own_name(staged));
    if (result != 0)
        return errno == EEXIST ? target_name_taken() : error_errno(errno, "cannot create it");
    staged->has_own_name = true;
    return OK;
}

static status replace(struct staged *staged)
{
    const int folder = staged->folder->handle.fd;
    const char *name = own_name(staged);
    if (!*staged->temporary) {
        temporary_name(&staged->folder->target->temporaries, folder, staged->temporary);
        if (link_nameless(staged, staged->temporary) != 0)
            return error_errno(errno, "cannot create it");
    }
    TRY(close_file(staged));
    struct lifted_flags lifted;
    int result = rename_over(folder, staged->temporary, name);
    if (result != 0 && errno == EPERM && target_flags_lift(folder, name, &lifted)) {
        result = rename_over(folder, staged->temporary, name);
        target_flags_put_back(&lifted);
    }
    if (result != 0 && errno == ENOTEMPTY)
        return error_new(ERR_EXISTS, "the target has a folder by this name that is not empty; "
                                     "move it away");
    if (result != 0)
        return error_errno(errno, "cannot replace what has its name");
    /* A rename between two names of one file leaves both. */
    if (staged->is_extra_name)
        (void)unlinkat(folder, staged->temporary, 0);
    return OK;
}

static status take_name(struct staged *staged)
{
    if (staged->replaces)
        return replace(staged);
    status code = staged->has_own_name ? OK : take_free_name(staged);
    if (code == ERR_EXISTS && staged->may_replace) {
        /* Another process has made the name in the meantime. */
        TRY(target_sync(staged->folder));
        return replace(staged);
    }
    return code == OK ? close_file(staged) : code;
}

static status publish(struct staged *staged)
{
    struct stat info = {0};
    if (staged->fd >= 0 && staged->entry->flags & FLAGS_PROTECTING && fstat(staged->fd, &info) != 0)
        return error_errno(errno, "cannot stat");
    TRY(take_name(staged));
    staged->has_own_name = false; /* so that nothing removes it any more */
    return staged_complete(staged, info.st_ino);
}

/* ---- Batches ---- */

static status make_durable(struct staged *staged, uint64_t batch_number)
{
    struct target_fs *fs = staged->folder->fs;
    TRY(target_status(staged->folder->target));
    if (fs->syncs_whole && fs->synced_for_batch == batch_number)
        return OK;
    fs->synced_for_batch = batch_number;
    if (fs->syncs_whole || staged->fd < 0)
        return target_sync(staged->folder);
    return posix_sync(staged->fd) == 0 ? OK : error_errno(errno, "cannot write");
}

static void let_go(struct staged *staged, bool published)
{
    if (!published) {
        staged_discard(staged);
        if (staged->claim)
            target_link_give_up(staged->claim);
    }
    target_done(staged->folder);
    target_release(staged->folder);
    free((void *)staged->entry);
}

static void batch_publish(struct publish_batch *batch, uint64_t number)
{
    for (size_t i = 0; i < batch->items.count; i++) {
        struct staged *staged = &batch->items.items[i];
        struct target_folder *folder = staged->folder;
        status code = make_durable(staged, number);
        if (code == OK)
            code = publish(staged);
        target_fail(folder->target, target_skip(folder, staged->entry->name, code));
        let_go(staged, code == OK);
    }
    free(batch->items.items);
}

/* Called with the monitor held, while no batch is being synced. */
static void publish_filling(struct publisher *publisher)
{
    struct publish_batch batch = publisher->filling;
    const uint64_t number = ++publisher->batch_count;
    publisher->filling = (struct publish_batch){0};
    publisher->is_syncing = true;
    monitor_wake_all(publisher->monitor);
    monitor_unlock(publisher->monitor);
    batch_publish(&batch, number);
    monitor_lock(publisher->monitor);
    publisher->is_syncing = false;
    monitor_wake_all(publisher->monitor);
}

static bool is_full(const struct publisher *publisher)
{
    return publisher->filling.items.count >= publisher->target->open_files ||
           publisher->filling.bytes >= BATCH_BYTES;
}

static status enqueue(struct publisher *publisher, struct staged item)
{
    monitor_lock(publisher->monitor);
    status code = ARRAY_PUSH(&publisher->filling.items, item);
    if (code == OK)
        publisher->filling.bytes +=
            item.written_bytes + item.entry->xattrs.size + item.entry->first_path.size;
    while (code == OK && is_full(publisher)) {
        if (publisher->is_syncing)
            monitor_wait(publisher->monitor);
        else
            publish_filling(publisher);
    }
    monitor_unlock(publisher->monitor);
    return code;
}

status publisher_add(struct publisher *publisher, struct staged *staged)
{
    struct target_folder *folder = staged->folder;
    const bool is_synced_alone = !folder->fs->syncs_whole && staged->fd >= 0;
    if (!staged->replaces && !is_synced_alone)
        return publish(staged);
    if (is_synced_alone)
        posix_start_write_back(staged->fd);
    TRY(target_use(folder));
    struct staged item = *staged;
    item.folder = target_hold(folder);
    item.entry = entry_clone(staged->entry);
    status code = item.entry ? enqueue(publisher, item) : error_memory();
    if (code != OK)
        let_go(&item, true);
    return code;
}

void publisher_flush(struct publisher *publisher)
{
    monitor_lock(publisher->monitor);
    while (publisher->is_syncing)
        monitor_wait(publisher->monitor);
    publish_filling(publisher);
    monitor_unlock(publisher->monitor);
}

status publisher_new(struct target *target, struct publisher **out)
{
    if (!(*out = malloc(sizeof **out)))
        return error_memory();
    **out = (struct publisher){target, .monitor = monitor_new(target->env)};
    return (*out)->monitor ? OK : error_memory();
}

void publisher_free(struct publisher *publisher)
{
    if (!publisher)
        return;
    for (size_t i = 0; i < publisher->filling.items.count; i++)
        let_go(&publisher->filling.items.items[i], false);
    free(publisher->filling.items.items);
    monitor_free(publisher->monitor);
    free(publisher);
}
