/* A job: one client's run of writes. Every call but job_close is thread-safe. */
#pragma once

#include "proxyd/proxy.h"

struct job;

struct packed_block {
    struct address address;
    uint8_t redundancy;
    struct packed packed;
    struct slice pointers;
    struct slice key; /* of a root */
};

struct addresses ARRAY_OF(struct address);

/* `may_reuse` is false while any block of the store is unreadable. */
status job_open(struct proxy *proxy, struct job **out, bool *may_reuse);

/* Drops whatever was not flushed. Takes NULL. */
void job_close(struct job *job);

/* Which blocks must be sent: those that neither the store nor this job has at the given class. */
status job_ask(struct job *job, const struct address *addresses, const uint8_t *redundancies,
               size_t count, bool *missing);

/* Seals and queues blocks whose addresses the caller vouches for. If some child is neither durable
 * nor queued, none is taken: the result is ERR_MISSING, and those children are added to `unknown`.
 */
status job_put(struct job *job, const struct packed_block *blocks, size_t count,
               struct addresses *unknown);

status job_flush(struct job *job);

/* Flushes, then returns once the root is durable. Refuses as job_put does. */
status job_put_root(struct job *job, const struct packed_block *root, struct addresses *unknown);

uint64_t job_stored_bytes(struct job *job);
