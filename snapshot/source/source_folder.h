/* Holds the descriptors of the nested folders that a backup is in. Outer ones may be closed while
 * the walk is far below them, so that even a very deep tree does not run out of descriptors. */
#pragma once

#include "base/error.h"

#include <sys/stat.h>

struct source_folder {
    struct source_folder *parent; /* NULL for the top, which stays open */
    const char *name;             /* in the parent; the top's is its path */
    bool is_named;                /* by the user, so a symlink is followed */
    int fd;                       /* -1 while it is closed */
    struct stat info;
};

/* Opens it in its open parent, with O_RDONLY or O_PATH, and sets `info`. */
status source_folder_open(struct source_folder *folder, int access);

void source_folder_close(struct source_folder *folder);

/* Opens the closed parent of `child` again, for finding names in it. Fails if that very folder can
 * be reached neither from the child nor from the top. */
status source_folder_reopen_parent(const struct source_folder *child);
