/* A rebuild brings missing records to their components' homes, and repairs damaged ones in place.
 * rebuild_plan.h decides which synchruns need that. */
#pragma once

#include "storaged/repair/rebuild_plan.h"

struct rebuild_run {
    bool (*must_pause)(void *context); /* asked between synchruns; may be NULL */
    void *context;
    const uint32_t *host; /* unless NULL, this disk gets what is lacking, in place of its home */
    /* Results. */
    size_t items_done;
    uint64_t written_bytes, repaired_fragments;
    bool left_unrepaired, changed_chain;
};

/* Rebuilds the items in order: from the trail where that is sound, and otherwise from the other
 * components. Each component gets one new container. The caller holds the chain's term. */
status chain_rebuild(struct chain *chain, const struct rebuild_items *todo,
                     struct rebuild_run *totals);

/* ---- partial_rebuild.c ---- */

struct image;

/* For a synchrun that cannot be made whole. Writes anew each of its blocks that decodes and has no
 * better copy, and records the death of each that does not decode and has one. Sets
 * `is_recorded_dead` if there were any of those. */
status chain_rebuild_partial(struct chain *chain, const struct image *image,
                             bool *is_recorded_dead);
