/* Reads, checks and deletes many roots at once. Each call takes one round trip to the store for
 * hundreds of roots, where those of sherd.h take one for each. */
#pragma once

#include "sherd.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const void *bytes;
    size_t size;
} sherd_key;

/* What to find out about each root. Add them up. */
enum {
    SHERD_ROOT_DATA = 1,
    SHERD_ROOT_LOCK = 2,
    SHERD_ROOT_CHECK = 4
};

/* Borrowed until the visitor returns. Later releases may add fields at the end. */
typedef struct {
    /* With SHERD_ROOT_DATA. Unless the status is SHERD_OK, it is SHERD_MISSING, SHERD_CORRUPT or
     * SHERD_NEWER, and there is no data. */
    sherd_status status;
    bool is_header_only; /* a write key gets only that and the receipt; see sherd_receipt.h */
    const void *data;
    size_t size;
    const sherd_address *pointers;
    size_t pointer_count;
    const void *receipt;
    size_t receipt_size;

    /* With SHERD_ROOT_LOCK: as sherd_root_retained_until gives it. */
    int64_t retained_until;

    /* With SHERD_ROOT_CHECK: SHERD_CORRUPT if the store knows that the root or a block below it
     * cannot be read, and SHERD_RETRY if it has too many blocks to tell within ten minutes. No data
     * is read, so a write key may ask too. */
    sherd_status check;
} sherd_root;

/* Visits the roots in the order of `keys`. The visitor may call the library. Any result of it but
 * SHERD_OK ends the call and is returned. */
typedef sherd_status (*sherd_root_fn)(void *context, size_t index, const sherd_root *root);
sherd_status sherd_roots_read(sherd_store *store, const sherd_key *keys, size_t count,
                              unsigned parts, sherd_root_fn visit, void *context);

/* sherd_root_delete for each key, in no order. It returns the first failure, and may have deleted
 * later roots too. `results` gets each key's own: SHERD_CANCELLED if it was not tried. */
sherd_status sherd_roots_delete(sherd_store *store, const sherd_key *keys, size_t count,
                                sherd_status *results);

#ifdef __cplusplus
}
#endif
