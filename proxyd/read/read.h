/* Reads blocks: it asks the writers where their copies lie, gathers and decodes the fragments, and
 * unseals the result. A copy that fails is reported as damaged, and the next is tried. */
#pragma once

#include "proxyd/proxy.h"

struct found_block {
    status result; /* OK, ERR_MISSING or ERR_CORRUPT; ERR_RETRY if there was no room for it */
    struct packed packed;
    struct slice pointers;
    struct slice base;    /* the address of a pair's */
    struct slice receipt; /* of a root; empty if it has none */
};

/* Starts zeroed but for `payloads`, which is the caller's and is appended to. For one read. */
struct found_blocks {
    struct ARRAY_OF(struct found_block) list;
    struct buffer *payloads;
    struct buffer pointers;
    bool met_damage; /* a block was decoded around a wrong fragment */
};

void found_blocks_free(struct found_blocks *found);

/* Gives one item an address, unsealed, up to the one that passes `max_bytes`. A delta comes as a
 * pair with its base. The caller checks each against its address. */
status proxy_read(struct proxy *proxy, const struct address *addresses, size_t count,
                  size_t max_bytes, struct found_blocks *out);

/* The same for the root under a key. ERR_MISSING if there is none. */
status proxy_read_root(struct proxy *proxy, struct slice key, struct address *address,
                       struct found_blocks *out);

/* Appends the data of the root under a key, checked against its address, and its receipt unless
 * that is NULL. */
status proxy_read_root_data(struct proxy *proxy, struct slice key, struct buffer *data,
                            struct buffer *receipt);
