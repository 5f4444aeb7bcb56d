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

status survey_send(const struct survey *survey, size_t chain, struct rpc *call)
{
    Pb__StorageHeader *header = call->header;
    header->gc_attempt_id = survey->attempt_id;
    return survey->send(survey->context, chain, call);
}

status survey_find_boundaries(struct survey *survey)
{
    for (size_t i = 0; i < survey->chain_count; i++) {
        struct rpc call;
        rpc_begin(&call, &storage_api, &pb__draw_boundary_request__descriptor);
        status code = survey_send(survey, i, &call);
        const Pb__DrawBoundaryReply *reply = call.reply;
        survey->chains[i].boundary = reply->boundary;
        TRY(rpc_end(&call, code));
        if (survey->chains[i].boundary < survey->chains[i].counted)
            return error_new(ERR_RETRY,
                             "a chain ends before what was counted of it; bring back its disks");
    }
    return OK;
}

status survey_scan(const struct survey *survey, size_t chain, uint64_t after, scan_visit visit,
                   void *context)
{
    while (after < survey->chains[chain].boundary) {
        struct rpc call;
        Pb__ScanRowsRequest *request =
            rpc_begin(&call, &storage_api, &pb__scan_rows_request__descriptor);
        request->after = after;
        request->boundary = survey->chains[chain].boundary;
        status code = survey_send(survey, chain, &call);
        const Pb__ScanRowsReply *page = call.reply;
        if (code == OK && page->reached <= after)
            code = rpc_bad_reply(&call);
        for (size_t i = 0; code == OK && i < page->n_rows; i++)
            code = visit(context, chain, page->rows[i]);
        after = page->reached;
        TRY(rpc_end(&call, code));
    }
    return OK;
}

struct count_inquiry {
    const struct survey *survey;
    Pb__CountDetail detail;
    block_count_visit visit;
    void *context;
    struct lines lines;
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
    size_t chain = chain_of(inquiry, *next);
    size_t limit = MIN(inquiry->lines.count, *next + LINES_IN_A_QUESTION);
    struct rpc call;
    Pb__FindCountsRequest *request =
        rpc_begin(&call, &storage_api, &pb__find_counts_request__descriptor);
    request->boundary = inquiry->survey->chains[chain].boundary;
    request->detail = inquiry->detail;
    for (size_t i = *next; i < limit && chain_of(inquiry, i) == chain; i++) {
        struct address address = line_address(&lines[i]);
        VALUE_ADD(&call.arena, request, addresses,
                  field_borrow((struct slice){lines[i].address, address_size(&address)}));
        VALUE_ADD(&call.arena, request, changes, lines[i].change);
    }
    status code = survey_send(inquiry->survey, chain, &call);
    const Pb__FindCountsReply *reply = call.reply;
    if (code == OK && (reply->n_counts == 0 || reply->n_counts > request->n_addresses))
        code = rpc_bad_reply(&call);
    for (size_t i = 0; code == OK && i < reply->n_counts; i++)
        code = inquiry->visit(inquiry->context, chain, &lines[(*next)++], reply->counts[i]);
    return rpc_end(&call, code);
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

status survey_inquire(const struct survey *survey, Pb__CountDetail detail, block_count_visit visit,
                      void *context)
{
    struct count_inquiry inquiry = {survey, detail, visit, .context = context};
    status code = inquire_all(&inquiry);
    free(inquiry.lines.items);
    return code;
}
