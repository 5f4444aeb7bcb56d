/* Finds the leaf of a file's old version that a new leaf replaces, to serve as its delta base.
 *
 * Cuts follow content, so a leaf that changed within usually begins or ends as it did, wherever it
 * has moved. The matcher looks for such a leaf in a window that slides along the old ones. When
 * several leaves in a row have no match, a sample of all the old leaves, the landmarks, tells where
 * to put the window. Its memory is fixed. */
#pragma once

#include "snapshot/cache/cache_file.h"
#include "snapshot/stream/spool.h"

struct leaf_hashes {
    uint32_t size;
    uint32_t prefix, suffix; /* keyed hashes of the first and last bytes */
};

struct leaf_hashes leaf_hashes_of(const struct chunker *chunker, struct slice leaf);

/* A list of leaves is each one's hashes, then its sized address. */
void leaf_hashes_put(struct buffer *out, struct leaf_hashes hashes);
bool leaf_take(struct cursor *in, struct leaf_hashes *hashes, sherd_address *address);

struct leaf_matcher;

/* NULL without memory. */
struct leaf_matcher *leaf_matcher_new(void);
void leaf_matcher_free(struct leaf_matcher *matcher);

/* The old leaves are those of `list`, or those in the frames of `file` if its descriptor is not -1.
 * Both are borrowed until the next start. A damaged frame ends them. */
void leaf_matcher_start(struct leaf_matcher *matcher, struct slice list, struct cache_file file);

/* New leaves come in order. The address lasts until the next call. NULL if none is likely. */
const sherd_address *leaf_matcher_find(struct leaf_matcher *matcher, struct leaf_hashes leaf);
