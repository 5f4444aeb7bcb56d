/* This module does the reference counting for the two halves of a run: first count and condemn,
 * then recount and revive. Its work is in proportion to what was written and deleted since the last
 * run.
 *
 * A block's count is the number of pointers to it from copies that are counted and not condemned.
 * It is usually 1 if the block has such a copy itself and 0 if not, so only other counts are
 * stored. Each half stores them as notes in the chains, under the id of its attempt, and they mean
 * nothing until the map commits that id. With an id of 0 nothing is stored. */
#pragma once

#include "gc/count/count_source.h"

struct condemn_options {
    uint64_t now_seconds;
    bool abandons;                /* every checkpoint has ended */
    struct slice assumed_deleted; /* the key of a root to be taken as deleted; may be empty */
};

/* The copies that were condemned, or revived. */
struct freed_totals {
    uint64_t copies, bytes;
};

status gc_condemn(struct count_source *source, const struct condemn_options *options,
                  struct freed_totals *out);

/* Every job that could see the condemned must have been fenced. */
status gc_revive(struct count_source *source, struct freed_totals *out);
