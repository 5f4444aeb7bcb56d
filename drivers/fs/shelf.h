/* The upper folders of a read-only mount: one for each series, and in it one for each snapshot. */
#pragma once

#include "drivers/fs/node.h"

/* Starts zeroed but for `forest`. */
struct shelf {
    struct forest *forest;
    const struct node *listed; /* the folder that was last listed, which is fresh until then */
    int64_t fresh_until_ns;
};

/* Makes the folder of all series. The caller has one reference. */
status shelf_open(struct shelf *shelf, struct node **root);

/* Makes the children of that folder, or of a series, what the store has now. */
status shelf_refresh(struct shelf *shelf, struct node *folder);
