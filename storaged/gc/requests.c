#include "storaged/gc/deletion.h"

#include "storaged/gc/collector.h"

status gc_context_tell_end(struct gc_context *gc)
{
    struct view *view;
    TRY(chain_view(gc->chain, true, &view));
    buffer_put_varint(gc->out, view->newest);
    view_release(view);
    return OK;
}

static status serve_gc_note(struct gc_context *gc)
{
    struct slice table = gc->question->rows;
    if (table.size < 9 || !gc->question->attempt_id ||
        load_u64(table.data) != gc->question->attempt_id)
        return error_new(ERR_INVALID, "a table of notes is malformed");
    TRY(chain_record(gc->chain, RECORD_NOTES, table));
    return gc_context_tell_end(gc);
}

struct death_listing {
    struct gc_context *gc;
    uint64_t last;
};

/* A position may come once for each prefix that the chain has had, so a page ends between two. */
static status list_deaths(void *context, uint64_t position, const struct ranges *ranges)
{
    struct death_listing *listing = context;
    struct gc_context *gc = listing->gc;
    if (position <= gc->question->after ||
        (position != listing->last && gc->out->size >= PAGE_BYTES))
        return OK;
    listing->last = position;
    deaths_put(gc->out, position, ranges);
    return OK;
}

static status serve_gc_deaths(struct gc_context *gc)
{
    return index_walk_ranges(gc->server->index, 0, gc->chain->prefix, list_deaths,
                             &(struct death_listing){gc, 0});
}

static const struct {
    status (*answer)(struct gc_context *gc);
    bool writes; /* whatever its stamp */
} gc_handlers[] = {
    [GC_CALL_MARK] = {serve_gc_mark, true},
    [GC_CALL_LOCKS] = {serve_gc_locks, false},
    [GC_CALL_LOG] = {serve_gc_log, false},
    [GC_CALL_BOUNDARY] = {serve_gc_boundary, false},
    [GC_CALL_SCAN] = {serve_gc_scan, false},
    [GC_CALL_CHECKPOINTS] = {serve_gc_checkpoints, false},
    [GC_CALL_ROOT] = {serve_gc_root, false},
    [GC_CALL_COUNTS] = {serve_gc_counts, false},
    [GC_CALL_NOTE] = {serve_gc_note, true},
    [GC_CALL_RECORD_DEATHS] = {serve_gc_record_deaths, true},
    [GC_CALL_DROP_NOTES] = {serve_gc_drop_notes, true},
    [GC_CALL_DEATHS] = {serve_gc_deaths, false},
    [GC_CALL_ACCEPT_LOSS] = {serve_gc_accept_loss, true},
};

static status sit(struct gc_context *gc)
{
    const struct gc_request *question = gc->question;
    if (!(gc->supernode = map_find(gc->map, gc->chain->prefix)))
        return chain_is_gone(gc->chain->storage);
    if (question->attempt_id > map_gc(gc->map)->attempt_id)
        return error_new(ERR_UNAVAILABLE, "a storage server has not heard of this collection");
    if (question->attempt_id && question->attempt_id < map_gc(gc->map)->attempt_id)
        return error_new(ERR_RETRY, "another collection has taken over");
    /* A table that nobody can read may hold a root, a lock or a count. */
    if (question->kind != GC_CALL_LOCKS && question->kind != GC_CALL_LOG)
        TRY(lookup_check_exact(&gc->lookup));
    TRY(gc_handlers[question->kind].answer(gc));
    return buffer_status(gc->out);
}

status chain_gc_request(struct chain *chain, const struct gc_request *question, struct buffer *out)
{
    if (question->kind == GC_CALL_COLLECT)
        return collector_request(chain->storage->collector, question->rows, out);
    if (question->kind >= COUNT_OF(gc_handlers) || !gc_handlers[question->kind].answer)
        return error_new(ERR_NEWER, "this storage server does not know question %u; upgrade it",
                         question->kind);
    struct view *view;
    TRY(chain_view(chain, question->attempt_id || gc_handlers[question->kind].writes, &view));
    struct map *map = coordinator_map(chain->storage->server.coordinator);
    struct gc_context gc = {chain, &chain->storage->server, question, map, .out = out};
    status code = lookup_begin(&gc.lookup, chain, view);
    if (code == OK)
        code = sit(&gc);
    lookup_end(&gc.lookup);
    map_release(map);
    return code;
}
