/* The write queue holds a job's blocks from when they are sealed until they are durable, and sends
 * them to their supernodes in batches. Every call is thread-safe.
 *
 * The problem: a parent and its children usually go to different supernodes, which write
 * independently. If the parent became durable first and the power then failed, the store would hold
 * a block with a dangling pointer, and a later backup would take that block for a complete
 * duplicate.
 *
 * The rule: each supernode has a queue of its own, with at most one batch in flight. A parent
 * enters its queue only when each of its children is either durable, or ahead of it in that same
 * queue, since a chain keeps the order of its writes. Until then it counts the children that it
 * awaits, and each child lists the parents that wait for it. After a batch has failed, nothing more
 * is sent, so no parent outlives a child that failed.
 *
 * This keeps invariant 4 (children first). A writer waits while the queue is full, which keeps
 * invariant 7 (every queue is bounded in bytes). */
#pragma once

#include "base/hash.h"
#include "proxyd/write/job.h"

struct queued_block {
    struct sealed_block block; /* its slices point into `bytes` */
    uint64_t generation;       /* in which its pointers were checked */
    /* Only the write queue uses the rest. */
    UT_hash_handle hh;
    struct queued_block *next;
    struct queued_block *older, *newer;
    uint64_t accepted_before; /* how many blocks the job had accepted before it */
    size_t cost;
    uint32_t supernode;
    bool listed, queued;
    uint32_t awaited_children;
    struct ARRAY_OF(struct queued_block *) parents;
    uint8_t bytes[];
};

/* Seals a block into a new queue entry. The pointers of a delta are its base. A root's key is left
 * to the caller. */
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

/* Takes the block, even on failure. Each child must be durable or in the queue. Waits while the
 * queue is full. After a batch has failed, this and write_queue_flush return that failure for good.
 */
status write_queue_add(struct write_queue *write_queue, struct queued_block *queued);

/* Returns once everything added so far is durable. */
status write_queue_flush(struct write_queue *write_queue);

void write_queue_send_now(struct write_queue *write_queue);
struct job_progress write_queue_progress(struct write_queue *write_queue);
