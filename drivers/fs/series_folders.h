/* Provides the top two levels of a read-only mount: a folder for each series, and in it a folder
 * for each snapshot. */
#pragma once

#include "drivers/fs/node.h"

/* Starts zeroed, except for `nodes`. */
struct series_folders {
    struct node_tree *nodes;
    const struct fs_node *listed; /* the folder that was last listed, which is fresh until then */
    int64_t fresh_until_ns;
};

/* Makes the folder of all series. The caller has one reference. */
status series_folders_open(struct series_folders *series_folders, struct fs_node **root);

/* Makes the children of that folder, or of a series, what the store has now. */
status series_folders_refresh(struct series_folders *series_folders, struct fs_node *folder);
