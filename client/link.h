/* The client's way to a proxy: one of a cluster's, the one in another process that has the local
 * store, or one in this process. When it fails, the link moves to the next proxy, or takes the
 * local store over. Every call is thread-safe. */
#pragma once

#include "client/local_port.h"
#include "cluster/rpc/proxy_api.h"

struct link;

struct link_settings {
    local_port_opener open_local;
    const char *key_file;
    struct passphrase_source passphrase;
    int64_t patience_ns;
    struct service *own_proxy; /* a cluster's proxy in this process, in place of the location */
};

status link_open(const struct env *env, const char *location, const struct link_settings *settings,
                 struct link **out);
void link_close(struct link *link);

/* Holds for the calls under way too. */
void link_set_patience(struct link *link, int64_t patience_ns);

bool link_is_cluster(const struct link *link);
const struct public_key *link_proxy_key(const struct link *link);

/* Once true, it stays so, and no call fails with ERR_UNAVAILABLE. */
bool link_is_direct(struct link *link);

/* The tries of one call. Starts zeroed. */
struct link_attempt {
    uint64_t failovers;     /* changes whenever the link moves */
    struct service *direct; /* the proxy of a local store that this process owns */
    unsigned failures;
    bool was_job_unknown; /* a proxy did not know the call's job */
    int64_t started_ns, failing_since_ns;
};

/* Aims the attempt at the present proxy. */
void link_begin_try(struct link *link, struct link_attempt *attempt);

/* One try of a call to the proxy's API. */
status link_send(struct link *link, const struct link_attempt *attempt, struct rpc *call);

/* Tries until a proxy answers or patience runs out. */
status link_call(struct link *link, struct rpc *call);

struct traffic {
    uint64_t sent_bytes, received_bytes;
};

/* Of all bodies and payloads so far. */
struct traffic link_traffic(struct link *link);

/* Fails every call to a cluster from now on, and those under way, with ERR_CANCELLED. */
void link_cancel(struct link *link);

/* After ERR_UNAVAILABLE: moves on, pauses and tells the user. OK means aim and try again. */
status link_fail_over(struct link *link, struct link_attempt *attempt);
