/* Where a count keeps the lines that do not fit in memory: a scratch RocksDB, made at need. */
#pragma once

#include "base/vfs.h"
#include "gc/count/count_table.h"
#include "storaged/index/kv.h"

struct scratch_db {
    struct scratch_store scratch;
    char path[PATH_MAX];
    struct kv *kv;
};

status scratch_db_begin(struct scratch_db *scratch, const char *folder);

/* Deletes it, and any that a crash has left. */
void scratch_db_end(struct scratch_db *scratch);
