#include "sites/atlas.h"

#include "client/admin.h"
#include "snapshot/history/residence.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    READER = 0,
    HOME = 1, /* a cluster's proxy, as a relay for a reader that has no way of its own */
    FIRST_SITE = 2,
    PATIENCE_SECONDS = 1
};

static const int64_t kept_ns = 60 * SECOND_NS;

/* It keeps its number for good. A site whose address changes gets a new one. */
struct node {
    struct site_id id;
    struct site_name name;
    Pb__Site *setting; /* NULL if only the logs know of it */
    bool is_current;
    bool may_hold; /* something that is not here */
    bool was_warned_of;
    char reason[256];        /* of its last failure */
    struct monitor *opening; /* guards the two below */
    _Atomic(struct peer *) peer;
    int64_t refused_ns;
};

struct atlas {
    sherd_store *home;
    const struct env *env;
    struct passphrase_source passphrase;
    atomic_bool is_cancelled;
    struct monitor *monitor; /* guards all below */
    int64_t expires_ns;
    struct book book;
    struct site_graph graph, usable;
    int64_t failed_ns[GRAPH_NODES][GRAPH_NODES]; /* 0: never */
    struct node nodes[GRAPH_NODES];
};

status atlas_new(sherd_store *home, struct passphrase_source passphrase, struct atlas **out)
{
    struct atlas *atlas = calloc(1, sizeof *atlas);
    if (!atlas || !(atlas->monitor = monitor_new(transfer_env(home)))) {
        free(atlas);
        return error_memory();
    }
    atlas->home = home;
    atlas->env = transfer_env(home);
    atlas->passphrase = passphrase;
    atlas->expires_ns = INT64_MIN;
    atlas->graph.count = FIRST_SITE;
    atlas->graph.most_hops = ROUTE_SITES + 1;
    *out = atlas;
    return OK;
}

void atlas_free(struct atlas *atlas)
{
    if (!atlas)
        return;
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++) {
        peer_close(atlas->nodes[i].peer);
        message_free(atlas->nodes[i].setting);
        monitor_free(atlas->nodes[i].opening);
    }
    book_free(&atlas->book);
    monitor_free(atlas->monitor);
    free(atlas);
}

void atlas_expire(struct atlas *atlas)
{
    monitor_lock(atlas->monitor);
    atlas->expires_ns = INT64_MIN;
    monitor_unlock(atlas->monitor);
}

void atlas_cancel(struct atlas *atlas)
{
    atlas->is_cancelled = true;
    for (size_t i = FIRST_SITE; i < GRAPH_NODES; i++) {
        const struct peer *peer = atlas->nodes[i].peer;
        if (peer)
            transfer_cancel(peer_store(peer));
    }
}

/* ---- Reading the settings and logs, with the monitor held ---- */

static bool is_same_door(const Pb__Site *a, const Pb__Site *b)
{
    return a && b
               ? strcmp(a->location, b->location) == 0 && strcmp(a->key_file, b->key_file) == 0 &&
                     strcmp(a->passphrase_file, b->passphrase_file) == 0
               : a == b;
}

/* 0 if there is none. */
static size_t find_node(const struct atlas *atlas, const struct site_id *id)
{
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++)
        if (atlas->nodes[i].is_current && site_id_equal(&atlas->nodes[i].id, id))
            return i;
    return 0;
}

static status add_node(struct atlas *atlas, const Pb__SiteConfig *config, const struct site_id *id)
{
    const Pb__Site *setting = config_find_id(config, id);
    struct node *node = atlas->nodes + FIRST_SITE, *end = atlas->nodes + atlas->graph.count;
    while (node < end && !(site_id_equal(&node->id, id) && is_same_door(node->setting, setting)))
        node++;
    if (node == atlas->nodes + GRAPH_NODES)
        return OK;
    if (node == end) {
        node->id = *id;
        if (!node->opening && !(node->opening = monitor_new(atlas->env)))
            return error_memory();
        TRY(setting ? site_copy(setting, &node->setting) : OK);
        atlas->graph.count++;
    }
    node->name = book_name(&atlas->book, config, id);
    node->is_current = true;
    node->may_hold = setting != NULL;
    return OK;
}

static void add_ways(struct atlas *atlas, size_t from, const Pb__SiteLink *link)
{
    struct site_id id = site_id_from(link->id);
    size_t to = find_node(atlas, &id);
    if (to && to != from)
        atlas->graph.ways[from][to] = (struct way){link->round_trip_ns, MAX(link->rate_bytes, 1)};
}

static void draw_ways(struct atlas *atlas, const Pb__SiteConfig *config)
{
    memset(atlas->graph.ways, 0, sizeof atlas->graph.ways);
    if (admin_is_cluster(atlas->home))
        atlas->graph.ways[READER][HOME] = (struct way){0, UINT64_MAX};
    for (size_t i = 0; i < config->n_sites; i++) {
        add_ways(atlas, READER, config->sites[i]->link);
        add_ways(atlas, HOME, config->sites[i]->link);
    }
    for (size_t i = 1; i < atlas->book.origins.count; i++) {
        const struct origin *origin = &atlas->book.origins.items[i];
        size_t from = find_node(atlas, &origin->id);
        for (size_t l = 0;
             from && origin->newest && origin->newest->relays && l < origin->newest->n_links; l++)
            add_ways(atlas, from, origin->newest->links[l]);
    }
}

/* A bit for each site that says it has the snapshot. */
static uint64_t holders_of(const struct atlas *atlas, const struct dossier *dossier)
{
    uint64_t holders = 0;
    for (const struct saying *each = dossier->first; each != dossier->end; each++)
        if (each->fact->standing == PB__STANDING__STANDING_HERE)
            holders |= UINT64_C(1) << find_node(atlas, &atlas->book.origins.items[each->origin].id);
    return holders & ~UINT64_C(1);
}

static void find_holders(struct atlas *atlas)
{
    struct dossier dossier;
    uint64_t holders = 0;
    for (size_t position = 0; book_next(&atlas->book, &position, &dossier);)
        if (!dossier.is_deleted &&
            dossier_fact(&dossier, 0)->standing != PB__STANDING__STANDING_HERE)
            holders |= holders_of(atlas, &dossier);
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++)
        atlas->nodes[i].may_hold |= holders >> i & 1;
}

static status redraw(struct atlas *atlas, const Pb__SiteConfig *config)
{
    TRY(book_read(&atlas->book, atlas->home, BOOK_ALL));
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++)
        atlas->nodes[i].is_current = atlas->nodes[i].may_hold = false;
    for (size_t i = 0; i < config->n_sites; i++) {
        struct site_id id = site_id_from(config->sites[i]->link->id);
        TRY(add_node(atlas, config, &id));
    }
    for (size_t i = 1; i < atlas->book.origins.count; i++)
        TRY(add_node(atlas, config, &atlas->book.origins.items[i].id));
    draw_ways(atlas, config);
    find_holders(atlas);
    return OK;
}

static status refresh(struct atlas *atlas)
{
    if (env_now_ns(atlas->env) < atlas->expires_ns)
        return OK;
    Pb__SiteConfig *config;
    TRY(config_read(atlas->home, &config, NULL));
    status code = redraw(atlas, config);
    message_free(config);
    if (code == OK)
        atlas->expires_ns = env_now_ns(atlas->env) + kept_ns;
    return code;
}

/* ---- Paths ---- */

static struct path trace(const struct atlas *atlas, const struct branch *tree, size_t site)
{
    const struct branch *branch = &tree[site];
    struct path path = {(uint8_t)site, branch->group,
                        (uint8_t)site, branch->parent,
                        branch->way,   .route_bytes = (branch->hops - 1U) * sizeof(struct site_id)};
    for (size_t at = path.route_bytes; at; path.first = tree[path.first].parent) {
        at -= sizeof(struct site_id);
        memcpy(path.route + at, &atlas->nodes[path.first].id, sizeof(struct site_id));
    }
    return path;
}

static void build_tree(struct atlas *atlas, struct path_query query, struct branch *tree)
{
    struct site_graph *usable = &atlas->usable;
    usable->count = atlas->graph.count;
    usable->most_hops = atlas->graph.most_hops;
    for (size_t from = 0; from < usable->count; from++) {
        for (size_t to = 0; to < usable->count; to++) {
            int64_t failed_ns = atlas->failed_ns[from][to];
            bool is_shunned = failed_ns && failed_ns >= query.shunned_since_ns;
            usable->ways[from][to] = is_shunned ? (struct way){0} : atlas->graph.ways[from][to];
        }
    }
    tree_build(usable, query.bytes > (uint64_t)2 * TYPICAL_BLOCK_BYTES ? TREE_STREAM : TREE_SINGLE,
               tree);
}

status atlas_find_paths(struct atlas *atlas, struct path_query query, struct paths *out)
{
    struct branch tree[GRAPH_NODES];
    monitor_lock(atlas->monitor);
    status code = refresh(atlas);
    build_tree(atlas, query, tree);
    out->count = 0;
    for (size_t site = FIRST_SITE; code == OK && site < atlas->graph.count; site++) {
        if (!tree[site].way.rate_bytes || query.left_out >> site & 1)
            continue;
        size_t at = out->count++;
        for (; at && way_cost_ns(out->items[at - 1].way, query.bytes) >
                         way_cost_ns(tree[site].way, query.bytes);
             at--)
            out->items[at] = out->items[at - 1];
        out->items[at] = trace(atlas, tree, site);
    }
    monitor_unlock(atlas->monitor);
    return code;
}

/* Those who waited for an attempt that failed do not each make their own. */
static status enter(struct atlas *atlas, struct node *node, sherd_store **out)
{
    int64_t began_ns = env_now_ns(atlas->env);
    status code = OK;
    monitor_lock(node->opening);
    struct peer *peer = node->peer;
    if (!peer && node->refused_ns > began_ns) {
        code = error_new(ERR_UNAVAILABLE, "it does not answer");
    } else if (!peer) {
        code = peer_open(atlas->home, node->setting, atlas->passphrase, PATIENCE_SECONDS, &peer);
        node->refused_ns = env_now_ns(atlas->env);
        node->peer = peer;
    }
    monitor_unlock(node->opening);
    TRY(code);
    *out = peer_store(peer);
    return atlas->is_cancelled ? error_new(ERR_CANCELLED, "stopping") : OK;
}

status atlas_enter(struct atlas *atlas, const struct path *path, sherd_store **out)
{
    *out = atlas->home;
    return path->first == HOME ? OK : enter(atlas, &atlas->nodes[path->first], out);
}

status atlas_enter_site(struct atlas *atlas, const struct site_id *id, sherd_store **out)
{
    monitor_lock(atlas->monitor);
    status code = refresh(atlas);
    struct node *node = &atlas->nodes[find_node(atlas, id)];
    monitor_unlock(atlas->monitor);
    TRY(code);
    return node->setting ? enter(atlas, node, out)
                         : error_new(ERR_MISSING, "the site that was to relay no longer has it");
}

/* ---- Failures ---- */

/* A reader with no key to a site is no news while the proxy may still get there. */
void atlas_note_failure(struct atlas *atlas, const struct path *path, bool at_first_hop)
{
    size_t from = at_first_hop ? READER : path->last_relay;
    size_t to = at_first_hop ? path->first : path->site;
    struct node *node = &atlas->nodes[to];
    monitor_lock(atlas->monitor);
    bool is_news = !atlas->failed_ns[from][to];
    atlas->failed_ns[from][to] = env_now_ns(atlas->env) | 1;
    if (is_news)
        (void)snprintf(node->reason, sizeof node->reason, "%s", error_message());
    bool has_relay = from == READER && atlas->graph.ways[READER][HOME].rate_bytes;
    if (to != HOME && !has_relay && !node->was_warned_of) {
        node->was_warned_of = true;
        env_log(atlas->env, LOG_WARNING, "the site '%s' cannot be reached: %s", node->name.text,
                node->reason);
    }
    monitor_unlock(atlas->monitor);
}

static status blame(const struct atlas *atlas, uint64_t sites)
{
    char names[512] = "";
    bool is_any_added = false;
    unsigned count = 0;
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++) {
        size_t used = strlen(names);
        if (!(sites >> i & 1))
            continue;
        (void)snprintf(names + used, sizeof names - used, "%s'%s'", count++ ? " or " : "",
                       atlas->nodes[i].name.text);
        is_any_added |= atlas->nodes[i].setting != NULL;
    }
    return count ? error_new(ERR_UNAVAILABLE, "the data is at the site %s, which %s", names,
                             is_any_added ? "cannot be reached"
                                          : "this store has no way to; see 'sherd site add'")
                 : OK;
}

status atlas_check_answered(struct atlas *atlas, uint64_t answered)
{
    uint64_t silent = 0;
    monitor_lock(atlas->monitor);
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++)
        silent |= (uint64_t)atlas->nodes[i].may_hold << i;
    status code = blame(atlas, silent & ~answered);
    monitor_unlock(atlas->monitor);
    return code;
}

status atlas_check_holders(struct atlas *atlas, const struct snapshot *snapshot)
{
    struct root_key key = root_key_plain(snapshot);
    struct branch tree[GRAPH_NODES];
    uint64_t cut_off = 0;
    monitor_lock(atlas->monitor);
    build_tree(atlas, (struct path_query){.shunned_since_ns = INT64_MIN}, tree);
    for (size_t i = FIRST_SITE; i < atlas->graph.count; i++)
        cut_off |= (uint64_t)(tree[i].way.rate_bytes == 0) << i;
    struct dossier dossier = book_find(&atlas->book, (struct slice){key.bytes, key.size});
    status code = blame(atlas, cut_off & holders_of(atlas, &dossier));
    monitor_unlock(atlas->monitor);
    return code;
}
