/* Wraps the system calls that backup and restore use on the user's own files. Like those calls,
 * these fail with -1 and errno. */
#pragma once

#include "snapshot/format/entry.h"

#include <dirent.h>
#include <sys/types.h>

enum {
    PROC_PATH_BYTES = 32 + ENTRY_MAX_NAME_BYTES,
    /* How much of one file to write between two calls of posix_start_write_back. */
    WRITE_BACK_STEP_BYTES = 8 << 20,
    /* For posix_write: at the descriptor's position. */
    NO_OFFSET = -1
};

/* Reads `size` bytes, or fewer at the end of the file. */
ssize_t posix_read(int fd, void *out, size_t size, off_t offset);

/* Writes all of the bytes. */
int posix_write(int fd, const void *data, size_t size, off_t offset);

/* Makes a folder and any missing parents. It may exist already. */
int posix_make_folders(const char *path, mode_t mode);

/* fsync, which succeeds on what cannot be synced at all. */
int posix_sync(int fd);

/* Starts writing a file's dirty pages, without waiting. Errors show in the next sync. */
void posix_start_write_back(int fd);

/* Opens a name in a folder for listing, without following a symlink. NULL on failure. */
DIR *posix_list(int folder, const char *name);

/* The next name but "." and "..". NULL at the end, or after a failure. */
const char *posix_next_name(DIR *folder);

/* Takes -1. */
void posix_close(int fd);

/* A path for the calls that have no form relative to a descriptor. */
void posix_proc_path(char out[PROC_PATH_BYTES], int folder, const char *name);

/* The S_IFMT bits of a type, and back. False for a type that Linux does not have. */
mode_t posix_type_bits(enum entry_type type);
bool posix_entry_type(mode_t mode, enum entry_type *type);
