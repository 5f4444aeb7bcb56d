#include "gc/count/count_source.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* In the order of their addresses, many lines lie close together in the index. */
    LINES_AT_ONCE = 1 << 17,
    LINES_IN_A_QUESTION = 8192
};

size_t survey_route(const struct survey *survey, uint64_t route)
{
    size_t low = 0, high = survey->chain_count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(survey->chains[middle].first_route <= route ? &low : &high) = middle;
    }
    return low;
}

status survey_status(const struct cursor *answer)
{
    return answer->failed ? error_new(ERR_IO, "a storage server's answer is malformed") : OK;
}

status survey_ask(const struct survey *survey, size_t chain, struct gc_request question,
                  struct buffer *answer)
{
    question.attempt_id = survey->attempt_id;
    question.until = survey->chains[chain].boundary;
    buffer_clear(answer);
    return survey->gc_request(survey->context, chain, &question, answer);
}

status survey_find_boundaries(struct survey *survey)
{
    struct buffer answer = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < survey->chain_count; i++) {
        code = survey_ask(survey, i, (struct gc_request){.kind = GC_CALL_BOUNDARY}, &answer);
        struct cursor in = cursor_over(buffer_slice(&answer));
        survey->chains[i].boundary = cursor_varint(&in);
        if (code == OK)
            code = survey_status(&in);
        if (code == OK && survey->chains[i].boundary < survey->chains[i].counted)
            code = error_new(ERR_RETRY,
                             "a chain ends before what was counted of it; bring back its disks");
    }
    buffer_free(&answer);
    return code;
}

static status visit_page(const struct survey *survey, size_t chain, struct cursor in,
                         scan_visit visit, void *context)
{
    while (in.left) {
        struct scanned row = {.kind = cursor_u8(&in)};
        row.is_new = cursor_varint(&in) > survey->chains[chain].counted;
        if (row.kind == SCAN_BLOCK)
            address_take(&in, &row.address);
        if (row.kind == SCAN_ROOT)
            row.is_deleted = cursor_u8(&in);
        *(row.kind == SCAN_DELETION ? &row.key : &row.pointers) = cursor_sized(&in);
        in.failed |= row.kind < SCAN_BLOCK || row.kind > SCAN_DELETION;
        TRY(survey_status(&in));
        TRY(visit(context, chain, &row));
    }
    return OK;
}

status survey_scan(const struct survey *survey, size_t chain, uint64_t after, scan_visit visit,
                   void *context)
{
    struct buffer page = {0};
    status code = OK;
    while (code == OK && after < survey->chains[chain].boundary) {
        code = survey_ask(survey, chain, (struct gc_request){GC_CALL_SCAN, .after = after}, &page);
        struct cursor in = cursor_over(buffer_slice(&page));
        uint64_t reached = cursor_u64(&in);
        in.failed |= reached <= after;
        after = reached;
        if (code == OK)
            code = survey_status(&in);
        if (code == OK)
            code = visit_page(survey, chain, in, visit, context);
    }
    buffer_free(&page);
    return code;
}

void gc_copy_put(struct buffer *out, const struct gc_copy *copy)
{
    buffer_put_varint(out, copy->position);
    buffer_put_varint(out, copy->from);
    buffer_put_varint(out, copy->to);
    buffer_put_varint(out, copy->bytes);

    buffer_put_sized(out, copy->base.data, copy->base.size);
}

struct gc_copy gc_copy_take(struct cursor *in)
{
    struct gc_copy copy = {.position = cursor_varint(in)};
    copy.from = cursor_bounded(in, UINT32_MAX);
    copy.to = cursor_bounded(in, UINT32_MAX);
    copy.bytes = cursor_varint(in);

    copy.base = cursor_sized(in);
    return copy;
}

struct count_inquiry {
    const struct survey *survey;
    enum inquiry_detail detail;
    block_count_visit visit;
    void *context;
    struct lines lines;

    struct buffer rows, answer;
};

static size_t chain_of(const struct count_inquiry *inquiry, size_t index)
{
    struct address address = line_address(&inquiry->lines.items[index]);
    return survey_route(inquiry->survey, route_of_address(&address));
}

/* Asks about the lines of one chain from `*next` on. The answer may stop short of them. */
static status inquire_some(struct count_inquiry *inquiry, size_t *next)
{
    const struct count_line *lines = inquiry->lines.items;
    size_t chain = chain_of(inquiry, *next), end = *next;
    buffer_clear(&inquiry->rows);
    for (; end < inquiry->lines.count && end - *next < LINES_IN_A_QUESTION &&
           chain_of(inquiry, end) == chain;
         end++) {
        struct address address = line_address(&lines[end]);
        address_put(&inquiry->rows, &address);
        buffer_put_u64(&inquiry->rows, (uint64_t)lines[end].change);
    }
    TRY(buffer_status(&inquiry->rows));
    TRY(survey_ask(inquiry->survey, chain,
                   (struct gc_request){GC_CALL_COUNTS, .option = inquiry->detail,
                                       .rows = buffer_slice(&inquiry->rows)},
                   &inquiry->answer));
    struct cursor in = cursor_over(buffer_slice(&inquiry->answer));
    do {
        struct block_count fact = {.count = cursor_varint(&in)};
        fact.flags = cursor_u8(&in);
        if (fact.flags & FACT_DETAIL) {
            fact.pointers = cursor_sized(&in);
            fact.copies = cursor_over(cursor_sized(&in));
        }
        TRY(survey_status(&in));
        TRY(inquiry->visit(inquiry->context, chain, &lines[(*next)++], &fact));
    } while (in.left && *next < end);
    return OK;
}

/* As the index has them: plain and then routed ones, each in the order of their routes. */
static int by_address(const void *a, const void *b)
{
    return memcmp(((const struct count_line *)a)->address, ((const struct count_line *)b)->address,
                  COUNT_TABLE_ADDRESS_BYTES);
}

static status inquire_all(struct count_inquiry *inquiry)
{
    for (;;) {
        TRY(count_table_take_due(inquiry->survey->count_table, LINES_AT_ONCE, &inquiry->lines));
        if (inquiry->lines.count == 0)
            return OK;
        array_sort(inquiry->lines.items, inquiry->lines.count, sizeof(struct count_line),
                   by_address);
        for (size_t next = 0; next < inquiry->lines.count;)
            TRY(inquire_some(inquiry, &next));
    }
}

status survey_inquire(const struct survey *survey, enum inquiry_detail detail,
                      block_count_visit visit, void *context)
{
    struct count_inquiry inquiry = {survey, detail, visit, .context = context};
    status code = inquire_all(&inquiry);
    free(inquiry.lines.items);

    buffer_free(&inquiry.rows);
    buffer_free(&inquiry.answer);
    return code;
}
