#include "cluster/search/finder.h"

#include "base/ticker.h"
#include "cluster/calls/lists.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_ROW_BYTES = 8 << 20
};

static const int64_t tend_pause_ns = 5 * SECOND_NS;
static const int64_t first_patience_ns = 200 * MILLISECOND_NS;
static const int64_t plain_patience_ns = SECOND_NS;

struct finder {
    struct search_host host;
    const struct env *env;
    struct coordinator *coordinator;
    struct shelves shelves;
    struct search *search;
    struct ticker *ticker;
    atomic_uint_least64_t introduced_version; /* of the map */
    struct monitor *monitor;                  /* guards the two below */
    unsigned answering;
    bool is_stopped;
};

static struct finder *finder_of(struct search_host *host)
{
    return CONTAINER_OF(host, struct finder, host);
}

/* ---- Who takes part ---- */

static bool find_contact(struct search_host *host, uint32_t server, struct contact *out)
{
    struct map *map = coordinator_map(finder_of(host)->coordinator);
    bool is_enrolled = map_server_has_disk(map, server);
    if (is_enrolled) {
        (void)snprintf(out->address, sizeof out->address, "%s", map->pb->servers[server]->address);
        memcpy(out->key.bytes, map->pb->servers[server]->key.data, KEY_BYTES);
    }
    map_release(map);
    return is_enrolled;
}

static bool find_number(struct search_host *host, const struct public_key *key, uint32_t *server)
{
    struct map *map = coordinator_map(finder_of(host)->coordinator);
    bool is_enrolled =
        map_find_server(map, public_key_slice(key), server) && map_server_has_disk(map, *server);
    map_release(map);
    return is_enrolled;
}

/* The enrolled servers stand in a ring, and each is linked to those 1, 2, 4... places away. */
static status introduce(struct finder *finder, const struct map *map)
{
    struct servers ring = {0};
    status code = servers_add(&ring, finder->shelves.server);
    for (size_t i = 0; code == OK && i < map->pb->n_disks; i++)
        if (map->pb->disks[i]->duty != PB__DISK_DUTY__DUTY_REMOVED)
            code = servers_add(&ring, map->pb->disks[i]->server);
    size_t place = 0, count = ring.count;
    while (code == OK && ring.items[place] != finder->shelves.server)
        place++;
    for (size_t stride = 1; code == OK && stride < count; stride *= 2)
        if ((code = search_introduce(finder->search, ring.items[(place + stride) % count])) == OK)
            code = search_introduce(finder->search, ring.items[(place + count - stride) % count]);
    free(ring.items);
    return code;
}

static status meet_newcomers(struct finder *finder)
{
    struct map *map = coordinator_map(finder->coordinator);
    status code = finder->introduced_version == map->pb->version ? OK : introduce(finder, map);
    if (code == OK)
        finder->introduced_version = map->pb->version;
    map_release(map);
    return code;
}

/* ---- Answering ---- */

static bool has_place(const Pb__Supernode *supernode, uint32_t disk)
{
    for (size_t c = 0; supernode && c < supernode->n_components; c++)
        if (component_has_disk(supernode->components[c], disk))
            return true;
    return false;
}

/* A disk that holds nothing of the chain is named only if it `matters` all the same. */
static void put_disk(struct buffer *out, struct transport *shelf, uint32_t disk,
                     struct prefix prefix, bool matters)
{
    struct holdings holdings = {0};
    struct buffer bytes = {0};
    if (shelf->ops->survey(shelf, disk, prefix, 0, &holdings) == OK &&
        (holdings.count || matters)) {
        holdings_put(&bytes, &holdings);
        buffer_put_varint(out, disk);
        buffer_put_sized(out, bytes.data, bytes.size);
        out->failed |= bytes.failed;
    }
    buffer_free(&bytes);
    holdings_free(&holdings);
}

static status look_on_shelves(struct finder *finder, struct slice question, struct buffer *out)
{
    const struct shelves *shelves = &finder->shelves;
    struct cursor in = cursor_over(question);
    struct prefix prefix = {.bits = cursor_u64(&in)};
    prefix.length = (uint8_t)cursor_bounded(&in, PREFIX_MAX_LENGTH);
    if (in.failed || !prefix_is_valid(prefix))
        return error_new(ERR_INVALID, "a search names no supernode");
    struct map *map = coordinator_map(finder->coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        if (map->pb->disks[disk]->server == shelves->server)
            put_disk(out, shelves->own, disk, prefix, has_place(supernode, disk));
    map_release(map);
    /* A search for any chain finds them all, which spares the other chains theirs. */
    for (size_t i = 0; i < shelves->guest_numbers->count; i++)
        put_disk(out, shelves->guests, shelves->guest_numbers->items[i], prefix, true);
    return buffer_status(out);
}

static status answer(struct search_host *host, struct slice question, struct buffer *out)
{
    struct finder *finder = finder_of(host);
    monitor_lock(finder->monitor);
    bool is_stopped = finder->is_stopped;
    finder->answering++;
    monitor_unlock(finder->monitor);
    status code = is_stopped ? OK : look_on_shelves(finder, question, out);
    monitor_lock(finder->monitor);
    finder->answering--;
    monitor_wake_all(finder->monitor);
    monitor_unlock(finder->monitor);
    return code;
}

status finder_handle(struct finder *finder, const struct public_key *caller,
                     const struct request *request, struct reply reply)
{
    TRY(meet_newcomers(finder));
    return search_handle(finder->search, caller, request, reply);
}

/* ---- Asking ---- */

struct hunt {
    struct buffer *rows;
    struct servers heard;
    struct disk_numbers silent; /* of those that the map names for the chain */
    bool may_end_early;
};

static status list_expected(struct finder *finder, struct prefix prefix, struct disk_numbers *out)
{
    struct map *map = coordinator_map(finder->coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    status code = OK;
    for (uint32_t disk = 0; code == OK && disk < map->pb->n_disks; disk++)
        if (map->pb->disks[disk]->duty != PB__DISK_DUTY__DUTY_REMOVED && has_place(supernode, disk))
            code = ARRAY_PUSH(out, disk);
    map_release(map);
    return code;
}

static bool take_answer(void *context, uint32_t server, struct slice bytes)
{
    struct hunt *hunt = context;
    if (servers_have(&hunt->heard, server) || hunt->rows->size + bytes.size > MOST_ROW_BYTES)
        return false;
    hunt->rows->failed |= servers_add(&hunt->heard, server) != OK;
    for (struct cursor in = cursor_over(bytes); in.left;) {
        uint32_t disk = cursor_bounded(&in, UINT32_MAX);
        struct slice holdings = cursor_sized(&in);
        if (in.failed)
            break;
        buffer_put_varint(hunt->rows, server);
        buffer_put_varint(hunt->rows, disk);
        buffer_put_sized(hunt->rows, holdings.data, holdings.size);
        for (size_t i = 0; i < hunt->silent.count; i++)
            if (hunt->silent.items[i] == disk)
                hunt->silent.items[i] = hunt->silent.items[--hunt->silent.count];
    }
    return hunt->may_end_early && hunt->silent.count == 0;
}

bool sighting_take(struct cursor *in, struct sighting *out)
{
    if (!in->left)
        return false;
    out->server = cursor_bounded(in, UINT32_MAX);
    out->disk = cursor_bounded(in, UINT32_MAX);
    out->holdings = cursor_sized(in);
    return !in->failed;
}

status finder_find(struct finder *finder, struct prefix prefix, struct buffer *rows)
{
    uint8_t question[sizeof prefix.bits + 1];
    store_u64(question, prefix.bits);
    question[sizeof prefix.bits] = prefix.length;
    struct hunt hunt = {.rows = rows};
    struct query query = {{question, sizeof question}, SEARCH_MAX_HOPS, false,
                          first_patience_ns,           take_answer,     &hunt};
    status code = meet_newcomers(finder);
    if (code == OK)
        code = list_expected(finder, prefix, &hunt.silent);
    /* This one runs its time, for disks that the map does not expect. */
    if (code == OK)
        code = search_run(finder->search, &query);
    query.is_plain = hunt.may_end_early = true;
    query.patience_ns = plain_patience_ns;
    if (code == OK && hunt.silent.count && search_run(finder->search, &query) != OK)
        env_log(finder->env, LOG_DEBUG, "cannot search again: %s", error_message());
    free(hunt.heard.items);
    free(hunt.silent.items);
    return code == OK ? buffer_status(rows) : code;
}

static void tend(void *context)
{
    struct finder *finder = context;
    if (search_tend(finder->search) != OK)
        env_log(finder->env, LOG_DEBUG, "the neighbours stay as they are: %s", error_message());
}

status finder_new(const struct env *env, struct network *network, struct coordinator *coordinator,
                  struct shelves shelves, struct finder **out)
{
    struct finder *finder = malloc(sizeof *finder);
    if (!finder)
        return error_memory();
    *finder = (struct finder){{find_contact, find_number, answer},
                              env,
                              coordinator,
                              .shelves = shelves,
                              .monitor = monitor_new(env)};
    status code = finder->monitor
                      ? search_new(env, network, &finder->host, shelves.server, &finder->search)
                      : error_memory();
    if (code == OK)
        code = ticker_start(env, tend_pause_ns, tend, finder, &finder->ticker);
    if (code == OK)
        *out = finder;
    else
        finder_free(finder);
    return code;
}

void finder_stop(struct finder *finder)
{
    if (!finder)
        return;
    monitor_lock(finder->monitor);
    finder->is_stopped = true;
    while (finder->answering)
        monitor_wait(finder->monitor);
    monitor_unlock(finder->monitor);
}

void finder_free(struct finder *finder)
{
    if (!finder)
        return;
    ticker_stop(finder->ticker);
    search_free(finder->search);
    monitor_free(finder->monitor);
    free(finder);
}
