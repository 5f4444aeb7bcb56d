/* The names of one folder in byte order, in bounded memory. Many names are sorted in runs, which
 * wait in a nameless file and are then merged. Without such a file they stay in memory. */
#pragma once

#include "snapshot/cache_file.h"
#include "snapshot/listing.h"

enum {
    SORTER_RUN_BYTES = 1 << 20
};

struct sorter {
    int spare_folder; /* where the file may be made, or -1 */
    size_t run_bytes;
    struct listing listing; /* the names that are in no run */
    size_t next;
    struct cache_file file;
    struct ARRAY_OF(struct sorter_run) runs; /* a heap, once the names are being given */
    struct buffer name;
};

/* `spare_folder` is borrowed. */
void sorter_open(struct sorter *sorter, int spare_folder, size_t run_bytes);

/* Leaves it empty. */
void sorter_close(struct sorter *sorter);

status sorter_add(struct sorter *sorter, const char *name);

/* Adds the names in an open folder. */
status sorter_read(struct sorter *sorter, int folder);

/* Gives each name once, then NULL. A name lasts until the next call. None may be added any more. */
status sorter_next(struct sorter *sorter, const char **name);
