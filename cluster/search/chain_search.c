#include "cluster/search/chain_search.h"

#include "base/ticker.h"
#include "cluster/calls/messages.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_ANSWER_BYTES = 8 << 20
};

static const int64_t tend_pause_ns = 5 * SECOND_NS;
static const int64_t first_patience_ns = 200 * MILLISECOND_NS;
static const int64_t plain_patience_ns = SECOND_NS;

struct chain_search {
    struct search_host host;
    const struct env *env;
    struct coordinator *coordinator;
    struct disk_sources sources;
    struct search *search;
    struct ticker *ticker;
    atomic_uint_least64_t introduced_version; /* of the map */
    struct monitor *monitor;                  /* guards the two below */
    unsigned answering;
    bool is_stopped;
};

static struct chain_search *chain_search_of(struct search_host *host)
{
    return CONTAINER_OF(host, struct chain_search, host);
}

/* ---- Who takes part ---- */

static bool find_contact(struct search_host *host, uint32_t server, struct server_address *out)
{
    SCOPED_MAP *map = coordinator_map(chain_search_of(host)->coordinator);
    bool is_enrolled = map_server_has_disk(map, server);
    if (is_enrolled) {
        (void)snprintf(out->address, sizeof out->address, "%s", map_server(map, server)->address);
        memcpy(out->key.bytes, map_server(map, server)->key.data, KEY_BYTES);
    }
    return is_enrolled;
}

static bool find_number(struct search_host *host, const struct public_key *key, uint32_t *server)
{
    SCOPED_MAP *map = coordinator_map(chain_search_of(host)->coordinator);
    return map_find_server(map, public_key_slice(key), server) && map_server_has_disk(map, *server);
}

/* The enrolled servers stand in a ring, and each is linked to those 1, 2, 4... places away. */
static status introduce(struct chain_search *chain_search, const struct map *map)
{
    struct servers ring = {0};
    status code = servers_add(&ring, chain_search->sources.server);
    for (size_t i = 0; code == OK && i < map_disk_count(map); i++)
        if (!map_disk_is_removed(map, i))
            code = servers_add(&ring, map_disk(map, i)->server);
    size_t place = 0, count = ring.count;
    while (code == OK && ring.items[place] != chain_search->sources.server)
        place++;
    for (size_t stride = 1; code == OK && stride < count; stride *= 2)
        if ((code = search_introduce(chain_search->search, ring.items[(place + stride) % count])) ==
            OK)
            code = search_introduce(chain_search->search,
                                    ring.items[(place + count - stride) % count]);
    free(ring.items);
    return code;
}

static status meet_newcomers(struct chain_search *chain_search)
{
    SCOPED_MAP *map = coordinator_map(chain_search->coordinator);
    TRY(chain_search->introduced_version == map_version(map) ? OK : introduce(chain_search, map));
    chain_search->introduced_version = map_version(map);
    return OK;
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
static void add_disk(struct arena *arena, Pb__SearchReply *out, struct transport *source,
                     uint32_t disk, struct prefix prefix, bool matters)
{
    struct holdings holdings = {0};
    if (source->disk->survey(source, disk, prefix, 0, &holdings) == OK &&
        (holdings.count || matters)) {
        Pb__SearchReply__Found *found = ROW_ADD(arena, out, disks);
        found->disk = disk;
        holdings_to_message(arena, &holdings, FIELD_NEW(arena, found, survey));
    }
    holdings_free(&holdings);
}

static status look_on_disks(struct chain_search *chain_search, struct arena *arena,
                            struct slice question, struct buffer *out)
{
    const struct disk_sources *sources = &chain_search->sources;
    Pb__Prefix *asked;
    struct prefix prefix;
    TRY(arena_unpack(arena, &pb__prefix__descriptor, question, &asked));
    TRY(prefix_from_fields(asked->bits, asked->length, &prefix));
    Pb__SearchReply found = PB__SEARCH_REPLY__INIT;
    SCOPED_MAP *map = coordinator_map(chain_search->coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (map_disk(map, disk)->server == sources->server)
            add_disk(arena, &found, sources->own, disk, prefix, has_place(supernode, disk));
    /* A search for any chain finds all foreign disks, which spares the other chains theirs. */
    for (size_t i = 0; i < sources->foreign_numbers->count; i++)
        add_disk(arena, &found, sources->foreign_disks, sources->foreign_numbers->items[i], prefix,
                 true);
    TRY(arena_status(arena));
    return message_pack(&found.base, out);
}

static status answer(struct search_host *host, struct slice question, struct buffer *out)
{
    struct chain_search *chain_search = chain_search_of(host);
    monitor_lock(chain_search->monitor);
    bool is_stopped = chain_search->is_stopped;
    chain_search->answering++;
    monitor_unlock(chain_search->monitor);
    struct arena arena = {0};
    status code = is_stopped ? OK : look_on_disks(chain_search, &arena, question, out);
    arena_free(&arena);
    monitor_lock(chain_search->monitor);
    chain_search->answering--;
    monitor_wake_all(chain_search->monitor);
    monitor_unlock(chain_search->monitor);
    return code;
}

status chain_search_handle(struct chain_search *chain_search, const struct public_key *caller,
                           struct rpc *call)
{
    TRY(meet_newcomers(chain_search));
    return search_handle(chain_search->search, caller, call);
}

/* ---- Asking ---- */

struct running_search {
    struct arena *arena;
    Pb__SearchReply *found;
    size_t answer_bytes;
    struct servers heard;
    struct disk_numbers silent; /* of those that the map names for the chain */
    bool may_end_early;
};

static status list_expected(struct chain_search *chain_search, struct prefix prefix,
                            struct disk_numbers *out)
{
    SCOPED_MAP *map = coordinator_map(chain_search->coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    status code = OK;
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++)
        if (!map_disk_is_removed(map, disk) && has_place(supernode, disk))
            code = ARRAY_PUSH(out, disk);
    return code;
}

static bool take_answer(void *context, uint32_t server, struct slice bytes)
{
    struct running_search *running = context;
    Pb__SearchReply *answer;
    if (servers_have(&running->heard, server) ||
        running->answer_bytes + bytes.size > MOST_ANSWER_BYTES ||
        arena_unpack(running->arena, &pb__search_reply__descriptor, bytes, &answer) != OK)
        return false;
    running->answer_bytes += bytes.size;
    running->arena->failed |= servers_add(&running->heard, server) != OK;
    for (size_t row = 0; row < answer->n_disks; row++) {
        answer->disks[row]->server = server;
        VALUE_ADD(running->arena, running->found, disks, answer->disks[row]);
        for (size_t i = 0; i < running->silent.count; i++)
            if (running->silent.items[i] == answer->disks[row]->disk)
                running->silent.items[i] = running->silent.items[--running->silent.count];
    }
    return running->may_end_early && running->silent.count == 0;
}

status chain_search_find(struct chain_search *chain_search, struct prefix prefix,
                         struct arena *arena, Pb__SearchReply *out)
{
    Pb__Prefix asked = PB__PREFIX__INIT;
    asked.bits = prefix.bits;
    asked.length = prefix.length;
    uint8_t question[SEARCH_MAX_QUESTION_BYTES];
    struct running_search running = {arena, .found = out};
    struct query query = {{question, pb__prefix__pack(&asked, question)},
                          SEARCH_MAX_HOPS,
                          false,
                          first_patience_ns,
                          take_answer,
                          &running};
    status code = meet_newcomers(chain_search);
    if (code == OK)
        code = list_expected(chain_search, prefix, &running.silent);
    /* The first search is never cut short, so that disks which the map does not expect can answer
     * too. */
    if (code == OK)
        code = search_run(chain_search->search, &query);
    query.is_plain = running.may_end_early = true;
    query.patience_ns = plain_patience_ns;
    if (code == OK && running.silent.count && search_run(chain_search->search, &query) != OK)
        env_log(chain_search->env, LOG_DEBUG, "cannot search again: %s", error_message());
    free(running.heard.items);
    free(running.silent.items);
    return code == OK ? arena_status(arena) : code;
}

static void tend(void *context)
{
    struct chain_search *chain_search = context;
    if (search_tend(chain_search->search) != OK)
        env_log(chain_search->env, LOG_DEBUG, "the neighbours stay as they are: %s",
                error_message());
}

status chain_search_new(const struct env *env, struct network *network,
                        struct coordinator *coordinator, struct disk_sources sources,
                        struct chain_search **out)
{
    struct chain_search *chain_search = malloc(sizeof *chain_search);
    if (!chain_search)
        return error_memory();
    *chain_search = (struct chain_search){{find_contact, find_number, answer},
                                          env,
                                          coordinator,
                                          .sources = sources,
                                          .monitor = monitor_new(env)};
    status code = chain_search->monitor ? search_new(env, network, &chain_search->host,
                                                     sources.server, &chain_search->search)
                                        : error_memory();
    if (code == OK)
        code = ticker_start(env, tend_pause_ns, tend, chain_search, &chain_search->ticker);
    if (code == OK)
        *out = chain_search;
    else
        chain_search_free(chain_search);
    return code;
}

void chain_search_stop(struct chain_search *chain_search)
{
    if (!chain_search)
        return;
    monitor_lock(chain_search->monitor);
    chain_search->is_stopped = true;
    while (chain_search->answering)
        monitor_wait(chain_search->monitor);
    monitor_unlock(chain_search->monitor);
}

void chain_search_free(struct chain_search *chain_search)
{
    if (!chain_search)
        return;
    ticker_stop(chain_search->ticker);
    search_free(chain_search->search);
    monitor_free(chain_search->monitor);
    free(chain_search);
}
