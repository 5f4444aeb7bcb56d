/* The facts about a store and its disks that both clients and servers speak of. */
#pragma once

#include "format/block/address.h"
#include "format/container/stored_copy.h"

/* All that a client needs in order to name and cut blocks. */
struct store_info {
    uint8_t id[ID_BYTES];
    unsigned width;
    unsigned redundancy;
    enum hash_kind hash;
    uint8_t address_secret[SECRET_BYTES];
    uint8_t cut_seed[SECRET_BYTES];
};

/* Whatever describes data is at least as strong as that data, with half the width spare. */
static inline unsigned metadata_redundancy(unsigned width, unsigned redundancy)
{
    return MAX(redundancy, (width + 1) / 2);
}

/* What can fail as one, the largest first. Folders on one drive are several disks and one device.
 */
enum domain {
    DOMAIN_NODE,
    DOMAIN_DEVICE,
    DOMAIN_DISK,
    DOMAIN_COUNT
};

/* What a disk that can be read will take. These numbers are in the map. */
enum intake {
    INTAKE_OPEN,
    INTAKE_FULL,     /* only the small records that keep a store usable */
    INTAKE_NO_SPACE, /* not even those */
    INTAKE_READ_ONLY
};

/* As a setting: the default class follows the number of disks. */
#define REDUNDANCY_AUTOMATIC UINT64_MAX

/* What becomes of a component's data when the component moves. */
enum moving {
    MOVING_ON = 1,
    MOVING_OFF = 2
};

/* How a fragment is found, in the order of trying. */
enum locate_step {
    STEP_MAP,
    STEP_TRAIL,
    STEP_FILTER,
    STEP_SEARCH,
    STEP_NONE,
    STEP_COUNT
};

struct disk_numbers ARRAY_OF(uint32_t);

/* Takes NULL. */
static inline bool disk_numbers_have(const struct disk_numbers *disks, uint32_t disk)
{
    for (size_t i = 0; disks && i < disks->count; i++)
        if (disks->items[i] == disk)
            return true;
    return false;
}
