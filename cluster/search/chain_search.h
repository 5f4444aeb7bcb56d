/* Finds the disks that hold something of a chain, wherever they are plugged in. This is the last
 * resort of a read. It uses the flooding search of search.h, and gives that its first neighbours,
 * its addresses and its answers. */
#pragma once

#include "cluster/membership/coordinator.h"
#include "cluster/search/search.h"

/* The disks of one server. All of this must last until chain_search_stop. */
struct disk_sources {
    uint32_t server;
    struct transport *own;
    struct transport *foreign_disks; /* disks that the map gives to other servers */
    const struct disk_numbers *foreign_numbers;
};

struct chain_search;

status chain_search_new(const struct env *env, struct network *network,
                        struct coordinator *coordinator, struct disk_sources sources,
                        struct chain_search **out);

/* Once this returns, the disks are left alone. Takes NULL. */
void chain_search_stop(struct chain_search *chain_search);

/* No call may be under way. Takes NULL. */
void chain_search_free(struct chain_search *chain_search);

/* Serves a call of the service SearchCalls. */
status chain_search_handle(struct chain_search *chain_search, const struct public_key *caller,
                           struct rpc *call);

/* Searches, and adds a row to `out` for each disk that answers. ERR_RETRY past the rate. */
status chain_search_find(struct chain_search *chain_search, struct prefix prefix,
                         struct arena *arena, Pb__SearchReply *out);
