/* Has a search made for the disks of a chain, and remembers its result for a while. */
#include "cluster/storage_rpc/storage_client_private.h"

#include "cluster/calls/messages.h"

#include <stdlib.h>

enum {
    SERVERS_ASKED = 3
};

/* A search is not made again for a while, unless a disk comes or goes. Where data is gone for good,
 * every read would otherwise wait for one. */
static const int64_t least_life_ns = SECOND_NS;
static const int64_t most_life_ns = 15 * SECOND_NS;

struct search_result {
    struct search_result *next;
    struct prefix prefix;
    uint64_t version; /* of the membership, when it began */
    int64_t lapses_ns;
    bool is_running;
    struct rpc call; /* its reply is the result, even if the search was made in this process */
};

/* Servers with a disk that is up come first. */
static status ask_servers(struct storage_client *client, const struct map *map, struct rpc *call)
{
    struct servers asked = {0};
    uint32_t count = (uint32_t)map_disk_count(map), start;
    env_random(client->env, &start, sizeof start);
    status code = error_new(ERR_UNAVAILABLE, "no storage server is enrolled");
    if (!count)
        return code;
    for (uint32_t i = 0; code != OK && i < 2 * count && asked.count < SERVERS_ASKED; i++) {
        uint32_t disk = (start % count + i) % count, server = map_disk(map, disk)->server;
        if ((i < count && !coordinator_disk_is_in_place(client->coordinator, disk)) ||
            map_disk_is_removed(map, disk) || servers_have(&asked, server) ||
            (code = servers_add(&asked, server)) != OK)
            continue;
        code = send_to_disk(&client->transport, call, disk);
    }
    free(asked.items);
    return code;
}

static bool run_search(struct storage_client *client, struct search_result *result)
{
    struct rpc *call = &result->call;
    rpc_begin(call, &storage_api, &pb__search_request__descriptor);
    header_set_prefix(call->header, result->prefix);
    SCOPED_MAP *map = coordinator_map(client->coordinator);
    status code =
        client->own.chain_search
            ? chain_search_find(client->own.chain_search, result->prefix, &call->arena, call->reply)
            : ask_servers(client, map, call);
    Pb__SearchReply *reply = call->reply;
    if (code != OK) {
        env_log(client->env, LOG_DEBUG, "cannot search: %s", error_message());
        reply->n_disks = 0;
    }
    for (size_t i = 0; i < reply->n_disks; i++)
        members_note_host(client->members, reply->disks[i]->disk, reply->disks[i]->server, true);
    return code == OK;
}

/* With `searching` held, as is the next. A result lasts as long as searches have gone on among the
 * same disks, so the pauses double. */
static int64_t choose_life_ns(struct storage_client *client, uint64_t version, int64_t now_ns)
{
    if (client->searched_version != version) {
        client->searched_version = version;
        client->searched_since_ns = now_ns;
    }
    return MIN(MAX(now_ns - client->searched_since_ns, least_life_ns), most_life_ns);
}

/* Drops the results that have lapsed. A NULL prefix matches any. */
static struct search_result *recall(struct storage_client *client, const struct prefix *prefix,
                                    uint64_t version)
{
    struct search_result *found = NULL;
    for (struct search_result **link = &client->results, *each; (each = *link);) {
        if (each->is_running ||
            (each->version == version && env_now_ns(client->env) < each->lapses_ns)) {
            found = !prefix || prefix_equal(each->prefix, *prefix) ? each : found;
            link = &each->next;
        } else {
            *link = each->next;
            (void)rpc_end(&each->call, OK);
            free(each);
        }
    }
    return found;
}

static status take_result(struct storage_client *client, const struct search_result *result,
                          struct holdings *out)
{
    const Pb__SearchReply *reply = result->call.reply;
    for (size_t i = 0; out && i < reply->n_disks; i++)
        if (coordinator_disk_is_up(client->coordinator, reply->disks[i]->disk))
            TRY(holdings_from_message(reply->disks[i]->survey, reply->disks[i]->disk, out));
    return OK;
}

status storage_client_search(struct transport *transport, struct prefix prefix,
                             struct holdings *out)
{
    struct storage_client *client = client_of(transport);
    if (!members_heed_hosts(client->members))
        return OK;
    uint64_t version = coordinator_membership(client->coordinator).version;
    struct search_result *result;
    monitor_lock(client->searching);
    while ((result = recall(client, out ? &prefix : NULL, version)) && result->is_running)
        monitor_wait(client->searching);
    if (!result && (result = malloc(sizeof *result))) {
        *result = (struct search_result){client->results, prefix, version, .is_running = true};
        client->results = result;
        monitor_unlock(client->searching);
        bool has_run = run_search(client, result);
        monitor_lock(client->searching);
        result->is_running = false;
        int64_t now_ns = env_now_ns(client->env);
        result->lapses_ns =
            now_ns + (has_run ? choose_life_ns(client, version, now_ns) : least_life_ns);
        monitor_wake_all(client->searching);
    }
    status code = result ? take_result(client, result, out) : error_memory();
    monitor_unlock(client->searching);
    return code;
}

void forget_search_results(struct storage_client *client)
{
    for (struct search_result *each; (each = client->results); free(each)) {
        client->results = each->next;
        (void)rpc_end(&each->call, OK);
    }
}

void storage_client_search_if_short(struct storage_client *client, struct prefix prefix)
{
    SCOPED_MAP *map = coordinator_map(client->coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    unsigned lacking = 0;
    for (size_t c = 0; supernode && c < supernode->n_components; c++) {
        const Pb__Component *component = supernode->components[c];
        lacking += !coordinator_disk_is_up(client->coordinator, component_own_home(component));
    }
    bool is_short = lacking > map_settings(map)->redundancy;
    /* Without its results, the question is answered as well as it can be. */
    if (is_short)
        (void)storage_client_search(&client->transport, prefix, NULL);
}
