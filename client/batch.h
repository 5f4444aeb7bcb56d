/* What is inside the public type sherd_batch: the blocks of one read or write, their results, and
 * the buffers that those point into. A batch can also run its call in the background. */
#pragma once

#include "client/address.h"

struct batch_item {
    status result;
    unsigned redundancy;
    struct slice data;
    const sherd_address *pointers;
    size_t pointer_count;
    bool has_base;
    sherd_address base;
    struct region region; /* of length 0 if it goes by its digest */
    struct packed packed; /* as it was read */
};

struct sherd_batch {
    struct ARRAY_OF(struct batch_item) items;
    struct public_addresses addresses; /* one for each item */
    struct public_addresses missing;
    /* What a read has brought. */
    struct buffer payloads, plain, receipt;
    struct public_addresses children;
    struct ARRAY_OF(
        sherd_batch *) sources; /* the batches that brought some of its items from other sites */
    struct cross_site_read how;
    /* A call on the library's threads. */
    struct task task;
    sherd_store *store;
    sherd_job *job; /* NULL for a read */
    struct monitor *monitor;
    bool running;
    struct error error;
};

void batch_free_sources(sherd_batch *batch);
