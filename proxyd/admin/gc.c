#include "proxyd/admin/gc.h"

#include "cluster/rpc/storage_api.h"
#include "proxyd/admin/rebuild.h"
#include "proxyd/send_gc_calls.h"

/* Long beside a round trip, and short beside the time that a call may take. */
static const int64_t dry_runs_step_ns = 5 * SECOND_NS;

static status advance(struct proxy *proxy, const struct map *map, Pb__GcProgress *progress)
{
    bool is_idle = map_gc(map)->phase == PB__PHASE__PHASE_IDLE;
    if (progress->task == GC_RUN && is_idle && map_gc(map)->run_attempt > progress->first_attempt) {
        progress->stage = GC_RECLAIMING;
        progress->dead_blocks = map_gc(map)->dead_copies;
        progress->dead_bytes = map_gc(map)->dead_bytes;
        progress->count_ns = map_gc(map)->count_ns;
        return OK;
    }
    progress->stage = map_gc(map)->phase == PB__PHASE__PHASE_CONDEMNED ? GC_WAITING : GC_COUNTING;
    if (progress->task != GC_RUN && !is_idle)
        return error_new(ERR_RETRY, "a collection is under way; 'sherd gc' finishes it");

    Pb__CollectorTask task = progress->task == GC_DRY     ? PB__COLLECTOR_TASK__DRY_RUN
                             : progress->task == GC_AUDIT ? PB__COLLECTOR_TASK__AUDIT
                             : progress->task == GC_BASES ? PB__COLLECTOR_TASK__MEASURE_BASES
                             : is_idle                    ? PB__COLLECTOR_TASK__RUN
                                                          : PB__COLLECTOR_TASK__FINISH;
    Pb__CollectorReply result;
    status code = proxy_order_collector(proxy, task, progress, &result);
    if (code == OK && result.is_done && progress->task != GC_RUN) {
        progress->stage = GC_DONE;
        progress->dead_blocks = result.dead_copies;
        progress->dead_bytes = result.dead_bytes;
        progress->reachable_blocks = result.reachable_blocks;
        progress->unreachable_blocks = result.unreachable_blocks;
        progress->missing_blocks = result.missing_blocks;
        progress->differences = result.differences;
        progress->base_bytes = result.base_bytes;
    }
    return code;
}

static status reclaim(struct proxy *proxy, Pb__GcProgress *progress)
{
    Pb__MaintainReply backlog;
    status code = proxy_maintain(
        proxy, progress->has_reclaimed ? MAINTAIN_COMPACT : MAINTAIN_COMPACT_RETRY, &backlog);
    if (!backlog.busy && proxy_retry_after_repair(proxy, code, &progress->fresh_starts)) {
        progress->has_reclaimed = false;
        return OK;
    }
    /* The collection itself is done, and the next takes out what a full disk has no room to. */
    progress->lacks_room = code == ERR_FULL && !backlog.busy;
    if (code != OK && !backlog.busy && !progress->lacks_room)
        return code;
    progress->has_reclaimed = true;
    progress->pending_bytes = backlog.pending_bytes;
    progress->freed_bytes = backlog.freed_bytes - MIN(backlog.freed_bytes, progress->freed_before);
    progress->stage = backlog.busy ? GC_RECLAIMING : GC_DONE;
    return OK;
}

static status accept_loss(void *context, struct map *map)
{
    struct transport *transport = context;
    SCOPED_RPC call;
    status code = OK;
    rpc_begin(&call, &storage_api, &pb__accept_loss_request__descriptor);
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++)
        code = transport->admin->gc(transport, supernode_prefix(map_supernode(map, i)), &call);
    return code;
}

status proxy_gc_step(struct proxy *proxy, Pb__GcProgress *progress)
{
    struct coordinator *coordinator = proxy->coordinator;
    coordinator->ops->refresh(coordinator);
    SCOPED_MAP *map = coordinator_map(coordinator);
    status code = OK;
    if (progress->stage == GC_UNBEGUN) {
        Pb__MaintainReply backlog = {0};
        code = progress->accepts_loss ? proxy_with_map(proxy, accept_loss, proxy->transport) : OK;
        if (code == OK)
            code = proxy_maintain(proxy, MAINTAIN_REPORT, &backlog);
        progress->first_attempt = map_gc(map)->attempt_id;
        progress->freed_before = backlog.freed_bytes;
    }
    if (code == OK)
        code = progress->stage >= GC_RECLAIMING ? reclaim(proxy, progress)
                                                : advance(proxy, map, progress);
    if (code == ERR_RETRY || code == ERR_UNAVAILABLE)
        return proxy_stall(proxy, code, &progress->stalls);
    return code;
}

status proxy_dry_runs_step(struct proxy *proxy, const Pb__DryRunsStep *request, struct arena *arena,
                           Pb__DryRunsStep *reply)
{
    int64_t end_ns = env_now_ns(proxy->env) + dry_runs_step_ns;
    Pb__GcProgress *progress = FIELD_NEW(arena, reply, progress);
    TRY(arena_status(arena));
    *progress = *request->progress;
    for (size_t run = 0; run < request->n_supposed;) {
        progress->task = GC_DRY;
        progress->accepts_loss = false;
        progress->supposed = request->supposed[run];
        TRY(proxy_gc_step(proxy, progress));
        if (progress->stage == GC_DONE) {
            VALUE_ADD(arena, reply, dead_bytes, progress->dead_bytes);
            pb__gc_progress__init(progress);
            run++;
        }
        if (env_now_ns(proxy->env) >= end_ns)
            break;
    }
    progress->supposed = (ProtobufCBinaryData){0};
    return arena_status(arena);
}
