#include "gc/count/count_source.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* Entries are looked up in large sorted batches, since they then lie close together in the
     * index. */
    ENTRIES_AT_ONCE = 1 << 17,
    ADDRESSES_PER_CALL = 8192
};

status check_well_formed(const struct cursor *answer)
{
    return answer->failed ? error_new(ERR_IO, "a storage server's answer is malformed") : OK;
}

status source_send(const struct count_source *source, size_t chain, struct rpc *call)
{
    Pb__StorageHeader *header = call->header;
    header->gc_attempt_id = source->attempt_id;
    return source->send(source->context, chain, call);
}

status source_draw_boundaries(struct count_source *source)
{
    for (size_t i = 0; i < source->chain_count; i++) {
        struct rpc call;
        rpc_begin(&call, &storage_api, &pb__draw_boundary_request__descriptor);
        status code = source_send(source, i, &call);
        const Pb__DrawBoundaryReply *reply = call.reply;
        source->chains[i].boundary = reply->boundary;
        TRY(rpc_end(&call, code));
        if (source->chains[i].boundary < source->chains[i].counted)
            return error_new(ERR_RETRY,
                             "a chain ends before what was counted of it; bring back its disks");
    }
    return OK;
}

status source_scan(const struct count_source *source, size_t chain, uint64_t after,
                   scan_visit visit, void *context)
{
    while (after < source->chains[chain].boundary) {
        struct rpc call;
        Pb__ScanRowsRequest *request =
            rpc_begin(&call, &storage_api, &pb__scan_rows_request__descriptor);
        request->after = after;
        request->boundary = source->chains[chain].boundary;
        status code = source_send(source, chain, &call);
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

struct count_query {
    const struct count_source *source;
    Pb__CountDetail detail;
    block_count_visit visit;
    void *context;
    struct count_entries entries;
};

static size_t chain_of(const struct count_query *query, size_t index)
{
    struct address address = count_entry_address(&query->entries.items[index]);
    return map_route(query->source->map, route_of_address(&address));
}

/* Asks one chain about the entries from `*next` on. Its reply may cover only the first of them. */
static status query_some(struct count_query *query, size_t *next)
{
    const struct count_entry *entries = query->entries.items;
    size_t chain = chain_of(query, *next);
    size_t limit = MIN(query->entries.count, *next + ADDRESSES_PER_CALL);
    SCOPED_RPC call;
    Pb__FindCountsRequest *request =
        rpc_begin(&call, &storage_api, &pb__find_counts_request__descriptor);
    request->boundary = query->source->chains[chain].boundary;
    request->detail = query->detail;
    for (size_t i = *next; i < limit && chain_of(query, i) == chain; i++) {
        struct address address = count_entry_address(&entries[i]);
        VALUE_ADD(&call.arena, request, addresses,
                  field_borrow((struct slice){entries[i].address, address_size(&address)}));
        VALUE_ADD(&call.arena, request, changes, entries[i].change);
    }
    TRY(source_send(query->source, chain, &call));
    const Pb__FindCountsReply *reply = call.reply;
    if (reply->n_counts == 0 || reply->n_counts > request->n_addresses)
        return rpc_bad_reply(&call);
    for (size_t i = 0; i < reply->n_counts; i++)
        TRY(query->visit(query->context, chain, &entries[(*next)++], reply->counts[i]));
    return OK;
}

/* As the index has them: plain and then routed ones, each in the order of their routes. */
static int by_address(const void *a, const void *b)
{
    return memcmp(((const struct count_entry *)a)->address,
                  ((const struct count_entry *)b)->address, COUNT_TABLE_ADDRESS_BYTES);
}

static status query_all(struct count_query *query)
{
    for (;;) {
        TRY(count_table_take_pending(query->source->table, ENTRIES_AT_ONCE, &query->entries));
        if (query->entries.count == 0)
            return OK;
        array_sort(query->entries.items, query->entries.count, sizeof(struct count_entry),
                   by_address);
        for (size_t next = 0; next < query->entries.count;)
            TRY(query_some(query, &next));
    }
}

status source_find_counts(const struct count_source *source, Pb__CountDetail detail,
                          block_count_visit visit, void *context)
{
    struct count_query query = {source, detail, visit, .context = context};
    status code = query_all(&query);
    free(query.entries.items);
    return code;
}
