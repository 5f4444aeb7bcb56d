/* A placement check decides whether the records of a synchrun may stay where they are. Each must be
 * at its home, or in an overflow container on a disk that is up and in service, and together they
 * must survive as many failures as they would at home. It does no I/O. */
#pragma once

#include "storaged/chain/chain_view.h"

struct placement_check {
    const struct view *view;
    const struct map *map;
    const Pb__Supernode *supernode;
    struct coordinator *coordinator;
    const struct holding *ignored; /* of the view, as if it were gone; may be NULL */
};

/* Returns the components whose records may stay. `disks` gets the disk of each of those, and the
 * home of the rest. */
uint32_t placement_check_find(const struct placement_check *placement, uint64_t position,
                              uint32_t disks[MAX_WIDTH]);

/* Whether the disks that placement_check_find gave would still be safe with one component on
 * `host`. */
bool placement_check_allows(const struct placement_check *placement,
                            const uint32_t disks[MAX_WIDTH], unsigned component, uint32_t host);

/* Whether a component's home and its overflow containers together hold the whole chain. */
status placement_check_is_complete(const struct placement_check *placement, unsigned component,
                                   bool *is_complete);
