/* Deletion roots, locks and the log, and driving the collector for an operator. */
#include "proxyd/proxy_private.h"

#include "cluster/rpc/storage_api.h"

static const int64_t stall_pause_ns = 50 * MILLISECOND_NS;

struct routed_call {
    struct transport *transport;
    uint64_t route;
    struct rpc *call;
    struct prefix prefix; /* of the supernode that has answered */
};

static status send_by_map(void *context, struct map *map)
{
    struct routed_call *routed = context;
    routed->prefix = supernode_prefix(map_supernode(map, map_route(map, routed->route)));
    return routed->transport->admin->gc(routed->transport, routed->prefix, routed->call);
}

static status send_to_route(struct proxy *proxy, uint64_t route, struct rpc *call)
{
    return proxy_with_map(proxy, send_by_map,
                          &(struct routed_call){proxy->transport, route, .call = call});
}

status proxy_mark(struct proxy *proxy, const struct mark *mark, struct mark_outcome *out)
{
    struct rpc call;
    Pb__AddMarkRequest *request = rpc_begin(&call, &storage_api, &pb__add_mark_request__descriptor);
    request->kind = mark->kind;
    request->until_seconds = mark->until_seconds;
    request->who = field_borrow(mark->who);
    request->key = field_borrow(mark->key);
    status code = send_to_route(proxy, mark_route(mark), &call);
    const Pb__AddMarkReply *reply = call.reply;
    out->result = reply->result;
    out->until_seconds = reply->until_seconds;
    return rpc_end(&call, code);
}

status proxy_find_lock(struct proxy *proxy, struct slice key, int64_t *until_seconds)
{
    struct rpc call;
    Pb__ReadLockRequest *request =
        rpc_begin(&call, &storage_api, &pb__read_lock_request__descriptor);
    request->key = field_borrow(key);
    status code = send_to_route(proxy, route_of_key(key), &call);
    const Pb__ReadLockReply *reply = call.reply;
    *until_seconds = reply->until_seconds;
    return rpc_end(&call, code);
}

status proxy_read_log(struct proxy *proxy, struct log_place *place, struct buffer *out)
{
    struct rpc call;
    Pb__ListMarksRequest *request =
        rpc_begin(&call, &storage_api, &pb__list_marks_request__descriptor);
    request->from_ns = place->from_ns;
    struct routed_call routed = {proxy->transport, place->route, .call = &call};
    status code = proxy_with_map(proxy, send_by_map, &routed);
    const Pb__ListMarksReply *reply = call.reply;
    buffer_clear(out);
    buffer_put(out, reply->table.data, reply->table.len);
    TRY(rpc_end(&call, code == OK ? buffer_status(out) : code));
    struct cursor in = cursor_over(buffer_slice(out));
    for (struct mark mark; in.left && !in.failed; place->from_ns = (uint64_t)mark.time_ns + 1)
        mark_take(&in, &mark);
    if (out->size == 0)
        *place = (struct log_place){prefix_last(routed.prefix) + 1, 0,
                                    prefix_last(routed.prefix) == UINT64_MAX};
    return in.failed ? rpc_bad_reply(&call) : OK;
}

/* Begins a piece of the collector's work, or polls it. The ticket names that work, and is cleared
 * once it is done. */
static status order_collector(struct proxy *proxy, Pb__CollectorTask task, Pb__GcProgress *progress,
                              Pb__CollectorReply *out)
{
    struct rpc call;
    Pb__CollectorRequest *request =
        rpc_begin(&call, &storage_api, &pb__collector_request__descriptor);
    while (!progress->ticket)
        env_random(proxy->env, &progress->ticket, sizeof progress->ticket);
    request->task = task;
    request->ticket = progress->ticket;
    request->abandons = progress->abandons;
    request->assumed_deleted = field_borrow(slice_of_field(progress->supposed));
    status code = send_to_route(proxy, 0, &call);
    *out = *(const Pb__CollectorReply *)call.reply;
    if (code != OK || out->is_done)
        progress->ticket = 0;
    return rpc_end(&call, code);
}

status proxy_hasten_run(struct proxy *proxy, uint64_t *ticket)
{
    Pb__GcProgress progress = {.ticket = *ticket};
    Pb__CollectorReply result;
    /* A cluster's steward sees to it. */
    if (proxy->is_cluster) {
        env_sleep_ns(proxy->env, stall_pause_ns);
        return OK;
    }
    status code = order_collector(proxy, PB__COLLECTOR_TASK__FINISH, &progress, &result);
    *ticket = progress.ticket;
    return code;
}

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
        return error_new(ERR_RETRY, "a collection is under way; `sherd gc` finishes it");

    Pb__CollectorTask task = progress->task == GC_DRY     ? PB__COLLECTOR_TASK__DRY_RUN
                             : progress->task == GC_AUDIT ? PB__COLLECTOR_TASK__AUDIT
                             : progress->task == GC_BASES ? PB__COLLECTOR_TASK__MEASURE_BASES
                             : is_idle                    ? PB__COLLECTOR_TASK__RUN
                                                          : PB__COLLECTOR_TASK__FINISH;
    Pb__CollectorReply result;
    status code = order_collector(proxy, task, progress, &result);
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
    struct backlog backlog;
    status code = proxy_maintain(
        proxy, progress->has_reclaimed ? MAINTAIN_COMPACT : MAINTAIN_COMPACT_RETRY, &backlog);
    if (!backlog.busy && proxy_awaits_repair(proxy, code, &progress->fresh_starts)) {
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
    struct rpc call;
    status code = OK;
    rpc_begin(&call, &storage_api, &pb__accept_loss_request__descriptor);
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++)
        code = transport->admin->gc(transport, supernode_prefix(map_supernode(map, i)), &call);
    return rpc_end(&call, code);
}

status proxy_gc_step(struct proxy *proxy, Pb__GcProgress *progress)
{
    struct coordinator *coordinator = proxy->coordinator;
    coordinator->ops->refresh(coordinator);
    struct map *map = coordinator_map(coordinator);
    status code = OK;
    if (progress->stage == GC_UNBEGUN) {
        struct backlog backlog = {0};
        code = progress->accepts_loss ? proxy_with_map(proxy, accept_loss, proxy->transport) : OK;
        if (code == OK)
            code = proxy_maintain(proxy, MAINTAIN_REPORT, &backlog);
        progress->first_attempt = map_gc(map)->attempt_id;
        progress->freed_before = backlog.freed_bytes;
    }
    if (code == OK)
        code = progress->stage >= GC_RECLAIMING ? reclaim(proxy, progress)
                                                : advance(proxy, map, progress);
    map_release(map);
    if (code == ERR_RETRY || code == ERR_UNAVAILABLE)
        return proxy_stall(proxy, code, &progress->stalls);
    return code;
}
