/* A link is the client's connection to a proxy. That proxy is one of a cluster's, or that of
 * another process which owns a local store, or one in this process. When a proxy does not answer,
 * the link fails over to the next one, or takes the local store over. Every call is thread-safe. */
#pragma once

#include "client/local_interface.h"
#include "cluster/rpc/proxy_api.h"

struct link;

struct link_settings {
    local_interface_opener open_local;
    const char *key_file;
    struct passphrase_source passphrase;
    int64_t patience_ns;
    struct service *own_proxy; /* a cluster's proxy in this process, in place of the location */
    bool needs_prompt_answer;  /* see admin_options_need_prompt_answer */
};

status link_open(const struct env *env, const char *location, const struct link_settings *settings,
                 struct link **out);
void link_close(struct link *link);

/* Sets how long a call waits for a proxy. It applies to the calls under way too. */
void link_set_patience(struct link *link, int64_t patience_ns);

bool link_is_cluster(const struct link *link);
const struct public_key *link_proxy_key(const struct link *link);

/* Whether this process owns the local store. Once true, it stays so, and no call fails with
 * ERR_UNAVAILABLE. */
bool link_is_direct(struct link *link);

/* The tries of one call. Starts zeroed. */
struct link_attempt {
    uint64_t failovers;     /* how often the link had moved to another proxy */
    struct service *direct; /* the proxy of a local store that this process owns */
    unsigned failures;
    bool was_job_unknown; /* a proxy did not know the call's job */
    int64_t started_ns, failing_since_ns;
};

/* Points the attempt at the proxy that the link uses now. */
void link_begin_try(struct link *link, struct link_attempt *attempt);

/* One try of a call to the proxy's API. */
status link_send(struct link *link, const struct link_attempt *attempt, struct rpc *call);

/* Tries until a proxy answers or patience runs out. */
status link_call(struct link *link, struct rpc *call);

/* The time of the quickest call to a cluster's proxy so far. 0 within one machine. */
int64_t link_round_trip_ns(struct link *link);

struct traffic {
    uint64_t sent_bytes, received_bytes;
};

/* The bytes of all requests and replies so far. */
struct traffic link_traffic(struct link *link);

/* Fails every call to a cluster from now on, and those under way, with ERR_CANCELLED. */
void link_cancel(struct link *link);

/* Call this after ERR_UNAVAILABLE. It moves to the next proxy, pauses, and tells the user. OK means
 * that the caller should try again. */
status link_fail_over(struct link *link, struct link_attempt *attempt);
