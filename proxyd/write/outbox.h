/* A job's blocks between being sealed and being durable.
 *
 * Each supernode has a lane, with one batch in flight at a time. A parent is held back until each
 * of its children is durable, or ahead of it in its own lane. Every call is thread-safe. */
#pragma once

#include "base/hash.h"
#include "proxyd/proxy_private.h"
#include "proxyd/write/job.h"

struct parcel {
    struct sealed_block block; /* its slices point into `bytes` */
    uint64_t generation;       /* in which its pointers were checked */
    /* The rest is the outbox's. */
    UT_hash_handle hh;
    struct parcel *next;
    struct parcel *older, *newer;
    uint64_t taken_before; /* how many others were */
    size_t cost;
    uint32_t lane;
    bool listed, queued;
    uint32_t awaited_children;
    struct ARRAY_OF(struct parcel *) parents;
    uint8_t bytes[];
};

/* The pointers of a delta are its base. A root's key is left to the caller. */
status parcel_seal(struct ring_sealer *sealer, const struct packed_block *block,
                   struct parcel **out);
void parcel_free(struct parcel *parcel);

struct outbox;

status outbox_new(struct proxy *proxy, struct outbox **out);

/* Waits for the batches in flight, and drops the rest. Takes NULL. */
void outbox_free(struct outbox *outbox);

/* The class at which an address is on its way, or 0. With `leaves_only`, also 0 for a block with
 * pointers. */
unsigned outbox_redundancy(struct outbox *outbox, const struct address *address, bool leaves_only);

/* Takes the parcel, even on failure. Each child must be durable or in the outbox. Waits while the
 * outbox is full. After a batch has failed, this and outbox_flush return that failure for good. */
status outbox_add(struct outbox *outbox, struct parcel *parcel);

/* Returns once everything added so far is durable. */
status outbox_flush(struct outbox *outbox);

void outbox_hurry(struct outbox *outbox);
struct job_progress outbox_progress(struct outbox *outbox);
