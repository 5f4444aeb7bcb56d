#include "storaged/maintenance/data_tasks.h"

#include "gc/run/collector.h"
#include "storaged/chain/split.h"
#include "storaged/chain/writer_term.h"
#include "storaged/disk/ballast.h"
#include "storaged/maintenance/forget_old_homes.h"
#include "storaged/repair/background_scrub.h"
#include "storaged/repair/rebuild.h"

#include <stdlib.h>
#include <utlist.h>

enum {
    STEP_BYTES = 32 << 20, /* for each component */
    GENTLE_STEP_BYTES = 2 << 20,
    QUICK_TRIES = 4,
    COMPACT_DISKS_AT_ONCE = 4,
    LEAST_WASTE_PERMILLE = 50
};

static const int64_t longest_pause_ns = 50 * MILLISECOND_NS;
static const int64_t quick_retry_ns = 500 * MILLISECOND_NS;
static const int64_t slow_retry_ns = 60 * SECOND_NS;

bool maintenance_may_step(struct maintenance *maintenance, bool is_urgent)
{
    int64_t delay_ns = throttle_delay_ns(&maintenance->throttle, now_of(maintenance),
                                         maintenance->rate_limit, is_urgent);
    if (delay_ns)
        env_sleep_ns(maintenance->server->env, MIN(delay_ns, longest_pause_ns));
    return delay_ns == 0;
}

static uint64_t step_bytes(struct maintenance *maintenance, bool is_urgent)
{
    uint64_t bytes =
        !is_urgent && maintenance_has_clients(maintenance) ? GENTLE_STEP_BYTES : STEP_BYTES;
    return maintenance->rate_limit ? MIN(bytes, maintenance->rate_limit / 4 + 1) : bytes;
}

static bool must_pause(void *context)
{
    struct maintenance *maintenance = context;
    return maintenance->yields && maintenance_has_clients(maintenance);
}

static status add_to_list(struct maintenance *maintenance, struct chain *chain)
{
    struct maintained_chain *maintained;
    LL_SEARCH_SCALAR(maintenance->all, maintained, chain, chain);
    if (!maintained) {
        if (!(maintained = calloc(1, sizeof *maintained)))
            return error_memory();
        maintained->chain = chain;
        LL_PREPEND(maintenance->all, maintained);
    }
    return ARRAY_PUSH(&maintenance->chains, maintained);
}

static int by_prefix(const void *a, const void *b)
{
    return ORDER((*(struct maintained_chain *const *)a)->chain->prefix.bits,
                 (*(struct maintained_chain *const *)b)->chain->prefix.bits);
}

/* A server of a cluster looks only at the chains that it knows, and not through the whole map. */
static status list_written_chains(struct maintenance *maintenance, const struct map *map)
{
    for (struct chain *chain = chain_set_first(maintenance->upkeep->chain_set); chain;
         chain = chain->next)
        if (chain_term(chain) && map_find(map, chain->prefix) && chain_is_current_writer(chain))
            TRY(add_to_list(maintenance, chain));
    array_sort(maintenance->chains.items, maintenance->chains.count,
               sizeof(struct maintained_chain *), by_prefix);
    return OK;
}

static status list_chains(struct maintenance *maintenance, const struct map *map)
{
    maintenance->chains.count = 0;
    if (maintenance->server->has_peers)
        return list_written_chains(maintenance, map);
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        struct chain *chain;
        TRY(chain_set_find(maintenance->upkeep->chain_set, supernode_prefix(map_supernode(map, i)),
                           &chain));
        TRY(add_to_list(maintenance, chain));
    }
    return OK;
}

status maintenance_list_chains(struct maintenance *maintenance)
{
    SCOPED_MAP *map = coordinator_map(maintenance->server->coordinator);
    return list_chains(maintenance, map);
}

/* Ends the chain's rebuild plan, so that the other chains have their turn. */
static void note_failure(struct maintenance *maintenance, struct maintained_chain *maintained,
                         status code)
{
    struct rebuild_plan *plan = &maintained->plan;
    plan->failure.code = OK;
    error_keep(&plan->failure, code);
    plan->margin = MARGIN_NONE;
    plan->has_begun = true;
    /* A term that this try has claimed is no reason for another. */
    SCOPED_MAP *map = coordinator_map(maintenance->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, maintained->chain->prefix);
    plan->term = supernode && !maintenance->server->has_peers ? supernode->term : plan->term;
    if (code == ERR_FULL && maintenance_expects_room(maintenance))
        plan->failures = 0;
    plan->again_ns =
        now_of(maintenance) + (++plan->failures < QUICK_TRIES ? quick_retry_ns : slow_retry_ns);
    env_log(maintenance->server->env, plan->failures == QUICK_TRIES ? LOG_WARNING : LOG_DEBUG,
            "cannot rebuild: %s", plan->failure.message);
}

static status rebuild_some(struct maintenance *maintenance, struct maintained_chain *maintained,
                           Pb__MaintainReply *backlog)
{
    struct chain *chain = maintained->chain;
    struct rebuild_plan *plan = &maintained->plan;
    TRY(chain_catch_up(chain, true, NULL));
    TRY(rebuild_plan_prepare(plan, chain));
    bool is_urgent = plan->margin <= 0;
    /* A step that began gently is short enough as it is. */
    maintenance->yields = !is_urgent && !maintenance_has_clients(maintenance);

    int64_t began_ns = now_of(maintenance);
    struct rebuild_items items = {0};
    struct rebuild_run totals = {must_pause, maintenance, .items_done = 0};
    status code = plan->margin == MARGIN_NONE
                      ? OK
                      : rebuild_plan_list(plan, chain, step_bytes(maintenance, is_urgent), &items);
    if (code == OK && items.count) {
        /* Containers are spilled only between steps, so this one must fit in the room that there
         * is. */
        if (rooms_reserve(&maintenance->rooms, chain, &items))
            maintenance->spill_ns = 0;
        code = chain_rebuild(chain, &items, &totals);
    }
    if (code == OK && totals.items_done) {
        plan->cursor = items.items[totals.items_done - 1].position;
        plan->pending_bytes -= MIN(plan->pending_bytes, totals.written_bytes);
        plan->left_unrepaired |= totals.left_unrepaired;
        plan->again_ns = now_of(maintenance) + slow_retry_ns;
        /* A copy that has just been recorded as dead may have held up an item that we have
         * passed. */
        plan->damage_version -= totals.changed_chain;
        throttle_note_step(&maintenance->throttle, began_ns, now_of(maintenance),
                           totals.written_bytes);
        maintenance->rebuild_began_ns =
            maintenance->rebuild_began_ns ? maintenance->rebuild_began_ns : began_ns;
        maintenance->full_since_ns = 0;
        maintenance->rebuild_bytes += totals.written_bytes;
        backlog->repaired_fragments += totals.repaired_fragments;
    }
    if (code == OK && plan->margin == MARGIN_NONE)
        plan->failures = 0;
    free(items.items);
    return code;
}

/* Works on the most endangered chain. Sets `busy` if any chain has something to rebuild, or will
 * try again in a moment. */
status task_rebuild(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    Pb__MaintainReply *backlog = &round->backlog;
    struct maintained_chain *worst = NULL;
    for (size_t i = 0; i < maintenance->chains.count; i++) {
        struct maintained_chain *maintained = maintenance->chains.items[i];
        struct rebuild_plan *plan = &maintained->plan;
        status code = rebuild_plan_prepare(plan, maintained->chain);
        if (code != OK)
            note_failure(maintenance, maintained, code);
        backlog->busy |= plan->failures && plan->failures < QUICK_TRIES;
        if (plan->margin == MARGIN_NONE)
            continue;
        backlog->pending_bytes += plan->pending_bytes;
        if (!worst || plan->margin < worst->plan.margin)
            worst = maintained;
    }
    if (!worst && backlog->busy)
        env_sleep_ns(maintenance->server->env, longest_pause_ns);
    if (!worst) {
        maintenance->rebuild_began_ns = 0;
        maintenance->rebuild_bytes = 0;
    }
    backlog->busy |= worst != NULL;
    if (worst && maintenance_may_step(maintenance, worst->plan.margin <= 0)) {
        status code = rebuild_some(maintenance, worst, backlog);
        if (code != OK)
            note_failure(maintenance, worst, code);
    }
    backlog->busy |= round->has_weighed;
    return OK;
}

struct compaction_round {
    const struct server_context *server;
    struct compactor *chosen[COMPACT_DISKS_AT_ONCE];
};

static status compact_one(void *context, size_t index)
{
    const struct compaction_round *compacting = context;
    status code = compaction_step(compacting->chosen[index], compacting->server);
    /* The map has changed, so there will be a new plan. */
    return code == ERR_RETRY ? OK : code;
}

uint64_t maintenance_freed_bytes(const struct maintenance *maintenance)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < maintenance->compactors.count; i++)
        bytes += maintenance->compactors.items[i].freed_bytes;
    return bytes;
}

static void forget_plans(struct maintenance *maintenance)
{
    maintenance->compactor_failure.code = OK;
    maintenance->has_freed = false;
    for (size_t i = 0; i < maintenance->compactors.count; i++)
        compactor_forget(&maintenance->compactors.items[i]);
}

status task_compact(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    Pb__MaintainReply *backlog = &round->backlog;
    unsigned least_permille = round->order == MAINTAIN_PURGE ? 0 : LEAST_WASTE_PERMILLE;
    const struct server_context *server = maintenance->server;
    struct compaction_round compacting = {server, {NULL}};
    size_t count = 0, most = maintenance_has_clients(maintenance) ? 1 : COMPACT_DISKS_AT_ONCE;
    uint64_t bytes = 0;
    for (size_t i = maintenance->compactors.count; i < server->disks->count; i++)
        TRY(ARRAY_PUSH(&maintenance->compactors,
                       ((struct compactor){.disk = server->disks->items[i]})));
    for (size_t i = 0; i < maintenance->compactors.count; i++) {
        struct compactor *compactor = &maintenance->compactors.items[i];
        error_keep(&maintenance->compactor_failure,
                   compactor_plan(compactor, server, least_permille));
        for (size_t task = 0; task < compactor->tasks.count; task++)
            backlog->pending_bytes += compactor->tasks.items[task].kept_bytes;
        if (compactor->tasks.count && count < most) {
            compacting.chosen[count++] = compactor;
            bytes += compactor->tasks.items[compactor->tasks.count - 1].kept_bytes;
        }
    }
    backlog->busy = count > 0;
    /* What did not fit before may fit now. */
    if (!count && maintenance->compactor_failure.code == ERR_FULL && maintenance->has_freed) {
        forget_plans(maintenance);
        backlog->busy = true;
    }
    if (count && maintenance_may_step(maintenance, false)) {
        int64_t began_ns = now_of(maintenance);
        uint64_t freed_before = maintenance_freed_bytes(maintenance);
        status code = pool_for_each(server->pool, count, (unsigned)count, compact_one, &compacting);
        if (code != OK)
            env_log(server->env, LOG_INFO, "cannot rewrite a container: %s", error_message());

        error_keep(&maintenance->compactor_failure, code);
        maintenance->has_freed |= maintenance_freed_bytes(maintenance) > freed_before;
        disks_adjust_ballast(maintenance->server->disks, maintenance->server->coordinator);
        throttle_note_step(&maintenance->throttle, began_ns, now_of(maintenance), bytes);
    }
    maintenance->has_compacted |= backlog->busy && !round->only_compacts;
    return OK;
}

status task_split(struct task_round *round)
{
    const struct maintained_chains *chains = &round->maintenance->chains;
    for (size_t i = 0; i < chains->count; i++) {
        if (chains->items[i]->chain->prefix.length < map_placement(round->map)->split_length) {
            round->backlog.busy = true;
            return chain_split(chains->items[i]->chain, NULL);
        }
    }
    return OK;
}

/* It leaves `busy` for task_rebuild to set. So both have a turn, and neither starves the other. */
status task_weigh(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    round->has_weighed = weigher_step(&maintenance->weigher, &maintenance->chains, round->afresh);
    return round->has_weighed ? maintenance_list_chains(maintenance) : OK;
}

status task_trim_trails(struct task_round *round)
{
    bool busy = false;
    status code = chains_trim(round->maintenance->server, &round->maintenance->chains, &busy);
    round->backlog.busy = busy;
    return code;
}

status task_recode(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    Pb__MaintainReply *backlog = &round->backlog;
    struct maintained_chain *chosen = NULL;
    uint64_t done_bytes = 0;
    for (size_t i = 0; i < maintenance->chains.count; i++) {
        struct maintained_chain *maintained = maintenance->chains.items[i];
        TRY(recode_prepare(&maintained->recoding, maintained->chain));
        backlog->pending_bytes += maintained->recoding.pending_bytes;
        chosen = !chosen && maintained->recoding.pending_bytes ? maintained : chosen;
    }
    if (chosen && collector_is_at_work(maintenance->server->collector))
        return error_new(ERR_RETRY, "a collection is under way; 'sherd gc' finishes it");
    backlog->busy = chosen != NULL;
    if (!chosen || !maintenance_may_step(maintenance, false))
        return OK;
    int64_t began_ns = now_of(maintenance);
    status code =
        recode_step(&chosen->recoding, chosen->chain, step_bytes(maintenance, false), &done_bytes);
    throttle_note_step(&maintenance->throttle, began_ns, now_of(maintenance), done_bytes);
    if (chosen->recoding.failure.code != OK)
        env_log(maintenance->server->env, LOG_INFO, "%s", chosen->recoding.failure.message);
    return chosen->recoding.failure.code != OK ? OK : code;
}

/* No task has work that it can do, so this reports whatever is in the way of the rest. */
status task_report_failure(struct task_round *round)
{
    const struct maintenance *maintenance = round->maintenance;
    if (round->only_compacts)
        return error_raise(&maintenance->compactor_failure);
    for (size_t i = 0; i < maintenance->chains.count; i++) {
        const struct maintained_chain *maintained = maintenance->chains.items[i];
        TRY(maintained->plan.failures ? error_raise(&maintained->plan.failure) : OK);
        TRY(error_raise(&maintained->move_check.failure));
        TRY(error_raise(&maintained->recoding.failure));
    }
    /* The store's health tells of a disk that is too full to compact. */
    return maintenance->compactor_failure.code == ERR_FULL
               ? OK
               : error_raise(&maintenance->compactor_failure);
}

status task_begin_step(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    struct coordinator *coordinator = maintenance->server->coordinator;
    TRY(coordinator->ops->may_claim(coordinator));
    size_t earlier_chains = maintenance->chains.count;
    TRY(list_chains(maintenance, round->map));
    /* A chain is off the list while its new term begins, and its first overflow needs a new term.
     * The search that missed it must not put off the next, or a rebuild would end too soon. */
    if (maintenance->chains.count > earlier_chains)
        maintenance->spill_ns = 0;
    round->backlog.chains = (uint32_t)maintenance->chains.count;
    if (round->afresh)
        forget_plans(maintenance);
    /* Also those that are off the list for the moment. */
    for (struct maintained_chain *maintained = maintenance->all;
         round->order == MAINTAIN_RETRY && maintained; maintained = maintained->next) {
        maintained->plan = (struct rebuild_plan){0};
        maintained->recoding = (struct recoding){0};
        maintained->move_check.again_ns = 0;
        maintained->return_ns = 0;
    }
    return OK;
}

status task_scrub(struct task_round *round)
{
    struct maintenance *maintenance = round->maintenance;
    uint64_t checked_bytes = 0;
    status code = OK;
    bool busy = true;
    monitor_lock(maintenance->working);
    if (maintenance_may_step(maintenance, false)) {
        int64_t began_ns = now_of(maintenance);
        code = background_scrub_step(maintenance->server, step_bytes(maintenance, false),
                                     &checked_bytes, &busy);
        if (checked_bytes)
            throttle_note_step(&maintenance->throttle, began_ns, now_of(maintenance),
                               checked_bytes);
    }
    monitor_unlock(maintenance->working);
    round->backlog.busy = busy;
    if (code != OK)
        env_log(maintenance->server->env, LOG_DEBUG, "the scrub must wait: %s", error_message());
    return code;
}
