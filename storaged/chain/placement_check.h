/* Whether the records of a synchrun are where they may stay: at their homes, or lodged on disks
 * that are up and serve, with no fewer failures survived. Decisions only. */
#pragma once

#include "storaged/chain/view.h"

struct placement_check {
    const struct view *view;
    const struct map *map;
    const Pb__Supernode *supernode;
    struct coordinator *coordinator;
    const struct holding *ignored; /* of the view, as if it were gone; may be NULL */
};

/* Returns the components that are housed. `disks` gets the place of each, and the home of the rest.
 */
uint32_t placement_check_find(const struct placement_check *placement, uint64_t position,
                              uint32_t disks[MAX_WIDTH]);

/* Whether such places, as placement_check_find gives them, would do with one component on another
 * disk. */
bool placement_check_allows(const struct placement_check *placement,
                            const uint32_t disks[MAX_WIDTH], unsigned component, uint32_t host);

/* Whether a component's home, with the disks on which it may lodge, has the whole chain. */
status placement_check_is_complete(const struct placement_check *placement, unsigned component,
                                   bool *is_complete);
