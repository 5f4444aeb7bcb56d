/* Calls between processes, encrypted and with both ends known by their keys.
 *
 * A message is a small protobuf body and a payload beside it. A call blocks, and may be made from
 * any thread. One that ends in ERR_UNAVAILABLE may or may not have been carried out, so every
 * request must be safe to repeat. docs/internals/protocol.md describes the wire. */
#pragma once

#include "base/buffer.h"
#include "cluster/net/identity.h"

enum {
    MESSAGE_MAX_BYTES = 16 << 20, /* body and payload together */
    NETWORK_ADDRESS_BYTES = 320
};

struct request {
    uint32_t kind;
    struct slice body;
    const struct slice *parts; /* the payload; the parts may arrive joined */
    size_t part_count;
};

/* Both are appended to. A failure may come with a body, but not with a payload. */
struct reply {
    struct buffer *body;
    struct buffer *payload;
};

struct destination {
    const char *address;
    struct public_key key;
};

/* What a process offers. */
struct service {
    /* ERR_REFUSED for a stranger; after any other failure the caller may try again. */
    status (*admit)(struct service *service, const struct public_key *caller);
    /* Called on many threads. Admission is not for good, so this checks the caller too. */
    status (*handle)(struct service *service, const struct public_key *caller,
                     const struct request *request, struct reply reply);
    /* Whether such a request waits for no other server. Those never queue behind the others, or two
     * servers could wait for each other. NULL: none is. */
    bool (*is_brief)(uint32_t kind);
    unsigned calls_per_connection; /* handled at once */
    unsigned data_port;            /* the TCP port for large messages; 0 lets the system choose */
};

struct network;

struct network_ops {
    /* ERR_UNAVAILABLE if the peer cannot be reached, falls silent or takes longer than
     * `timeout_ns`; ERR_REFUSED if it does not know our key. */
    status (*call)(struct network *network, const struct destination *to,
                   const struct request *request, int64_t timeout_ns, struct reply reply);
    /* Offers one service until `stop`, which waits for the requests being handled. */
    status (*serve)(struct network *network, const char *address, struct service *service);
    void (*stop)(struct network *network);
    /* Fails the calls under way and all later ones, with ERR_STOPPING. */
    void (*cancel)(struct network *network);
    /* No call may be under way. */
    void (*close)(struct network *network);
    /* Begins to look up the name in an address that may be called later, so that the call will not
     * depend on a name server. It does not wait. */
    void (*expect)(struct network *network, const char *address);
};

struct network {
    const struct network_ops *ops;
};

/* A kind of network. The simulation puts its own in the place of ZeroMQ. */
struct fabric {
    status (*join)(const struct fabric *fabric, const struct env *env,
                   const struct identity *identity, struct network **out);
};

/* ZeroMQ with CURVE. Addresses are tcp://HOST:PORT or ipc://PATH. */
extern const struct fabric fabric_zeromq;

/* ERR_INVALID, with the reason, unless this is tcp://HOST:PORT. */
status network_check_address(const char *address);

/* The bytes of all the parts of a payload. */
size_t slices_size(const struct slice *parts, size_t count);

/* For a setting that names a TCP port. */
status network_parse_port(const char *text, unsigned *port);

static inline void network_close(struct network *network)
{
    if (network)
        network->ops->close(network);
}

/* Walks a request's payload. */
struct payload_cursor {
    const struct slice *next, *end;
    struct cursor in;
};

/* Past the end, `in.failed` is set and the slice is empty. */
struct slice payload_take(struct payload_cursor *payload, size_t size);
