/* These calls record and list marks: deletions of roots, locks, and events for the log. A lock is
 * enforced here, by this server's clock. */
#include "storaged/gc/gc_handlers.h"

/* Sets `result`, and `is_new` if the mark is to be recorded. */
static status decide_mark(struct lookup *lookup, struct mark *mark, struct root_marks *marks,
                          status *result, bool *is_new)
{
    enum root_state state;
    struct address address;
    TRY(lookup_root_marks(lookup, mark->key, marks));
    TRY(lookup_root(lookup, mark->key, &state, &address));
    if (mark->kind == MARK_DELETION || mark->kind == MARK_LOST_DELETION) {
        bool is_locked =
            mark->kind == MARK_DELETION && marks->until_seconds > mark->time_ns / SECOND_NS;
        mark->kind = MARK_DELETION;
        mark->until_seconds = 0;
        *result = state == ROOT_DELETED ? OK
                  : state == ROOT_NONE  ? ERR_MISSING
                  : is_locked           ? ERR_REFUSED
                                        : OK;
        *is_new = *result == OK && state != ROOT_DELETED;
        return OK;
    }
    *result = state == ROOT_DELETED                               ? ERR_MISSING
              : mark->kind == MARK_LOCK_NEW && state != ROOT_NONE ? ERR_EXISTS
              : mark->until_seconds < marks->until_seconds        ? ERR_REFUSED
                                                                  : OK;
    *is_new = *result == OK && mark->until_seconds > marks->until_seconds;
    mark->kind = MARK_LOCK;
    return OK;
}

static status decide_request(struct gc_context *gc, struct lookup *lookup, struct buffer *table)
{
    const Pb__AddMarkRequest *request = gc->request;
    Pb__AddMarkReply *reply = gc->reply;
    struct mark mark = {request->kind, env_wall_ns(gc->server->env), request->until_seconds,
                        slice_of_field(request->who), slice_of_field(request->key)};
    struct root_marks marks = {0};
    status result = OK;
    bool is_new = true;
    TRY(lookup_check_exact(lookup));
    if (!mark_is_valid(&mark) || !prefix_covers(gc->chain->prefix, mark_route(&mark)))
        return error_new(ERR_INVALID, "a mark is malformed");
    if (mark.kind != MARK_EVENT)
        TRY(decide_mark(lookup, &mark, &marks, &result, &is_new));
    if (is_new)
        mark_put(table, &mark);
    reply->result = result;
    reply->until_seconds = marks.until_seconds;
    return buffer_status(table);
}

static status record_marks(struct chain *chain, void *context)
{
    struct gc_context *gc = context;
    SCOPED_BUFFER table = {0};
    struct lookup lookup;
    status code = lookup_begin(&lookup, chain, view_retain(chain->view));
    if (code == OK)
        code = decide_request(gc, &lookup, &table);
    lookup_end(&lookup);
    if (code == OK && table.size)
        code = chain_append_table(chain, RECORD_MARKS, buffer_slice(&table));
    return code;
}

status gc_add_mark(struct gc_context *gc)
{
    return chain_run_exclusive(gc->chain, record_marks, gc);
}

status gc_read_lock(struct gc_context *gc)
{
    const Pb__ReadLockRequest *request = gc->request;
    Pb__ReadLockReply *reply = gc->reply;
    struct mark mark = {MARK_LOCK, .key = slice_of_field(request->key)};
    struct root_marks marks;
    if (!mark_is_valid(&mark))
        return error_new(ERR_INVALID, "a mark is malformed");
    TRY(lookup_root_marks(&gc->lookup, mark.key, &marks));
    reply->until_seconds = marks.until_seconds;
    return OK;
}

struct mark_listing {
    struct lookup *lookup;
    struct buffer table;
};

static status list_mark(void *context, uint64_t position, const struct mark *mark, bool *stop)
{
    struct mark_listing *listing = context;
    bool counts = prefix_covers(listing->lookup->chain->prefix, mark_route(mark));
    if (counts)
        TRY(lookup_marks_apply(listing->lookup, position, &counts));
    if (counts)
        mark_put(&listing->table, mark);
    *stop = listing->table.size >= TABLE_PAGE_BYTES;
    return OK;
}

status gc_list_marks(struct gc_context *gc)
{
    const Pb__ListMarksRequest *request = gc->request;
    Pb__ListMarksReply *reply = gc->reply;
    struct mark_listing listing = {.lookup = &gc->lookup};
    status code = index_walk_log(gc->server->index, request->from_ns, list_mark, &listing);
    return gc_reply_with_table(gc, code, &listing.table, &reply->table);
}
