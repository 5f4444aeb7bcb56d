/* Deletion roots, locks and the log. A lock is enforced here, on this server's clock. */
#include "storaged/gc/deletion.h"

enum {
    LOG_PAGE_BYTES = 1 << 20
};

struct standing_search {
    struct lookup *lookup;
    struct root_standing *out;
};

/* One that the chain has passed over was never acknowledged. */
static status mark_counts(struct lookup *lookup, uint64_t position, bool *counts)
{
    TRY(lookup_turn_to(lookup, position));
    *counts = view_counts(lookup->view, position) && !ranges_are_whole(&lookup->dead);
    return OK;
}

static status weigh_mark(void *context, uint64_t position, const struct mark *mark, bool *stop)
{
    const struct standing_search *search = context;
    bool counts;
    *stop = false;
    TRY(mark_counts(search->lookup, position, &counts));
    search->out->is_deleted |= counts && mark->kind == MARK_DELETION;
    if (counts)
        search->out->until_seconds = MAX(search->out->until_seconds, mark->until_seconds);
    return OK;
}

status lookup_standing(struct lookup *lookup, struct slice key, struct root_standing *out)
{
    *out = (struct root_standing){0};
    return index_walk_marks(lookup->chain->storage->server.index, key, weigh_mark,
                            &(struct standing_search){lookup, out});
}

/* Sets `result`, and `is_news` if the mark is to be recorded. */
static status judge(struct lookup *lookup, struct mark *mark, struct root_standing *standing,
                    status *result, bool *is_news)
{
    enum root_state state;
    struct address address;
    TRY(lookup_standing(lookup, mark->key, standing));
    TRY(lookup_root(lookup, mark->key, &state, &address));
    if (mark->kind == MARK_DELETION) {
        mark->until_seconds = 0;
        *result = state == ROOT_DELETED                                 ? OK
                  : state == ROOT_NONE                                  ? ERR_MISSING
                  : standing->until_seconds > mark->time_ns / SECOND_NS ? ERR_REFUSED
                                                                        : OK;
        *is_news = *result == OK && state != ROOT_DELETED;
        return OK;
    }
    *result = state == ROOT_DELETED                               ? ERR_MISSING
              : mark->kind == MARK_LOCK_NEW && state != ROOT_NONE ? ERR_EXISTS
              : mark->until_seconds < standing->until_seconds     ? ERR_REFUSED
                                                                  : OK;
    *is_news = *result == OK && mark->until_seconds > standing->until_seconds;
    mark->kind = MARK_LOCK;
    return OK;
}

static status judge_all(struct gc_context *gc, struct lookup *lookup, struct buffer *table)
{
    int64_t time_ns = env_wall_ns(gc->server->env);
    enum mark_kind first_kind = 0;
    TRY(lookup_check_exact(lookup));
    for (struct cursor in = cursor_over(gc->question->rows); in.left;) {
        struct mark mark;
        struct root_standing standing = {0};
        status result = OK;
        bool is_news = true;
        mark_take(&in, &mark);
        /* A lock could not stop a deletion that is judged beside it. */
        first_kind = first_kind ? first_kind : mark.kind;
        if (in.failed || mark.kind != first_kind ||
            !prefix_covers(gc->chain->prefix, mark_route(&mark)))
            return error_new(ERR_INVALID, "a list of marks is malformed");
        mark.time_ns = time_ns++;
        if (mark.kind != MARK_EVENT)
            TRY(judge(lookup, &mark, &standing, &result, &is_news));
        if (is_news)
            mark_put(table, &mark);
        buffer_put_u8(gc->out, (uint8_t)result);
        buffer_put_varint(gc->out, (uint64_t)standing.until_seconds);
    }
    return buffer_status(table);
}

static status record_marks(struct chain *chain, void *context)
{
    struct gc_context *gc = context;
    struct buffer table = {0};
    struct lookup lookup;
    buffer_clear(gc->out);
    status code = lookup_begin(&lookup, chain, view_retain(chain->view));
    if (code == OK)
        code = judge_all(gc, &lookup, &table);
    lookup_end(&lookup);
    if (code == OK && table.size)
        code = chain_append_table(chain, RECORD_MARKS, buffer_slice(&table));
    buffer_free(&table);
    return code;
}

status serve_gc_mark(struct gc_context *gc)
{
    return chain_act(gc->chain, record_marks, gc);
}

status serve_gc_locks(struct gc_context *gc)
{
    for (struct cursor in = cursor_over(gc->question->rows); in.left;) {
        struct mark mark;
        struct root_standing standing;
        mark_take(&in, &mark);
        if (in.failed)
            return error_new(ERR_INVALID, "a list of marks is malformed");
        TRY(lookup_standing(&gc->lookup, mark.key, &standing));
        buffer_put_u8(gc->out, OK);
        buffer_put_varint(gc->out, (uint64_t)standing.until_seconds);
    }
    return OK;
}

static status list_mark(void *context, uint64_t position, const struct mark *mark, bool *stop)
{
    struct gc_context *gc = context;
    bool counts = prefix_covers(gc->chain->prefix, mark_route(mark));
    if (counts)
        TRY(mark_counts(&gc->lookup, position, &counts));
    if (counts)
        mark_put(gc->out, mark);
    *stop = gc->out->size >= LOG_PAGE_BYTES;
    return OK;
}

status serve_gc_log(struct gc_context *gc)
{
    return index_walk_log(gc->server->index, gc->question->after, list_mark, gc);
}
