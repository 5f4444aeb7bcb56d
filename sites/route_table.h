/* The route table knows the other sites, the routes by which a reader can reach them, and which of
 * those have failed. It reads the store's settings and logs when it is first asked, and connects to
 * a site on first use. Every call is thread-safe. */
#pragma once

#include "proto/call_limits.h"
#include "sites/peer.h"
#include "sites/route_trees.h"
#include "sites/site_log.h"

struct route_table;

/* `passphrase` is as for peer_open. `home` must outlive the table. */
status route_table_new(sherd_store *home, struct passphrase_source passphrase,
                       struct route_table **out);
void route_table_free(struct route_table *routes);

/* Makes the next call read the settings and logs anew. They are otherwise kept for a minute. */
void route_table_expire(struct route_table *routes);

/* Fails the calls to other sites that are under way, and all later ones. */
void route_table_cancel(struct route_table *routes);

struct site_route {
    uint8_t site, group;
    uint8_t first, last_relay; /* the reader is 0 */
    struct link_cost cost;
    uint8_t route[ROUTE_SITES * SHERD_STORE_ID_BYTES]; /* the sites after the first */
    size_t route_bytes;
};

struct site_routes {
    struct site_route items[GRAPH_NODES];
    size_t count;
};

struct route_query {
    uint64_t bytes;           /* that are to be read */
    int64_t avoided_since_ns; /* a link that has failed since then is not taken */
    uint64_t left_out;        /* a bit for each site */
};

/* One path to each site that can be reached, the cheapest first. */
status route_table_find(struct route_table *routes, struct route_query query,
                        struct site_routes *out);

/* The store to which a read by this path is sent. It lasts as long as the table. */
status route_table_connect(struct route_table *routes, const struct site_route *path,
                           sherd_store **out);

/* The same for a site of the store's own, with no relay. */
status route_table_connect_site(struct route_table *routes, const struct site_id *id,
                                sherd_store **out);

/* Keeps the thread's error as the reason, and warns of each site once. */
void route_table_note_failure(struct route_table *routes, const struct site_route *path,
                              bool at_first_hop);

/* ERR_UNAVAILABLE, with their names, if there are sites without a bit in `answered`. */
status route_table_check_answered(struct route_table *routes, uint64_t answered);

/* The same for the sites that hold a snapshot, and have failed or cannot be reached at all. */
status route_table_check_holders(struct route_table *routes, const struct snapshot *snapshot);
