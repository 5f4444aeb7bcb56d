/* A job is one client's series of writes, such as one backup, as the proxy sees it. It checks that
 * each block's children exist, seals the block and queues it. It also has a generation, which tells
 * the garbage collector what the job may still point to. Every call but job_close is thread-safe.
 */
#pragma once

#include "proxyd/proxy.h"

struct job;

struct packed_block {
    struct address address;
    uint8_t redundancy;
    struct packed packed;
    struct slice pointers;
    struct slice key;     /* of a root */
    struct slice receipt; /* of a root; may be empty */
    struct address base;  /* that it may resemble; zeros for none */
    uint8_t level;        /* unless 0, it is plain, and yet to be compressed at this level */
};

/* `may_reuse`, unless NULL, is false while any block of the store is unreadable. The job gets the
 * `generation` asked for if that is not fenced yet, and otherwise, as with NO_JOB, the present one.
 * `default_class` is what the job's client takes for the store's default. It writes a weaker one by
 * choice, and that is not recoded. */
status job_open(struct proxy *proxy, uint64_t generation, unsigned default_class, struct job **out,
                bool *may_reuse);

/* Drops whatever was not flushed. Takes NULL. */
void job_close(struct job *job);

struct missing_query {
    struct address address;
    uint8_t redundancy;
    bool missing; /* out */
};

/* Which blocks must be sent: those that neither the store nor this job has at the given class, and
 * with `leaves_only` all that have pointers. */
status job_find_missing(struct job *job, struct missing_query *queries, size_t count,
                        bool leaves_only);

/* Seals and queues blocks whose addresses the caller vouches for. If some child is neither durable
 * nor queued, none is taken: the result is ERR_MISSING, and those children are added to `unknown`.
 * For a child that is condemned, it waits until the run has ended. A fenced job fails with
 * ERR_FENCED. Adds to `shrunk_bytes` what the blocks that had a level have lost in size.
 */
status job_put(struct job *job, const struct packed_block *blocks, size_t count,
               struct addresses *unknown, uint64_t *shrunk_bytes);

status job_flush(struct job *job);

/* For an uncompressed root that the proxy itself writes. */
status root_set_address(struct proxy *proxy, struct packed_block *root);

/* Flushes, then returns once the root is durable. Refuses as job_put does. */
status job_put_root(struct job *job, const struct packed_block *root, struct addresses *unknown);

uint64_t job_generation(struct job *job);

/* Returns whether a collection waits for the job to roll over. */
bool job_renew(struct job *job);

/* Writes a checkpoint root over those of `frontier` that the store has, unless `lineage` is NULL,
 * and moves the job into the generation that was current before that, which it does after most
 * failures too. `frontier` gets other contents, and stays the caller's to free. */
status job_checkpoint(struct job *job, const uint8_t *lineage, uint64_t sequence,
                      struct addresses *frontier);

/* Sends what is queued without waiting for more. */
void job_send_now(struct job *job);

/* Blocks are counted as they are taken, and the first `durable_blocks` of them are durable. */
struct job_progress {
    uint64_t accepted_blocks, durable_blocks;
    uint64_t stored_bytes;
    uint64_t
        nominal_bytes; /* what the blocks taken would cost as they came, which tells of no base */
};

struct job_progress job_progress(struct job *job);
