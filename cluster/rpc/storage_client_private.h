/* Shared by the files that make up the remote transport. */
#pragma once

#include "base/pool.h"
#include "base/ticker.h"
#include "cluster/rpc/storage_client.h"
#include "proto/storage.pb-c.h"

struct remote {
    struct transport transport;
    const struct env *env;
    struct network *network;
    struct members *members;
    struct coordinator *coordinator;
    struct own_server own;
    struct prover prover; /* zeroed on a storage server */
    atomic_bool stopping;
    struct ticker *ticker;
    struct pool *pool;
    struct ARRAY_OF(struct probe *) probes; /* by server */
    struct monitor *searching;              /* guards all below */
    struct search_result *findings;
    uint64_t searched_version; /* of the outlook, at the last search */
    int64_t searched_since_ns; /* when the first search with that stamp ended */
};

/* One call. Fill in the request, send it, read the reply, and end it whatever has happened. */
struct storage_call {
    struct remote *remote;
    Pb__StorageCall kind;
    Pb__StorageRequest request;
    struct buffer list; /* for the request */
    const struct slice *parts;
    size_t part_count;
    struct buffer *payload; /* for the reply's; may stay NULL */
    Pb__StorageReply *reply;
    uint32_t host; /* whom it went to, if the request says that the disk is moved */
};

extern const struct transport_ops remote_ops;

void errand_begin(struct storage_call *errand, struct transport *transport, Pb__StorageCall kind);
status errand_end(struct storage_call *errand, status code);

status errand_to_server(struct storage_call *errand, uint32_t server);

/* To the server that the map gives it to. */
status errand_to_disk(struct storage_call *errand, uint32_t disk);

/* Tries again while writers change, for a few seconds. Unless it `needs_writer`, any server of the
 * supernode may stand in for one that is away. */
status errand_to_chain(struct storage_call *errand, struct prefix prefix, bool needs_writer);

/* The server in this process if it has the disk, and no other is known to; or NULL. */
struct transport *remote_shortcut(struct transport *transport, uint32_t disk);

/* ---- storage_search.c ---- */

/* The transport's `search`. If `out` is NULL only the moved disks matter, and a recent search for
 * any chain has found those. */
status remote_search(struct transport *transport, struct prefix prefix, struct holdings *out);
void remote_forget_findings(struct remote *remote);

/* A read of a disk where a search has found it. A failure is ERR_RETRY. */
status errand_to_host(struct storage_call *errand, uint32_t disk, uint32_t host);

/* A read that tries the disk's server, and then each host. */
status errand_to_any_copy(struct storage_call *errand, uint32_t disk);
