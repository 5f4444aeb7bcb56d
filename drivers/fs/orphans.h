/* Keeps the data of orphans alive. An orphan is a file that is open but has no name, so no commit
 * holds it. A root of their own protects the orphans' blocks from garbage collection. If a crash
 * leaves such a root behind, the next mount deletes it. */
#pragma once

#include "drivers/fs/save.h"
#include "snapshot/history/catalog.h"

/* Starts zeroed. */
struct orphan_roots {
    sherd_store *store;
    uint8_t prefix[SNAPSHOT_MAX_NAME_BYTES + 2];
    size_t prefix_bytes;
    struct ARRAY_OF(uint64_t) ids; /* of every root that may exist */
    uint64_t current_id;           /* 0 for none */
    uint64_t fingerprint;          /* of what that one holds */
    struct content tree;           /* the block that it points to */
};

/* Finds the roots that earlier mounts of the volume have left. */
status orphan_roots_open(struct orphan_roots *roots, sherd_store *store, const char *volume);
void orphan_roots_close(struct orphan_roots *roots);

/* Whether the current root holds just the stored content of this list of nodes. */
bool orphan_roots_hold(const struct orphan_roots *roots, const struct node_tree *nodes,
                       const struct fs_node *orphans);

/* Writes a new current root that holds the orphans' content, as it is after save_wait. */
status orphan_roots_update(struct orphan_roots *roots, sherd_job *job, const struct save *save,
                           const struct fs_node *orphans);

/* Deletes all but the current one. */
status orphan_roots_prune(struct orphan_roots *roots);
