/* Having a search made, and reading from the disks that it has found away from their servers. */
#include "cluster/rpc/storage_client_private.h"

#include "cluster/calls/lists.h"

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
    uint64_t version; /* of the outlook, when it began */
    int64_t lapses_ns;
    bool is_running;
    struct buffer rows;
};

/* Servers with a disk that is up come first. */
static status ask_servers(struct remote *remote, const struct map *map, struct prefix prefix,
                          struct buffer *rows)
{
    struct servers asked = {0};
    uint32_t count = (uint32_t)map->pb->n_disks, start;
    env_random(remote->env, &start, sizeof start);
    status code = error_new(ERR_UNAVAILABLE, "no storage server is enrolled");
    if (!count)
        return code;
    for (uint32_t i = 0; code != OK && i < 2 * count && asked.count < SERVERS_ASKED; i++) {
        uint32_t disk = (start % count + i) % count, server = map->pb->disks[disk]->server;
        if ((i < count && !coordinator_disk_is_in_place(remote->coordinator, disk)) ||
            map->pb->disks[disk]->duty == PB__DISK_DUTY__DUTY_REMOVED ||
            servers_have(&asked, server) || (code = servers_add(&asked, server)) != OK)
            continue;
        struct storage_call errand;
        errand_begin(&errand, &remote->transport, PB__STORAGE_CALL__STORAGE_SEARCH);
        errand.request.prefix_bits = prefix.bits;
        errand.request.prefix_length = prefix.length;
        code = errand_to_disk(&errand, disk);
        if (code == OK)
            buffer_put(rows, errand.reply->list.data, errand.reply->list.len);
        (void)errand_end(&errand, code);
    }
    free(asked.items);
    return code == OK ? buffer_status(rows) : code;
}

static bool run_search(struct remote *remote, struct search_result *finding)
{
    struct map *map = coordinator_map(remote->coordinator);
    status code = remote->own.chain_search
                      ? chain_search_find(remote->own.chain_search, finding->prefix, &finding->rows)
                      : ask_servers(remote, map, finding->prefix, &finding->rows);
    if (code != OK) {
        env_log(remote->env, LOG_DEBUG, "cannot search: %s", error_message());
        buffer_free(&finding->rows);
    }
    struct found_holdings each;
    for (struct cursor in = cursor_over(buffer_slice(&finding->rows));
         found_holdings_take(&in, &each);)
        members_note_host(remote->members, each.disk, each.server, true);
    map_release(map);
    return code == OK;
}

/* With `searching` held, as is the next. A finding lasts as long as searches have gone on among the
 * same disks, so the pauses double. */
static int64_t choose_life_ns(struct remote *remote, uint64_t version, int64_t now_ns)
{
    if (remote->searched_version != version) {
        remote->searched_version = version;
        remote->searched_since_ns = now_ns;
    }
    return MIN(MAX(now_ns - remote->searched_since_ns, least_life_ns), most_life_ns);
}

/* Drops the findings that have lapsed. A NULL prefix matches any. */
static struct search_result *recall(struct remote *remote, const struct prefix *prefix,
                                    uint64_t version)
{
    struct search_result *found = NULL;
    for (struct search_result **link = &remote->findings, *each; (each = *link);) {
        if (each->is_running ||
            (each->version == version && env_now_ns(remote->env) < each->lapses_ns)) {
            found = !prefix || prefix_equal(each->prefix, *prefix) ? each : found;
            link = &each->next;
        } else {
            *link = each->next;
            buffer_free(&each->rows);
            free(each);
        }
    }
    return found;
}

static status take_findings(struct remote *remote, const struct search_result *finding,
                            struct holdings *out)
{
    struct found_holdings each;
    for (struct cursor in = cursor_over(buffer_slice(&finding->rows));
         found_holdings_take(&in, &each);)
        if (out && coordinator_disk_is_up(remote->coordinator, each.disk))
            TRY(holdings_take(each.holdings, each.disk, out));
    return OK;
}

status remote_search(struct transport *transport, struct prefix prefix, struct holdings *out)
{
    struct remote *remote = CONTAINER_OF(transport, struct remote, transport);
    if (!members_heed_hosts(remote->members))
        return OK;
    uint64_t version = coordinator_outlook(remote->coordinator).version;
    struct search_result *finding;
    monitor_lock(remote->searching);
    while ((finding = recall(remote, out ? &prefix : NULL, version)) && finding->is_running)
        monitor_wait(remote->searching);
    if (!finding && (finding = malloc(sizeof *finding))) {
        *finding = (struct search_result){remote->findings, prefix, version, .is_running = true};
        remote->findings = finding;
        monitor_unlock(remote->searching);
        bool has_run = run_search(remote, finding);
        monitor_lock(remote->searching);
        finding->is_running = false;
        int64_t now_ns = env_now_ns(remote->env);
        finding->lapses_ns =
            now_ns + (has_run ? choose_life_ns(remote, version, now_ns) : least_life_ns);
        monitor_wake_all(remote->searching);
    }
    status code = finding ? take_findings(remote, finding, out) : error_memory();
    monitor_unlock(remote->searching);
    return code;
}

void remote_forget_findings(struct remote *remote)
{
    for (struct search_result *each; (each = remote->findings); free(each)) {
        remote->findings = each->next;
        buffer_free(&each->rows);
    }
}

void remote_search_if_short(struct remote *remote, struct prefix prefix)
{
    struct map *map = coordinator_map(remote->coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    unsigned lacking = 0;
    for (size_t c = 0; supernode && c < supernode->n_components; c++) {
        const Pb__Component *component = supernode->components[c];
        lacking += !coordinator_disk_is_up(remote->coordinator, component_own_home(component));
    }
    bool is_short = lacking > map->pb->redundancy;
    map_release(map);
    /* Without its findings, the question is answered as well as it can be. */
    if (is_short)
        (void)remote_search(&remote->transport, prefix, NULL);
}

status errand_to_host(struct storage_call *errand, uint32_t disk, uint32_t host)
{
    errand->request.disk = disk;
    errand->request.is_moved = true;
    errand->host = host;
    status code = errand_to_server(errand, host);
    if (code == ERR_UNAVAILABLE || code == ERR_IO)
        members_note_host(errand->remote->members, disk, host, false);
    /* It is no word on what the disk itself holds. */
    return code == OK || code == ERR_MEMORY ? code : ERR_RETRY;
}

status errand_to_any_copy(struct storage_call *errand, uint32_t disk)
{
    struct hosts hosts = members_hosts(errand->remote->members, disk);
    size_t payload_size = errand->payload ? errand->payload->size : 0;
    status code = hosts.count && !coordinator_disk_is_in_place(errand->remote->coordinator, disk)
                      ? ERR_RETRY
                      : errand_to_disk(errand, disk);
    for (unsigned i = 0; code != OK && i < hosts.count; i++) {
        if (errand->payload)
            errand->payload->size = payload_size;
        code = errand_to_host(errand, disk, hosts.servers[i]);
    }
    return code;
}
