#include "gc/count/count.h"

#include "format/block/head.h"
#include "format/container/record.h"
#include "gc/count/count_note.h"

#include <stdlib.h>
#include <string.h>

enum {
    ENTRY_FLIPPED = 2,          /* condemned, or revived, in this half */
    ENTRY_NEEDS_NOTE = 4,       /* its `count` must be stored in a note */
    ENTRY_DELTAS_CONDEMNED = 8, /* its deltas are condemned, since it has a whole copy */
    NOTE_BYTES = 1 << 20,
    UNSENT_BYTES = 8 << 20
};

struct copy_range {
    uint64_t position;
    uint32_t from, to;
};

/* Notes that have not yet been sent to their chain. */
struct unsent_notes {
    struct ARRAY_OF(struct copy_range) copies;
    struct buffer counts;
};

struct count_pass {
    struct count_source *source;
    bool revives;
    struct freed_totals *freed;
    struct unsent_notes *unsent; /* by chain */
    size_t unsent_bytes;
    struct buffer table;
};

static int in_chain_order(const void *left, const void *right)
{
    const struct copy_range *a = left, *b = right;
    return a->position != b->position ? ORDER(a->position, b->position) : ORDER(a->from, b->from);
}

/* Lists sorted copies as a record of deaths does. */
static status put_ranges(struct buffer *table, const struct copy_range *copies, size_t count)
{
    struct ranges ranges = {0};
    TRY(ARRAY_RESERVE(&ranges, count));
    for (size_t i = 0; i < count;) {
        uint64_t position = copies[i].position;
        for (ranges.count = 0; i < count && copies[i].position == position; i++)
            ranges.items[ranges.count++] = (struct range){copies[i].from, copies[i].to};
        ranges_normalise(&ranges);
        deaths_put(table, position, &ranges);
    }
    free(ranges.items);
    return OK;
}

static void begin_table(struct count_pass *pass, enum note_kind kind)
{
    buffer_clear(&pass->table);
    buffer_put_u64(&pass->table, pass->source->attempt_id);
    buffer_put_u8(&pass->table, kind);
}

static status send_table(struct count_pass *pass, size_t chain)
{
    struct rpc call;
    TRY(buffer_status(&pass->table));
    Pb__AddNotesRequest *request =
        rpc_begin(&call, &storage_api, &pb__add_notes_request__descriptor);
    request->table = field_borrow(buffer_slice(&pass->table));
    status code = source_send(pass->source, chain, &call);
    const Pb__AddNotesReply *reply = call.reply;
    pass->source->chains[chain].noted = reply->position;
    return rpc_end(&call, code);
}

static status send_notes(struct count_pass *pass, size_t chain)
{
    struct unsent_notes *unsent = &pass->unsent[chain];
    if (unsent->copies.count) {
        array_sort(unsent->copies.items, unsent->copies.count, sizeof(struct copy_range),
                   in_chain_order);
        begin_table(pass, NOTE_RANGES);
        TRY(put_ranges(&pass->table, unsent->copies.items, unsent->copies.count));
        TRY(send_table(pass, chain));
    }
    TRY(buffer_status(&unsent->counts));
    if (unsent->counts.size) {
        begin_table(pass, NOTE_COUNTS);
        buffer_put(&pass->table, unsent->counts.data, unsent->counts.size);
        TRY(send_table(pass, chain));
    }
    pass->unsent_bytes -= unsent->copies.count * sizeof(struct copy_range) + unsent->counts.size;
    free(unsent->copies.items);
    buffer_free(&unsent->counts);
    *unsent = (struct unsent_notes){0};
    return OK;
}

static status send_all_notes(struct count_pass *pass)
{
    for (size_t chain = 0; chain < pass->source->chain_count; chain++)
        TRY(send_notes(pass, chain));
    return OK;
}

static status send_if_many(struct count_pass *pass, size_t chain, size_t added_bytes)
{
    const struct unsent_notes *unsent = &pass->unsent[chain];
    pass->unsent_bytes += added_bytes;
    if (unsent->copies.count * sizeof(struct copy_range) + unsent->counts.size >= NOTE_BYTES)
        return send_notes(pass, chain);
    return pass->unsent_bytes >= UNSENT_BYTES ? send_all_notes(pass) : OK;
}

static status add_to_count(struct count_pass *pass, const struct address *address, int64_t change)
{
    struct count_entry *entry;
    TRY(count_table_entry(pass->source->table, address, &entry));
    entry->change += change;
    return count_table_make_pending(pass->source->table, entry);
}

static status add_to_children(struct count_pass *pass, ProtobufCBinaryData pointers, int64_t change)
{
    for (struct cursor in = cursor_over(slice_of_field(pointers)); in.left;) {
        struct address child;
        address_take(&in, &child);
        TRY(check_well_formed(&in));
        TRY(add_to_count(pass, &child, change));
    }
    return OK;
}

/* Condemns copies or revives them. Each has its own pointers, or its base, in the counts. */
static status condemn_or_revive(struct count_pass *pass, size_t chain, ProtobufCBinaryData pointers,
                                Pb__CountedCopy *const *copies, size_t count, bool skips_deltas)
{
    int64_t step = pass->revives ? 1 : -1, change = 0;
    for (size_t i = 0; i < count; i++) {
        const Pb__CountedCopy *copy = copies[i];
        if (copy->delta_base.len && skips_deltas)
            continue;
        change += step;
        pass->freed->copies++;
        pass->freed->bytes += copy->bytes;
        TRY(add_to_children(pass, copy->delta_base, step));
        if (pass->source->attempt_id) {
            struct copy_range slot = {copy->position, copy->from, copy->to};
            TRY(ARRAY_PUSH(&pass->unsent[chain].copies, slot));
            TRY(send_if_many(pass, chain, sizeof slot));
        }
    }
    return add_to_children(pass, pointers, change);
}

static status condemn_root_copies(struct count_pass *pass, size_t chain, const Pb__RootCopies *root)
{
    struct address address;
    struct count_entry *entry;
    TRY(address_from_field(root->address, &address));
    /* A root has no count. Its entry only keeps it from being condemned twice. */
    TRY(count_table_entry(pass->source->table, &address, &entry));
    if (entry->flags & ENTRY_FLIPPED)
        return OK;
    entry->flags |= ENTRY_FLIPPED;
    return condemn_or_revive(pass, chain, root->pointers, root->copies, root->n_copies, false);
}

static status condemn_root(struct count_pass *pass, struct slice key)
{
    size_t chain = map_route(pass->source->map, route_of_key(key));
    SCOPED_RPC call;
    Pb__FindRootCopiesRequest *request =
        rpc_begin(&call, &storage_api, &pb__find_root_copies_request__descriptor);
    request->boundary = pass->source->chains[chain].boundary;
    request->key = field_borrow(key);
    TRY(source_send(pass->source, chain, &call));
    const Pb__FindRootCopiesReply *reply = call.reply;
    for (size_t i = 0; i < reply->n_roots; i++)
        TRY(condemn_root_copies(pass, chain, reply->roots[i]));
    return OK;
}

static status count_row(void *context, size_t chain, const Pb__ScannedRow *row)
{
    struct count_pass *pass = context;
    if (row->deleted_key.len)
        return pass->revives ? OK : condemn_root(pass, slice_of_field(row->deleted_key));
    if (row->address.len) {
        struct address address;
        TRY(address_from_field(row->address, &address));
        TRY(add_to_count(pass, &address, 0));
    }
    bool is_new = row->position > pass->source->chains[chain].counted;
    return is_new ? add_to_children(pass, row->pointers, 1) : OK;
}

static status settle_count(void *context, size_t chain, const struct count_entry *asked,
                           const Pb__BlockCount *stored)
{
    struct count_pass *pass = context;
    struct address address = count_entry_address(asked);
    struct count_entry *entry;
    int64_t count = (int64_t)stored->count + asked->change;
    if (count < 0 || count >= UINT32_MAX)
        return error_new(
            ERR_CORRUPT,
            "a block's count is wrong, so nothing is collected; 'sherd gc --audit' repairs that");
    TRY(count_table_entry(pass->source->table, &address, &entry));
    bool deltas_are_condemned = entry->flags & ENTRY_DELTAS_CONDEMNED;
    uint8_t flag = stored->are_superseded ? ENTRY_DELTAS_CONDEMNED : ENTRY_FLIPPED;
    bool flips = stored->n_copies && !(entry->flags & (flag | ENTRY_FLIPPED));
    entry->flags = (uint8_t)((entry->flags & ~ENTRY_NEEDS_NOTE) | (flips ? flag : 0));
    bool is_alive = entry->flags & ENTRY_FLIPPED ? pass->revives : stored->is_alive;
    entry->count = count == is_alive ? 0 : (uint32_t)count + 1;
    if (entry->count ? count != (int64_t)stored->count || !stored->is_noted : stored->is_noted)
        entry->flags |= ENTRY_NEEDS_NOTE;
    return flips ? condemn_or_revive(pass, chain, stored->pointers, stored->copies,
                                     stored->n_copies, deltas_are_condemned)
                 : OK;
}

static status note_count(void *context, const struct count_entry *entry, bool *stop)
{
    struct count_pass *pass = context;
    *stop = false;
    if (!(entry->flags & ENTRY_NEEDS_NOTE))
        return OK;
    struct address address = count_entry_address(entry);
    size_t chain = map_route(pass->source->map, route_of_address(&address));
    struct buffer *counts = &pass->unsent[chain].counts;
    size_t before = counts->size;
    address_put(counts, &address);
    buffer_put_varint(counts, entry->count);
    return send_if_many(pass, chain, counts->size - before);
}

struct numbered_keys ARRAY_OF(struct numbered_key);

static int by_key(const void *a, const void *b)
{
    return slice_compare(numbered_key_slice(a), numbered_key_slice(b));
}

static status list_numbered_roots(const struct count_source *source, size_t chain,
                                  struct numbered_keys *all)
{
    SCOPED_RPC call;
    Pb__ListNumberedRootsRequest *request =
        rpc_begin(&call, &storage_api, &pb__list_numbered_roots_request__descriptor);
    request->boundary = source->chains[chain].boundary;
    status code = source_send(source, chain, &call);
    const Pb__ListNumberedRootsReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_keys; i++) {
        struct numbered_key key = {.size = MIN(reply->keys[i].len, sizeof key.bytes)};
        struct cursor in = cursor_over(slice_of_field(reply->keys[i]));
        cursor_copy(&in, key.bytes, key.size);
        code = in.left ? rpc_bad_reply(&call) : ARRAY_PUSH(all, key);
    }
    return code;
}

/* In the order of their keys, the roots of one name come together, the newest first. */
static status condemn_ended_roots(struct count_pass *pass, const struct condemn_options *options,
                                  struct numbered_keys *all)
{
    for (size_t chain = 0; chain < pass->source->chain_count; chain++)
        TRY(list_numbered_roots(pass->source, chain, all));
    array_sort(all->items, all->count, sizeof *all->items, by_key);
    uint64_t now_seconds = options->abandons ? HEAD_NEVER_EXPIRES - 1 : options->now_seconds;
    struct numbered_root root, head = {0};
    for (size_t i = 0; i < all->count; i++) {
        struct slice key = numbered_key_slice(&all->items[i]);
        if (!numbered_root_of(key, &root))
            continue;
        bool is_replaced = by_key(&root.name, &head.name) == 0 && root.number < head.number;
        if (is_replaced || root.expiry_seconds <= now_seconds)
            TRY(condemn_root(pass, key));
        if (root.is_head && !is_replaced)
            head = root;
    }
    return OK;
}

/* No block is looked at until every new pointer has been added. From then on counts only fall in
 * the first half, and only rise in the second, so no decision has to be taken back. */
static status run(struct count_pass *pass, const struct condemn_options *options,
                  struct numbered_keys *numbered)
{
    struct count_source *source = pass->source;
    if (!(pass->unsent = calloc(source->chain_count, sizeof *pass->unsent)))
        return error_memory();
    TRY(source_draw_boundaries(source));
    for (size_t i = 0; i < source->chain_count; i++)
        TRY(source_scan(source, i, options ? source->chains[i].examined : source->chains[i].counted,
                        count_row, pass));
    if (options)
        TRY(condemn_ended_roots(pass, options, numbered));
    if (options && options->assumed_deleted.size)
        TRY(condemn_root(pass, options->assumed_deleted));
    TRY(source_find_counts(source,
                           options ? PB__COUNT_DETAIL__IF_UNUSED : PB__COUNT_DETAIL__IF_REVIVED,
                           settle_count, pass));
    if (source->attempt_id)
        TRY(count_table_visit(source->table, note_count, pass));
    return send_all_notes(pass);
}

static status run_pass(struct count_source *source, const struct condemn_options *options,
                       struct freed_totals *out)
{
    struct count_pass pass = {.source = source, .revives = !options, .freed = out};
    struct numbered_keys numbered = {0};
    *out = (struct freed_totals){0};
    status code = run(&pass, options, &numbered);
    for (size_t i = 0; pass.unsent && i < source->chain_count; i++) {
        free(pass.unsent[i].copies.items);
        buffer_free(&pass.unsent[i].counts);
    }
    free(pass.unsent);
    free(numbered.items);
    buffer_free(&pass.table);
    return code;
}

status gc_condemn(struct count_source *source, const struct condemn_options *options,
                  struct freed_totals *out)
{
    return run_pass(source, options, out);
}

status gc_revive(struct count_source *source, struct freed_totals *out)
{
    return run_pass(source, NULL, out);
}
