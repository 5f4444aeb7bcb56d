#include "storaged/maintenance/maintenance.h"

#include "gc/run/collector.h"
#include "storaged/chain/term_claim.h"
#include "storaged/chain/writer_term.h"
#include "storaged/disk/ballast.h"
#include "storaged/maintenance/data_tasks.h"
#include "storaged/repair/damage_handover.h"

#include <stdlib.h>

enum {
    MOST_TICKS_SKIPPED = 32
};

static status task_begin_terms(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    if (maintenance->ticks_to_skip) {
        maintenance->ticks_to_skip--;
    } else if (chains_begin_due_terms(maintenance->upkeep->chain_set) == OK) {
        maintenance->backoff_ticks = 0;
    } else {
        env_log(maintenance->server->env, LOG_INFO, "cannot begin a term: %s", error_message());
        maintenance->backoff_ticks = MIN(2 * maintenance->backoff_ticks + 1, MOST_TICKS_SKIPPED);
        maintenance->ticks_to_skip = maintenance->backoff_ticks;
    }
    return OK;
}

static status task_follow_map(struct task_round *round)
{
    upkeep_follow_map(round->maintenance->upkeep);
    return OK;
}

static status task_repair_labels(struct task_round *round)
{
    return upkeep_repair_labels(round->maintenance->upkeep, &round->backlog.repaired_labels);
}

/* Only the writer of the first supernode controls the map and collects. */
static status task_control_cluster(struct task_round *round)
{
    const struct server_context *server = round->maintenance->server;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    struct prefix first = supernode_prefix(map_supernode(map, 0));
    struct chain *chain;
    TRY(chain_set_find(round->maintenance->upkeep->chain_set, first, &chain));
    if (!chain_is_current_writer(chain))
        return OK;
    if (map_controller_tick(&round->maintenance->controller, server->env, server->coordinator,
                            server->transport) != OK)
        env_log(server->env, LOG_DEBUG, "cannot tend the map: %s", error_message());
    collector_run_if_due(server->collector);
    return OK;
}

static status task_keep_ballast(struct task_round *round)
{
    const struct server_context *server = round->maintenance->server;
    disks_adjust_ballast(server->disks, server->coordinator);
    return OK;
}

static status task_hand_over_damage(struct task_round *round)
{
    const struct server_context *server = round->maintenance->server;
    bool has_sent = false;
    if (damage_hand_over(server, round->map, &has_sent) != OK)
        env_log(server->env, LOG_DEBUG, "cannot tell a writer of damage: %s", error_message());
    round->backlog.busy = has_sent;
    return OK;
}

/* What starts a round. Each timer has its own thread, so that a slow step of a rebuild never delays
 * a new term. */
enum trigger {
    TERM_TIMER = 1,
    DISK_TIMER = 2,
    MAP_TIMER = 4,
    STEP = 8,           /* a cluster's step timer, or an order to maintain */
    COMPACT_ORDER = 16, /* an order to do nothing but compact */
    LABEL_ORDER = 32,
    IDLE = 64 /* the step timer, after a step that has found no work */
};

/* Every background task, in order of rank. A round runs those that have its trigger, and ends at
 * the first that fails or has work. So a task runs only while all above it have nothing to do. */
static const struct {
    status (*run)(struct task_round *round);
    unsigned triggers;
} tasks[] = {
    {task_begin_terms, TERM_TIMER},
    {task_follow_map, DISK_TIMER}, /* open added disks, write labels, and wipe removed disks */
    {task_repair_labels, LABEL_ORDER},
    {task_keep_ballast, MAP_TIMER},
    {task_control_cluster, MAP_TIMER}, /* place components, and collect garbage */

    {task_begin_step, STEP | COMPACT_ORDER},
    {task_hand_over_damage, STEP},
    {task_spill, STEP},   /* move containers off disks that are nearly full */
    {task_split, STEP},   /* split supernodes to the length that the map asks for */
    {task_weigh, STEP},   /* measure supernodes, and split the heavy ones */
    {task_rebuild, STEP}, /* repair and move records, the most endangered first */
    {task_trim_trails, STEP},
    {task_fetch_deaths, STEP | COMPACT_ORDER},
    {task_compact, STEP | COMPACT_ORDER},
    {task_release_surplus, STEP}, /* drop overflow containers that are no longer needed */
    {task_recode, STEP},       /* after compaction, so that the room of what it replaces is freed */
    {task_end_overflow, STEP}, /* bring overflow containers home, where there is room again */
    {task_report_failure, STEP | COMPACT_ORDER},

    {task_scrub, IDLE},
};

static status run_round(struct task_round *round, enum trigger trigger)
{
    for (size_t i = 0; i < COUNT_OF(tasks) && !round->backlog.busy; i++)
        if (tasks[i].triggers & trigger)
            TRY(tasks[i].run(round));
    return OK;
}

/* With `working` held. */
static status run_step(struct maintenance *maintenance, enum maintenance_order order)
{
    SCOPED_MAP *map = coordinator_map(maintenance->server->coordinator);
    struct task_round round = {
        maintenance,
        map,
        order,
        .only_compacts =
            order == MAINTAIN_COMPACT || order == MAINTAIN_COMPACT_RETRY || order == MAINTAIN_PURGE,
        .afresh = order == MAINTAIN_RETRY || order == MAINTAIN_COMPACT_RETRY,
        .backlog.repaired_fragments = maintenance->backlog.repaired_fragments};
    maintenance->rate_limit = map_tuning(map).rate_bytes;
    status code = run_round(&round, round.only_compacts ? COMPACT_ORDER : STEP);
    round.backlog.freed_bytes = maintenance_freed_bytes(maintenance);
    /* A newer map may call for work that this round has not seen. */
    SCOPED_MAP *after = coordinator_map(maintenance->server->coordinator);
    if ((code == OK || code == ERR_RETRY) && map_version(after) != map_version(map)) {
        round.backlog.busy = true;
        code = OK;
    }
    int64_t rebuild_ms =
        (env_now_ns(maintenance->server->env) - maintenance->rebuild_began_ns) / MILLISECOND_NS;
    round.backlog.rate_bytes = maintenance->rebuild_bytes * 1000 / (uint64_t)MAX(rebuild_ms, 1);
    monitor_lock(maintenance->monitor);
    maintenance->backlog = round.backlog;
    monitor_unlock(maintenance->monitor);
    return code;
}

status maintenance_step(struct maintenance *maintenance, enum maintenance_order order,
                        Pb__MaintainReply *out)
{
    status code = OK;
    if (order == MAINTAIN_LABELS) {
        struct task_round round = {.maintenance = maintenance};
        code = run_round(&round, LABEL_ORDER);
        *out = round.backlog;
        return code;
    }
    if (order != MAINTAIN_REPORT) {
        monitor_lock(maintenance->working);
        code = run_step(maintenance, order);
        monitor_unlock(maintenance->working);
    }
    monitor_lock(maintenance->monitor);
    *out = maintenance->backlog;
    monitor_unlock(maintenance->monitor);
    return code;
}

static const struct {
    enum trigger trigger;
    int64_t pause_ns;
} timer_settings[TIMER_COUNT] = {
    {DISK_TIMER, SECOND_NS},
    {TERM_TIMER, 100 * MILLISECOND_NS},
    {STEP, 200 * MILLISECOND_NS},
    {MAP_TIMER, 500 * MILLISECOND_NS},
};

/* Returns whether there is more to do. Tasks log those failures that are worth it. */
static bool run_for_timer(struct maintenance *maintenance, enum trigger trigger)
{
    struct task_round round = {.maintenance = maintenance};
    Pb__MaintainReply backlog;
    if (trigger != STEP)
        return run_round(&round, trigger) == OK && round.backlog.busy;
    return (maintenance_step(maintenance, MAINTAIN_STEP, &backlog) == OK && backlog.busy) ||
           run_for_timer(maintenance, IDLE);
}

static void tick(void *context)
{
    const struct task_timer *timer = context;
    for (bool busy = true; busy && !timer->maintenance->stopping;)
        busy = run_for_timer(timer->maintenance, timer->trigger);
}

status maintenance_start_timers(struct maintenance *maintenance)
{
    for (size_t i = 0; i < TIMER_COUNT; i++) {
        struct task_timer *timer = &maintenance->timers[i];
        *timer = (struct task_timer){maintenance, timer_settings[i].trigger, NULL};
        TRY(ticker_start(maintenance->server->env, timer_settings[i].pause_ns, tick, timer,
                         &timer->ticker));
    }
    return OK;
}

void maintenance_stop_timers(struct maintenance *maintenance)
{
    bool has_started = maintenance->timers[0].ticker != NULL;
    maintenance->stopping = true;
    collector_stop(maintenance->server->collector);
    for (size_t i = TIMER_COUNT; i--;)
        ticker_stop(maintenance->timers[i].ticker);
    if (has_started)
        upkeep_write_labels(maintenance->upkeep);
}

status maintenance_new(struct disk_upkeep *upkeep, struct maintenance **out)
{
    struct maintenance *maintenance = calloc(1, sizeof *maintenance);
    if (!maintenance)
        return error_memory();
    maintenance->upkeep = upkeep;
    maintenance->server = upkeep->server;
    maintenance->working = monitor_new(upkeep->server->env);
    maintenance->monitor = monitor_new(upkeep->server->env);
    if (!maintenance->working || !maintenance->monitor) {
        maintenance_free(maintenance);
        return error_memory();
    }
    *out = maintenance;
    return OK;
}

void maintenance_free(struct maintenance *maintenance)
{
    if (!maintenance)
        return;
    for (size_t i = 0; i < maintenance->compactors.count; i++)
        compactor_free(&maintenance->compactors.items[i]);
    free(maintenance->compactors.items);
    for (struct maintained_chain *each; (each = maintenance->all); free(each))
        maintenance->all = each->next;
    free(maintenance->chains.items);
    free(maintenance->rooms.items);
    map_controller_free(&maintenance->controller);
    monitor_free(maintenance->working);
    monitor_free(maintenance->monitor);
    free(maintenance);
}

void maintenance_note_client(struct maintenance *maintenance)
{
    throttle_note_client(&maintenance->throttle, env_now_ns(maintenance->server->env));
}

bool maintenance_has_clients(struct maintenance *maintenance)
{
    return throttle_has_clients(&maintenance->throttle, env_now_ns(maintenance->server->env));
}
