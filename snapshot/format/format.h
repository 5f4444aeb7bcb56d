/* Encodes the header that starts every block of snapshot metadata, and fetches single blocks.
 * docs/internals/snapshot-format.md gives every layout. */
#pragma once

#include "base/buffer.h"
#include "client/include/sherd.h"

#include <string.h>

/* The first byte of each block but a leaf. The second is its version. */
enum format_tag {
    FORMAT_ROOT = 'S',
    FORMAT_IMAGE = 'H',
    FORMAT_INDEX = 'I',
    FORMAT_SIDE = 'T',
    FORMAT_PAGE = 'P',
    FORMAT_ENTRIES = 'E',
    FORMAT_DETACHED = 'D'
};

enum {
    FORMAT_VERSION = 2
};

/* A layout that is as in version 1 keeps that number, so such blocks are shared with older ones. */
void format_put_header(struct buffer *out, enum format_tag tag);

/* ERR_NEWER for a later version, ERR_CORRUPT for another tag. */
status format_take_header(struct cursor *in, enum format_tag tag);

/* The same, for a block whose layout depends on its version. */
status format_take_version(struct cursor *in, enum format_tag tag, unsigned *version);

/* The ERR_CORRUPT of a block that matches its address and still makes no sense. */
status format_malformed(enum format_tag tag);

/* The status of an item that was read or checked. Something points to it, so absent means lost. */
status block_status(const sherd_batch *batch, size_t index);

/* Starts zeroed, and the owner frees `items`. */
struct address_list ARRAY_OF(sherd_address);

/* An address among other data is its significant bytes, sized. A malformed one fails the cursor. */
void buffer_put_address(struct buffer *out, const sherd_address *address);
sherd_address cursor_address(struct cursor *in);

/* A block that outlives its batch. Starts zeroed, and may be fetched into again. */
struct block_copy {
    struct buffer data;
    struct address_list pointers;
    struct buffer receipt; /* of a root */
};

void block_copy_free(struct block_copy *copy);

/* Where a fetcher gets its blocks, if not straight from the store. */
struct block_source {
    status (*read)(struct block_source *source, const sherd_address *address,
                   struct block_copy *out);
};

/* Reads single blocks, for one thread. Starts zeroed, except for `store`. */
struct fetcher {
    sherd_store *store;
    sherd_batch *batch;
    uint64_t read_count;
    struct block_source *source; /* may be NULL */
    struct anchors
        *anchors; /* NULL unless what it reads may be rewritten; see detached_pointer.h */
};

void fetcher_close(struct fetcher *fetcher);
status fetcher_read(struct fetcher *fetcher, const sherd_address *address, struct block_copy *out);

/* The block that was read last, kept because neighbours often lie in the same one. Starts zeroed.
 */
struct last_block {
    sherd_address address; /* valid if the copy has any bytes */
    struct block_copy copy;
};

/* Gives a block's bytes, which last until the next call. Reads it unless `last` holds it. */
status fetcher_read_cached(struct fetcher *fetcher, const sherd_address *address,
                           struct last_block *last, struct slice *bytes);

/* Copies an item that was read, or gives its status. */
status block_copy_take(struct block_copy *out, const sherd_batch *batch, size_t index);

/* Finds the last item with this address. Takes a NULL batch. */
bool batch_find(const sherd_batch *batch, const sherd_address *address, size_t *index);

/* Empties a batch, or makes it if `*batch` is NULL. */
status batch_renew(sherd_batch **batch);

static inline bool same_address(const sherd_address *a, const sherd_address *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}
