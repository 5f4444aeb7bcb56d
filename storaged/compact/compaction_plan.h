/* Compaction is what a disk does to its containers without asking any other. It drops those that
 * the map no longer wants here, splits those whose supernode has split, takes dead rows out, and
 * joins small neighbours. This module chooses the containers, and container_rewrite.h replaces
 * them. For one thread. */
#pragma once

#include "storaged/compact/container_rewrite.h"

/* Neighbouring containers of one component, to be replaced together. */
struct compaction_task {
    size_t first, count;
    uint64_t bytes, kept_bytes;
    unsigned waste_permille;
};

/* Starts zeroed but for `disk`. */
struct compactor {
    struct disk *disk;
    uint64_t freed_bytes; /* by rewriting, ever */
    uint64_t planned[4];  /* what the plan was made from */
    struct ARRAY_OF(struct container_info) containers;
    struct ARRAY_OF(struct compaction_task) tasks; /* the emptiest last */
};

void compactor_free(struct compactor *compactor);

/* Lists the disk's containers anew, in the order of their chains. */
status compactor_list(struct compactor *compactor);

/* Whether appends go to it. */
bool container_is_open(struct disk *disk, const struct container_info *info);

/* Plans anew if no task is left and something has changed. A container is rewritten for its waste
 * alone once that is `least_permille` of it. */
status compactor_plan(struct compactor *compactor, const struct server_context *server,
                      unsigned least_permille);

/* Makes the next call plan anew in any case. */
void compactor_forget(struct compactor *compactor);

/* Does the next task, and removes it from the plan whatever the outcome. */
status compaction_step(struct compactor *compactor, const struct server_context *server);
