/* Manages the folder that holds all backup caches, and each cache's side lists. A side list is data
 * that is kept outside the cache's main file, in a subfolder. A new list replaces the old one when
 * the backup has committed. */
#pragma once

#include "snapshot/cache/cache_writer.h"

#include <time.h>

enum {
    CACHE_NAME_BYTES = 32
};

/* Makes it if it is missing, and private if it is not. The caller closes `*fd` unless it is -1. */
status cache_folder_open(const char *path, int *fd);

/* Removes the caches that no backup has written for half a year. */
void cache_folder_expire(int folder, struct timespec now);

void cache_name(char name[CACHE_NAME_BYTES], uint64_t hash, const char *suffix);

/* The side lists of one cache. Both descriptors start as -1, and it then finds nothing and keeps
 * nothing. */
struct cache_lists {
    const struct env *env;
    struct spool *spool;
    int parent, fd;
    char name[CACHE_NAME_BYTES];
    bool writable; /* this backup holds the cache's lock */
    bool warned;
    struct timespec started; /* by the clock of the cache's file system */
};

void cache_lists_open(struct cache_lists *lists, int parent, uint64_t hash);
void cache_lists_close(struct cache_lists *lists);

/* Logs the thread's error as the reason why the cache is not kept, unless one was logged before. */
void cache_lists_warn(struct cache_lists *lists);

/* Opens the old list with this key. `file->fd` is -1 without one, and else the caller's to close.
 */
void cache_lists_read(const struct cache_lists *lists, struct slice key, struct cache_file *file);

/* Starts the new list in a closed writer, which stays closed if that cannot be done. */
void cache_lists_write(struct cache_lists *lists, struct slice key, struct cache_writer *writer);

/* Finishes a list and closes its writer. A failure is only logged. */
void cache_lists_finish(struct cache_lists *lists, struct cache_writer *writer);

/* Keeps the old list with this key, since it is still correct. */
void cache_lists_keep(const struct cache_lists *lists, struct slice key);

/* Puts the new lists in place, and removes each that was neither written nor kept. */
void cache_lists_commit(const struct cache_lists *lists);

/* Removes the new lists instead. */
void cache_lists_abandon(const struct cache_lists *lists);
