/* These calls fix where a count of a chain ends, and list the rows up to there. Only tables are
 * read, so unreadable blocks count like any others. */
#include "gc/count/count_source.h"
#include "storaged/gc/gc_handlers.h"
#include "storaged/gc/replace_copies.h"

struct death_table {
    struct chain *chain;
    uint64_t counted;
    struct buffer table;
};

static void mark_synchrun_dead(struct buffer *table, uint64_t position)
{
    deaths_put(table, position, &(struct ranges){&WHOLE_RANGE, 1, 1});
}

static unsigned strongest_of(const struct summary *summary)
{
    return 31 - (unsigned)__builtin_clz(summary->classes | 1);
}

/* Whether the writer before a term may have begun a synchrun that our index lacks. */
static status may_hide_orphan(const struct chain *chain, const struct summary *term, bool *may)
{
    struct index *index = chain->server->index;
    struct summary last, next;
    *may = false;
    if (!term->previous || term->previous + 1 >= term->position ||
        !view_counts(chain->view, term->position))
        return OK;
    TRY(index_nearest(index, chain->prefix, term->previous, WALK_BACKWARDS, &last));
    if (last.kind == RECORD_REST)
        return OK;
    TRY(index_nearest(index, chain->prefix, term->previous + 1, WALK_FORWARDS, &next));
    *may = next.position != term->previous + 1;
    return OK;
}

/* The pointers of a synchrun that a term has skipped are never counted, so it must never come back,
 * either by a later tail recovery or from a disk that alone has it. So it is recorded as dead. An
 * orphan that we know of is counted instead. So is one that awaits silent disks, since those that
 * call it unfinished may be damaged. */
static status mark_skipped_dead(void *context, const struct summary *term, bool *stop)
{
    struct death_table *deaths = context;
    struct index *index = deaths->chain->server->index;
    const struct view *view = deaths->chain->view;
    struct summary next;
    bool may_hide;
    if ((*stop = term->position <= deaths->counted) || !term->previous ||
        !view_counts(view, term->position))
        return OK;
    TRY(may_hide_orphan(deaths->chain, term, &may_hide));
    if (may_hide)
        mark_synchrun_dead(&deaths->table, term->previous + 1);
    TRY(index_nearest(index, view->prefix, term->previous + 1, WALK_FORWARDS, &next));
    while (next.position && next.position < term->position) {
        enum tail_state tail_state = view_tail_state(view, next.position, strongest_of(&next));
        if (next.position > deaths->counted && next.classes &&
            (tail_state == TAIL_CUT || view_has_given_up(view, next.position)))
            mark_synchrun_dead(&deaths->table, next.position);
        TRY(index_nearest(index, view->prefix, next.position + 1, WALK_FORWARDS, &next));
    }
    return OK;
}

static status follow_link(void *context, const struct summary *summary, bool *stop)
{
    uint64_t *reached = context;
    if (!(*stop = summary->previous > *reached))
        *reached = summary->position;
    return OK;
}

/* A stretch that every component has lost may have held notes. Without them a shared block would
 * pass for one with a single pointer. */
static status check_counts_survive(struct chain *chain, uint64_t counted)
{
    const struct server_context *server = chain->server;
    struct summary last;
    uint64_t reached = 0;
    bool is_whole;
    TRY(index_nearest(server->index, chain->prefix, counted, WALK_BACKWARDS, &last));
    TRY(view_is_whole(chain->view, server->coordinator, &is_whole));
    if (!is_whole)
        TRY(index_walk(server->index, chain->prefix, 0, WALK_FORWARDS, follow_link, &reached));
    if (last.position == counted && (is_whole || reached >= chain->view->newest))
        return OK;
    TRY(chain_void_counts(chain));
    return error_new(ERR_RETRY, "a chain has lost some of its records, so counting starts over");
}

static status start_over(struct chain *chain)
{
    TRY(chain_void_counts(chain));
    return error_new(ERR_RETRY, "a synchrun that was counted is gone, so counting starts over");
}

/* An earlier count recorded as dead each orphan that it did not know. So one that is neither known
 * nor dead was counted, by an index that is gone, and its pointers would stay in the counts. */
static status check_orphan_is_remembered(void *context, const struct summary *term, bool *stop)
{
    struct gc_context *gc = context;
    bool may_hide;
    *stop = false;
    TRY(may_hide_orphan(gc->chain, term, &may_hide));
    if (!may_hide)
        return OK;
    TRY(lookup_load_synchrun(&gc->lookup, term->previous + 1));
    if (ranges_are_whole(&gc->lookup.dead))
        return OK;
    return start_over(gc->chain);
}

static bool has_heard_all(const struct view *view, struct coordinator *coordinator,
                          const Pb__Supernode *supernode)
{
    for (size_t c = 0; c < supernode->n_components; c++) {
        for (size_t i = 0; i < supernode->components[c]->n_stays; i++) {
            uint32_t disk = supernode->components[c]->stays[i]->disk;
            if (!view_answered(view, disk) || !coordinator_disk_is_up(coordinator, disk))
                return false;
        }
    }
    return true;
}

struct vanished_search {
    struct death_table *deaths;
    struct gc_context *gc;
    uint64_t before;
};

/* Nothing rebuilds an orphan, so it can vanish when a trail is trimmed, or may never have reached
 * enough disks. Unless it is recorded as dead, its table would be awaited for ever, or its pointers
 * would stay in the counts. */
static status mark_dead_if_vanished(void *context, const struct summary *summary, bool *stop)
{
    const struct vanished_search *gap = context;
    struct gc_context *gc = gap->gc;
    const struct view *view = gc->chain->view;
    if ((*stop = summary->position >= gap->before) || !summary->classes ||
        view_counts(view, summary->position))
        return OK;
    TRY(lookup_load_synchrun(&gc->lookup, summary->position));
    if (ranges_are_whole(&gc->lookup.dead))
        return OK;
    bool decodes;
    TRY(orphan_decodes(gc->server, view, summary->position, strongest_of(summary), &decodes));
    if (decodes)
        return OK;
    if (summary->position > gap->deaths->counted) {
        mark_synchrun_dead(&gap->deaths->table, summary->position);
        return OK;
    }
    if (map_gc(gc->map)->phase != PB__PHASE__PHASE_IDLE)
        return OK;
    return start_over(gc->chain);
}

static status mark_vanished_dead(struct gc_context *gc, struct death_table *deaths)
{
    const struct view *view = gc->chain->view;
    if (!has_heard_all(view, gc->server->coordinator, gc->supernode))
        return OK;
    for (size_t i = 0; i < view->gaps.count; i++)
        TRY(index_walk(gc->server->index, view->prefix, view->gaps.items[i].after + 1,
                       WALK_FORWARDS, mark_dead_if_vanished,
                       &(struct vanished_search){deaths, gc, view->gaps.items[i].before}));
    return OK;
}

/* We are the writer by a map that the collector has made, or a later one. No write is under way,
 * and each later one sees that map, whoever takes it. */
static status draw_boundary(struct chain *chain, void *context)
{
    struct gc_context *gc = context;
    Pb__DrawBoundaryReply *reply = gc->reply;
    struct death_table deaths = {chain, gc->supernode->counted, {0}};
    if (deaths.counted && map_gc(gc->map)->phase == PB__PHASE__PHASE_IDLE) {
        TRY(check_counts_survive(chain, MAX(deaths.counted, gc->supernode->noted)));
        TRY(index_walk(gc->server->index, chain->prefix, deaths.counted, WALK_TERMS_BACKWARDS,
                       check_orphan_is_remembered, gc));
    }
    status code = index_walk(gc->server->index, chain->prefix, chain->view->newest,
                             WALK_TERMS_BACKWARDS, mark_skipped_dead, &deaths);
    if (code == OK)
        code = mark_vanished_dead(gc, &deaths);
    if (code == OK)
        code = buffer_status(&deaths.table);
    if (code == OK && deaths.table.size)
        code = chain_append_table(chain, RECORD_DEATHS, buffer_slice(&deaths.table));
    if (code == OK)
        reply->boundary = chain->view->newest;
    buffer_free(&deaths.table);
    return code;
}

status gc_draw_boundary(struct gc_context *gc)
{
    Pb__DrawBoundaryReply *reply = gc->reply;
    if (gc->attempt_id)
        return chain_run_exclusive(gc->chain, draw_boundary, gc);
    reply->boundary = gc->lookup.view->newest;
    return OK;
}

struct chain_scan {
    struct gc_context *gc;
    uint64_t boundary;
    Pb__ScanRowsReply *page;
    struct buffer metadata;
};

static status scan_rows(struct gc_context *gc, Pb__ScanRowsReply *page, struct rows rows)
{
    for (struct row row; rows_next(&rows, &row);) {
        struct root_marks marks;
        TRY(lookup_load_synchrun(&gc->lookup, row.copy.position));
        if (ranges_cover(&gc->lookup.dead, row.copy.offset))
            continue;
        Pb__ScannedRow *scanned = ROW_ADD(gc->arena, page, rows);
        scanned->position = row.copy.position;
        if (address_is_root(&row.address)) {
            TRY(lookup_root_marks(&gc->lookup, row.key, &marks));
            scanned->is_deleted = marks.is_deleted;
        } else {
            scanned->address = arena_bytes(gc->arena, address_slice(&row.address));
        }
        scanned->pointers = arena_bytes(gc->arena, row.pointers);
    }
    return OK;
}

static status scan_marks(struct gc_context *gc, Pb__ScanRowsReply *page, uint64_t position,
                         struct slice table)
{
    for (struct cursor in = cursor_over(table); in.left;) {
        struct mark mark;
        mark_take(&in, &mark);
        TRY(check_well_formed(&in));
        if (mark.kind != MARK_DELETION || !prefix_covers(gc->chain->prefix, mark_route(&mark)))
            continue;
        Pb__ScannedRow *scanned = ROW_ADD(gc->arena, page, rows);
        scanned->position = position;
        scanned->deleted_key = arena_bytes(gc->arena, mark.key);
    }
    return OK;
}

static status scan_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct chain_scan *scan = context;
    struct gc_context *gc = scan->gc;
    const struct view *view = gc->lookup.view;
    struct record_header header;
    struct slice table;
    if ((*stop = summary->position > scan->boundary))
        return OK;
    bool has_marks = summary->kind == RECORD_MARKS && view_counts(view, summary->position);
    TRY(lookup_load_synchrun(&gc->lookup, summary->position));
    if ((!summary->row_count && !has_marks) || ranges_are_whole(&gc->lookup.dead))
        return OK;
    status code =
        read_metadata(gc->server, view, summary->position, &scan->metadata, &header, &table);
    if (code == ERR_MISSING && !gc->attempt_id && !view_counts(view, summary->position))
        return OK;
    if (code == ERR_MISSING && view_components_away(view, gc->map, gc->server->coordinator))
        return error_new(ERR_RETRY,
                         "only absent disks have some of the store's records, so nothing "
                         "is collected; bring them back, or remove them");
    if (code == ERR_MISSING)
        return error_new(ERR_RETRY, "every disk has lost some of the store's records, as after a "
                                    "rollback, so nothing is collected; if they are gone for good, "
                                    "run 'sherd gc --accept-loss'");
    TRY(code);
    TRY(has_marks ? scan_marks(gc, scan->page, summary->position, table)
                  : scan_rows(gc, scan->page, rows_of(&header, table)));
    if ((*stop = gc->arena->total_bytes >= PAGE_BYTES))
        scan->page->reached = summary->position;
    return OK;
}

status gc_scan_rows(struct gc_context *gc)
{
    const Pb__ScanRowsRequest *request = gc->request;
    struct chain_scan scan = {gc, request->boundary, gc->reply, {0}};
    if (gc->lookup.view->newest < request->boundary)
        return error_new(ERR_RETRY, "a chain has lost its end during a count");
    scan.page->reached = request->boundary;
    status code = index_walk(gc->server->index, gc->chain->prefix, request->after + 1,
                             WALK_FORWARDS, scan_synchrun, &scan);
    buffer_free(&scan.metadata);
    return code;
}
