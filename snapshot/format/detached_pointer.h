/* A detached pointer lets a new page or index block refer to a stored block that is lost.
 *
 * The store refuses a pointer to a block that it cannot decode. So the address goes into the
 * parent's data, and the pointer goes to an anchor: an empty block that points to an older tree,
 * which reaches the lost block. The collector therefore keeps what is left of it, and it can be
 * read again if its disks return. Readers put the addresses back, and see an ordinary block. */
#pragma once

#include "snapshot/format/entry.h"
#include "snapshot/format/format.h"

enum {
    DETACHER_MAX_TREES = 2
};

/* The anchor of each detached address that was read or written. Using it again keeps one old tree
 * alive for a loss, and not one for each rewrite. Starts zeroed. */
struct anchors {
    struct detached_pointer *table;
    size_t count;
    bool lacks_tree; /* a tree was refused too, so nothing keeps what lies below it */
};

void anchors_close(struct anchors *anchors);

/* Gives a page or an index block its own data and pointers back, if it has detached ones. Their
 * anchors go into the fetcher's table, if it has one. */
status detached_restore(struct fetcher *fetcher, struct block_copy *block);

enum pointer_kind {
    POINTER_NEW,    /* to a block of this job, which must be written again if it is refused */
    POINTER_STORED, /* to one that a root held */
    POINTER_DETACHED
};

/* A block on its way to the store. What the first four name is borrowed; the rest starts zeroed. */
struct parent_block {
    struct slice data;
    sherd_address *pointers;
    uint8_t *kinds; /* of each pointer */
    size_t count;
    sherd_address *addresses; /* at the places of the detached pointers */
    struct buffer wrapped;    /* empty, or what to write in place of `data` */
};

void parent_block_close(struct parent_block *block);

/* For the writes of one job. Together the trees must reach every stored block that those name. */
struct detacher {
    struct anchors *anchors;
    sherd_address trees[DETACHER_MAX_TREES];
    size_t tree_count;
    bool has_anchor; /* over the trees */
    sherd_address anchor;
};

/* Takes a tree's top block, or nothing if it has none. */
void detacher_add_tree(struct detacher *detacher, const struct content *top);

/* Replaces the contents with what a write of the batch was refused for. */
status refusals_take(struct address_list *refusals, const sherd_batch *batch);

/* Detaches the block's stored pointers that were refused, and sets `*has_changed` if any were. */
status detach_refused(struct detacher *detacher, sherd_job *job,
                      const struct address_list *refusals, struct parent_block *block,
                      bool *has_changed);
