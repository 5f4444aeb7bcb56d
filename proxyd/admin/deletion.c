/* Deletion roots, locks and the log, and driving the collector for an operator. */
#include "proxyd/proxy_private.h"

#include "storaged/gc/collector.h"

static const int64_t stall_pause_ns = 50 * MILLISECOND_NS;

struct gc_call {
    struct transport *transport;
    uint64_t route;
    struct gc_request question;
    struct buffer *answer;
    struct prefix prefix; /* that has answered */
};

static status ask_by_map(void *context, struct map *map)
{
    struct gc_call *errand = context;
    errand->prefix = supernode_prefix(map_supernode(map, map_route(map, errand->route)));
    buffer_clear(errand->answer);
    return errand->transport->admin->gc_request(errand->transport, errand->prefix,
                                                &errand->question, errand->answer);
}

/* Takes `rows`. The caller frees `answer`. */
static status ask(struct proxy *proxy, uint64_t route, enum gc_request_kind kind,
                  struct buffer *rows, struct buffer *answer)
{
    struct gc_call errand = {
        proxy->transport, route, {kind, .rows = buffer_slice(rows)}, .answer = answer};
    status code = buffer_status(rows);
    if (code == OK)
        code = proxy_with_map(proxy, ask_by_map, &errand);
    buffer_free(rows);
    return code;
}

static status ask_of_mark(struct proxy *proxy, enum gc_request_kind kind, const struct mark *mark,
                          struct mark_outcome *out)
{
    struct buffer rows = {0}, answer = {0};
    mark_put(&rows, mark);
    status code = ask(proxy, mark_route(mark), kind, &rows, &answer);
    struct cursor in = cursor_over(buffer_slice(&answer));
    out->result = cursor_u8(&in);
    out->until_seconds = (int64_t)cursor_varint(&in);
    buffer_free(&answer);
    return code == OK ? survey_status(&in) : code;
}

status proxy_mark(struct proxy *proxy, const struct mark *mark, struct mark_outcome *out)
{
    return ask_of_mark(proxy, GC_CALL_MARK, mark, out);
}

status proxy_find_lock(struct proxy *proxy, struct slice key, int64_t *until_seconds)
{
    struct mark_outcome outcome;
    TRY(ask_of_mark(proxy, GC_CALL_LOCKS, &(struct mark){MARK_LOCK, .key = key}, &outcome));
    *until_seconds = outcome.until_seconds;
    return OK;
}

status proxy_read_log(struct proxy *proxy, struct log_place *place, struct buffer *out)
{
    struct gc_call errand = {
        proxy->transport, place->route, {GC_CALL_LOG, .after = place->from_ns}, .answer = out};
    TRY(proxy_with_map(proxy, ask_by_map, &errand));
    struct cursor in = cursor_over(buffer_slice(out));
    for (struct mark mark; in.left && !in.failed; place->from_ns = (uint64_t)mark.time_ns + 1)
        mark_take(&in, &mark);
    if (out->size == 0)
        *place = (struct log_place){prefix_last(errand.prefix) + 1, 0,
                                    prefix_last(errand.prefix) == UINT64_MAX};
    return survey_status(&in);
}

/* Gives the order a new ticket once its work is done. */
static status order_collector(struct proxy *proxy, struct collect_order *order,
                              struct collect_result *out)
{
    struct buffer rows = {0}, answer = {0};
    while (!order->ticket)
        env_random(proxy->env, &order->ticket, sizeof order->ticket);
    collect_order_put(&rows, order);
    status code = ask(proxy, 0, GC_CALL_COLLECT, &rows, &answer);
    if (code == OK)
        code = collect_result_take(buffer_slice(&answer), out);
    buffer_free(&answer);
    if (code != OK || out->is_done)
        order->ticket = 0;
    return code;
}

status proxy_hasten_run(struct proxy *proxy, uint64_t *ticket)
{
    struct collect_order order = {COLLECT_FINISH, .ticket = *ticket};
    struct collect_result result;
    /* A cluster's steward sees to it. */
    if (proxy->is_cluster) {
        env_sleep_ns(proxy->env, stall_pause_ns);
        return OK;
    }
    status code = order_collector(proxy, &order, &result);
    *ticket = order.ticket;
    return code;
}

static status advance(struct proxy *proxy, const struct map *map, struct gc_progress *progress)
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

    enum collect_task task = progress->task == GC_DRY     ? COLLECT_DRY
                             : progress->task == GC_AUDIT ? COLLECT_AUDIT
                             : progress->task == GC_BASES ? COLLECT_BASES
                             : is_idle                    ? COLLECT_RUN
                                                          : COLLECT_FINISH;
    struct collect_order order = {
        task, progress->ticket, progress->abandons, {progress->supposed, progress->supposed_size}};
    struct collect_result result = {0};
    status code = order_collector(proxy, &order, &result);
    progress->ticket = order.ticket;
    if (code == OK && result.is_done && progress->task != GC_RUN) {
        progress->stage = GC_DONE;
        progress->dead_blocks = result.freed.copies;
        progress->dead_bytes = result.freed.bytes;
        progress->reachable_blocks = result.audit.reachable_blocks;
        progress->unreachable_blocks = result.audit.unreachable_blocks;
        progress->missing_blocks = result.audit.missing_blocks;
        progress->differences = result.audit.differences;
        progress->base_bytes = result.audit.base_bytes;
    }
    return code;
}

static status reclaim(struct proxy *proxy, struct gc_progress *progress)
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
    struct buffer answer = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++)
        code = transport->admin->gc_request(transport, supernode_prefix(map_supernode(map, i)),
                                            &(struct gc_request){.kind = GC_CALL_ACCEPT_LOSS},
                                            &answer);
    buffer_free(&answer);
    return code;
}

status proxy_gc_step(struct proxy *proxy, struct gc_progress *progress)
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
