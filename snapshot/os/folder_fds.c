#include "snapshot/os/folder_fds.h"

#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <utlist.h>

enum {
    /* Folders at multiples of this depth are checkpoints. They are cached apart from the others,
     * so that coming back up a deep tree does not start from the top again and again. */
    CHECKPOINT_LEVELS = 256,
    /* How many ancestors stay open after a folder was reached through them. */
    NEAR_LEVELS = 8
};

/* Open and unused, the least recently used first. */
struct idle_list {
    struct folder_fd *first;
    size_t count;
};

struct folder_fds {
    struct monitor *monitor;
    size_t list_limit;
    struct idle_list checkpoints, others;
    struct folder_fd *chain[TREE_MAX_DEPTH + 1];
};

status folder_fds_new(const struct env *env, size_t limit, struct folder_fds **out)
{
    if (!(*out = malloc(sizeof **out)))
        return error_memory();
    **out = (struct folder_fds){monitor_new(env), .list_limit = limit / 2};
    return (*out)->monitor ? OK : error_memory();
}

void folder_fds_free(struct folder_fds *fds)
{
    if (fds)
        monitor_free(fds->monitor);
    free(fds);
}

static struct idle_list *list_of(struct folder_fds *fds, const struct folder_fd *folder)
{
    return folder->depth % CHECKPOINT_LEVELS == 0 ? &fds->checkpoints : &fds->others;
}

static void begin_use(struct folder_fds *fds, struct folder_fd *folder)
{
    struct idle_list *list = list_of(fds, folder);
    if (folder->users++ == 0) {
        DL_DELETE(list->first, folder);
        list->count--;
    }
}

static void close_if_idle(struct folder_fds *fds, struct folder_fd *folder)
{
    if (folder->users || folder->fd < 0)
        return;
    struct idle_list *list = list_of(fds, folder);
    DL_DELETE(list->first, folder);
    list->count--;
    posix_close(folder->fd);
    folder->fd = -1;
}

static void end_use(struct folder_fds *fds, struct folder_fd *folder)
{
    struct idle_list *list = list_of(fds, folder);
    if (--folder->users)
        return;
    DL_APPEND(list->first, folder);
    if (++list->count > fds->list_limit)
        close_if_idle(fds, list->first);
}

void folder_fds_add(struct folder_fds *fds, struct folder_fd *folder)
{
    folder->depth = folder->parent ? folder->parent->depth + 1 : 0;
    ASSERT(folder->depth <= COUNT_OF(fds->chain));
    folder->users = 1;
}

void folder_fds_remove(struct folder_fds *fds, struct folder_fd *folder)
{
    monitor_lock(fds->monitor);
    ASSERT(folder->users == 0);
    close_if_idle(fds, folder);
    monitor_unlock(fds->monitor);
}

static status open_in_parent(struct folder_fd *folder)
{
    int flags = (folder->path_only ? O_PATH : O_RDONLY) | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
    int fd = openat(folder->parent->fd, folder->name, flags);
    if (fd < 0)
        return error_errno(errno, "cannot open the folder %s again", folder->name);
    struct stat info;
    if (fstat(fd, &info) != 0 || info.st_dev != folder->device ||
        (folder->inode && info.st_ino != folder->inode)) {
        posix_close(fd);
        return error_new(ERR_IO, "the folder %s was replaced by another", folder->name);
    }
    folder->fd = fd;
    folder->users = 1;
    return OK;
}

status folder_fds_use(struct folder_fds *fds, struct folder_fd *folder)
{
    monitor_lock(fds->monitor);
    size_t count = 0;
    for (; folder->fd < 0; folder = folder->parent)
        fds->chain[count++] = folder;
    begin_use(fds, folder);
    status code = OK;
    while (code == OK && count) {
        struct folder_fd *child = fds->chain[--count];
        code = open_in_parent(child);
        end_use(fds, child->parent);
        if (count >= NEAR_LEVELS && list_of(fds, child->parent) == &fds->others)
            close_if_idle(fds, child->parent);
    }
    monitor_unlock(fds->monitor);
    return code;
}

void folder_fds_done(struct folder_fds *fds, struct folder_fd *folder)
{
    monitor_lock(fds->monitor);
    end_use(fds, folder);
    monitor_unlock(fds->monitor);
}
