/* One storage server's part in searching, after LWDLS (Sun et al., 2014).
 *
 * A lookup floods from neighbour to neighbour, and whoever has an answer sends it straight to the
 * origin. Questions and answers are opaque here. Every call is thread-safe.
 * docs/internals/search.md has the rules and the limits. */
#pragma once

#include "cluster/rpc/storage_api.h"
#include "cluster/search/neighbours.h"

enum {
    SEARCH_MAX_HOPS = 32,
    SEARCH_MAX_QUESTION_BYTES = 1024,
    /* Each of these may also come all at once, after a quiet second. */
    SEARCH_STARTS_PER_SECOND = 20,
    SEARCH_RELAYS_PER_SECOND = 100
};

struct server_address {
    char address[NETWORK_ADDRESS_BYTES];
    struct public_key key;
};

/* What a search needs of the server that it runs in. */
struct search_host {
    /* Both are false for anyone but an enrolled server. */
    bool (*find_contact)(struct search_host *host, uint32_t server, struct server_address *out);
    bool (*find_number)(struct search_host *host, const struct public_key *key, uint32_t *server);
    /* Leaves `out` empty if this server has nothing to say. */
    status (*answer)(struct search_host *host, struct slice question, struct buffer *out);
};

struct search;

status search_new(const struct env *env, struct network *network, struct search_host *host,
                  uint32_t self, struct search **out);

/* No call may be under way. Waits for the lookups that it is passing on. Takes NULL. */
void search_free(struct search *search);

/* Gives it one of its first neighbours, and sends nothing. Those links must join all servers.
 * Repeating this changes nothing. */
status search_introduce(struct search *search, uint32_t server);

/* Serves a call of the service SearchCalls. It waits for no other server. */
status search_handle(struct search *search, const struct public_key *caller, struct rpc *call);

struct query {
    struct slice question;
    unsigned hops;
    /* Skips nobody, and uses pruned links too. That is dearer, and gets round dead servers. */
    bool is_plain;
    int64_t patience_ns;
    /* Called for one answer at a time, our own among them, and must not wait. Returns whether it
     * has heard enough. */
    bool (*take)(void *context, uint32_t server, struct slice answer);
    void *context;
};

/* Returns once `take` has heard enough or patience ends. ERR_RETRY past the rate. */
status search_run(struct search *search, const struct query *query);

/* If a lookup has come by since the last call, probes for nearer neighbours and prunes far ones.
 * Otherwise it sends nothing. For one thread at a time. */
status search_tend(struct search *search);
