/* Where a count keeps the lines that do not fit in memory: a scratch RocksDB, made at need. */
#pragma once

#include "base/vfs.h"
#include "gc/count/sheet.h"
#include "storaged/index/kv.h"

struct kv_spill {
    struct spill spill;
    char path[PATH_MAX];
    struct kv *kv;
};

status kv_spill_begin(struct kv_spill *spill, const char *folder);

/* Deletes it, and any that a crash has left. */
void kv_spill_end(struct kv_spill *spill);
