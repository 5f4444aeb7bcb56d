/* Small helpers for the user's own files. Like the calls they wrap, they fail with -1 and errno. */
#pragma once

#include "snapshot/entry.h"

#include <sys/types.h>

enum {
    PROC_PATH_BYTES = 32 + ENTRY_MAX_NAME_BYTES,
    /* For posix_write: at the descriptor's position. */
    NO_OFFSET = -1
};

/* Reads `size` bytes, or fewer at the end of the file. */
ssize_t posix_read(int fd, void *out, size_t size, off_t offset);

/* Writes all of the bytes. */
int posix_write(int fd, const void *data, size_t size, off_t offset);

/* Makes a folder and any missing parents. It may exist already. */
int posix_make_folders(const char *path, mode_t mode);

/* Takes -1. */
void posix_close(int fd);

/* A path for the calls that have no form relative to a descriptor. */
void posix_proc_path(char out[PROC_PATH_BYTES], int folder, const char *name);

/* The S_IFMT bits of a type, and back. False for a type that Linux does not have. */
mode_t posix_type_bits(enum entry_type type);
bool posix_entry_type(mode_t mode, enum entry_type *type);
