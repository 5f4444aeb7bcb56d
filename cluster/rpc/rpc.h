/* Typed calls between processes. Clients call proxies through this, and proxies and storage servers
 * call storage servers.
 *
 * An API is a list of protobuf services. Each method has a request type of its own, which names it.
 * A header goes with every request of the API and another with every reply, for what all of its
 * calls have in common. Bulk data travels beside the messages as a payload, so that protobuf never
 * copies it. docs/internals/protocol.md describes the wire. */
#pragma once

#include "cluster/net/network.h"
#include "proto/arena.h"

struct rpc_api {
    const char *server; /* what messages call the process that offers it */
    const ProtobufCMessageDescriptor *header, *reply_header;
    const ProtobufCServiceDescriptor *services[6]; /* ended by NULL */
};

/* One call, at either end. All four messages exist from the start, and lie in the arena. A request
 * may borrow memory that outlives the call; a reply may not borrow from its handler. */
struct rpc {
    const struct rpc_api *api;
    const ProtobufCServiceDescriptor *service;
    const ProtobufCMethodDescriptor *method;
    uint32_t kind; /* the method's number on the wire */
    void *header, *request, *reply_header, *reply;
    const struct slice *parts; /* the request's payload; the parts may arrive joined */
    size_t part_count;
    struct buffer *payload; /* the reply's is appended here; a caller may leave it NULL */
    size_t sent_bytes, received_bytes; /* by the last rpc_send */
    struct arena arena;
};

/* ---- Calling ---- */

/* Begins the call that takes this type of request, and returns that request, empty. Fill it in,
 * send it, read the reply, and end the call whatever has happened. */
void *rpc_begin(struct rpc *call, const struct rpc_api *api,
                const ProtobufCMessageDescriptor *request_type);

/* Frees all that the call holds, and returns `code`. */
status rpc_end(struct rpc *call, status code);

static inline void rpc_end_at(struct rpc *call)
{
    arena_free(&call->arena);
}

/* Declares a call that is ended when it goes out of scope. It must have been begun by then. */
#define SCOPED_RPC __attribute__((cleanup(rpc_end_at))) struct rpc

/* Where a call goes: to a service in this process if `service` is set, or else over the network. */
struct rpc_target {
    struct network *network;
    struct destination to;
    int64_t timeout_ns;
    struct service *service;
};

/* Sends the request and waits for the reply, which replaces that of an earlier try. A failure of
 * the handler comes with as much of a reply as it had filled in. */
status rpc_send(struct rpc *call, const struct rpc_target *target);

/* The failure to return for a reply that does not fit its request. */
status rpc_bad_reply(const struct rpc *call);

/* ---- Serving ---- */

typedef status (*rpc_handler)(void *context, const struct public_key *caller, struct rpc *call);

/* The body of a service's `handle`: it unpacks the request, runs the handler and packs the reply.
 * `caller` is NULL within one process. */
status rpc_serve(const struct rpc_api *api, rpc_handler handler, void *context,
                 const struct public_key *caller, const struct request *request,
                 struct reply reply);

/* The service that a method's number belongs to; NULL if there is no such method. */
const ProtobufCServiceDescriptor *rpc_service_of(const struct rpc_api *api, uint32_t kind);

/* The row for a call in an array whose rows each start with a request type. It must have one. */
#define RPC_FIND(table, call)                                                                      \
    (&(table)[rpc_find_row(call, table, COUNT_OF(table), sizeof *(table))])
size_t rpc_find_row(const struct rpc *call, const void *table, size_t count, size_t row_size);

/* Walks the request's payload. */
struct payload_cursor rpc_payload(const struct rpc *call);
