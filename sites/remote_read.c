#include "sites/remote_read.h"

#include "base/pool.h"

#include <stdlib.h>

enum {
    REQUESTS_AT_ONCE = 16,
    /* Blocks that were written together are read together. */
    ASSIGNED_AT_ONCE = 16
};

/* How long a route that failed is avoided: first while other routes may serve, and then when none
 * is left. */
static const int64_t avoided_ns[] = {300 * SECOND_NS, 5 * SECOND_NS};

struct remote_reader {
    struct fallback fallback;
    sherd_store *home;
    struct route_table *routes;
    struct pool *pool;
};

struct indices ARRAY_OF(size_t);

/* One request to one site. */
struct remote_request {
    const struct site_route *path;
    sherd_batch *batch;
    struct indices items; /* in the batch that is wanted */
    bool has_answered;
};

struct remote_search {
    struct remote_reader *reader;
    sherd_batch *batch;
    struct indices wanted;
    uint64_t answered; /* a bit for each site that has nothing more to give */
    uint64_t asked;
    bool is_asking;
    struct site_routes paths;
    struct remote_request requests[GRAPH_NODES];
    size_t count;
};

static uint64_t bit_of(const struct site_route *path)
{
    return UINT64_C(1) << path->site;
}

static status list_wanted(struct remote_search *lookup)
{
    lookup->wanted.count = 0;
    for (size_t i = 0; i < sherd_batch_count(lookup->batch); i++)
        if (sherd_batch_status(lookup->batch, i) != OK)
            TRY(ARRAY_PUSH(&lookup->wanted, i));
    return OK;
}

static status run_request(void *context, size_t index)
{
    struct remote_search *lookup = context;
    struct remote_request *request = &lookup->requests[index];
    const struct site_route *path = request->path;
    sherd_store *store;
    sherd_batch_clear(request->batch);
    for (size_t i = 0; i < request->items.count; i++)
        TRY(sherd_batch_add_address(request->batch,
                                    sherd_batch_address(lookup->batch, request->items.items[i])));
    request->has_answered = false;
    if (request->items.count == 0)
        return OK;
    transfer_read_as(
        request->batch,
        (struct cross_site_read){.is_cross_site = true, .route = {path->route, path->route_bytes}});
    status entered = route_table_connect(lookup->reader->routes, path, &store), code = entered;
    if (code == OK)
        code = (lookup->is_asking ? sherd_check : sherd_read)(store, request->batch);
    request->has_answered = code == OK;
    if (code != OK && code != ERR_MEMORY)
        route_table_note_failure(lookup->reader->routes, path,
                                 entered != OK || code == ERR_UNAVAILABLE);
    return code == ERR_MEMORY ? code : OK;
}

static status run_requests(struct remote_search *lookup, bool is_asking)
{
    lookup->is_asking = is_asking;
    return pool_for_each(lookup->reader->pool, lookup->count, REQUESTS_AT_ONCE, run_request,
                         lookup);
}

/* The best site, those that are close to it, and those that are at least half as good. */
static status begin_round(struct remote_search *lookup, uint64_t bytes)
{
    const struct site_route *best = &lookup->paths.items[0];
    lookup->count = 0;
    for (const struct site_route *path = best; path < best + lookup->paths.count; path++) {
        bool is_alike = path->group == best->group ||
                        link_cost_ns(path->cost, bytes) <= 2 * link_cost_ns(best->cost, bytes);
        if (path != best && (!is_alike || lookup->asked & (bit_of(best) | bit_of(path))))
            continue;
        struct remote_request *request = &lookup->requests[lookup->count++];
        request->path = path;
        request->items.count = 0;
        if (!request->batch && !(request->batch = sherd_batch_new()))
            return error_memory();
        for (size_t i = 0; i < lookup->wanted.count; i++)
            TRY(ARRAY_PUSH(&request->items, lookup->wanted.items[i]));
    }
    return OK;
}

static bool has_item(const struct remote_request *request, size_t position)
{
    return request->has_answered && sherd_batch_status(request->batch, position) == OK;
}

/* Of the sites that have it, the one that would be done first. NULL if none has. */
static struct remote_request *choose_source(struct remote_search *lookup, size_t position)
{
    struct remote_request *source = NULL;
    uint64_t soonest_ns = UINT64_MAX;
    for (struct remote_request *each = lookup->requests; each < lookup->requests + lookup->count;
         each++) {
        uint64_t bytes = (each->items.count + ASSIGNED_AT_ONCE) * TYPICAL_BLOCK_BYTES;
        if (has_item(each, position) && link_cost_ns(each->path->cost, bytes) < soonest_ns) {
            soonest_ns = link_cost_ns(each->path->cost, bytes);
            source = each;
        }
    }
    return source;
}

/* Asks the sites which blocks they have, and assigns each block to one site's request. */
static status ask_and_assign(struct remote_search *lookup)
{
    TRY(run_requests(lookup, true));
    for (struct remote_request *each = lookup->requests; each < lookup->requests + lookup->count;
         each++) {
        bool has_any = false;
        for (size_t i = 0; i < each->items.count; i++)
            has_any |= has_item(each, i);
        lookup->asked |= bit_of(each->path);
        lookup->answered |= each->has_answered && !has_any ? bit_of(each->path) : 0;
        each->items.count = 0;
    }
    struct remote_request *source = NULL;
    for (size_t i = 0; i < lookup->wanted.count; i++) {
        if (!source || i % ASSIGNED_AT_ONCE == 0 || !has_item(source, i))
            source = choose_source(lookup, i);
        if (source)
            TRY(ARRAY_PUSH(&source->items, lookup->wanted.items[i]));
    }
    return OK;
}

static status take_blocks(struct remote_search *lookup, struct remote_request *request)
{
    sherd_batch *lender = request->batch;
    if (request->items.count == lookup->wanted.count)
        lookup->answered |= bit_of(request->path);
    request->batch = NULL;
    TRY(transfer_adopt_batch(lookup->batch, lender));
    for (size_t i = 0; i < request->items.count; i++)
        if (sherd_batch_status(lender, i) == OK)
            transfer_copy_item(lookup->batch, request->items.items[i], lender, i);
    return OK;
}

/* All fetch at once only if the spare replies take less time than asking first would. */
static status run_round(struct remote_search *lookup, uint64_t bytes)
{
    TRY(begin_round(lookup, bytes));
    struct link_cost cost = lookup->paths.items[0].cost;
    if (lookup->count > 1 &&
        link_cost_ns(cost, (lookup->count - 1) * bytes) > 2 * cost.round_trip_ns)
        TRY(ask_and_assign(lookup));
    TRY(run_requests(lookup, false));
    for (size_t i = 0; i < lookup->count; i++)
        TRY(lookup->requests[i].has_answered ? take_blocks(lookup, &lookup->requests[i]) : OK);
    return list_wanted(lookup);
}

/* The search ends, because each round asks a site for the first time, gets its final answer, or
 * finds a route that fails. */
static status search(struct remote_search *lookup, int64_t avoided_since_ns)
{
    while (lookup->wanted.count) {
        struct route_query query = {lookup->wanted.count * TYPICAL_BLOCK_BYTES, avoided_since_ns,
                                    lookup->answered};
        TRY(route_table_find(lookup->reader->routes, query, &lookup->paths));
        if (lookup->paths.count == 0)
            break;
        TRY(run_round(lookup, query.bytes));
    }
    return OK;
}

static status read_from_sites(struct remote_search *lookup)
{
    int64_t began_ns = env_now_ns(transfer_env(lookup->reader->home));
    TRY(list_wanted(lookup));
    for (size_t i = 0; i < COUNT_OF(avoided_ns); i++) {
        status code = search(lookup, began_ns - avoided_ns[i]);
        /* The list of sites may be among what is lost, and the rest is still to be restored. */
        TRY(code == ERR_CORRUPT || code == ERR_MISSING ? OK : code);
    }
    for (size_t i = 0; i < lookup->wanted.count; i++)
        if (sherd_batch_status(lookup->batch, lookup->wanted.items[i]) == ERR_MISSING)
            return route_table_check_answered(lookup->reader->routes, lookup->answered);
    return OK;
}

static status fetch(struct fallback *fallback, sherd_batch *batch)
{
    struct remote_search *lookup = calloc(1, sizeof *lookup);
    if (!lookup)
        return error_memory();
    lookup->reader = CONTAINER_OF(fallback, struct remote_reader, fallback);
    lookup->batch = batch;
    status code = read_from_sites(lookup);
    for (size_t i = 0; i < GRAPH_NODES; i++) {
        sherd_batch_free(lookup->requests[i].batch);
        free(lookup->requests[i].items.items);
    }
    free(lookup->wanted.items);
    free(lookup);
    return code;
}

status remote_reader_attach(sherd_store *home, struct passphrase_source passphrase,
                            struct remote_reader **out)
{
    struct remote_reader *reader = calloc(1, sizeof *reader);
    if (!reader)
        return error_memory();
    *reader = (struct remote_reader){{fetch}, .home = home};
    status code = route_table_new(home, passphrase, &reader->routes);
    if (code == OK)
        code = pool_new(transfer_env(home), REQUESTS_AT_ONCE, &reader->pool);
    if (code != OK) {
        remote_reader_detach(reader);
        return code;
    }
    /* A key with a prefix cannot use sites. */
    if (!*sherd_store_key_prefix(home))
        transfer_set_fallback(home, &reader->fallback);
    *out = reader;
    return OK;
}

void remote_reader_detach(struct remote_reader *reader)
{
    if (!reader)
        return;
    transfer_set_fallback(reader->home, NULL);
    pool_free(reader->pool);
    route_table_free(reader->routes);
    free(reader);
}

struct route_table *remote_reader_route_table(struct remote_reader *reader)
{
    return reader->routes;
}
