#include "gc/count/audit.h"

/* A line's `change` is the number of counted pointers to its block, and its `count` the bytes of
 * a block that is marked. */
enum {
    LINE_STORED = 2,
    LINE_MARKED = 4,
    LINE_COMPARED = 8,
    LINE_FOLLOWED = 16,
    LINE_UNEXAMINED = 32, /* the next run will look at it in any case */
    LINE_NAMED = 64       /* marked through a pointer, and not just as a base */
};

struct auditor {
    struct survey *survey;
    Pb__CollectorReply *out;
    bool in_unexamined;
};

static status visit_block(struct auditor *auditor, const struct address *address,
                          bool is_pointed_to, uint8_t flags)
{
    struct count_line *line;
    TRY(count_table_line(auditor->survey->count_table, address, &line));
    bool is_news = !(line->flags & LINE_COMPARED) || (flags & ~line->flags & LINE_MARKED);
    line->change += is_pointed_to;
    line->flags |= flags;
    return is_news ? count_table_make_due(auditor->survey->count_table, line) : OK;
}

static status visit_children(struct auditor *auditor, ProtobufCBinaryData pointers,
                             bool are_counted, uint8_t flags)
{
    for (struct cursor in = cursor_over(slice_of_field(pointers)); in.left;) {
        struct address child;
        address_take(&in, &child);
        TRY(survey_status(&in));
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
                        auditor->in_unexamined ? LINE_UNEXAMINED : LINE_STORED));
    }
    if (auditor->in_unexamined)
        return OK;
    bool is_counted = row->position <= auditor->survey->chains[chain].counted;
    bool is_live_root = !row->address.len && !row->is_deleted;
    return visit_children(auditor, row->pointers, is_counted,
                          is_live_root ? LINE_MARKED | LINE_NAMED : 0);
}

static status compare_and_mark(void *context, size_t chain, const struct count_line *asked,
                               const Pb__BlockCount *fact)
{
    (void)chain;
    struct auditor *auditor = context;
    struct address address = line_address(asked);
    struct count_line *line;
    TRY(count_table_line(auditor->survey->count_table, &address, &line));
    if (!(line->flags & LINE_COMPARED))
        auditor->out->differences +=
            fact->count != (uint64_t)line->change ||
            (line->change == 0 && (line->flags & (LINE_STORED | LINE_UNEXAMINED)) == LINE_STORED);
    line->flags |= LINE_COMPARED;
    if ((line->flags & (LINE_MARKED | LINE_FOLLOWED)) != LINE_MARKED)
        return OK;
    line->flags |= LINE_FOLLOWED;
    ++*(fact->is_alive ? &auditor->out->reachable_blocks : &auditor->out->missing_blocks);
    if (!fact->is_alive)
        return OK;
    for (size_t i = 0; i < fact->n_copies; i++)
        line->count += (uint32_t)fact->copies[i]->bytes;
    for (size_t i = 0; i < fact->n_copies; i++)
        TRY(visit_children(auditor, fact->copies[i]->delta_base, false, LINE_MARKED));
    return visit_children(auditor, fact->pointers, false, LINE_MARKED | LINE_NAMED);
}

static status add_up(void *context, const struct count_line *line, bool *stop)
{
    Pb__CollectorReply *audit = context;
    *stop = false;
    audit->unreachable_blocks += (line->flags & (LINE_STORED | LINE_MARKED)) == LINE_STORED;
    if ((line->flags & (LINE_MARKED | LINE_NAMED)) == LINE_MARKED)
        audit->base_bytes += line->count;
    return OK;
}

status gc_audit(struct survey *survey, Pb__CollectorReply *out)
{
    struct auditor auditor = {survey, out, false};
    TRY(survey_find_boundaries(survey));
    for (size_t i = 0; i < survey->chain_count; i++)
        TRY(survey_scan(survey, i, 0, take_row, &auditor));
    auditor.in_unexamined = true;
    for (size_t i = 0; i < survey->chain_count; i++)
        TRY(survey_scan(survey, i, survey->chains[i].examined, take_row, &auditor));
    /* A root that we have seen may point past a boundary that was taken before its own. */
    TRY(survey_find_boundaries(survey));
    TRY(survey_inquire(survey, PB__COUNT_DETAIL__ALWAYS, compare_and_mark, &auditor));
    return count_table_visit(survey->count_table, add_up, out);
}
