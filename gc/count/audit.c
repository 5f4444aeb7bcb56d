#include "gc/count/audit.h"

/* An entry's `change` is the number of counted pointers to its block. Its `count` is used for the
 * bytes of a block that is marked. */
enum {
    ENTRY_STORED = 2,
    ENTRY_MARKED = 4,
    ENTRY_COMPARED = 8,
    ENTRY_FOLLOWED = 16,
    ENTRY_UNEXAMINED = 32, /* the next run will look at it in any case */
    ENTRY_NAMED = 64       /* marked through a pointer, and not just as a base */
};

struct auditor {
    struct count_source *source;
    Pb__CollectorReply *out;
    bool in_unexamined;
};

static status visit_block(struct auditor *auditor, const struct address *address,
                          bool is_pointed_to, uint8_t flags)
{
    struct count_entry *entry;
    TRY(count_table_entry(auditor->source->table, address, &entry));
    bool is_new = !(entry->flags & ENTRY_COMPARED) || (flags & ~entry->flags & ENTRY_MARKED);
    entry->change += is_pointed_to;
    entry->flags |= flags;
    return is_new ? count_table_make_pending(auditor->source->table, entry) : OK;
}

static status visit_children(struct auditor *auditor, ProtobufCBinaryData pointers,
                             bool are_counted, uint8_t flags)
{
    for (struct cursor in = cursor_over(slice_of_field(pointers)); in.left;) {
        struct address child;
        address_take(&in, &child);
        TRY(check_well_formed(&in));
        TRY(visit_block(auditor, &child, are_counted, flags));
    }
    return OK;
}

static status take_row(void *context, size_t chain, const Pb__ScannedRow *row)
{
    struct auditor *auditor = context;
    if (row->address.len) {
        struct address address;
        TRY(address_from_field(row->address, &address));
        TRY(visit_block(auditor, &address, false,
                        auditor->in_unexamined ? ENTRY_UNEXAMINED : ENTRY_STORED));
    }
    if (auditor->in_unexamined)
        return OK;
    bool is_counted = row->position <= auditor->source->chains[chain].counted;
    bool is_live_root = !row->address.len && !row->is_deleted;
    return visit_children(auditor, row->pointers, is_counted,
                          is_live_root ? ENTRY_MARKED | ENTRY_NAMED : 0);
}

static status compare_and_mark(void *context, size_t chain, const struct count_entry *asked,
                               const Pb__BlockCount *stored)
{
    (void)chain;
    struct auditor *auditor = context;
    struct address address = count_entry_address(asked);
    struct count_entry *entry;
    TRY(count_table_entry(auditor->source->table, &address, &entry));
    if (!(entry->flags & ENTRY_COMPARED))
        auditor->out->differences +=
            stored->count != (uint64_t)entry->change ||
            (entry->change == 0 &&
             (entry->flags & (ENTRY_STORED | ENTRY_UNEXAMINED)) == ENTRY_STORED);
    entry->flags |= ENTRY_COMPARED;
    if ((entry->flags & (ENTRY_MARKED | ENTRY_FOLLOWED)) != ENTRY_MARKED)
        return OK;
    entry->flags |= ENTRY_FOLLOWED;
    ++*(stored->is_alive ? &auditor->out->reachable_blocks : &auditor->out->missing_blocks);
    if (!stored->is_alive)
        return OK;
    for (size_t i = 0; i < stored->n_copies; i++)
        entry->count += (uint32_t)stored->copies[i]->bytes;
    for (size_t i = 0; i < stored->n_copies; i++)
        TRY(visit_children(auditor, stored->copies[i]->delta_base, false, ENTRY_MARKED));
    return visit_children(auditor, stored->pointers, false, ENTRY_MARKED | ENTRY_NAMED);
}

static status add_up(void *context, const struct count_entry *entry, bool *stop)
{
    Pb__CollectorReply *audit = context;
    *stop = false;
    audit->unreachable_blocks += (entry->flags & (ENTRY_STORED | ENTRY_MARKED)) == ENTRY_STORED;
    if ((entry->flags & (ENTRY_MARKED | ENTRY_NAMED)) == ENTRY_MARKED)
        audit->base_bytes += entry->count;
    return OK;
}

status gc_audit(struct count_source *source, Pb__CollectorReply *out)
{
    struct auditor auditor = {source, out, false};
    TRY(source_draw_boundaries(source));
    for (size_t i = 0; i < source->chain_count; i++)
        TRY(source_scan(source, i, 0, take_row, &auditor));
    auditor.in_unexamined = true;
    for (size_t i = 0; i < source->chain_count; i++)
        TRY(source_scan(source, i, source->chains[i].examined, take_row, &auditor));
    /* A root that we have seen may point past a boundary that was taken before its own. */
    TRY(source_draw_boundaries(source));
    TRY(source_find_counts(source, PB__COUNT_DETAIL__ALWAYS, compare_and_mark, &auditor));
    return count_table_visit(source->table, add_up, out);
}
