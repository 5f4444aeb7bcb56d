/* Starting lookups, passing them on, and gathering their answers. */
#include "cluster/search/search_private.h"

#include <stdlib.h>
#include <utlist.h>

enum {
    MOST_RELAYING = 64,
    MOST_TOLD = 512,
    /* A silent neighbour holds up a thread of each lookup, and must not hold up the lookups. */
    SEARCH_THREADS = 2 * MOST_RELAYING
};

/* One of our own lookups, whose answers are still wanted. */
struct waiter {
    struct waiter *next;
    uint64_t id;
    const struct query *query;
    bool has_enough;
};

/* Our work on one lookup. */
struct relay {
    struct task task;
    struct search *search;
    Pb__Lookup lookup; /* as we pass it on */
    struct buffer question;
    struct servers told, targets;
};

/* `paid_ns` is when all that was let through will have been paid for. */
static bool is_within_rate(int64_t *paid_ns, int64_t now_ns, int per_second)
{
    int64_t then_ns = MAX(*paid_ns, now_ns) + SECOND_NS / per_second;
    if (then_ns > now_ns + SECOND_NS)
        return false;
    *paid_ns = then_ns;
    return true;
}

static void take_hit(struct search *search, uint32_t server, const Pb__Hit *hit)
{
    monitor_lock(search->monitor);
    struct waiter *waiter;
    LL_SEARCH_SCALAR(search->waiters, waiter, id, hit->id);
    if (waiter &&
        waiter->query->take(waiter->query->context, server, slice_of_field(hit->answer))) {
        waiter->has_enough = true;
        monitor_wake_all(search->monitor);
    }
    monitor_unlock(search->monitor);
}

static status answer(const struct relay *relay)
{
    struct search *search = relay->search;
    SCOPED_BUFFER bytes = {0};
    status code = search->host->answer(search->host, buffer_slice(&relay->question), &bytes);
    SCOPED_RPC call;
    Pb__Hit *hit = rpc_begin(&call, &storage_api, &pb__hit__descriptor);
    hit->id = relay->lookup.id;
    hit->answer = field_borrow(buffer_slice(&bytes));
    if (code == OK && bytes.size && relay->lookup.origin == search->neighbours.self)
        take_hit(search, relay->lookup.origin, hit);
    else if (code == OK && bytes.size)
        code = search_send(search, relay->lookup.origin, &call);
    return code;
}

static status relay_step(void *context, size_t index)
{
    struct relay *relay = context;
    return index == 0
               ? answer(relay)
               : search_greet(relay->search, relay->targets.items[index - 1], &relay->lookup, NULL);
}

static void relay_free(struct relay *relay)
{
    buffer_free(&relay->question);
    free(relay->told.items);
    free(relay->targets.items);
    free(relay);
}

static void run_relay(struct task *task)
{
    struct relay *relay = CONTAINER_OF(task, struct relay, task);
    struct search *search = relay->search;
    if (pool_for_each(search->pool, 1 + relay->targets.count, SEARCH_CALLS_AT_ONCE, relay_step,
                      relay) != OK)
        env_log(search->env, LOG_DEBUG, "a search fell short: %s", error_message());
    relay_free(relay);
    monitor_lock(search->monitor);
    search->relaying--;
    monitor_unlock(search->monitor);
}

/* Whoever is left out may be sent the lookup twice, and no harm is done. */
static status list_told(struct relay *relay, const struct servers *before)
{
    for (size_t i = 0; i < before->count && i + relay->targets.count + 1 < MOST_TOLD; i++)
        TRY(ARRAY_PUSH(&relay->told, before->items[i]));
    for (size_t i = 0; i < relay->targets.count && i + 1 < MOST_TOLD; i++)
        TRY(servers_add(&relay->told, relay->targets.items[i]));
    return servers_add(&relay->told, relay->search->neighbours.self);
}

/* With the monitor held, as are the next two. */
static status plan_relay(struct relay *relay, uint32_t sender, const Pb__Lookup *lookup)
{
    const struct neighbours *neighbours = &relay->search->neighbours;
    struct servers told = {lookup->told, lookup->n_told, 0};
    if (lookup->hops && lookup->is_plain) {
        TRY(neighbours_choose_all(neighbours, sender, &relay->targets));
    } else if (lookup->hops) {
        TRY(neighbours_choose(neighbours, &told, &relay->targets));
        TRY(list_told(relay, &told));
    }
    buffer_put(&relay->question, lookup->question.data, lookup->question.len);
    relay->lookup.id = lookup->id;
    relay->lookup.origin = lookup->origin;
    relay->lookup.hops = lookup->hops - (lookup->hops > 0);
    relay->lookup.is_plain = lookup->is_plain;
    relay->lookup.question = field_borrow(buffer_slice(&relay->question));
    relay->lookup.told = relay->told.items;
    relay->lookup.n_told = relay->told.count;
    return buffer_status(&relay->question);
}

static bool has_seen(const struct search *search, uint64_t id)
{
    for (size_t age = 1; age <= MIN(search->seen_count, SEEN_LOOKUPS); age++)
        if (search->seen[(search->seen_count - age) % SEEN_LOOKUPS] == id)
            return true;
    return false;
}

static status begin_relay(struct search *search, uint32_t sender, const Pb__Lookup *lookup)
{
    if (lookup->hops > SEARCH_MAX_HOPS || lookup->question.len > SEARCH_MAX_QUESTION_BYTES)
        return error_new(ERR_INVALID, "a search may have at most %d hops and %d bytes",
                         SEARCH_MAX_HOPS, SEARCH_MAX_QUESTION_BYTES);
    if (has_seen(search, lookup->id))
        return OK;
    if (lookup->n_told > MOST_TOLD ||
        !servers_ascend(&(struct servers){lookup->told, lookup->n_told, 0}))
        return error_new(ERR_INVALID, "a lookup's list of servers is malformed");
    if (search->relaying == MOST_RELAYING ||
        !is_within_rate(&search->relays_paid_ns, env_now_ns(search->env), SEARCH_RELAYS_PER_SECOND))
        return error_new(ERR_RETRY, "a storage server has too many searches to pass on");
    struct relay *relay = malloc(sizeof *relay);
    if (!relay)
        return error_memory();
    *relay = (struct relay){{.run = run_relay}, search, .lookup = PB__LOOKUP__INIT};
    status code = plan_relay(relay, sender, lookup);
    if (code != OK) {
        relay_free(relay);
        return code;
    }
    search->seen[search->seen_count++ % SEEN_LOOKUPS] = lookup->id;
    search->has_searched = true;
    search->relaying++;
    pool_submit(search->pool, &relay->task);
    return OK;
}

status search_run(struct search *search, const struct query *query)
{
    Pb__Lookup lookup = PB__LOOKUP__INIT;
    env_random(search->env, &lookup.id, sizeof lookup.id);
    lookup.origin = search->neighbours.self;
    lookup.hops = query->hops;
    lookup.is_plain = query->is_plain;
    lookup.question = field_borrow(query->question);

    monitor_lock(search->monitor);
    int64_t now_ns = env_now_ns(search->env);
    struct waiter waiter = {search->waiters, lookup.id, query, false};
    search->waiters = &waiter;
    status code = is_within_rate(&search->starts_paid_ns, now_ns, SEARCH_STARTS_PER_SECOND)
                      ? begin_relay(search, lookup.origin, &lookup)
                      : error_new(ERR_RETRY, "a storage server starts at most %d searches a second",
                                  SEARCH_STARTS_PER_SECOND);
    while (code == OK && !waiter.has_enough &&
           monitor_wait_until(search->monitor, now_ns + query->patience_ns))
        continue;
    LL_DELETE(search->waiters, &waiter);
    monitor_unlock(search->monitor);
    return code;
}

static status take_greeting(struct search *search, uint32_t sender, struct rpc *call)
{
    const Pb__Greeting *greeting = call->request;
    TRY(search_return_greeting(search, sender, call));
    if (!greeting->lookup)
        return OK;
    monitor_lock(search->monitor);
    status code = begin_relay(search, sender, greeting->lookup);
    monitor_unlock(search->monitor);
    return code;
}

status search_handle(struct search *search, const struct public_key *caller, struct rpc *call)
{
    uint32_t sender;
    if (!search->host->find_number(search->host, caller, &sender))
        return error_new(ERR_REFUSED, "only an enrolled server takes part in a search");
    if (call->method->input == &pb__greeting__descriptor)
        return take_greeting(search, sender, call);
    if (call->method->input == &pb__parting__descriptor)
        return search_part_from(search, sender, ((const Pb__Parting *)call->request)->witness);
    take_hit(search, sender, call->request);
    return OK;
}

status search_new(const struct env *env, struct network *network, struct search_host *host,
                  uint32_t self, struct search **out)
{
    struct search *search = malloc(sizeof *search);
    if (!search)
        return error_memory();
    *search =
        (struct search){env, network, host, .monitor = monitor_new(env), .neighbours.self = self};
    env_random(env, &search->neighbours.version, sizeof search->neighbours.version);
    status code = search->monitor ? pool_new(env, SEARCH_THREADS, &search->pool) : error_memory();
    if (code == OK)
        *out = search;
    else
        search_free(search);
    return code;
}

void search_free(struct search *search)
{
    if (!search)
        return;
    pool_free(search->pool);
    neighbours_free(&search->neighbours);
    monitor_free(search->monitor);
    free(search);
}
