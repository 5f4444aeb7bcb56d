/* The maintenance tasks that move, repair, free or check stored data, and the state that they share
 * with their scheduler. Each does a moment's work, and sets `backlog.busy` if it has any. */
#pragma once

#include "base/ticker.h"
#include "cluster/membership/map_controller.h"
#include "storaged/compact/compaction_plan.h"
#include "storaged/maintenance/maintenance.h"
#include "storaged/maintenance/supernode_weight.h"
#include "storaged/maintenance/throttle.h"
#include "storaged/overflow/spill.h"

enum {
    TIMER_COUNT = 4
};

struct task_timer {
    struct maintenance *maintenance;
    unsigned trigger;
    struct ticker *ticker;
};

struct maintenance {
    struct disk_upkeep *upkeep;
    const struct server_context *server;
    struct throttle throttle;

    struct task_timer timers[TIMER_COUNT];
    atomic_bool stopping;
    unsigned ticks_to_skip, backoff_ticks; /* of the timer that begins terms */
    struct map_controller controller;      /* of the timer that controls the map */

    struct monitor *working;         /* held through a step; guards all down to `monitor` */
    struct maintained_chain *all;    /* every chain that this server has ever maintained */
    struct maintained_chains chains; /* those that it writes now */
    struct ARRAY_OF(struct compactor) compactors;
    struct error compactor_failure;
    bool has_freed;     /* since the plans were last forgotten */
    bool has_compacted; /* since surplus containers were last looked for */
    struct weigher weigher;
    bool yields; /* the rebuild step under way pauses when a client comes */
    uint64_t rate_limit;
    int64_t rebuild_began_ns; /* when rebuilding began without a break since; 0 if there is none */
    uint64_t rebuild_bytes;
    struct disk_rooms rooms;
    size_t rooms_turn;       /* for rooms_measure_some */
    int64_t spill_ns;        /* when to measure the disks' room again; 0 if it is urgent */
    int64_t host_search_ns;  /* when all disks may be measured again, unless it is urgent */
    int64_t full_since_ns;   /* when a full disk first held up a rebuild; 0 if none does */
    uint64_t deaths_version; /* one more than the id of the last run whose deaths were fetched */

    struct monitor *monitor; /* guards the backlog */
    Pb__MaintainReply backlog;
};

/* One pass down the table of tasks. */
struct task_round {
    struct maintenance *maintenance;
    const struct map *map; /* only in a step */
    enum maintenance_order order;
    bool only_compacts;
    bool afresh; /* nothing waits for its time, and what has failed is tried again */
    bool has_weighed;
    Pb__MaintainReply backlog;
};

status task_begin_step(struct task_round *round);
status task_spill(struct task_round *round);
status task_split(struct task_round *round);
status task_weigh(struct task_round *round);
status task_rebuild(struct task_round *round);
status task_trim_trails(struct task_round *round);
status task_fetch_deaths(struct task_round *round);
status task_compact(struct task_round *round);
status task_release_surplus(struct task_round *round);
status task_recode(struct task_round *round);
status task_end_overflow(struct task_round *round);
status task_report_failure(struct task_round *round);
status task_scrub(struct task_round *round);

/* The bytes that compaction has freed since the server started. */
uint64_t maintenance_freed_bytes(const struct maintenance *maintenance);

/* ---- Shared by data_tasks.c and overflow_tasks.c, with `working` held ---- */

static inline int64_t now_of(const struct maintenance *maintenance)
{
    return env_now_ns(maintenance->server->env);
}

/* Whether it is time for a step. If not, it waits a little. */
bool maintenance_may_step(struct maintenance *maintenance, bool is_urgent);

/* Lists the chains by the newest map, which leaves out any that has just split. */
status maintenance_list_chains(struct maintenance *maintenance);

/* For a rebuild that has met a full disk. Only its own writer moves a container, so another server
 * may yet make room there. */
bool maintenance_expects_room(struct maintenance *maintenance);
