#include "gc/count/count.h"

#include "format/block/checkpoint.h"
#include "gc/count/note.h"

#include <stdlib.h>
#include <string.h>

enum {
    LINE_TURNED = 2,     /* condemned, or revived, in this half */
    LINE_NEEDS_NOTE = 4, /* of line.count */
    LINE_THINNED = 8,    /* its deltas are condemned, since it has a whole copy */
    NOTE_BYTES = 1 << 20,
    UNSENT_BYTES = 8 << 20
};

struct dead_run {
    uint64_t position;
    uint32_t from, to;
};

/* Notes that a chain has yet to be sent. */
struct unsent_notes {
    struct ARRAY_OF(struct dead_run) copies;
    struct buffer counts;
};

struct count_pass {
    struct survey *survey;
    bool revives;
    struct freed_totals *freed;
    struct unsent_notes *unsent; /* by chain */
    size_t unsent_bytes;
    struct buffer table;
};

static int in_chain_order(const void *left, const void *right)
{
    const struct dead_run *a = left, *b = right;
    return a->position != b->position ? ORDER(a->position, b->position) : ORDER(a->from, b->from);
}

/* One synchrun's copies, as a record of deaths lists them. Returns how many it took. */
static size_t put_ranges(struct buffer *table, const struct dead_run *copies, size_t left)
{
    size_t count = 0, ranges = 0;
    for (; count < left && copies[count].position == copies->position; count++)
        ranges += count == 0 || copies[count].from != copies[count - 1].to;
    buffer_put_varint(table, copies->position);
    buffer_put_varint(table, ranges);
    for (size_t first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && copies[last + 1].from == copies[last].to)
            last++;
        buffer_put_varint(table, copies[first].from - (first ? copies[first - 1].to : 0));
        buffer_put_varint(table, copies[last].to - copies[first].from);
    }
    return count;
}

static void begin_table(struct count_pass *half, enum note_kind kind)
{
    buffer_clear(&half->table);
    buffer_put_u64(&half->table, half->survey->attempt_id);
    buffer_put_u8(&half->table, kind);
}

static status send_table(struct count_pass *half, size_t chain)
{
    struct rpc call;
    TRY(buffer_status(&half->table));
    Pb__AddNotesRequest *request =
        rpc_begin(&call, &storage_api, &pb__add_notes_request__descriptor);
    request->table = field_borrow(buffer_slice(&half->table));
    status code = survey_send(half->survey, chain, &call);
    const Pb__AddNotesReply *reply = call.reply;
    half->survey->chains[chain].noted = reply->position;
    return rpc_end(&call, code);
}

static status send_notes(struct count_pass *half, size_t chain)
{
    struct unsent_notes *unsent = &half->unsent[chain];
    if (unsent->copies.count) {
        array_sort(unsent->copies.items, unsent->copies.count, sizeof(struct dead_run),
                   in_chain_order);
        begin_table(half, NOTE_RANGES);
        for (size_t i = 0; i < unsent->copies.count;)
            i += put_ranges(&half->table, unsent->copies.items + i, unsent->copies.count - i);
        TRY(send_table(half, chain));
    }
    TRY(buffer_status(&unsent->counts));
    if (unsent->counts.size) {
        begin_table(half, NOTE_COUNTS);
        buffer_put(&half->table, unsent->counts.data, unsent->counts.size);
        TRY(send_table(half, chain));
    }
    half->unsent_bytes -= unsent->copies.count * sizeof(struct dead_run) + unsent->counts.size;
    free(unsent->copies.items);
    buffer_free(&unsent->counts);
    *unsent = (struct unsent_notes){0};
    return OK;
}

static status send_all_notes(struct count_pass *half)
{
    for (size_t chain = 0; chain < half->survey->chain_count; chain++)
        TRY(send_notes(half, chain));
    return OK;
}

static status send_if_many(struct count_pass *half, size_t chain, size_t added_bytes)
{
    const struct unsent_notes *unsent = &half->unsent[chain];
    half->unsent_bytes += added_bytes;
    if (unsent->copies.count * sizeof(struct dead_run) + unsent->counts.size >= NOTE_BYTES)
        return send_notes(half, chain);
    return half->unsent_bytes >= UNSENT_BYTES ? send_all_notes(half) : OK;
}

static status touch(struct count_pass *half, const struct address *address, int64_t change)
{
    struct count_line *line;
    TRY(count_table_line(half->survey->count_table, address, &line));
    line->change += change;
    return count_table_make_due(half->survey->count_table, line);
}

static status add_to_children(struct count_pass *half, ProtobufCBinaryData pointers, int64_t change)
{
    for (struct cursor in = cursor_over(slice_of_field(pointers)); in.left;) {
        struct address child;
        address_take(&in, &child);
        TRY(survey_status(&in));
        TRY(touch(half, &child, change));
    }
    return OK;
}

/* Condemns copies or revives them. Each has its own pointers, or its base, in the counts. */
static status turn(struct count_pass *half, size_t chain, ProtobufCBinaryData pointers,
                   Pb__CountedCopy *const *copies, size_t count, bool skips_deltas)
{
    int64_t step = half->revives ? 1 : -1, change = 0;
    for (size_t i = 0; i < count; i++) {
        const Pb__CountedCopy *copy = copies[i];
        if (copy->delta_base.len && skips_deltas)
            continue;
        change += step;
        half->freed->copies++;
        half->freed->bytes += copy->bytes;
        TRY(add_to_children(half, copy->delta_base, step));
        if (half->survey->attempt_id) {
            struct dead_run slot = {copy->position, copy->from, copy->to};
            TRY(ARRAY_PUSH(&half->unsent[chain].copies, slot));
            TRY(send_if_many(half, chain, sizeof slot));
        }
    }
    return add_to_children(half, pointers, change);
}

static status condemn_root_copies(struct count_pass *half, size_t chain, const Pb__RootCopies *root)
{
    struct address address;
    struct count_line *line;
    TRY(address_from_field(root->address, &address));
    /* Its line only guards against ending it twice. */
    TRY(count_table_line(half->survey->count_table, &address, &line));
    if (line->flags & LINE_TURNED)
        return OK;
    line->flags |= LINE_TURNED;
    return turn(half, chain, root->pointers, root->copies, root->n_copies, false);
}

static status end_root(struct count_pass *half, struct slice key)
{
    size_t chain = survey_route(half->survey, route_of_key(key));
    struct rpc call;
    Pb__FindRootCopiesRequest *request =
        rpc_begin(&call, &storage_api, &pb__find_root_copies_request__descriptor);
    request->boundary = half->survey->chains[chain].boundary;
    request->key = field_borrow(key);
    status code = survey_send(half->survey, chain, &call);
    const Pb__FindRootCopiesReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_roots; i++)
        code = condemn_root_copies(half, chain, reply->roots[i]);
    return rpc_end(&call, code);
}

static status count_row(void *context, size_t chain, const Pb__ScannedRow *row)
{
    struct count_pass *half = context;
    if (row->deleted_key.len)
        return half->revives ? OK : end_root(half, slice_of_field(row->deleted_key));
    if (row->address.len) {
        struct address address;
        TRY(address_from_field(row->address, &address));
        TRY(touch(half, &address, 0));
    }
    bool is_new = row->position > half->survey->chains[chain].counted;
    return is_new ? add_to_children(half, row->pointers, 1) : OK;
}

static status judge(void *context, size_t chain, const struct count_line *asked,
                    const Pb__BlockCount *fact)
{
    struct count_pass *half = context;
    struct address address = line_address(asked);
    struct count_line *line;
    int64_t count = (int64_t)fact->count + asked->change;
    if (count < 0 || count >= UINT32_MAX)
        return error_new(
            ERR_CORRUPT,
            "a block's count is wrong, so nothing is collected; `sherd gc --audit` mends that");
    TRY(count_table_line(half->survey->count_table, &address, &line));
    bool was_thinned = line->flags & LINE_THINNED;
    uint8_t turning = fact->are_superseded ? LINE_THINNED : LINE_TURNED;
    bool turns = fact->n_copies && !(line->flags & (turning | LINE_TURNED));
    line->flags = (uint8_t)((line->flags & ~LINE_NEEDS_NOTE) | (turns ? turning : 0));
    bool is_alive = line->flags & LINE_TURNED ? half->revives : fact->is_alive;
    line->count = count == is_alive ? 0 : (uint32_t)count + 1;
    if (line->count ? count != (int64_t)fact->count || !fact->is_noted : fact->is_noted)
        line->flags |= LINE_NEEDS_NOTE;
    return turns ? turn(half, chain, fact->pointers, fact->copies, fact->n_copies, was_thinned)
                 : OK;
}

static status note_count(void *context, const struct count_line *line, bool *stop)
{
    struct count_pass *half = context;
    *stop = false;
    if (!(line->flags & LINE_NEEDS_NOTE))
        return OK;
    struct address address = line_address(line);
    size_t chain = survey_route(half->survey, route_of_address(&address));
    struct buffer *counts = &half->unsent[chain].counts;
    size_t before = counts->size;
    address_put(counts, &address);
    buffer_put_varint(counts, line->count);
    return send_if_many(half, chain, counts->size - before);
}

struct checkpoints ARRAY_OF(struct checkpoint);

static int by_key(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct checkpoint));
}

static status list_checkpoints(const struct survey *survey, size_t chain, struct checkpoints *all)
{
    struct rpc call;
    Pb__ListCheckpointsRequest *request =
        rpc_begin(&call, &storage_api, &pb__list_checkpoints_request__descriptor);
    request->boundary = survey->chains[chain].boundary;
    status code = survey_send(survey, chain, &call);
    const Pb__ListCheckpointsReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_keys; i++) {
        struct checkpoint checkpoint;
        struct cursor in = cursor_over(slice_of_field(reply->keys[i]));
        cursor_copy(&in, checkpoint.key, sizeof checkpoint.key);
        code = in.failed ? rpc_bad_reply(&call) : ARRAY_PUSH(all, checkpoint);
    }
    return rpc_end(&call, code);
}

static status end_checkpoints(struct count_pass *half, const struct condemn_options *how,
                              struct checkpoints *all)
{
    for (size_t chain = 0; chain < half->survey->chain_count; chain++)
        TRY(list_checkpoints(half->survey, chain, all));
    array_sort(all->items, all->count, sizeof *all->items, by_key);
    for (size_t i = 0; i < all->count; i++)
        if (how->abandons ||
            checkpoint_has_ended(&all->items[i], i + 1 < all->count ? &all->items[i + 1] : NULL,
                                 how->now_seconds))
            TRY(end_root(half, (struct slice){all->items[i].key, CHECKPOINT_KEY_BYTES}));
    return OK;
}

/* Nothing is judged until every pointer is in. From then on counts only fall, or only rise. */
static status run(struct count_pass *half, const struct condemn_options *how,
                  struct checkpoints *checkpoints)
{
    struct survey *survey = half->survey;
    if (!(half->unsent = calloc(survey->chain_count, sizeof *half->unsent)))
        return error_memory();
    TRY(survey_find_boundaries(survey));
    for (size_t i = 0; i < survey->chain_count; i++)
        TRY(survey_scan(survey, i, how ? survey->chains[i].examined : survey->chains[i].counted,
                        count_row, half));
    if (how)
        TRY(end_checkpoints(half, how, checkpoints));
    if (how && how->supposed.size)
        TRY(end_root(half, how->supposed));
    TRY(survey_inquire(survey, how ? PB__COUNT_DETAIL__IF_UNUSED : PB__COUNT_DETAIL__IF_REVIVED,
                       judge, half));
    if (survey->attempt_id)
        TRY(count_table_visit(survey->count_table, note_count, half));
    return send_all_notes(half);
}

static status run_half(struct survey *survey, const struct condemn_options *how,
                       struct freed_totals *out)
{
    struct count_pass half = {.survey = survey, .revives = !how, .freed = out};
    struct checkpoints checkpoints = {0};
    *out = (struct freed_totals){0};
    status code = run(&half, how, &checkpoints);
    for (size_t i = 0; half.unsent && i < survey->chain_count; i++) {
        free(half.unsent[i].copies.items);
        buffer_free(&half.unsent[i].counts);
    }
    free(half.unsent);
    free(checkpoints.items);
    buffer_free(&half.table);
    return code;
}

status gc_condemn(struct survey *survey, const struct condemn_options *how,
                  struct freed_totals *out)
{
    return run_half(survey, how, out);
}

status gc_revive(struct survey *survey, struct freed_totals *out)
{
    return run_half(survey, NULL, out);
}
