/* Includes uthash, configured so that a failed allocation is reported and does not end the process.
 * Check each HASH_ADD with HASH_ADDED. */
#pragma once

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#define HASH_ADDED(item) ((item)->hh.tbl != NULL)

/* Empties a table, and calls `release` for each of its items. */
#define HASH_FREE_ALL(table, release)                                                              \
    do {                                                                                           \
        __typeof__(table) item_ = (table);                                                         \
        HASH_CLEAR(hh, table);                                                                     \
        for (__typeof__(table) next_; item_; item_ = next_) {                                      \
            next_ = item_->hh.next;                                                                \
            (release)(item_);                                                                      \
        }                                                                                          \
    } while (0)
