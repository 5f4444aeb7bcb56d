#include "storaged/gc/gc_calls.h"

#include "gc/run/collector.h"
#include "storaged/gc/gc_handlers.h"

status gc_reply_with_table(struct gc_context *gc, status code, struct buffer *table,
                           ProtobufCBinaryData *field)
{
    if (code == OK && (code = buffer_status(table)) == OK)
        *field = arena_bytes(gc->arena, buffer_slice(table));
    buffer_free(table);
    return code;
}

static status gc_add_notes(struct gc_context *gc)
{
    const Pb__AddNotesRequest *request = gc->request;
    Pb__AddNotesReply *reply = gc->reply;
    struct slice table = slice_of_field(request->table);
    if (table.size < 9 || !gc->attempt_id || load_u64(table.data) != gc->attempt_id)
        return error_new(ERR_INVALID, "a table of notes is malformed");
    TRY(chain_record_table(gc->chain, RECORD_NOTES, table));
    return chain_catch_up(gc->chain, true, &reply->position);
}

struct death_listing {
    uint64_t after, last;
    struct buffer table;
};

/* A position may come once for each prefix that the chain has had, so a page ends between two. */
static status list_deaths(void *context, uint64_t position, const struct ranges *ranges)
{
    struct death_listing *listing = context;
    if (position <= listing->after ||
        (position != listing->last && listing->table.size >= TABLE_PAGE_BYTES))
        return OK;
    listing->last = position;
    deaths_put(&listing->table, position, ranges);
    return OK;
}

static status gc_list_deaths(struct gc_context *gc)
{
    const Pb__ListDeathsRequest *request = gc->request;
    Pb__ListDeathsReply *reply = gc->reply;
    struct death_listing listing = {.after = request->after};
    status code = index_walk_ranges(gc->server->index, 0, gc->chain->prefix, list_deaths, &listing);
    return gc_reply_with_table(gc, code, &listing.table, &reply->table);
}

enum {
    WRITES = 1,          /* it needs a term, even if it is not part of an attempt */
    ONLY_READS_MARKS = 2 /* it is answered even while absent disks may hold unknown tables */
};

static const struct gc_handler {
    const ProtobufCMessageDescriptor *request;
    status (*serve)(struct gc_context *gc);
    unsigned flags;
} handlers[] = {
    {&pb__add_mark_request__descriptor, gc_add_mark, WRITES},
    {&pb__read_lock_request__descriptor, gc_read_lock, ONLY_READS_MARKS},
    {&pb__list_marks_request__descriptor, gc_list_marks, ONLY_READS_MARKS},
    {&pb__accept_loss_request__descriptor, gc_accept_loss, WRITES},
    {&pb__list_deaths_request__descriptor, gc_list_deaths, 0},
    {&pb__draw_boundary_request__descriptor, gc_draw_boundary, 0},
    {&pb__scan_rows_request__descriptor, gc_scan_rows, 0},
    {&pb__list_numbered_roots_request__descriptor, gc_list_numbered_roots, 0},
    {&pb__find_root_copies_request__descriptor, gc_find_root_copies, 0},
    {&pb__find_counts_request__descriptor, gc_find_counts, 0},
    {&pb__add_notes_request__descriptor, gc_add_notes, WRITES},
    {&pb__record_deaths_request__descriptor, gc_record_deaths, WRITES},
    {&pb__drop_notes_request__descriptor, gc_drop_notes, WRITES},
};

static status check_and_serve(struct gc_context *gc, const struct gc_handler *handler)
{
    if (!(gc->supernode = map_find(gc->map, gc->chain->prefix)))
        return chain_is_gone(gc->chain->server);
    if (gc->attempt_id > map_gc(gc->map)->attempt_id)
        return error_new(ERR_UNAVAILABLE, "a storage server has not heard of this collection");
    if (gc->attempt_id && gc->attempt_id < map_gc(gc->map)->attempt_id)
        return error_new(ERR_RETRY, "another collection has taken over");
    /* A table that nobody can read may hold a root, a lock or a count. */
    if (!(handler->flags & ONLY_READS_MARKS))
        TRY(lookup_check_exact(&gc->lookup));
    TRY(handler->serve(gc));
    /* A reply that has lost rows for want of memory would make live blocks look unused. */
    return arena_status(gc->arena);
}

status chain_serve_gc(struct transport *transport, struct prefix prefix, struct rpc *call)
{
    struct chain *chain;
    TRY(chain_of_call(transport, prefix, &chain));
    TRY(arena_status(&call->arena));
    if (call->method->input == &pb__collector_request__descriptor)
        return collector_request(chain->server->collector, call->request, call->reply);
    const struct gc_handler *handler = RPC_FIND(handlers, call);
    const Pb__StorageHeader *header = call->header;
    struct view *view;
    TRY(chain_view(chain, header->gc_attempt_id || handler->flags & WRITES, &view));
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    struct gc_context gc = {chain,
                            chain->server,
                            header->gc_attempt_id,
                            map,
                            .request = call->request,
                            .reply = call->reply,
                            .arena = &call->arena};
    status code = lookup_begin(&gc.lookup, chain, view);
    if (code == OK)
        code = check_and_serve(&gc, handler);
    lookup_end(&gc.lookup);
    return code;
}
