#include "support/search_rig.h"

#include "cluster/search/search_private.h"

#include <stdlib.h>

enum {
    LINK_NS = 5000,
    JITTER_NS = 500,
    SERVERS_A_SWITCH = 8,
    SERVERS_A_POD = 64
};

static int64_t distance_ns(const struct search_rig *rig, uint32_t a, uint32_t b)
{
    uint32_t from = rig->slots[a], to = rig->slots[b];
    if (from / SERVERS_A_SWITCH == to / SERVERS_A_SWITCH)
        return 2 * LINK_NS;
    return from / SERVERS_A_POD == to / SERVERS_A_POD ? 4 * LINK_NS : 6 * LINK_NS;
}

struct public_key search_rig_key(uint32_t server)
{
    struct public_key key = {{0}};
    store_u32(key.bytes, server);
    return key;
}

static status travel(struct search_rig *rig, const struct searcher *from, const struct searcher *to)
{
    env_sleep_ns(rig->env, distance_ns(rig, from->number, to->number) +
                               (int64_t)simulation_random(rig->simulation, JITTER_NS));
    if (to->is_down || simulation_random(rig->simulation, 1000) < rig->lost_per_thousand)
        return error_new(ERR_UNAVAILABLE, "server %u does not answer", to->number);
    return OK;
}

static status serve(void *search, const struct public_key *caller, struct rpc *call)
{
    return search_handle(search, caller, call);
}

static status call(struct network *network, const struct destination *destination,
                   const struct request *request, int64_t timeout_ns, struct reply reply)
{
    (void)timeout_ns;
    struct searcher *from = CONTAINER_OF(network, struct searcher, network);
    struct search_rig *rig = from->rig;
    struct searcher *to = &rig->servers[load_u32(destination->key.bytes)];
    struct public_key caller = search_rig_key(from->number);
    rig->calls++;
    TRY(travel(rig, from, to));
    status code = rpc_serve(&storage_api, serve, to->search, &caller, request, reply);
    if (rig->after_call)
        rig->after_call(rig);
    TRY(travel(rig, to, from));
    return code;
}

static struct searcher *searcher_of(struct search_host *host)
{
    return CONTAINER_OF(host, struct searcher, host);
}

static bool find_contact(struct search_host *host, uint32_t server, struct server_address *out)
{
    out->address[0] = '\0';
    out->key = search_rig_key(server);
    return server < searcher_of(host)->rig->count;
}

static bool find_number(struct search_host *host, const struct public_key *key, uint32_t *server)
{
    *server = load_u32(key->bytes);
    return *server < searcher_of(host)->rig->count;
}

static status answer(struct search_host *host, struct slice question, struct buffer *out)
{
    struct searcher *searcher = searcher_of(host);
    searcher->asked++;
    if (question.size == sizeof(uint32_t) && load_u32(question.data) == searcher->number)
        buffer_put(out, question.data, question.size);
    return buffer_status(out);
}

static void plug_in_at_random(struct search_rig *rig)
{
    for (uint32_t i = 0; i < rig->count; i++) {
        uint32_t other = (uint32_t)simulation_random(rig->simulation, i + 1);
        rig->slots[i] = rig->slots[other];
        rig->slots[other] = i;
    }
}

void search_rig_link(struct search_rig *rig, uint32_t a, uint32_t b)
{
    ASSERT(search_introduce(rig->servers[a].search, b) == OK);
    ASSERT(search_introduce(rig->servers[b].search, a) == OK);
}

struct search_rig *search_rig_new(uint64_t seed, uint32_t count, uint32_t links)
{
    static const struct network_ops ops = {.call = call};
    struct search_rig *rig = malloc(sizeof *rig);
    ASSERT(rig);
    *rig = (struct search_rig){simulation_new(seed), .count = count,
                               .servers = calloc(count, sizeof *rig->servers),
                               .slots = calloc(count, sizeof *rig->slots)};
    ASSERT(rig->servers && rig->slots);
    rig->env = simulation_env(rig->simulation);
    for (uint32_t i = 0; i < count; i++) {
        struct searcher *server = &rig->servers[i];
        *server = (struct searcher){{find_contact, find_number, answer}, {&ops}, rig, .number = i};
        ASSERT(search_new(rig->env, &server->network, &server->host, i, &server->search) == OK);
        for (uint32_t link = 0; i && link < links; link++)
            search_rig_link(rig, i, (uint32_t)simulation_random(rig->simulation, i));
    }
    plug_in_at_random(rig);
    return rig;
}

void search_rig_free(struct search_rig *rig)
{
    for (uint32_t i = 0; i < rig->count; i++)
        search_free(rig->servers[i].search);
    simulation_free(rig->simulation);
    free(rig->servers);
    free(rig->slots);
    free(rig);
}

static bool take(void *is_found, uint32_t server, struct slice bytes)
{
    return *(bool *)is_found = bytes.size == sizeof server && load_u32(bytes.data) == server;
}

struct outcome search_rig_run(struct search_rig *rig, uint32_t origin, uint32_t holder,
                              unsigned hops, bool is_plain)
{
    struct outcome outcome = {0};
    uint8_t question[sizeof holder];
    store_u32(question, holder);
    for (uint32_t i = 0; i < rig->count; i++)
        rig->servers[i].asked = 0;
    uint64_t calls_before = rig->calls;
    int64_t began_ns = env_now_ns(rig->env);
    struct query query = {
        {question, sizeof question}, hops, is_plain, SECOND_NS, take, &outcome.is_found};
    ASSERT(search_run(rig->servers[origin].search, &query) == OK);
    outcome.found_ns = env_now_ns(rig->env) - began_ns;
    env_sleep_ns(rig->env, SECOND_NS);
    outcome.calls = rig->calls - calls_before;
    for (uint32_t i = 0; i < rig->count; i++)
        outcome.reached += rig->servers[i].asked > 0;
    return outcome;
}

struct tending {
    struct searcher *server;
    int64_t delay_ns;
    struct thread *thread;
};

static void tend(void *argument)
{
    const struct tending *tending = argument;
    env_sleep_ns(tending->server->rig->env, tending->delay_ns);
    status code = tending->server->is_down ? OK : search_tend(tending->server->search);
    ASSERT(code == OK || code == ERR_UNAVAILABLE);
}

void search_rig_tend(struct search_rig *rig, int64_t spread_ns)
{
    uint32_t count = rig->count;
    struct tending *all = calloc(count, sizeof *all);
    ASSERT(all);
    for (uint32_t i = 0; i < count; i++) {
        all[i].server = &rig->servers[i];
        all[i].delay_ns = (int64_t)simulation_random(rig->simulation, (uint64_t)spread_ns);
        all[i].thread = thread_start(rig->env, tend, &all[i]);
    }
    for (uint32_t i = 0; i < count; i++)
        thread_join(rig->env, all[i].thread);
    free(all);
}

static bool is_connected(const struct servers *lists, uint32_t count)
{
    uint32_t *queue = calloc(count, sizeof *queue), queued = 1;
    bool *seen = calloc(count, sizeof *seen);
    ASSERT(queue && seen);
    seen[0] = true;
    for (uint32_t head = 0; head < queued; head++) {
        const struct servers *list = &lists[queue[head]];
        for (size_t i = 0; i < list->count; i++) {
            uint32_t next = list->items[i];
            if (!seen[next] && servers_have(&lists[next], queue[head])) {
                seen[next] = true;
                queue[queued++] = next;
            }
        }
    }
    free(queue);
    free(seen);
    return queued == count;
}

static void list_neighbours(struct search *search, struct servers *out)
{
    monitor_lock(search->monitor);
    for (size_t i = 0; i < search->neighbours.all.count; i++)
        ASSERT(ARRAY_PUSH(out, search->neighbours.all.items[i].server) == OK);
    monitor_unlock(search->monitor);
}

struct shape search_rig_shape(struct search_rig *rig)
{
    uint32_t count = rig->count;
    struct shape shape = {.fewest_neighbours = SIZE_MAX};
    struct servers *lists = calloc(count, sizeof *lists);
    ASSERT(lists);
    double links = 0, sum_ns = 0;
    for (uint32_t i = 0; i < count; i++) {
        list_neighbours(rig->servers[i].search, &lists[i]);
        shape.fewest_neighbours = MIN(shape.fewest_neighbours, lists[i].count);
        links += (double)lists[i].count;
        for (size_t n = 0; n < lists[i].count; n++)
            sum_ns += (double)distance_ns(rig, i, lists[i].items[n]);
    }
    shape.mean_neighbours = links / count;
    shape.mean_distance_us = sum_ns / links / 1000;
    shape.is_connected = is_connected(lists, count);
    for (uint32_t i = 0; i < count; i++)
        free(lists[i].items);
    free(lists);
    return shape;
}
