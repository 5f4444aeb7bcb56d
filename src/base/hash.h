/* uthash, set to survive a failed allocation. Check each HASH_ADD with HASH_ADDED. */
#pragma once

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#define HASH_ADDED(item) ((item)->hh.tbl != NULL)
