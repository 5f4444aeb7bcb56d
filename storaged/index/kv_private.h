/* What kv.c shares with kv_cursor.c. */
#pragma once

#include "base/stall_detector.h"
#include "storaged/index/kv.h"

#include <rocksdb/c.h>

struct kv {
    const struct env *env;
    char *path; /* NULL if it was opened in memory */
    uint64_t most_moved_bytes;
    rocksdb_readoptions_t *reading;
    rocksdb_writeoptions_t *writing;
    struct stall_detector calls;

    struct monitor *changing; /* held through a write, and to change the next four */
    _Atomic(rocksdb_t *) db;
    rocksdb_t *left_db; /* the one on the disk after a move. Cursors may still read it */
    rocksdb_env_t *memory;
    struct error write_failure;

    struct monitor *monitor; /* held to change these two, and to read the second */
    _Atomic enum kv_state state;
    struct error cause;
};

/* For each call into RocksDB that may wait for the disk. */
#define WATCHED(kv, call)                                                                          \
    do {                                                                                           \
        unsigned watched_slot = stall_enter(&(kv)->calls);                                         \
        call;                                                                                      \
        stall_leave(&(kv)->calls, watched_slot);                                                   \
    } while (0)

/* The outcome of a read. This frees RocksDB's message, which may be NULL. */
status kv_check_read(struct kv *kv, char *message);
