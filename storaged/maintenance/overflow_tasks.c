/* The maintenance tasks that move containers off full disks, and back again. */
#include "storaged/maintenance/data_tasks.h"
#include "storaged/overflow/overflow_container.h"

#include <stdlib.h>

static const int64_t room_pause_ns = SECOND_NS;
static const int64_t room_retry_ns = 500 * MILLISECOND_NS;
static const int64_t room_patience_ns = 4 * SECOND_NS;
static const int64_t return_pause_ns = 10 * SECOND_NS;

bool maintenance_expects_room(struct maintenance *maintenance)
{
    bool is_uneven = false;
    maintenance->spill_ns = 0;
    maintenance->full_since_ns =
        maintenance->full_since_ns ? maintenance->full_since_ns : now_of(maintenance);
    for (uint32_t disk = 0; maintenance->server->has_peers && disk < maintenance->rooms.count;
         disk++)
        is_uneven |= rooms_need_spill(&maintenance->rooms, disk);
    return is_uneven && now_of(maintenance) - maintenance->full_since_ns < 4 * room_patience_ns;
}

/* When to look again, after a costly search that has changed nothing. */
static int64_t after_backoff(const struct maintenance *maintenance, int64_t began_ns)
{
    return now_of(maintenance) + MAX(room_pause_ns, 20 * (now_of(maintenance) - began_ns));
}

/* Sets `busy` if it has got anywhere, and `is_uneven` if some disk still needs to spill. */
static status spill_full_disks(struct maintenance *maintenance, bool *busy, bool *is_uneven)
{
    int64_t began_ns = now_of(maintenance);
    struct spill spill = {0};
    *is_uneven = false;
    TRY(rooms_measure(&maintenance->rooms, maintenance->server));
    for (uint32_t disk = 0; disk < maintenance->rooms.count; disk++) {
        for (size_t i = 0;
             i < maintenance->chains.count && rooms_need_spill(&maintenance->rooms, disk); i++) {
            /* No chain is always first, or it alone would be scattered. */
            struct chain *chain =
                maintenance->chains
                    .items[(i + (size_t)began_ns / 1024) % maintenance->chains.count]
                    ->chain;
            status code = chain_spill(chain, &maintenance->rooms, disk, &spill);
            if (code == ERR_MEMORY)
                return code;
            if (code != OK)
                env_log(maintenance->server->env, LOG_DEBUG,
                        "cannot move containers off a full disk: %s", error_message());
        }
        *is_uneven |= rooms_need_spill(&maintenance->rooms, disk);
    }
    *busy |= spill_has_advanced(&spill);
    maintenance->spill_ns = *busy ? 0 : after_backoff(maintenance, began_ns);
    if (spill.written_bytes)
        throttle_note_step(&maintenance->throttle, began_ns, now_of(maintenance),
                           spill.written_bytes);
    return OK;
}

/* Measures the disks that hold our chains: all of them if it is urgent, and else a few in turn. */
static status watch_rooms(struct maintenance *maintenance, bool is_urgent, bool *is_nearly_full)
{
    struct disk_numbers disks = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < maintenance->chains.count; i++)
        code = rooms_list_disks(maintenance->chains.items[i]->chain, &disks);
    if (code == OK)
        code =
            rooms_measure_some(&maintenance->rooms, maintenance->server, &disks,
                               is_urgent ? disks.count : DISKS_PER_ROUND, &maintenance->rooms_turn);
    *is_nearly_full = false;
    for (size_t i = 0; code == OK && i < disks.count; i++)
        *is_nearly_full |= room_is_nearly_full(&maintenance->rooms.items[disks.items[i]]);
    free(disks.items);
    return code;
}

status task_spill(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    if (!round->afresh && now_of(maintenance) < maintenance->spill_ns)
        return OK;
    /* Any disk may take a container, but in a cluster it costs a call to ask each. */
    if (maintenance->server->has_peers && !round->afresh) {
        bool is_urgent = maintenance->spill_ns == 0, is_nearly_full;
        TRY(watch_rooms(maintenance, is_urgent, &is_nearly_full));
        if (!is_nearly_full || (!is_urgent && now_of(maintenance) < maintenance->host_search_ns)) {
            maintenance->spill_ns = now_of(maintenance) + room_pause_ns;
            return OK;
        }
    }
    bool busy = false;
    status code = spill_full_disks(maintenance, &busy, &(bool){false});
    maintenance->host_search_ns =
        now_of(maintenance) + room_pause_ns * (int64_t)(maintenance->rooms.count / DISKS_PER_ROUND);
    round->backlog.busy = busy;
    return code;
}

bool maintenance_make_room(struct maintenance *maintenance, int64_t *since_ns)
{
    bool has_advanced = false, is_uneven = false;
    monitor_lock(maintenance->working);
    status code = maintenance_list_chains(maintenance);
    for (bool busy = true; code == OK && busy; has_advanced |= busy) {
        busy = false;
        code = spill_full_disks(maintenance, &busy, &is_uneven);
    }
    monitor_unlock(maintenance->working);
    /* Another write may have made room while we waited, so each is tried again once. */
    if (has_advanced || !*since_ns) {
        *since_ns = now_of(maintenance);
        return code == OK;
    }
    if (!is_uneven || !maintenance->server->has_peers ||
        now_of(maintenance) - *since_ns > room_patience_ns)
        return false;
    env_sleep_ns(maintenance->server->env, room_retry_ns);
    return true;
}

status task_release_surplus(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    const struct map *map = round->map;
    for (size_t i = 0; i < maintenance->chains.count; i++) {
        struct maintained_chain *maintained = maintenance->chains.items[i];
        int64_t began_ns = now_of(maintenance);
        bool is_done;
        int64_t due_ns = maintained->plan.release_ns;
        if (!map_find(map, maintained->chain->prefix)->may_overflow || due_ns == INT64_MAX ||
            (began_ns < due_ns && !maintenance->has_compacted))
            continue;
        TRY(chain_release_surplus(maintained->chain, &is_done));
        maintained->plan.release_ns = is_done ? INT64_MAX : after_backoff(maintenance, began_ns);
    }
    maintenance->has_compacted = false;
    return OK;
}

status task_end_overflow(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    for (size_t i = 0; !map_settings(round->map)->keeps_old_data && !round->backlog.busy &&
                       i < maintenance->chains.count;
         i++) {
        struct maintained_chain *maintained = maintenance->chains.items[i];
        const Pb__Supernode *supernode = map_find(round->map, maintained->chain->prefix);
        int64_t began_ns = now_of(maintenance);
        if (!supernode || !supernode->may_overflow || began_ns < maintained->return_ns)
            continue;
        if (maintained->is_returning && !maintenance_may_step(maintenance, false)) {
            round->backlog.busy = true;
            break;
        }
        struct spill spill = {0};
        status code = chain_end_overflow(maintained->chain, &maintenance->rooms, &spill);
        if (code == ERR_MEMORY)
            return code;
        if (code != OK)
            env_log(maintenance->server->env, LOG_DEBUG, "cannot bring containers home: %s",
                    error_message());
        if (spill.written_bytes)
            throttle_note_step(&maintenance->throttle, began_ns, now_of(maintenance),
                               spill.written_bytes);
        round->backlog.busy = maintained->is_returning = spill_has_advanced(&spill);
        maintained->return_ns =
            maintained->is_returning ? 0 : after_backoff(maintenance, began_ns) + return_pause_ns;
    }
    return OK;
}

status task_fetch_deaths(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    const struct map *map = round->map;
    if (!maintenance->server->has_peers || map_gc(map)->phase != PB__PHASE__PHASE_IDLE ||
        maintenance->deaths_version == map_gc(map)->run_attempt + 1)
        return OK;
    TRY(overflow_fetch_deaths(maintenance->server, map));
    maintenance->deaths_version = map_gc(map)->run_attempt + 1;
    return OK;
}
