/* A server's listening sockets: one for CURVE, and beside a TCP port another for data links. It
 * knows who sent each message, and does a data link's encrypting. It belongs to one thread. */
#pragma once

#include "cluster/net/data_link.h"

enum {
    ROUTER_SOCKETS = 2,
    ROUTE_MAX_BYTES = 255
};

/* The connection that a request came by. Two are the same if their bytes are. */
struct return_route {
    struct public_key key;
    char token[DATA_TOKEN_CHARACTERS + 1]; /* empty unless it is a data link */
    uint8_t size, bytes[ROUTE_MAX_BYTES];
};

struct received_request {
    struct return_route route;
    struct frames frames;
    size_t frame_count;
    struct slice envelope; /* in its frame */
};

struct router;

status router_new(struct zeromq *zeromq, const char *address, struct service *service,
                  struct router **out);
void router_free(struct router *router);

void router_list_sockets(const struct router *router, zmq_pollitem_t items[ROUTER_SOCKETS]);

/* Takes a message from one of those sockets. False if none has come, or it is not authentic. The
 * caller initialises the frames, and closes them. */
bool router_receive(struct router *router, void *socket, struct received_request *out);

/* Sends the body and the payload of `frames` behind this envelope, and may encrypt them in place.
 * A reply that cannot be queued is dropped, and its caller times out. */
void router_reply(struct router *router, const struct return_route *route, Pb__Envelope *envelope,
                  struct frames *frames);

/* Answers a caller that has asked for a data link, if it can have one. */
void router_grant_data_link(struct router *router, const struct return_route *route);
