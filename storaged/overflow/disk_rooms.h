/* What a writer knows of the room on the store's disks, from which it decides what to move where.
 * The figures may be old: a disk itself refuses what it cannot take. For one thread. */
#pragma once

#include "storaged/repair/rebuild_plan.h"

struct disk_room {
    bool serves; /* false too if it has not been measured */
    uint64_t bytes;
    uint64_t wanted_bytes; /* with less than this, it is nearly full */
    uint64_t ample_bytes;  /* with more than this, it takes its overflow containers back */
};

/* By disk. Starts zeroed. */
struct disk_rooms ARRAY_OF(struct disk_room);

static inline bool room_is_nearly_full(const struct disk_room *room)
{
    return room->serves && room->bytes < room->wanted_bytes;
}

/* Measures every disk of the store. */
status rooms_measure(struct disk_rooms *rooms, const struct server_context *server);

/* Measures up to `most` of these disks, from the place that `turn` keeps. The rooms then have an
 * entry for each. */
status rooms_measure_some(struct disk_rooms *rooms, const struct server_context *server,
                          const struct disk_numbers *disks, size_t most, size_t *turn);

/* Adds the disks that hold some of a chain, unless they are listed already. */
status rooms_list_disks(struct chain *chain, struct disk_numbers *disks);

/* Whether moving this much would make two rooms more alike. So no container goes to and fro. */
bool rooms_gain_by_move(const struct disk_rooms *rooms, uint32_t from, uint32_t to, uint64_t bytes);

/* Whether a disk is nearly full, and another has so much more room that it can take a container. */
bool rooms_need_spill(const struct disk_rooms *rooms, uint32_t disk);

/* Counts the items against the room of their homes, and shortens the list, to one at the least,
 * where that runs out. Returns whether any of those homes is then nearly full. */
bool rooms_reserve(struct disk_rooms *rooms, struct chain *chain, struct rebuild_items *todo);
