#include "storaged/gc/deletion.h"

#include "storaged/gc/collector.h"

status sitting_tell_end(struct sitting *sitting)
{
    struct view *view;
    TRY(chain_view(sitting->chain, true, &view));
    buffer_put_varint(sitting->out, view->newest);
    view_release(view);
    return OK;
}

static status consult_note(struct sitting *sitting)
{
    struct slice table = sitting->question->rows;
    if (table.size < 9 || !sitting->question->stamp ||
        load_u64(table.data) != sitting->question->stamp)
        return error_new(ERR_INVALID, "a table of notes is malformed");
    TRY(chain_record(sitting->chain, RECORD_NOTES, table));
    return sitting_tell_end(sitting);
}

struct obituary {
    struct sitting *sitting;
    uint64_t last;
};

/* A position may come once for each prefix that the chain has had, so a page ends between two. */
static status list_deaths(void *context, uint64_t position, const struct ranges *ranges)
{
    struct obituary *obituary = context;
    struct sitting *sitting = obituary->sitting;
    if (position <= sitting->question->after ||
        (position != obituary->last && sitting->out->size >= PAGE_BYTES))
        return OK;
    obituary->last = position;
    deaths_put(sitting->out, position, ranges);
    return OK;
}

static status consult_deaths(struct sitting *sitting)
{
    return index_walk_ranges(sitting->around->index, 0, sitting->chain->prefix, list_deaths,
                             &(struct obituary){sitting, 0});
}

static const struct {
    status (*answer)(struct sitting *sitting);
    bool writes; /* whatever its stamp */
} consultants[] = {
    [CONSULT_MARK] = {consult_mark, true},
    [CONSULT_LOCKS] = {consult_locks, false},
    [CONSULT_LOG] = {consult_log, false},
    [CONSULT_BOUNDARY] = {consult_boundary, false},
    [CONSULT_SCAN] = {consult_scan, false},
    [CONSULT_CHECKPOINTS] = {consult_checkpoints, false},
    [CONSULT_ROOT] = {consult_root, false},
    [CONSULT_INQUIRE] = {consult_inquire, false},
    [CONSULT_NOTE] = {consult_note, true},
    [CONSULT_CONCLUDE] = {consult_conclude, true},
    [CONSULT_SWEEP] = {consult_sweep, true},
    [CONSULT_DEATHS] = {consult_deaths, false},
    [CONSULT_ACCEPT_LOSS] = {consult_accept_loss, true},
};

static status sit(struct sitting *sitting)
{
    const struct consultation *question = sitting->question;
    if (!(sitting->supernode = map_find(sitting->map, sitting->chain->prefix)))
        return chain_is_gone(sitting->chain->storage);
    if (question->stamp > sitting->map->pb->stamp)
        return error_new(ERR_UNAVAILABLE, "a storage server has not heard of this collection");
    if (question->stamp && question->stamp < sitting->map->pb->stamp)
        return error_new(ERR_RETRY, "another collection has taken over");
    /* A table that nobody can read may hold a root, a lock or a count. */
    if (question->kind != CONSULT_LOCKS && question->kind != CONSULT_LOG)
        TRY(lookup_check_exact(&sitting->lookup));
    TRY(consultants[question->kind].answer(sitting));
    return buffer_status(sitting->out);
}

status chain_consult(struct chain *chain, const struct consultation *question, struct buffer *out)
{
    if (question->kind == CONSULT_COLLECT)
        return collector_consult(chain->storage->collector, question->rows, out);
    if (question->kind >= COUNT_OF(consultants) || !consultants[question->kind].answer)
        return error_new(ERR_NEWER, "this storage server does not know question %u; upgrade it",
                         question->kind);
    struct view *view;
    TRY(chain_view(chain, question->stamp || consultants[question->kind].writes, &view));
    struct map *map = coordinator_map(chain->storage->around.coordinator);
    struct sitting sitting = {chain, &chain->storage->around, question, map, .out = out};
    status code = lookup_begin(&sitting.lookup, chain, view);
    if (code == OK)
        code = sit(&sitting);
    lookup_end(&sitting.lookup);
    map_release(map);
    return code;
}
