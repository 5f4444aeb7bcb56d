#include "proxyd/send_gc_calls.h"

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

status proxy_mark(struct proxy *proxy, const struct mark *mark, Pb__AddMarkReply *out)
{
    SCOPED_RPC call;
    Pb__AddMarkRequest *request = rpc_begin(&call, &storage_api, &pb__add_mark_request__descriptor);
    request->kind = mark->kind;
    request->until_seconds = mark->until_seconds;
    request->who = field_borrow(mark->who);
    request->key = field_borrow(mark->key);
    status code = send_to_route(proxy, mark_route(mark), &call);
    *out = *(const Pb__AddMarkReply *)call.reply;
    return code;
}

status proxy_find_lock(struct proxy *proxy, struct slice key, int64_t *until_seconds)
{
    SCOPED_RPC call;
    Pb__ReadLockRequest *request =
        rpc_begin(&call, &storage_api, &pb__read_lock_request__descriptor);
    request->key = field_borrow(key);
    status code = send_to_route(proxy, route_of_key(key), &call);
    const Pb__ReadLockReply *reply = call.reply;
    *until_seconds = reply->until_seconds;
    return code;
}

status proxy_read_log(struct proxy *proxy, const Pb__ReadStoreLogRequest *page, struct arena *arena,
                      Pb__ReadStoreLogReply *out)
{
    struct rpc call;
    Pb__ListMarksRequest *request =
        rpc_begin(&call, &storage_api, &pb__list_marks_request__descriptor);
    request->from_ns = page->from_ns;
    struct routed_call routed = {proxy->transport, page->route, .call = &call};
    status code = proxy_with_map(proxy, send_by_map, &routed);
    const Pb__ListMarksReply *reply = call.reply;
    out->marks = arena_bytes(arena, slice_of_field(reply->table));
    TRY(rpc_end(&call, code));
    if (!out->marks.len && prefix_last(routed.prefix) == UINT64_MAX)
        return OK;
    Pb__ReadStoreLogRequest *next = FIELD_NEW(arena, out, next);
    next->route = out->marks.len ? page->route : prefix_last(routed.prefix) + 1;
    struct cursor in = cursor_over(slice_of_field(out->marks));
    for (struct mark mark; in.left && !in.failed; next->from_ns = (uint64_t)mark.time_ns + 1)
        mark_take(&in, &mark);
    return in.failed ? rpc_bad_reply(&call) : OK;
}

status proxy_order_collector(struct proxy *proxy, Pb__CollectorTask task, Pb__GcProgress *progress,
                             Pb__CollectorReply *out)
{
    SCOPED_RPC call;
    Pb__CollectorRequest *request =
        rpc_begin(&call, &storage_api, &pb__collector_request__descriptor);
    while (!progress->order_id)
        env_random(proxy->env, &progress->order_id, sizeof progress->order_id);
    request->task = task;
    request->order_id = progress->order_id;
    request->abandons = progress->abandons;
    request->assumed_deleted = field_borrow(slice_of_field(progress->supposed));
    status code = send_to_route(proxy, 0, &call);
    *out = *(const Pb__CollectorReply *)call.reply;
    if (code != OK || out->is_done)
        progress->order_id = 0;
    return code;
}

status proxy_advance_gc(struct proxy *proxy, uint64_t *order_id)
{
    Pb__GcProgress progress = {.order_id = *order_id};
    Pb__CollectorReply result;
    /* In a cluster the storage servers run the collection by themselves, so waiting is enough. */
    if (proxy->is_cluster) {
        env_sleep_ns(proxy->env, stall_pause_ns);
        return OK;
    }
    status code = proxy_order_collector(proxy, PB__COLLECTOR_TASK__FINISH, &progress, &result);
    *order_id = progress.order_id;
    return code;
}
