/* What the store adds to a root, and the part of a root that a write key may read.
 *
 * A receipt says when a root arrived and which key wrote it. The store makes it, so unlike the
 * root's own data it does not rest on the writer's word. Roots of store format 1 have none. */
#pragma once

#include "sherd.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int64_t arrived_ns; /* since 1970 */
    int is_by_write_key;
    char key_name[256]; /* as `sherd log` gives it */
} sherd_receipt;

/* The receipt of the root that the batch has read, as bytes that last until the batch changes. */
const void *sherd_batch_receipt(const sherd_batch *batch, size_t *size);

/* No bytes give a zeroed receipt. */
sherd_status sherd_receipt_decode(const void *bytes, size_t size, sherd_receipt *receipt);

/* sherd_root_write, for a root that another store took first. It keeps that store's receipt, or has
 * none if `receipt_size` is 0. A write key is refused. */
sherd_status sherd_root_write_copy(sherd_job *job, const void *key, size_t key_size,
                                   sherd_batch *batch, const void *receipt, size_t receipt_size);

/* sherd_root_write, which makes the first `header_size` bytes of the data the root's header. */
sherd_status sherd_root_write_with_header(sherd_job *job, const void *key, size_t key_size,
                                          sherd_batch *batch, size_t header_size);

/* Makes the batch one item, whose data is a root's header. That is empty unless its writer chose
 * one. Any key that may list the root may call this, a write key too. */
sherd_status sherd_root_read_header(sherd_store *store, const void *key, size_t key_size,
                                    sherd_batch *batch);

#ifdef __cplusplus
}
#endif
