/* Sorts the names of one folder in byte order, in bounded memory. */
#pragma once

#include "snapshot/cache/cache_file.h"
#include "snapshot/format/name_list.h"

enum {
    SORTER_RUN_BYTES = 1 << 20
};

/* The file that the sorters of nested folders share. It is open while any has runs in it. */
struct sorter_spill {
    int folder;             /* borrowed: where the file may be made, or -1 */
    struct cache_file file; /* `fd` starts as -1 */
    size_t users;
};

struct sorter {
    struct sorter_spill *spill;
    bool uses_spill;
    size_t run_bytes;
    struct name_list listing; /* the names that are in no run */
    size_t next;
    struct ARRAY_OF(struct sorter_run) runs; /* a heap, once the names are being given */
    struct buffer name;
};

void sorter_open(struct sorter *sorter, struct sorter_spill *spill, size_t run_bytes);

/* Leaves it empty. */
void sorter_close(struct sorter *sorter);

status sorter_add(struct sorter *sorter, const char *name);

/* Adds the names in an open folder. */
status sorter_read(struct sorter *sorter, int folder);

/* Gives each name once, then NULL. A name lasts until the next call. None may be added any more. */
status sorter_next(struct sorter *sorter, const char **name);

/* Between two calls of sorter_next: frees memory, since the next will be long in coming. */
status sorter_park(struct sorter *sorter);
