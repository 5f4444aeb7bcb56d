/* A job's blocks between being sealed and being durable.
 *
 * Each supernode has a lane, with one batch in flight at a time. A parent is held back until each
 * of its children is durable, or ahead of it in its own lane. Every call is thread-safe. */
#pragma once

#include "base/hash.h"
#include "proxyd/write/job.h"

struct queued_block {
    struct sealed_block block; /* its slices point into `bytes` */
    uint64_t generation;       /* in which its pointers were checked */
    /* The rest is the outbox's. */
    UT_hash_handle hh;
    struct queued_block *next;
    struct queued_block *older, *newer;
    uint64_t accepted_before; /* how many others were */
    size_t cost;
    uint32_t supernode;
    bool listed, queued;
    uint32_t awaited_children;
    struct ARRAY_OF(struct queued_block *) parents;
    uint8_t bytes[];
};

/* The pointers of a delta are its base. A root's key is left to the caller. */
status queued_block_seal(struct keyring_sealer *sealer, const struct packed_block *block,
                         struct queued_block **out);
void queued_block_free(struct queued_block *queued);

struct write_queue;

status write_queue_new(struct proxy *proxy, struct write_queue **out);

/* Waits for the batches in flight, and drops the rest. Takes NULL. */
void write_queue_free(struct write_queue *write_queue);

/* The class at which an address is on its way, or 0. With `leaves_only`, also 0 for a block with
 * pointers. */
unsigned write_queue_redundancy(struct write_queue *write_queue, const struct address *address,
                                bool leaves_only);

/* Takes the parcel, even on failure. Each child must be durable or in the outbox. Waits while the
 * outbox is full. After a batch has failed, this and write_queue_flush return that failure for
 * good. */
status write_queue_add(struct write_queue *write_queue, struct queued_block *queued);

/* Returns once everything added so far is durable. */
status write_queue_flush(struct write_queue *write_queue);

void write_queue_send_now(struct write_queue *write_queue);
struct job_progress write_queue_progress(struct write_queue *write_queue);
