/* Asks a store's disks and chains how they are, for a report. In a cluster it can end by a
 * deadline, with what has been answered until then. */
#pragma once

#include "proxyd/proxy.h"

/* Starts zeroed, but for the first two. */
struct findings {
    struct proxy *proxy;
    int64_t deadline_ns; /* with NO_DEADLINE, a chain that gives no answer is a failure */

    struct map *map; /* the newest when the last question was put */
    bool is_mixed;   /* the answers may come from different versions of the map */
    struct chain_health health;
    struct disk_numbers stale; /* disks that lack something which they once synced */
    uint64_t rate_bytes;
    /* The supernodes that `health` leaves out; those of them that have no disk up; and why the
     * first is left out. */
    uint32_t unassessed, unreachable;
    struct error cause;
    struct timed_batch *disks;
};

/* Begins to ask the disks, so that the caller can do something else meanwhile. The caller frees the
 * findings, after a failure too. */
status findings_begin(struct findings *findings);
status findings_complete(struct findings *findings);
void findings_free(struct findings *findings);

/* Of a disk of their map. One that gave no answer in time is hung. */
status findings_disk(const struct findings *findings, uint32_t disk, struct disk_status *out);
