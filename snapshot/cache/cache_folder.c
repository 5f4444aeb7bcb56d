#include "snapshot/cache/cache_folder.h"

#include "snapshot/os/posix.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    HASH_DIGITS = 16,
    EXPIRY_S = 183 * 24 * 3600,
    LIST_FRAME_BYTES = 8 << 10,
    FOLDER_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC
};

/* Whoever can write the cache decides what a backup holds, so it must be this user's alone. */
status cache_folder_open(const char *path, int *fd)
{
    struct stat info;
    if (posix_make_folders(path, 0700) != 0)
        return error_errno(errno, "cannot make %s", path);
    *fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*fd < 0 || fstat(*fd, &info) != 0)
        return error_errno(errno, "cannot open %s", path);
    if (info.st_uid != geteuid())
        return error_new(ERR_REFUSED, "%s belongs to another user", path);
    if ((info.st_mode & 077) && fchmod(*fd, 0700) != 0)
        return error_errno(errno, "cannot make %s private", path);
    return OK;
}

void cache_name(char name[CACHE_NAME_BYTES], uint64_t hash, const char *suffix)
{
    (void)snprintf(name, CACHE_NAME_BYTES, "%016" PRIx64 "%s", hash, suffix);
}

/* NULL for a name that cache_name did not make. */
static const char *suffix_of(const char *name)
{
    if (strspn(name, "0123456789abcdef") != HASH_DIGITS)
        return NULL;
    const char *suffix = name + HASH_DIGITS;
    return !*suffix || strcmp(suffix, ".new") == 0 || strcmp(suffix, ".d") == 0 ? suffix : NULL;
}

typedef void visit_fn(int folder, const char *name, bool is_old);

/* Visits the cache's own names in a folder, and tells which were last written before `limit`. */
static void visit_caches(int parent, const char *name, struct timespec limit, visit_fn *visit)
{
    DIR *folder = posix_list(parent, name);
    if (!folder)
        return;
    const int fd = dirfd(folder);
    for (const struct dirent *found; (found = readdir(folder));) {
        struct stat info;
        if (!suffix_of(found->d_name) || fstatat(fd, found->d_name, &info, AT_SYMLINK_NOFOLLOW))
            continue;
        visit(fd, found->d_name,
              info.st_mtim.tv_sec != limit.tv_sec ? info.st_mtim.tv_sec < limit.tv_sec
                                                  : info.st_mtim.tv_nsec < limit.tv_nsec);
    }
    (void)closedir(folder);
}

static void remove_list(int folder, const char *name, bool is_old)
{
    (void)is_old;
    (void)unlinkat(folder, name, 0);
}

static void remove_if_old(int folder, const char *name, bool is_old)
{
    if (!is_old || unlinkat(folder, name, 0) == 0)
        return;
    visit_caches(folder, name, (struct timespec){0}, remove_list);
    (void)unlinkat(folder, name, AT_REMOVEDIR);
}

void cache_folder_expire(int folder, struct timespec now)
{
    visit_caches(folder, ".", (struct timespec){.tv_sec = now.tv_sec - EXPIRY_S}, remove_if_old);
}

void cache_lists_open(struct cache_lists *lists, int parent, uint64_t hash)
{
    lists->parent = parent;
    cache_name(lists->name, hash, ".d");
    lists->fd = openat(parent, lists->name, FOLDER_FLAGS);
}

void cache_lists_close(struct cache_lists *lists)
{
    posix_close(lists->fd);
    lists->fd = -1;
}

static void make_list_name(const struct cache_lists *lists, struct slice key, const char *suffix,
                           char name[CACHE_NAME_BYTES])
{
    cache_name(name, chunker_hash(spool_chunker(lists->spool), 0, key), suffix);
}

void cache_lists_read(const struct cache_lists *lists, struct slice key, struct cache_file *file)
{
    char name[CACHE_NAME_BYTES];
    struct cache_header header;
    make_list_name(lists, key, "", name);
    file->fd = lists->fd < 0 ? -1 : openat(lists->fd, name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (file->fd >= 0 && !cache_file_read_header(file, key, &header)) {
        posix_close(file->fd);
        file->fd = -1;
    }
}

void cache_lists_warn(struct cache_lists *lists)
{
    if (!lists->warned)
        env_log(lists->env, LOG_WARNING,
                "cannot keep the cache, so the next backup may read everything and store more: %s; "
                "XDG_CACHE_HOME chooses its place",
                error_message());
    lists->warned = true;
}

static void log_failure(struct cache_lists *lists, status code)
{
    if (code != OK && !spool_has_failed(lists->spool))
        cache_lists_warn(lists);
}

void cache_lists_write(struct cache_lists *lists, struct slice key, struct cache_writer *writer)
{
    if (!lists->writable)
        return;
    if (lists->fd < 0) {
        (void)mkdirat(lists->parent, lists->name, 0700);
        lists->fd = openat(lists->parent, lists->name, FOLDER_FLAGS);
    }
    char name[CACHE_NAME_BYTES];
    make_list_name(lists, key, ".new", name);
    const int flags = O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC;
    int fd = lists->fd < 0 ? -1 : openat(lists->fd, name, flags, 0600);
    if (fd >= 0) {
        cache_writer_open(writer, lists->env, lists->spool, fd, key, LIST_FRAME_BYTES);
        return;
    }
    log_failure(lists, error_errno(errno, "cannot make a file in %s", lists->name));
    lists->writable = false;
}

void cache_lists_finish(struct cache_lists *lists, struct cache_writer *writer)
{
    log_failure(lists, cache_writer_finish(writer));
    cache_writer_close(writer);
}

void cache_lists_keep(const struct cache_lists *lists, struct slice key)
{
    char name[CACHE_NAME_BYTES];
    make_list_name(lists, key, "", name);
    if (lists->writable && lists->fd >= 0)
        (void)utimensat(lists->fd, name, NULL, AT_SYMLINK_NOFOLLOW);
}

static void commit_list(int folder, const char *name, bool is_old)
{
    char final[CACHE_NAME_BYTES] = {0};
    memcpy(final, name, HASH_DIGITS);
    if (is_old)
        (void)unlinkat(folder, name, 0);
    else if (name[HASH_DIGITS])
        (void)renameat(folder, name, folder, final);
}

void cache_lists_commit(const struct cache_lists *lists)
{
    if (lists->fd < 0)
        return;
    visit_caches(lists->fd, ".", lists->started, commit_list);
    if (unlinkat(lists->parent, lists->name, AT_REMOVEDIR) != 0)
        (void)futimens(lists->fd, NULL);
}

static void remove_if_new(int folder, const char *name, bool is_old)
{
    (void)is_old;
    if (name[HASH_DIGITS])
        (void)unlinkat(folder, name, 0);
}

void cache_lists_abandon(const struct cache_lists *lists)
{
    if (lists->fd < 0)
        return;
    visit_caches(lists->fd, ".", lists->started, remove_if_new);
    (void)unlinkat(lists->parent, lists->name, AT_REMOVEDIR);
}
