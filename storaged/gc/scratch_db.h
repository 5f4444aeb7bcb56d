/* The collector keeps the entries that do not fit in memory in a scratch RocksDB, which is created
 * when it is first needed. */
#pragma once

#include "base/vfs.h"
#include "gc/count/count_table.h"
#include "storaged/index/kv.h"

struct scratch_db {
    struct scratch_store scratch;
    const struct env *env;
    char path[PATH_MAX];
    struct kv *kv;
};

/* Nothing is created in `folder` until the first entry is put. */
status scratch_db_init(struct scratch_db *scratch, const struct env *env, const char *folder);
