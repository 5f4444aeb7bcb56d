#include "snapshot/source/source_folder.h"

#include "base/buffer.h"
#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

static int open_in(int parent, const struct source_folder *folder, int access)
{
    return openat(parent, folder->name,
                  access | O_DIRECTORY | O_CLOEXEC | (folder->is_named ? 0 : O_NOFOLLOW));
}

status source_folder_open(struct source_folder *folder, int access)
{
    folder->fd = open_in(folder->parent ? folder->parent->fd : AT_FDCWD, folder, access);
    if (folder->fd >= 0 && fstat(folder->fd, &folder->info) == 0)
        return OK;
    source_folder_close(folder);
    return error_errno(errno, "cannot open the folder");
}

void source_folder_close(struct source_folder *folder)
{
    posix_close(folder->fd);
    folder->fd = -1;
}

/* Keeps `fd` if it is the folder that was open before, and else closes it. */
static bool adopt(struct source_folder *folder, int fd)
{
    struct stat now;
    folder->fd = fd;
    if (fd < 0 || fstat(fd, &now) != 0 || now.st_dev != folder->info.st_dev ||
        now.st_ino != folder->info.st_ino)
        source_folder_close(folder);
    return folder->fd >= 0;
}

static status reopen_from_top(struct source_folder *folder)
{
    struct ARRAY_OF(const struct source_folder *) closed = {0};
    const struct source_folder *open = folder;
    status code = OK;
    for (; code == OK && open->fd < 0; open = open->parent)
        code = ARRAY_PUSH(&closed, open);
    int fd = code == OK ? fcntl(open->fd, F_DUPFD_CLOEXEC, 0) : -1;
    while (fd >= 0 && closed.count) {
        int parent = fd;
        fd = open_in(parent, closed.items[--closed.count], O_PATH);
        posix_close(parent);
    }
    free(closed.items);
    TRY(code);
    return adopt(folder, fd) ? OK : error_new(ERR_RETRY, "it was moved while it was read");
}

status source_folder_reopen_parent(const struct source_folder *child)
{
    /* This leads elsewhere if the child has moved, or was reached through a link. */
    int fd = child->fd < 0 ? -1 : openat(child->fd, "..", O_PATH | O_DIRECTORY | O_CLOEXEC);
    return adopt(child->parent, fd) ? OK : reopen_from_top(child->parent);
}
