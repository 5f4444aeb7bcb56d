#include "storaged/chain/chain_view.h"

#include "storaged/chain/chain.h"
#include "storaged/chain/index_catch_up.h"

#include <stdlib.h>

static status view_new(struct prefix prefix, unsigned width, struct view **out)
{
    struct view *view = calloc(1, sizeof *view);
    if (!view)
        return error_memory();
    atomic_init(&view->references, 1);
    view->prefix = prefix;
    view->width = width;
    *out = view;
    return OK;
}

struct view *view_retain(struct view *view)
{
    atomic_fetch_add(&view->references, 1);
    return view;
}

void view_release(struct view *view)
{
    if (!view || atomic_fetch_sub(&view->references, 1) != 1)
        return;
    holdings_free(&view->holdings);
    free(view->answered.items);
    free(view->decisions.items);
    free(view->gaps.items);
    free(view);
}

/* Hands a new view to the caller if it could be filled in, and releases it otherwise. */
static status hand_over(struct view *view, status code, struct view **out)
{
    if (code == OK)
        *out = view;
    else
        view_release(view);
    return code;
}

static struct spans *find_spans(const struct view *view, uint32_t disk, unsigned component)
{
    for (size_t i = 0; i < view->holdings.count; i++)
        if (view->holdings.items[i].disk == disk && view->holdings.items[i].component == component)
            return &view->holdings.items[i].spans;
    return NULL;
}

const struct spans *view_spans(const struct view *view, uint32_t disk, unsigned component)
{
    return find_spans(view, disk, component);
}

bool view_answered(const struct view *view, uint32_t disk)
{
    return disk_numbers_have(&view->answered, disk);
}

static const struct tail_decision *find_decision(const struct view *view, uint64_t position)
{
    for (size_t i = 0; i < view->decisions.count; i++)
        if (view->decisions.items[i].position == position)
            return &view->decisions.items[i];
    return NULL;
}

uint32_t view_holders(const struct view *view, struct coordinator *coordinator, uint64_t position,
                      uint32_t disks[MAX_WIDTH])
{
    uint32_t holders = 0;
    for (size_t i = 0; i < view->holdings.count; i++) {
        const struct holding *holding = &view->holdings.items[i];
        if (!spans_cover(&holding->spans, position) ||
            !coordinator_disk_is_up(coordinator, holding->disk))
            continue;
        holders |= bit(holding->component);
        if (disks)
            disks[holding->component] = holding->disk;
    }
    return holders;
}

bool view_has_given_up(const struct view *view, uint64_t position)
{
    const struct tail_decision *decision = find_decision(view, position);
    return decision && !decision->open &&
           (decision->tail_state == TAIL_UNFINISHED || decision->tail_state == TAIL_REFUTED);
}

bool view_may_yet_show(const struct view *view, uint64_t position, unsigned redundancy)
{
    enum tail_state tail_state = view_tail_state(view, position, redundancy);
    if (tail_state != TAIL_UNFINISHED)
        return tail_state == TAIL_ORPHAN;
    /* No term has recovered the newest synchrun yet, so its state is only a prediction. */
    return position == view->newest ||
           (position < view->newest && !view_has_given_up(view, position));
}

bool view_has_refuted(const struct view *view, uint64_t position)
{
    const struct tail_decision *decision = find_decision(view, position);
    return decision && decision->tail_state == TAIL_REFUTED;
}

bool view_has_open_decision(const struct view *view)
{
    for (size_t i = 0; i < view->decisions.count; i++)
        if (view->decisions.items[i].open)
            return true;
    return false;
}

bool view_counts(const struct view *view, uint64_t position)
{
    return view_tail_state(view, position, 0) <= TAIL_IN_DOUBT &&
           !(view->tail_abandoned && position == view->newest);
}

enum tail_state view_tail_state(const struct view *view, uint64_t position, unsigned redundancy)
{
    if (position > view->newest)
        return TAIL_UNFINISHED;
    const struct tail_decision *decision = find_decision(view, position);
    if (decision)
        return decision->tail_state == TAIL_REFUTED ? TAIL_IN_DOUBT : decision->tail_state;
    for (size_t i = 0; i < view->gaps.count; i++) {
        const struct gap *gap = &view->gaps.items[i];
        if (position > gap->after && position < gap->before)
            return gap->witnesses > redundancy ? TAIL_CUT : TAIL_ORPHAN;
    }
    return TAIL_KEPT;
}

status view_is_whole(const struct view *view, struct coordinator *coordinator, bool *whole)
{
    struct spans joined = {0};
    status code = OK;
    *whole = true;
    for (unsigned component = 0; view->newest && *whole && component < view->width; component++) {
        joined.count = 0;
        for (size_t i = 0; code == OK && i < view->holdings.count; i++) {
            const struct holding *holding = &view->holdings.items[i];
            if (holding->component == component &&
                coordinator_disk_is_up(coordinator, holding->disk))
                code = spans_append_all(&joined, &holding->spans);
        }
        spans_normalise(&joined);
        *whole = code == OK && joined.count == 1 && joined.items[0].previous == 0 &&
                 joined.items[0].last >= view->newest;
    }
    free(joined.items);
    return code;
}

static status add_holding(struct view *view, const struct holding *holding)
{
    TRY(ARRAY_PUSH(&view->holdings, ((struct holding){holding->disk, holding->component, {0}})));
    return spans_append_all(&view->holdings.items[view->holdings.count - 1].spans, &holding->spans);
}

/* Anything else is left over, and about to be dropped. */
static bool is_wanted(const struct holding *holding, const Pb__Supernode *supernode)
{
    return holding->component < supernode->n_components &&
           (supernode->may_overflow ||
            component_has_disk(supernode->components[holding->component], holding->disk));
}

struct disk_answer {
    uint32_t disk;
    bool answered;
    bool is_witness; /* false for a moved disk, which may be an old copy */
    struct holdings holdings;
};

struct chain_survey {
    const struct server_context *server;
    struct prefix prefix;
    uint32_t fence;
    struct ARRAY_OF(struct disk_answer) answers;
};

static status survey_one(void *context, size_t index)
{
    struct chain_survey *survey = context;
    struct disk_answer *answer = &survey->answers.items[index];
    struct transport *transport = survey->server->transport;
    if (!coordinator_disk_is_up(survey->server->coordinator, answer->disk))
        return OK;
    answer->is_witness = coordinator_disk_is_in_place(survey->server->coordinator, answer->disk);
    status code = transport->disk->survey(transport, answer->disk, survey->prefix, survey->fence,
                                          &answer->holdings);
    answer->answered = code == OK;
    answer->is_witness &= coordinator_disk_is_in_place(survey->server->coordinator, answer->disk);
    return code == ERR_MEMORY ? code : OK;
}

static status list_disks(struct chain_survey *survey, const struct map *map,
                         const Pb__Supernode *supernode)
{
    for (uint32_t disk = 0; supernode->may_overflow && disk < map_disk_count(map); disk++)
        TRY(ARRAY_PUSH(&survey->answers, ((struct disk_answer){.disk = disk})));
    for (size_t c = 0; c < supernode->n_components; c++) {
        for (size_t s = 0; s < supernode->components[c]->n_stays; s++) {
            uint32_t disk = supernode->components[c]->stays[s]->disk;
            size_t i = 0;
            while (i < survey->answers.count && survey->answers.items[i].disk != disk)
                i++;
            if (i == survey->answers.count)
                TRY(ARRAY_PUSH(&survey->answers, ((struct disk_answer){.disk = disk})));
        }
    }
    return OK;
}

static status take_answer(struct view *view, const Pb__Supernode *supernode,
                          const struct disk_answer *answer)
{
    if (answer->is_witness)
        TRY(ARRAY_PUSH(&view->answered, answer->disk));
    for (size_t i = 0; i < answer->holdings.count; i++) {
        const struct holding *holding = &answer->holdings.items[i];
        if (!is_wanted(holding, supernode))
            continue;
        TRY(add_holding(view, holding));
        view->newest = MAX(view->newest, spans_last(&holding->spans));
    }
    return OK;
}

static status survey_disks(const struct server_context *server, const struct map *map,
                           const Pb__Supernode *supernode, uint32_t fence, struct view *view)
{
    struct chain_survey survey = {server, view->prefix, fence, {0}};
    status code = list_disks(&survey, map, supernode);
    if (code == OK)
        code = pool_for_each(server->pool, survey.answers.count, view->width, survey_one, &survey);
    for (size_t i = 0; i < survey.answers.count; i++) {
        if (code == OK && survey.answers.items[i].answered)
            code = take_answer(view, supernode, &survey.answers.items[i]);
        holdings_free(&survey.answers.items[i].holdings);
    }
    free(survey.answers.items);
    return code;
}

struct chain_history {
    struct index *index;
    struct view *view;
    uint64_t limit; /* a term after this position was skipped by a later one, and is ignored */
    /* While a view is kept, the index may learn of an orphan that a term after this position has
     * skipped. A count has recorded the earlier ones as dead. */
    uint64_t settled;
    struct tail_decisions decisions;
};

static status read_term(void *context, const struct summary *term, bool *stop)
{
    struct chain_history *history = context;
    struct view *view = history->view;
    *stop = false;
    if (term->position > history->limit)
        return OK;
    history->limit = term->previous;

    struct gap gap = {term->previous, term->position, 0};
    history->decisions.count = 0;
    TRY(term_table_take(term->term_table, &gap.witnesses, &history->decisions));
    for (size_t i = 0; i < history->decisions.count; i++)
        if (!find_decision(view, history->decisions.items[i].position))
            TRY(ARRAY_PUSH(&view->decisions, history->decisions.items[i]));

    if (term->position > history->settled && term->previous + 1 < term->position)
        return ARRAY_PUSH(&view->gaps, gap);
    struct summary next;
    TRY(index_nearest(history->index, view->prefix, term->previous + 1, WALK_FORWARDS, &next));
    return next.position < term->position ? ARRAY_PUSH(&view->gaps, gap) : OK;
}

/* Until a term has recovered the newest synchrun, this predicts the outcome from which disks hold
 * it. */
static status predict_tail(const struct server_context *server, const Pb__Supernode *supernode,
                           const struct summary *tail, struct view *view)
{
    bool passed_by = false;
    for (unsigned c = 0; c < view->width; c++) {
        uint32_t disk = component_disk_in(supernode->components[c], position_term(tail->position));
        const struct spans *spans = view_spans(view, disk, c);
        passed_by |= spans && spans_last(spans) == tail->previous;
    }
    view->tail_abandoned = passed_by && tail->row_count > 1; /* a root is always alone */
    unsigned weakest = (unsigned)__builtin_ctz(tail->classes);
    unsigned holders = count_bits(view_holders(view, server->coordinator, tail->position, NULL));
    if (!passed_by || holders >= view->width - weakest)
        return OK;
    return ARRAY_PUSH(&view->decisions,
                      ((struct tail_decision){tail->position, TAIL_UNFINISHED, false}));
}

static status read_history(const struct server_context *server, const Pb__Supernode *supernode,
                           struct view *view)
{
    struct chain_history history = {
        server->index, view, UINT64_MAX, server->has_peers ? supernode->counted : UINT64_MAX, {0}};
    status code = index_walk(server->index, view->prefix, view->newest, WALK_TERMS_BACKWARDS,
                             read_term, &history);
    free(history.decisions.items);
    TRY(code);

    struct summary tail;
    TRY(index_nearest(server->index, view->prefix, view->newest, WALK_BACKWARDS, &tail));
    view->at_rest = tail.position == view->newest && tail.classes == 0;
    if (tail.position == view->newest && tail.classes)
        TRY(predict_tail(server, supernode, &tail, view));
    return OK;
}

/* Nobody waits for a disk that is on its way out, but one component at least must answer. */
static bool term_has_witnesses(const struct map *map, const Pb__Supernode *supernode,
                               const struct view *view, uint32_t term, unsigned wanted)
{
    unsigned heard = 0, excused = 0;
    for (unsigned c = 0; c < view->width; c++) {
        uint32_t disk = component_disk_in(supernode->components[c], term);
        if (view_answered(view, disk))
            heard++;
        else
            excused += !map_disk_serves(map, disk);
    }
    return heard && heard + excused >= wanted;
}

/* An acknowledgement takes every component, so one fenced component of a term both stops its writer
 * and has all that it acknowledged. We need one for each term that may have written last. */
static bool has_witnesses(const struct map *map, const Pb__Supernode *supernode,
                          const struct view *view, unsigned wanted)
{
    uint32_t first = position_term(view->newest);
    bool enough = term_has_witnesses(map, supernode, view, first, wanted);
    for (unsigned c = 0; c < view->width; c++) {
        for (size_t s = 0; s < supernode->components[c]->n_stays; s++) {
            uint32_t term = supernode->components[c]->stays[s]->first_term;
            enough =
                enough && (term <= first || term_has_witnesses(map, supernode, view, term, wanted));
        }
    }
    return enough;
}

uint32_t view_components_away(const struct view *view, const struct map *map,
                              struct coordinator *coordinator)
{
    const Pb__Supernode *supernode = map_find(map, view->prefix);
    uint32_t away = supernode ? 0 : low_bits(view->width);
    for (uint32_t disk = 0; supernode && disk < map_disk_count(map); disk++) {
        if (map_disk_is_removed(map, disk) ||
            (view_answered(view, disk) && coordinator_disk_is_up(coordinator, disk)))
            continue;
        for (unsigned c = 0; c < view->width; c++)
            if (supernode->may_overflow || component_has_disk(supernode->components[c], disk))
                away |= bit(c);
    }
    return away;
}

bool view_may_miss_synchruns(const struct view *view, const struct server_context *server)
{
    if (!view->may_miss_synchruns || !view->end_is_known)
        return view->may_miss_synchruns;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    bool is_heard = !view_components_away(view, map, server->coordinator);
    return !is_heard;
}

static status fill(const struct server_context *server, const struct map *map,
                   const Pb__Supernode *supernode, uint32_t fence, uint64_t *caught_up,
                   struct view *view)
{
    /* The index first: another server may be writing, and what it adds later is not surveyed. */
    struct summary tail;
    bool has_holes;
    TRY(index_nearest(server->index, view->prefix, UINT64_MAX, WALK_BACKWARDS, &tail));
    view->newest = tail.position;
    TRY(survey_disks(server, map, supernode, fence, view));
    TRY(index_catch_up(server, view, caught_up, &has_holes));
    TRY(read_history(server, supernode, view));
    TRY(index_decided(server, view));
    view->end_is_known = has_witnesses(map, supernode, view, 1);
    unsigned redundancy = map_settings(map)->redundancy;
    unsigned quorum = MIN(redundancy + 1, view->width - redundancy);
    uint32_t heard = 0;
    for (size_t i = 0; i < view->holdings.count; i++)
        heard |= bit(view->holdings.items[i].component);
    view->end_is_sure = has_witnesses(map, supernode, view, quorum);
    view->is_mostly_silent = !view->end_is_sure && count_bits(heard) < quorum;
    view->may_miss_synchruns =
        !view->end_is_known || (has_holes && view_components_away(view, map, server->coordinator));
    return OK;
}

status view_load(const struct server_context *server, const struct map *map, struct prefix prefix,
                 uint32_t fence, uint64_t *caught_up, struct view **out)
{
    const Pb__Supernode *supernode = map_find(map, prefix);
    if (!supernode)
        return error_not_ok(chain_is_gone(server));
    struct view *view;
    TRY(view_new(prefix, map_width(map), &view));
    return hand_over(view, fill(server, map, supernode, fence, caught_up, view), out);
}

static status derive(const struct view *from, const struct disk_numbers *without,
                     const Pb__Supernode *supernode, const struct holdings *more, struct view *view)
{
    for (size_t i = 0; i < from->holdings.count; i++) {
        const struct holding *each = &from->holdings.items[i];
        if (!disk_numbers_have(without, each->disk) && (!supernode || is_wanted(each, supernode)))
            TRY(add_holding(view, each));
    }
    for (size_t i = 0; more && i < more->count; i++)
        if (supernode && is_wanted(&more->items[i], supernode))
            TRY(add_holding(view, &more->items[i]));
    for (size_t i = 0; i < from->answered.count; i++)
        TRY(ARRAY_PUSH(&view->answered, from->answered.items[i]));
    for (size_t i = 0; i < from->decisions.count; i++)
        TRY(ARRAY_PUSH(&view->decisions, from->decisions.items[i]));
    for (size_t i = 0; i < from->gaps.count; i++)
        TRY(ARRAY_PUSH(&view->gaps, from->gaps.items[i]));
    view->newest = from->newest;
    view->tail_abandoned = from->tail_abandoned;
    view->at_rest = from->at_rest;
    view->end_is_known = from->end_is_known;
    view->end_is_sure = from->end_is_sure;
    view->is_mostly_silent = from->is_mostly_silent;
    view->may_miss_synchruns = from->may_miss_synchruns;
    return OK;
}

status view_derive(const struct view *view, const struct disk_numbers *without,
                   const Pb__Supernode *supernode, const struct holdings *more, struct view **out)
{
    struct view *next;
    TRY(view_new(view->prefix, view->width, &next));
    return hand_over(next, derive(view, without, supernode, more, next), out);
}

static status advance(const Pb__Supernode *supernode, const struct record_header *header,
                      struct view *view)
{
    for (unsigned c = 0; c < view->width; c++) {
        uint32_t home = component_home(supernode->components[c]);
        if (!find_spans(view, home, c))
            TRY(add_holding(view, &(struct holding){home, (uint8_t)c, {0}}));
        TRY(spans_add(find_spans(view, home, c), header->previous, header->id.position));
    }
    view->newest = header->id.position;
    view->end_is_known = true;
    view->tail_abandoned = false;
    view->at_rest = header->kind != RECORD_BLOCKS;
    return OK;
}

status view_advance(const struct view *view, const Pb__Supernode *supernode,
                    const struct record_header *header, struct view **out)
{
    struct view *next;
    TRY(view_derive(view, NULL, NULL, NULL, &next));
    next->series = header->kind == RECORD_DEATHS ? 0 : view->series;
    return hand_over(next, advance(supernode, header, next), out);
}
