/* How a writer moves one container, shared by spill.c and spill_return.c. */
#pragma once

#include "storaged/chain/lookup.h"
#include "storaged/chain/placement_check.h"
#include "storaged/overflow/spill.h"

enum {
    MOVES_AT_ONCE = 4
};

/* One container, and what its synchruns say of it. */
struct spill_job {
    struct chain *chain;
    const struct server_context *server;
    struct map *map;
    struct lookup lookup;
    struct placement_check placement;
    uint32_t disk;
    struct listed_containers listed;
    const Pb__ListedContainer *container;
    const struct holding *holding; /* that it is part of */
    bool is_releasing;             /* so each other copy is read back */
    bool must_stay, is_needed;
    struct rebuild_items todo;
    struct disk_numbers hosts; /* that could take it */
};

/* Takes the newest map, and a view from behind the fence. */
status spill_job_refresh(struct spill_job *job);

/* Returns `code`. */
status spill_job_end(struct spill_job *job, status code);

/* Fills `listed` with the chain's containers on the job's disk. */
status spill_job_list(struct spill_job *job);

/* Narrows `hosts` to those that are safe for all of the container. */
status spill_job_examine(struct spill_job *job, const Pb__ListedContainer *container);

/* For a container that has just been examined, with `host` among those that are left. */
status spill_job_move(struct spill_job *job, struct disk_rooms *rooms,
                      const Pb__ListedContainer *container, uint32_t host, struct spill *spill);
