/* What a chain tells a count. Only tables are read, so unreadable blocks count like any others. */
#include "storaged/deletion.h"

#include "gc/checkpoint.h"
#include "gc/survey.h"

enum {
    PAGE_BYTES = 2 << 20
};

struct burial {
    struct chain *chain;
    uint64_t counted;
    struct buffer table;
};

static void bury_whole(struct buffer *table, uint64_t position)
{
    deaths_put(table, position, &(struct ranges){&WHOLE_RANGE, 1, 1});
}

/* What a term passed over is never counted, so it must never come back: not by a later ruling, and
 * not from a disk that alone has it. A stray that we know of is counted instead. */
static status bury_passed_over(void *context, const struct summary *term, bool *stop)
{
    struct burial *burial = context;
    struct index *index = burial->chain->storage->around.index;
    const struct view *view = burial->chain->view;
    struct summary last, next;
    if ((*stop = term->position <= burial->counted) || !term->previous ||
        !view_counts(view, term->position))
        return OK;
    TRY(index_nearest(index, view->prefix, term->previous, WALK_BACKWARDS, &last));
    TRY(index_nearest(index, view->prefix, term->previous + 1, WALK_FORWARDS, &next));
    if (next.position != term->previous + 1 && last.kind != RECORD_REST &&
        term->previous + 1 < term->position)
        bury_whole(&burial->table, term->previous + 1);
    while (next.position && next.position < term->position) {
        unsigned strongest = next.classes ? 31 - (unsigned)__builtin_clz(next.classes) : 0;
        enum verdict verdict = view_verdict(view, next.position, strongest);
        if (next.position > burial->counted && next.classes &&
            (verdict == VERDICT_CUT || verdict == VERDICT_UNFINISHED))
            bury_whole(&burial->table, next.position);
        TRY(index_nearest(index, view->prefix, next.position + 1, WALK_FORWARDS, &next));
    }
    return OK;
}

static status uncount_in_draft(void *context, struct map *draft)
{
    (void)context;
    if (draft->pb->phase != PB__PHASE__PHASE_IDLE)
        return error_new(ERR_RETRY, "a collection is under way; `sherd gc` finishes it");
    map_forget_counts(draft);
    return OK;
}

status chain_void_counts(struct chain *chain)
{
    return coordinator_change(chain->storage->around.coordinator, uncount_in_draft, NULL);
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
    const struct surroundings *around = &chain->storage->around;
    struct summary last;
    uint64_t reached = 0;
    bool is_whole;
    TRY(index_nearest(around->index, chain->prefix, counted, WALK_BACKWARDS, &last));
    TRY(view_is_whole(chain->view, around->coordinator, &is_whole));
    if (!is_whole)
        TRY(index_walk(around->index, chain->prefix, 0, WALK_FORWARDS, follow_link, &reached));
    if (last.position == counted && (is_whole || reached >= chain->view->newest))
        return OK;
    TRY(chain_void_counts(chain));
    return error_new(ERR_RETRY, "a chain has lost some of its records, so counting starts over");
}

/* We are the writer by a map that the collector has made, or a later one. No write is under way,
 * and each later one sees that map, whoever takes it. */
static status draw_boundary(struct chain *chain, void *context)
{
    struct sitting *sitting = context;
    struct burial burial = {chain, sitting->supernode->counted, {0}};
    if (burial.counted && sitting->map->pb->phase == PB__PHASE__PHASE_IDLE)
        TRY(check_counts_survive(chain, burial.counted));
    status code = index_walk(sitting->around->index, chain->prefix, chain->view->newest,
                             WALK_TERMS_BACKWARDS, bury_passed_over, &burial);
    if (code == OK)
        code = buffer_status(&burial.table);
    if (code == OK && burial.table.size)
        code = chain_append_table(chain, RECORD_DEATHS, buffer_slice(&burial.table));
    if (code == OK)
        buffer_put_varint(sitting->out, chain->view->newest);
    buffer_free(&burial.table);
    return code;
}

status consult_boundary(struct sitting *sitting)
{
    if (sitting->question->stamp)
        return chain_act(sitting->chain, draw_boundary, sitting);
    buffer_put_varint(sitting->out, sitting->lookup.view->newest);
    return OK;
}

struct scan {
    struct sitting *sitting;
    uint64_t reached;
    struct buffer head;
};

static status scan_rows(struct sitting *sitting, struct rows rows)
{
    for (struct row row; rows_next(&rows, &row);) {
        struct root_standing standing;
        bool is_root = address_is_root(&row.address);
        TRY(lookup_turn_to(&sitting->lookup, row.copy.position));
        if (ranges_cover(&sitting->lookup.dead, row.copy.offset))
            continue;
        buffer_put_u8(sitting->out, is_root ? SCAN_ROOT : SCAN_BLOCK);
        buffer_put_varint(sitting->out, row.copy.position);
        if (is_root) {
            TRY(lookup_standing(&sitting->lookup, row.key, &standing));
            buffer_put_u8(sitting->out, standing.is_deleted);
        } else {
            address_put(sitting->out, &row.address);
        }
        buffer_put_sized(sitting->out, row.pointers.data, row.pointers.size);
    }
    return OK;
}

static status scan_marks(struct sitting *sitting, uint64_t position, struct slice table)
{
    for (struct cursor in = cursor_over(table); in.left;) {
        struct mark mark;
        mark_take(&in, &mark);
        TRY(survey_status(&in));
        if (mark.kind != MARK_DELETION || !prefix_covers(sitting->chain->prefix, mark_route(&mark)))
            continue;
        buffer_put_u8(sitting->out, SCAN_DELETION);
        buffer_put_varint(sitting->out, position);
        buffer_put_sized(sitting->out, mark.key.data, mark.key.size);
    }
    return OK;
}

static status scan_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct scan *scan = context;
    struct sitting *sitting = scan->sitting;
    const struct view *view = sitting->lookup.view;
    struct record_header header;
    struct slice table;
    if ((*stop = summary->position > sitting->question->until))
        return OK;
    bool has_marks = summary->kind == RECORD_MARKS && view_counts(view, summary->position);
    TRY(lookup_turn_to(&sitting->lookup, summary->position));
    if ((!summary->row_count && !has_marks) || ranges_are_whole(&sitting->lookup.dead))
        return OK;
    status code = read_head(sitting->around, view, summary->position, &scan->head, &header, &table);
    if (code == ERR_MISSING && !sitting->question->stamp && !view_counts(view, summary->position))
        return OK;
    if (code == ERR_MISSING)
        return error_new(ERR_RETRY, "no disk can give the table of a synchrun, so nothing is "
                                    "collected; bring back those that are absent");
    TRY(code);
    TRY(has_marks ? scan_marks(sitting, summary->position, table)
                  : scan_rows(sitting, rows_of(&header, table)));
    if ((*stop = sitting->out->size >= PAGE_BYTES))
        scan->reached = summary->position;
    return OK;
}

status consult_scan(struct sitting *sitting)
{
    struct scan scan = {sitting, sitting->question->until, {0}};
    if (sitting->lookup.view->newest < sitting->question->until)
        return error_new(ERR_RETRY, "a chain has lost its end during a count");
    buffer_put_u64(sitting->out, 0);
    status code = index_walk(sitting->around->index, sitting->chain->prefix,
                             sitting->question->after + 1, WALK_FORWARDS, scan_synchrun, &scan);
    buffer_free(&scan.head);
    TRY(code == OK ? buffer_status(sitting->out) : code);
    store_u64(sitting->out->data, scan.reached);
    return OK;
}

/* A block's copies that are not dead, up to the boundary. */
struct stock {
    struct buffer alive, condemned; /* as gc_copy_put lists them */
    struct buffer outdone; /* the deltas that are alive, if a whole copy has replaced them */
    bool is_counted;       /* some copy is, and is alive */
};

static void stock_free(struct stock *stock)
{
    buffer_free(&stock->alive);
    buffer_free(&stock->condemned);
    buffer_free(&stock->outdone);
}

/* Whether the block in hand has deltas, and a sound whole copy that is as strong as any of them. */
static status find_outdone(struct sitting *sitting, bool *are_outdone)
{
    const struct entry *entry = &sitting->lookup.entry;
    unsigned strongest = 0;
    *are_outdone = false;
    for (size_t i = 0; i < entry->copies.count; i++)
        if (entry->copies.items[i].is_delta)
            strongest = MAX(strongest, entry->copies.items[i].redundancy);
    for (size_t i = 0; strongest && !*are_outdone && i < entry->copies.count; i++) {
        const struct copy *copy = &entry->copies.items[i];
        if (!copy->is_delta && copy->redundancy >= strongest &&
            copy->position <= sitting->question->until)
            TRY(lookup_is_sound(&sitting->lookup, copy, are_outdone));
    }
    return OK;
}

static status take_stock(struct sitting *sitting, const struct address *address,
                         struct stock *stock)
{
    struct lookup *lookup = &sitting->lookup;
    unsigned width = lookup->view->width;
    buffer_clear(&stock->alive);
    buffer_clear(&stock->condemned);
    buffer_clear(&stock->outdone);
    stock->is_counted = false;
    bool are_outdone;
    TRY(index_get_block(sitting->around->index, address, &lookup->entry));
    TRY(find_outdone(sitting, &are_outdone));
    for (size_t i = 0; i < lookup->entry.copies.count; i++) {
        const struct copy *copy = &lookup->entry.copies.items[i];
        TRY(lookup_turn_to(lookup, copy->position));
        if (copy->position > sitting->question->until || ranges_cover(&lookup->dead, copy->offset))
            continue;
        bool is_condemned = ranges_cover(&lookup->condemned, copy->offset);
        uint32_t slot = slot_size(copy, width);
        struct slice base = entry_base(&lookup->entry, copy);
        uint64_t bytes =
            (slot + address_size(address) + 5 + lookup->entry.pointers.size + base.size) * width;
        struct gc_copy listed = {copy->position, copy->offset, copy->offset + slot, bytes, base};
        bool is_outdone = are_outdone && copy->is_delta;
        /* One that is outdone is not to be revived. */
        if (!is_condemned || !is_outdone)
            gc_copy_put(is_condemned ? &stock->condemned : &stock->alive, &listed);
        if (!is_condemned && is_outdone)
            gc_copy_put(&stock->outdone, &listed);
        stock->is_counted |= !is_condemned && copy->position <= sitting->supernode->counted;
    }
    TRY(buffer_status(&stock->alive));
    TRY(buffer_status(&stock->outdone));
    return buffer_status(&stock->condemned);
}

static void put_detail(struct sitting *sitting, const struct buffer *copies)
{
    buffer_put_sized(sitting->out, sitting->lookup.entry.pointers.data,
                     sitting->lookup.entry.pointers.size);
    buffer_put_sized(sitting->out, copies->data, copies->size);
}

struct root_search {
    struct sitting *sitting;
    struct stock stock;
};

static status list_copies_of_root(void *context, struct slice key, struct slice addresses,
                                  bool *stop)
{
    struct root_search *search = context;
    struct sitting *sitting = search->sitting;
    bool wants_keys = sitting->question->kind == CONSULT_CHECKPOINTS;
    *stop = !wants_keys;
    if (wants_keys ? key.size != CHECKPOINT_KEY_BYTES ||
                         !prefix_covers(sitting->chain->prefix, route_of_key(key))
                   : slice_compare(key, sitting->question->rows) != 0)
        return OK;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        TRY(take_stock(sitting, &address, &search->stock));
        if (search->stock.alive.size == 0)
            continue;
        if (wants_keys) {
            buffer_put(sitting->out, key.data, key.size);
            break;
        }
        address_put(sitting->out, &address);
        put_detail(sitting, &search->stock.alive);
    }
    return OK;
}

static status search_roots(struct sitting *sitting, struct slice prefix)
{
    struct root_search search = {.sitting = sitting};
    TRY(root_key_check(prefix));
    lookup_as_of(&sitting->lookup, sitting->map, UINT64_MAX);
    status code =
        index_walk_roots(sitting->around->index, prefix, prefix, list_copies_of_root, &search);
    stock_free(&search.stock);
    return code;
}

status consult_checkpoints(struct sitting *sitting)
{
    return search_roots(sitting, CHECKPOINT_KEY_PREFIX);
}

status consult_root(struct sitting *sitting)
{
    return search_roots(sitting, sitting->question->rows);
}

static status inquire(struct sitting *sitting, struct cursor *in, struct stock *stock,
                      struct buffer *scratch)
{
    struct address address;
    uint64_t noted;
    address_take(in, &address);
    int64_t change = (int64_t)cursor_u64(in);
    if (in->failed)
        return error_new(ERR_INVALID, "a list of addresses is malformed");
    TRY(take_stock(sitting, &address, stock));
    TRY(index_get_count(sitting->around->index, &address, sitting->map,
                        sitting->supernode->counts_floor, scratch, &noted));
    uint64_t count = noted ? noted - 1 : stock->is_counted;
    bool is_used = count + (uint64_t)change != 0;
    enum inquiry_detail wanted = sitting->question->option;
    const struct buffer *copies = wanted == DETAIL_IF_REVIVED ? &stock->condemned : &stock->alive;
    bool has_detail = copies->size && (wanted == DETAIL_ALWAYS ||
                                       wanted == (is_used ? DETAIL_IF_REVIVED : DETAIL_IF_UNUSED));
    bool thins = wanted == DETAIL_IF_UNUSED && is_used && stock->outdone.size;
    buffer_put_varint(sitting->out, count);
    buffer_put_u8(sitting->out,
                  (uint8_t)((noted ? FACT_NOTED : 0) | (stock->alive.size ? FACT_ALIVE : 0) |
                            (has_detail ? FACT_DETAIL : 0) |
                            (thins ? FACT_DETAIL | FACT_OUTDONE : 0)));
    if (has_detail || thins)
        put_detail(sitting, thins ? &stock->outdone : copies);
    return OK;
}

status consult_inquire(struct sitting *sitting)
{
    struct stock stock = {0};
    struct buffer scratch = {0};
    status code = OK;
    lookup_as_of(&sitting->lookup, sitting->map, UINT64_MAX);
    for (struct cursor in = cursor_over(sitting->question->rows);
         code == OK && in.left && sitting->out->size < PAGE_BYTES;)
        code = inquire(sitting, &in, &stock, &scratch);
    stock_free(&stock);
    buffer_free(&scratch);
    return code;
}
