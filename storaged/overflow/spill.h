/* Overflow lets a store fill disks of different sizes. This is the writer's part of it: spilling
 * containers off disks that are nearly full, and releasing those that are no longer needed.
 *
 * The problem: placing by hash gives every disk the same share, so the smallest disk would decide
 * when the store is full.
 *
 * The rule: new records always go to their component's home. When that disk is nearly full, a large
 * finished container is copied to the disk with the most room, among those where each of its
 * synchruns survives as many failures as it would at home (chain/placement_check.h). The old
 * container is dropped only by the chain's writer, while it holds the current term, and after the
 * copy has been read back. The map flags a supernode that has overflowed, but not where its
 * containers are, so its writer asks every disk until they have all come home again.
 *
 * This keeps invariant 6 (no copy is dropped until its replacement has been read back), invariant 3
 * (one writer: only that drops records) and invariant 1 (where a container lies is learnt from the
 * disks). For one thread. */
#pragma once

#include "storaged/overflow/disk_rooms.h"

/* What a round over the disks has done. Starts zeroed. */
struct spill {
    uint64_t written_bytes;
    bool has_moved;   /* a container, or made ready to */
    bool has_dropped; /* one that needed no copy */
    bool is_stuck;    /* one was copied, and still could not go */
};

/* Dropping a copy whose original could not be removed does not count as progress. */
static inline bool spill_has_advanced(const struct spill *spill)
{
    return spill->has_moved || (spill->has_dropped && !spill->is_stuck);
}

/* Moves some of the chain's containers off a disk that is nearly full, and brings `rooms` up to
 * date. */
status chain_spill(struct chain *chain, struct disk_rooms *rooms, uint32_t disk,
                   struct spill *spill);

/* Drops each overflow container whose records are all safely placed without it. Clears `is_done` if
 * something is still held twice, such as in a container that has yet to be split. */
status chain_release_surplus(struct chain *chain, bool *is_done);

/* Moves some of the chain's overflow containers back to homes that have ample room. Once none is
 * left, it clears the supernode's flag. Not for a store that keeps its old data in place. */
status chain_end_overflow(struct chain *chain, struct disk_rooms *rooms, struct spill *spill);
