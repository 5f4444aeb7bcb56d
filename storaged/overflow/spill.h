/* A writer's part in lodging: it moves large containers off disks that are nearly full, and has
 * those dropped that are no longer needed where they lie. For one thread. */
#pragma once

#include "storaged/repair/rebuild_plan.h"

struct disk_room {
    bool serves;
    uint64_t bytes;
    uint64_t wanted_bytes; /* with less than this, it is tight */
};

/* By disk. Starts zeroed. */
struct disk_rooms ARRAY_OF(struct disk_room);

status rooms_measure(struct disk_rooms *rooms, const struct server_context *server);

/* Whether a disk is tight, and another has room enough more to take a container of it. */
bool rooms_need_spill(const struct disk_rooms *rooms, uint32_t disk);

/* Counts the holes against the room of their homes, and shortens the list, to one at the least,
 * where that runs out. Returns whether any of those homes is tight then. */
bool rooms_reserve(struct disk_rooms *rooms, struct chain *chain, struct rebuild_items *todo);

/* What a round over the disks has done. Starts zeroed. */
struct spill {
    uint64_t written_bytes;
    bool has_moved;   /* a container, or made ready to */
    bool has_dropped; /* one that needed no copy */
    bool is_stuck;    /* one was copied, and still could not go */
};

/* A copy that was made in vain is spare, so dropping it gets us nowhere. */
static inline bool spill_has_advanced(const struct spill *spill)
{
    return spill->has_moved || (spill->has_dropped && !spill->is_stuck);
}

/* Moves some of the chain's containers off a tight disk, and brings `rooms` up to date. */
status chain_spill(struct chain *chain, struct disk_rooms *rooms, uint32_t disk,
                   struct spill *spill);

/* Drops each container away from its home whose records are all housed without it. Clears
 * `is_done` if something is still held twice, such as in a container that has yet to be split. */
status chain_release_surplus(struct chain *chain, bool *is_done);
