#include "gc/run/phases.h"

#include "base/text/units.h"
#include "gc/count/audit.h"
#include "gc/count/count.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    COUNT_TABLE_ENTRIES = 1 << 19, /* 28 MiB */
    /* While clients are served, a count pauses this many times as long as it has worked. */
    PAUSE_FACTOR = 9
};

/* A job rolls over within a second. One that will not is fenced all the same. */
static const int64_t job_patience_ns = 60 * SECOND_NS;
static const int64_t longest_pause_ns = SECOND_NS;
static const int64_t wait_pause_ns = 10 * MILLISECOND_NS;

/* One try at a phase. */
struct count_attempt {
    struct collection *collection;
    struct coordinator *coordinator;
    const struct env *env;
    struct map *map;
    int64_t began_ns;
    struct count_source source;
    struct freed_totals freed;
    bool *lists_all;   /* by chain */
    int64_t paused_ns; /* when the last pause ended; 0 if it must never pause */
};

/* Only the first half of a run gives way, since a job may be waiting for the second. */
static void pause_for_clients(struct count_attempt *attempt)
{
    const struct collector_host *host = &attempt->collection->host;
    int64_t now_ns = env_now_ns(attempt->env), worked_ns = now_ns - attempt->paused_ns;
    if (!attempt->paused_ns || worked_ns < wait_pause_ns)
        return;
    int64_t until_ns = now_ns + MIN(PAUSE_FACTOR * worked_ns, longest_pause_ns);
    attempt->paused_ns = now_ns;
    while (attempt->paused_ns < until_ns && host->has_clients(host->context) &&
           !attempt->collection->stopping) {
        env_sleep_ns(attempt->env, wait_pause_ns);
        attempt->paused_ns = env_now_ns(attempt->env);
    }
    attempt->began_ns += attempt->paused_ns - now_ns;
}

static status send_to_writer(void *context, size_t chain, struct rpc *call)
{
    struct count_attempt *attempt = context;
    struct transport *transport = attempt->collection->host.transport;
    pause_for_clients(attempt);
    if (attempt->collection->stopping)
        return error_new(ERR_STOPPING, "the storage server is stopping");
    return transport->admin->gc(transport, supernode_prefix(map_supernode(attempt->map, chain)),
                                call);
}

static status taken_over(void)
{
    return error_new(ERR_RETRY, "another collection has taken over, or a supernode has split");
}

/* Whether the draft is still the map that the attempt works by, in all that matters to it. */
static status check_draft(const struct count_attempt *attempt, const struct map *draft)
{
    return map_gc(draft)->attempt_id == map_gc(attempt->map)->attempt_id &&
                   map_gc(draft)->phase == map_gc(attempt->map)->phase &&
                   map_supernode_count(draft) == map_supernode_count(attempt->map)
               ? OK
               : taken_over();
}

static status change(struct count_attempt *attempt, map_edit edit)
{
    TRY(coordinator_change(attempt->coordinator, edit, attempt));
    map_release(attempt->map);
    attempt->map = coordinator_map(attempt->coordinator);
    return map_gc(attempt->map)->attempt_id == attempt->source.attempt_id ? OK : taken_over();
}

static status open_in_draft(void *context, struct map *draft)
{
    struct count_attempt *attempt = context;
    Pb__MapGc *state = map_gc(draft);
    TRY(check_draft(attempt, draft));
    attempt->source.attempt_id = ++state->attempt_id;
    state->is_counting = true;
    if (state->phase == PB__PHASE__PHASE_CONDEMNED) {
        state->phase = PB__PHASE__PHASE_FENCED;
        state->least_generation = state->generation;
    }
    return OK;
}

static status close_in_draft(void *context, struct map *draft)
{
    const struct count_attempt *attempt = context;
    TRY(map_gc(draft)->attempt_id == attempt->source.attempt_id ? OK : taken_over());
    map_gc(draft)->is_counting = false;
    return OK;
}

static status open_source(struct count_attempt *attempt)
{
    struct count_source *source = &attempt->source;
    attempt->paused_ns =
        map_gc(attempt->map)->phase == PB__PHASE__PHASE_IDLE ? env_now_ns(attempt->env) : 0;
    source->map = map_retain(attempt->map);
    source->chain_count = map_supernode_count(attempt->map);
    source->chains = calloc(map_supernode_count(attempt->map), sizeof *source->chains);
    attempt->lists_all = calloc(map_supernode_count(attempt->map), sizeof *attempt->lists_all);
    if (!source->chains || !attempt->lists_all)
        return error_memory();
    for (size_t i = 0; i < source->chain_count; i++) {
        const Pb__Supernode *each = map_supernode(attempt->map, i);
        source->chains[i] = (struct counted_chain){each->counted, each->examined, 0, each->noted};
    }
    return count_table_new(attempt->collection->host.scratch, COUNT_TABLE_ENTRIES, &source->table);
}

static status commit_count(struct count_attempt *attempt, struct map *draft)
{
    TRY(check_draft(attempt, draft));
    TRY(map_commit_attempt(draft));
    for (size_t i = 0; i < map_supernode_count(draft); i++) {
        map_supernode(draft, i)->counted = attempt->source.chains[i].boundary;
        map_supernode(draft, i)->noted = attempt->source.chains[i].noted;
        if (map_gc(draft)->phase == PB__PHASE__PHASE_IDLE)
            map_supernode(draft, i)->examined = attempt->source.chains[i].boundary;
    }
    map_gc(draft)->count_ns += (uint64_t)(env_now_ns(attempt->env) - attempt->began_ns);
    return OK;
}

static status condemn_in_draft(void *context, struct map *draft)
{
    struct count_attempt *attempt = context;
    Pb__MapGc *state = map_gc(draft);
    state->count_ns = 0;
    TRY(commit_count(attempt, draft));
    state->run_attempt = state->attempt_id;
    state->dead_copies = attempt->freed.copies;
    state->dead_bytes = attempt->freed.bytes;
    state->collected_ns = env_wall_ns(attempt->env);
    /* With nothing condemned, no job need be disturbed. */
    state->condemning_attempt = attempt->freed.copies ? state->attempt_id : 0;
    state->phase = attempt->freed.copies ? PB__PHASE__PHASE_CONDEMNED : PB__PHASE__PHASE_DECIDED;
    state->generation += attempt->freed.copies > 0;
    state->hiding_generation = state->generation;
    return OK;
}

static struct condemn_options options_of(const struct count_attempt *attempt)
{
    const Pb__CollectorRequest *order = &attempt->collection->order;
    return (struct condemn_options){
        (uint64_t)(env_wall_ns(attempt->env) / SECOND_NS), order->abandons,
        order->task == PB__COLLECTOR_TASK__DRY_RUN ? slice_of_field(order->assumed_deleted)
                                                   : (struct slice){0}};
}

static status count_and_condemn(struct count_attempt *attempt)
{
    struct condemn_options options = options_of(attempt);
    TRY(change(attempt, open_in_draft));
    TRY(open_source(attempt));
    env_log(attempt->env, LOG_INFO, "collector: counting");
    TRY(gc_condemn(&attempt->source, &options, &attempt->freed));
    TRY(change(attempt, condemn_in_draft));
    if (attempt->freed.copies)
        env_log(attempt->env, LOG_INFO, "collector: waiting for older jobs");
    return OK;
}

static status revive_in_draft(void *context, struct map *draft)
{
    struct count_attempt *attempt = context;
    Pb__MapGc *state = map_gc(draft);
    TRY(commit_count(attempt, draft));
    state->reviving_attempt = state->attempt_id;
    state->dead_copies -= attempt->freed.copies;
    state->dead_bytes -= attempt->freed.bytes;
    state->phase = PB__PHASE__PHASE_DECIDED;
    return OK;
}

static status recount_and_revive(struct count_attempt *attempt)
{
    TRY(change(attempt, open_in_draft));
    TRY(open_source(attempt));
    env_log(attempt->env, LOG_INFO, "collector: recounting");
    TRY(gc_revive(&attempt->source, &attempt->freed));
    return change(attempt, revive_in_draft);
}

static bool must_wait(const struct count_attempt *attempt)
{
    int64_t waited_ns = env_wall_ns(attempt->env) - map_gc(attempt->map)->collected_ns;
    return attempt->coordinator->ops->oldest_job(attempt->coordinator) <
               map_gc(attempt->map)->generation &&
           waited_ns < job_patience_ns;
}

static status end_in_draft(void *context, struct map *draft)
{
    const struct count_attempt *attempt = context;
    TRY(check_draft(attempt, draft));
    map_gc(draft)->phase = PB__PHASE__PHASE_IDLE;
    for (size_t i = 0; i < map_supernode_count(draft); i++) {
        map_supernode(draft, i)->noted = attempt->source.chains[i].noted;
        if (attempt->lists_all[i])
            map_supernode(draft, i)->counts_floor = map_gc(draft)->committed_attempt;
    }
    return OK;
}

static status record_chain_deaths(void *context, size_t chain)
{
    struct count_attempt *attempt = context;
    SCOPED_RPC call;
    rpc_begin(&call, &storage_api, &pb__record_deaths_request__descriptor);
    status code = source_send(&attempt->source, chain, &call);
    const Pb__RecordDeathsReply *reply = call.reply;
    attempt->lists_all[chain] = reply->listed_all_counts;
    attempt->source.chains[chain].noted = reply->position;
    return code;
}

static status drop_old_notes(void *context, size_t chain)
{
    struct count_attempt *attempt = context;
    SCOPED_RPC call;
    rpc_begin(&call, &storage_api, &pb__drop_notes_request__descriptor);
    return source_send(&attempt->source, chain, &call);
}

static status record_deaths(struct count_attempt *attempt)
{
    struct pool *pool = attempt->collection->host.pool;
    size_t count = map_supernode_count(attempt->map);
    attempt->source.attempt_id = map_gc(attempt->map)->attempt_id;
    TRY(open_source(attempt));
    env_log(attempt->env, LOG_INFO, "collector: recording deaths");
    TRY(pool_for_each(pool, count, 4, record_chain_deaths, attempt));
    TRY(change(attempt, end_in_draft));
    env_log(attempt->env, LOG_INFO, "collected %" PRIu64 " blocks, %s",
            map_gc(attempt->map)->dead_copies, size_format(map_gc(attempt->map)->dead_bytes).text);
    /* If some old notes cannot be dropped now, the next run drops them. */
    if (map_supernode_count(attempt->map) == count &&
        pool_for_each(pool, count, 4, drop_old_notes, attempt) != OK)
        env_log(attempt->env, LOG_INFO, "left some old notes: %s", error_message());
    return OK;
}

static status forget_counts_in_draft(void *context, struct map *draft)
{
    struct count_attempt *attempt = context;
    TRY(close_in_draft(context, draft));
    map_forget_counts(draft);
    attempt->source.attempt_id = map_gc(draft)->attempt_id;
    return OK;
}

static status audit(struct count_attempt *attempt)
{
    Pb__CollectorReply *found = &attempt->collection->result;
    TRY(change(attempt, open_in_draft));
    TRY(open_source(attempt));
    TRY(gc_audit(&attempt->source, found));
    return change(attempt, found->differences ? forget_counts_in_draft : close_in_draft);
}

static status dry_run(struct count_attempt *attempt)
{
    struct condemn_options options = options_of(attempt);
    TRY(open_source(attempt));
    Pb__CollectorReply *result = &attempt->collection->result;
    status code = attempt->collection->order.task == PB__COLLECTOR_TASK__MEASURE_BASES
                      ? gc_audit(&attempt->source, result)
                      : gc_condemn(&attempt->source, &options, &attempt->freed);
    result->dead_copies = attempt->freed.copies;
    result->dead_bytes = attempt->freed.bytes;
    /* A run that has committed meanwhile has changed the counts under us. */
    attempt->coordinator->ops->refresh(attempt->coordinator);
    Pb__MapGc now = coordinator_gc(attempt->coordinator);
    return now.committed_attempt == map_gc(attempt->map)->committed_attempt ? code : taken_over();
}

static status run_phase(struct count_attempt *attempt)
{
    Pb__CollectorTask task = attempt->collection->order.task;
    Pb__Phase phase = map_gc(attempt->map)->phase;
    if (phase == PB__PHASE__PHASE_IDLE)
        return task == PB__COLLECTOR_TASK__RUN      ? count_and_condemn(attempt)
               : task == PB__COLLECTOR_TASK__FINISH ? OK
               : task == PB__COLLECTOR_TASK__AUDIT  ? audit(attempt)
                                                    : dry_run(attempt);
    if (task != PB__COLLECTOR_TASK__RUN && task != PB__COLLECTOR_TASK__FINISH)
        return taken_over();
    if (phase == PB__PHASE__PHASE_CONDEMNED && must_wait(attempt)) {
        env_sleep_ns(attempt->env, wait_pause_ns);
        return OK;
    }
    if (phase > PB__PHASE__PHASE_DECIDED)
        return error_new(ERR_NEWER, "a collection is in a phase that needs a newer Sherd");
    return phase == PB__PHASE__PHASE_DECIDED ? record_deaths(attempt) : recount_and_revive(attempt);
}

status collection_run(struct collection *collection)
{
    struct coordinator *coordinator = collection->host.coordinator;
    const struct env *env = collection->host.env;
    coordinator->ops->refresh(coordinator);
    struct count_attempt attempt = {collection,
                                    coordinator,
                                    env,
                                    coordinator_map(coordinator),
                                    env_now_ns(env),
                                    .source = {send_to_writer, .context = &attempt}};
    struct error outcome = {0};
    error_keep(&outcome, run_phase(&attempt));
    collection->host.scratch->clear(collection->host.scratch);
    if (outcome.code != OK && map_gc(attempt.map)->is_counting && attempt.source.attempt_id &&
        !collection->stopping)
        (void)coordinator_change(coordinator, close_in_draft, &attempt);
    count_table_free(attempt.source.table);
    map_release(attempt.source.map);
    free(attempt.source.chains);
    free(attempt.lists_all);
    map_release(attempt.map);
    return error_raise(&outcome);
}
