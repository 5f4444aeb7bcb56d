/* Reads and extends a series of numbered roots, whose keys format/block/head.h describes. Each
 * number is written only once, so writing the next one is a compare-and-swap. Numbers start at 1.
 */
#pragma once

#include "client/include/sherd.h"
#include "format/block/head.h"

struct numbered_series {
    sherd_store *store;
    struct numbered_key name;
};

/* The first numbered root at or after `from` whose key begins with the series' name, which may be
 * just the start of a name. Its number is 0 if there is none. */
status numbered_find(struct numbered_series series, struct numbered_key from,
                     struct numbered_root *out);

/* 0 if the series is empty. */
status numbered_newest(struct numbered_series series, uint64_t *number);

/* Leaves the root as the batch's only item. */
status numbered_read(struct numbered_series series, uint64_t number, sherd_batch *batch);

/* ERR_EXISTS if this number has other bytes, or a higher one has been written. If the new root
 * `replaces_earlier` ones, an empty head follows it, so that the next collection ends those. */
status numbered_write(struct numbered_series series, uint64_t number, struct slice bytes,
                      bool replaces_earlier);

/* Writes roots that another store has under the numbers from `first` on, in order, and hundreds in
 * a round trip. It fails as numbered_write does, and may have written the first few by then. */
status numbered_copy(struct numbered_series series, uint64_t first, const struct buffer *roots,
                     size_t count);
