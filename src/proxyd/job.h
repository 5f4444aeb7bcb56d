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

/* `may_reuse`, unless NULL, is false while any block of the store is unreadable. */
status job_open(struct proxy *proxy, struct job **out, bool *may_reuse);

/* Drops whatever was not flushed. Takes NULL. */
void job_close(struct job *job);

struct question {
    struct address address;
    uint8_t redundancy;
    bool missing; /* out */
};

/* Which blocks must be sent: those that neither the store nor this job has at the given class, and
 * with `leaves_only` all that have pointers. */
status job_ask(struct job *job, struct question *questions, size_t count, bool leaves_only);

/* Seals and queues blocks whose addresses the caller vouches for. If some child is neither durable
 * nor queued, none is taken: the result is ERR_MISSING, and those children are added to `unknown`.
 */
status job_put(struct job *job, const struct packed_block *blocks, size_t count,
               struct addresses *unknown);

status job_flush(struct job *job);

/* Flushes, then returns once the root is durable. Refuses as job_put does. */
status job_put_root(struct job *job, const struct packed_block *root, struct addresses *unknown);

/* Sends what is queued without waiting for more. */
void job_hurry(struct job *job);

/* Blocks are counted as they are taken, and the first `durable_blocks` of them are durable. */
struct job_progress {
    uint64_t taken_blocks, durable_blocks;
    uint64_t stored_bytes;
};

struct job_progress job_progress(struct job *job);
