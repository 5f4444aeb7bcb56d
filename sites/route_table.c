#include "sites/route_table.h"

#include "client/admin.h"
#include "snapshot/history/snapshot_roots.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    READER = 0,
    HOME = 1, /* a cluster's proxy, as a relay for a reader that has no link of its own */
    FIRST_SITE = 2,
    PATIENCE_SECONDS = 1
};

static const int64_t kept_ns = 60 * SECOND_NS;

/* One site in the graph. It keeps its number for good, so a site whose address changes gets a new
 * node. */
struct route_node {
    struct site_id id;
    struct site_name name;
    Pb__Site *setting; /* NULL if only the logs know of it */
    bool is_current;
    bool may_hold; /* something that is not here */
    bool was_warned_of;
    char reason[256];        /* of its last failure */
    struct monitor *opening; /* guards the two below */
    _Atomic(struct site_peer *) peer;
    int64_t refused_ns;
};

struct route_table {
    sherd_store *home;
    const struct env *env;
    struct passphrase_source passphrase;
    atomic_bool is_cancelled;
    struct monitor *monitor; /* guards all below */
    int64_t expires_ns;
    struct site_log logs;
    struct site_graph graph, usable;
    int64_t failed_ns[GRAPH_NODES][GRAPH_NODES]; /* 0: never */
    struct route_node nodes[GRAPH_NODES];
};

status route_table_new(sherd_store *home, struct passphrase_source passphrase,
                       struct route_table **out)
{
    struct route_table *routes = calloc(1, sizeof *routes);
    if (!routes || !(routes->monitor = monitor_new(transfer_env(home)))) {
        free(routes);
        return error_memory();
    }
    routes->home = home;
    routes->env = transfer_env(home);
    routes->passphrase = passphrase;
    routes->expires_ns = INT64_MIN;
    routes->graph.count = FIRST_SITE;
    routes->graph.most_hops = ROUTE_SITES + 1;
    *out = routes;
    return OK;
}

void route_table_free(struct route_table *routes)
{
    if (!routes)
        return;
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++) {
        peer_close(routes->nodes[i].peer);
        message_free(routes->nodes[i].setting);
        monitor_free(routes->nodes[i].opening);
    }
    site_log_free(&routes->logs);
    monitor_free(routes->monitor);
    free(routes);
}

void route_table_expire(struct route_table *routes)
{
    monitor_lock(routes->monitor);
    routes->expires_ns = INT64_MIN;
    monitor_unlock(routes->monitor);
}

void route_table_cancel(struct route_table *routes)
{
    routes->is_cancelled = true;
    for (size_t i = FIRST_SITE; i < GRAPH_NODES; i++) {
        const struct site_peer *peer = routes->nodes[i].peer;
        if (peer)
            transfer_cancel(peer_store(peer));
    }
}

/* ---- Reading the settings and logs, with the monitor held ---- */

static bool is_same_address(const Pb__Site *a, const Pb__Site *b)
{
    return a && b
               ? strcmp(a->location, b->location) == 0 && strcmp(a->key_file, b->key_file) == 0 &&
                     strcmp(a->passphrase_file, b->passphrase_file) == 0
               : a == b;
}

/* 0 if there is none. */
static size_t find_node(const struct route_table *routes, const struct site_id *id)
{
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++)
        if (routes->nodes[i].is_current && site_id_equal(&routes->nodes[i].id, id))
            return i;
    return 0;
}

static status add_node(struct route_table *routes, const Pb__SiteConfig *config,
                       const struct site_id *id)
{
    const Pb__Site *setting = config_find_id(config, id);
    struct route_node *node = routes->nodes + FIRST_SITE,
                      *end = routes->nodes + routes->graph.count;
    while (node < end && !(site_id_equal(&node->id, id) && is_same_address(node->setting, setting)))
        node++;
    if (node == routes->nodes + GRAPH_NODES)
        return OK;
    if (node == end) {
        node->id = *id;
        if (!node->opening && !(node->opening = monitor_new(routes->env)))
            return error_memory();
        TRY(setting ? site_copy(setting, &node->setting) : OK);
        routes->graph.count++;
    }
    node->name = site_log_name(&routes->logs, config, id);
    node->is_current = true;
    node->may_hold = setting != NULL;
    return OK;
}

static void add_links(struct route_table *routes, size_t from, const Pb__SiteLink *link)
{
    struct site_id id = site_id_from(link->id);
    size_t to = find_node(routes, &id);
    if (to && to != from)
        routes->graph.links[from][to] =
            (struct link_cost){link->round_trip_ns, MAX(link->rate_bytes, 1)};
}

static void build_links(struct route_table *routes, const Pb__SiteConfig *config)
{
    memset(routes->graph.links, 0, sizeof routes->graph.links);
    if (admin_is_cluster(routes->home))
        routes->graph.links[READER][HOME] = (struct link_cost){0, UINT64_MAX};
    for (size_t i = 0; i < config->n_sites; i++) {
        add_links(routes, READER, config->sites[i]->link);
        add_links(routes, HOME, config->sites[i]->link);
    }
    for (size_t i = 1; i < routes->logs.origins.count; i++) {
        const struct origin *origin = &routes->logs.origins.items[i];
        size_t from = find_node(routes, &origin->id);
        for (size_t l = 0;
             from && origin->newest && origin->newest->relays && l < origin->newest->n_links; l++)
            add_links(routes, from, origin->newest->links[l]);
    }
}

/* A bit for each site that says it has the snapshot. */
static uint64_t holders_of(const struct route_table *routes, const struct snapshot_state *known)
{
    uint64_t holders = 0;
    for (const struct logged_fact *each = known->first; each != known->end; each++)
        if (each->fact->standing == PB__STANDING__STANDING_HERE)
            holders |= UINT64_C(1)
                       << find_node(routes, &routes->logs.origins.items[each->origin].id);
    return holders & ~UINT64_C(1);
}

static void find_holders(struct route_table *routes)
{
    struct snapshot_state known;
    uint64_t holders = 0;
    for (size_t position = 0; site_log_next(&routes->logs, &position, &known);)
        if (!known.is_deleted &&
            snapshot_state_fact(&known, 0)->standing != PB__STANDING__STANDING_HERE)
            holders |= holders_of(routes, &known);
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++)
        routes->nodes[i].may_hold |= holders >> i & 1;
}

static status rebuild_graph(struct route_table *routes, const Pb__SiteConfig *config)
{
    TRY(site_log_read(&routes->logs, routes->home, SITE_LOG_ALL));
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++)
        routes->nodes[i].is_current = routes->nodes[i].may_hold = false;
    for (size_t i = 0; i < config->n_sites; i++) {
        struct site_id id = site_id_from(config->sites[i]->link->id);
        TRY(add_node(routes, config, &id));
    }
    for (size_t i = 1; i < routes->logs.origins.count; i++)
        TRY(add_node(routes, config, &routes->logs.origins.items[i].id));
    build_links(routes, config);
    find_holders(routes);
    return OK;
}

static status refresh(struct route_table *routes)
{
    if (env_now_ns(routes->env) < routes->expires_ns)
        return OK;
    Pb__SiteConfig *config;
    TRY(config_read(routes->home, &config, NULL));
    status code = rebuild_graph(routes, config);
    message_free(config);
    if (code == OK)
        routes->expires_ns = env_now_ns(routes->env) + kept_ns;
    return code;
}

/* ---- Paths ---- */

static struct site_route trace(const struct route_table *routes, const struct route_branch *tree,
                               size_t site)
{
    const struct route_branch *branch = &tree[site];
    struct site_route path = {
        (uint8_t)site,  branch->group, (uint8_t)site,
        branch->parent, branch->cost,  .route_bytes = (branch->hops - 1U) * sizeof(struct site_id)};
    for (size_t at = path.route_bytes; at; path.first = tree[path.first].parent) {
        at -= sizeof(struct site_id);
        memcpy(path.route + at, &routes->nodes[path.first].id, sizeof(struct site_id));
    }
    return path;
}

static void build_tree(struct route_table *routes, struct route_query query,
                       struct route_branch *tree)
{
    struct site_graph *usable = &routes->usable;
    usable->count = routes->graph.count;
    usable->most_hops = routes->graph.most_hops;
    for (size_t from = 0; from < usable->count; from++) {
        for (size_t to = 0; to < usable->count; to++) {
            int64_t failed_ns = routes->failed_ns[from][to];
            bool is_avoided = failed_ns && failed_ns >= query.avoided_since_ns;
            usable->links[from][to] =
                is_avoided ? (struct link_cost){0} : routes->graph.links[from][to];
        }
    }
    route_tree_build(
        usable, query.bytes > (uint64_t)2 * TYPICAL_BLOCK_BYTES ? TREE_STREAM : TREE_SINGLE, tree);
}

status route_table_find(struct route_table *routes, struct route_query query,
                        struct site_routes *out)
{
    struct route_branch tree[GRAPH_NODES];
    monitor_lock(routes->monitor);
    status code = refresh(routes);
    build_tree(routes, query, tree);
    out->count = 0;
    for (size_t site = FIRST_SITE; code == OK && site < routes->graph.count; site++) {
        if (!tree[site].cost.rate_bytes || query.left_out >> site & 1)
            continue;
        size_t at = out->count++;
        for (; at && link_cost_ns(out->items[at - 1].cost, query.bytes) >
                         link_cost_ns(tree[site].cost, query.bytes);
             at--)
            out->items[at] = out->items[at - 1];
        out->items[at] = trace(routes, tree, site);
    }
    monitor_unlock(routes->monitor);
    return code;
}

/* Connects to a site. Threads that waited for an attempt which failed share its error, and do not
 * each try again. */
static status enter(struct route_table *routes, struct route_node *node, sherd_store **out)
{
    int64_t began_ns = env_now_ns(routes->env);
    status code = OK;
    monitor_lock(node->opening);
    struct site_peer *peer = node->peer;
    if (!peer && node->refused_ns > began_ns) {
        code = error_new(ERR_UNAVAILABLE, "it does not answer");
    } else if (!peer) {
        code = peer_open(routes->home, node->setting, routes->passphrase, PATIENCE_SECONDS, &peer);
        node->refused_ns = env_now_ns(routes->env);
        node->peer = peer;
    }
    monitor_unlock(node->opening);
    TRY(code);
    *out = peer_store(peer);
    return routes->is_cancelled ? error_new(ERR_CANCELLED, "stopping") : OK;
}

status route_table_connect(struct route_table *routes, const struct site_route *path,
                           sherd_store **out)
{
    *out = routes->home;
    return path->first == HOME ? OK : enter(routes, &routes->nodes[path->first], out);
}

status route_table_connect_site(struct route_table *routes, const struct site_id *id,
                                sherd_store **out)
{
    monitor_lock(routes->monitor);
    status code = refresh(routes);
    struct route_node *node = &routes->nodes[find_node(routes, id)];
    monitor_unlock(routes->monitor);
    TRY(code);
    return node->setting ? enter(routes, node, out)
                         : error_new(ERR_MISSING, "the site that was to relay no longer has it");
}

/* ---- Failures ---- */

/* It is not worth a warning that the reader has no key to a site, while the proxy may still reach
 * it. */
void route_table_note_failure(struct route_table *routes, const struct site_route *path,
                              bool at_first_hop)
{
    size_t from = at_first_hop ? READER : path->last_relay;
    size_t to = at_first_hop ? path->first : path->site;
    struct route_node *node = &routes->nodes[to];
    monitor_lock(routes->monitor);
    bool is_news = !routes->failed_ns[from][to];
    routes->failed_ns[from][to] = env_now_ns(routes->env) | 1;
    if (is_news)
        (void)snprintf(node->reason, sizeof node->reason, "%s", error_message());
    bool has_relay = from == READER && routes->graph.links[READER][HOME].rate_bytes;
    if (to != HOME && !has_relay && !node->was_warned_of) {
        node->was_warned_of = true;
        env_log(routes->env, LOG_WARNING, "the site '%s' cannot be reached: %s", node->name.text,
                node->reason);
    }
    monitor_unlock(routes->monitor);
}

static status refuse_unreached(const struct route_table *routes, uint64_t sites)
{
    char names[512] = "";
    bool is_any_added = false;
    unsigned count = 0;
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++) {
        size_t used = strlen(names);
        if (!(sites >> i & 1))
            continue;
        (void)snprintf(names + used, sizeof names - used, "%s'%s'", count++ ? " or " : "",
                       routes->nodes[i].name.text);
        is_any_added |= routes->nodes[i].setting != NULL;
    }
    return count ? error_new(ERR_UNAVAILABLE, "the data is at the site %s, which %s", names,
                             is_any_added ? "cannot be reached"
                                          : "this store has no way to; see 'sherd site add'")
                 : OK;
}

status route_table_check_answered(struct route_table *routes, uint64_t answered)
{
    uint64_t silent = 0;
    monitor_lock(routes->monitor);
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++)
        silent |= (uint64_t)routes->nodes[i].may_hold << i;
    status code = refuse_unreached(routes, silent & ~answered);
    monitor_unlock(routes->monitor);
    return code;
}

status route_table_check_holders(struct route_table *routes, const struct snapshot *snapshot)
{
    struct route_branch tree[GRAPH_NODES];
    uint64_t cut_off = 0;
    monitor_lock(routes->monitor);
    build_tree(routes, (struct route_query){.avoided_since_ns = INT64_MIN}, tree);
    for (size_t i = FIRST_SITE; i < routes->graph.count; i++)
        cut_off |= (uint64_t)(tree[i].cost.rate_bytes == 0) << i;
    struct snapshot_state known = site_log_find_snapshot(&routes->logs, snapshot);
    status code = refuse_unreached(routes, cut_off & holders_of(routes, &known));
    monitor_unlock(routes->monitor);
    return code;
}
