/* The state of a job, which job.c uses to write and job_rollover.c to follow the collector's
 * generations. */
#pragma once

#include "proxyd/write/delta.h"

struct job {
    struct proxy *proxy;
    struct write_queue *write_queue;
    atomic_uint_least64_t root_bytes, nominal_bytes;
    atomic_uint misses; /* blocks in a row that did not become deltas */
    unsigned default_class;
    _Atomic uint32_t chosen_classes; /* weaker ones, that the map has been told of */
    atomic_bool has_put;             /* since the lease was last renewed */

    /* The proxy's `jobs` monitor guards these. */
    struct job *prev, *next;
    uint64_t generation;
    struct addresses checkpointed; /* by its last checkpoint; sorted */
};

/* Enters the job among those that collectors wait for, in the generation wanted if that still may
 * write, and otherwise in the present one. */
void job_register(struct job *job, uint64_t wanted);
void job_unregister(struct job *job);

/* Takes out of `children` those that the last checkpoint keeps, and returns the generation for
 * which that holds. */
uint64_t job_remove_checkpointed(struct job *job, struct addresses *children);

status job_write_root(struct job *job, uint64_t generation, const struct packed_block *root);
