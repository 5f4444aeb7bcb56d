#include "cluster/net/zeromq_router.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    QUEUED_REPLIES = 2 * CREDIT_BYTES / CHARGE_BYTES,
    QUEUED_REQUESTS = 8
};

static const int64_t lookup_timeout_ns = 60 * SECOND_NS;

struct router {
    struct zeromq *zeromq;
    struct authenticator *authenticator;
    struct data_grants *grants;
    struct data_cipher *cipher;
    void *main, *data;
    char main_endpoint[NETWORK_ADDRESS_BYTES];
    uint32_t data_port;
};

/* The host * stands for every address of both families. Sets `bound` to what was bound. */
static bool bind_socket(void *socket, const char *endpoint, char bound[NETWORK_ADDRESS_BYTES])
{
    size_t size = NETWORK_ADDRESS_BYTES;
    return socket_set(socket, ZMQ_ROUTER_MANDATORY, 1) &&
           socket_set(socket, ZMQ_SNDHWM, QUEUED_REPLIES) &&
           socket_set(socket, ZMQ_RCVHWM, QUEUED_REQUESTS) &&
           socket_set(socket, ZMQ_IPV6, strchr(endpoint, '[') || strstr(endpoint, "//*:")) &&
           zmq_bind(socket, endpoint) == 0 &&
           zmq_getsockopt(socket, ZMQ_LAST_ENDPOINT, bound, &size) == 0;
}

static status listen_error(const char *address)
{
    return error_new(ERR_IO, "cannot listen on %s: %s", address, zmq_strerror(zmq_errno()));
}

/* ZeroMQ takes a name for that of a network interface. Any other is a host's, and the first of its
 * addresses that this machine has is used. */
static status bind_main(struct router *router, const char *address)
{
    struct resolver *resolver = router->zeromq->resolver;
    router->main = zeromq_socket(router->zeromq, ZMQ_ROUTER);
    if (!router->main || !socket_secure(router->main, router->zeromq, NULL))
        return listen_error(address);
    if (bind_socket(router->main, address, router->main_endpoint))
        return OK;
    if (zmq_errno() != ENODEV)
        return listen_error(address);
    for (unsigned tries = 1;; tries++) {
        struct endpoint endpoint;
        if (resolver_find(resolver, address, lookup_timeout_ns, &endpoint) != OK)
            return error_wrap(ERR_IO, "cannot listen on %s", address);
        if (bind_socket(router->main, endpoint.address, router->main_endpoint))
            return OK;
        if (tries >= endpoint.choices || zmq_errno() == EADDRINUSE)
            return listen_error(address);
        resolver_note_failure(resolver, address, &endpoint);
    }
}

static status bind_data(struct router *router, uint32_t port)
{
    char endpoint[NETWORK_ADDRESS_BYTES], bound[NETWORK_ADDRESS_BYTES];
    bool is_tcp = endpoint_port(router->main_endpoint);
    if (!is_tcp)
        env_random(router->zeromq->env, &port, sizeof port);
    endpoint_for_data(router->main_endpoint, port, endpoint);
    router->data = zeromq_socket(router->zeromq, ZMQ_ROUTER);
    if (!router->data || !socket_use_tokens(router->data, NULL) ||
        !bind_socket(router->data, endpoint, bound))
        return listen_error(endpoint);
    router->data_port = is_tcp ? endpoint_port(bound) : port;
    return OK;
}

static status start(struct router *router, const char *address, struct service *service)
{
    TRY(data_cipher_new(&router->cipher));
    TRY(data_grants_new(router->zeromq->env, &router->grants));
    /* Without an authenticator, ZeroMQ lets everyone in. */
    TRY(authenticator_new(router->zeromq, service, router->grants, &router->authenticator));
    TRY(bind_main(router, address));
    return bind_data(router, service->data_port);
}

status router_new(struct zeromq *zeromq, const char *address, struct service *service,
                  struct router **out)
{
    struct router *router = calloc(1, sizeof *router);
    if (!router)
        return error_memory();
    router->zeromq = zeromq;
    status code = start(router, address, service);
    if (code == OK)
        *out = router;
    else
        router_free(router);
    return code;
}

void router_free(struct router *router)
{
    if (!router)
        return;
    socket_close(&router->main);
    socket_close(&router->data);
    authenticator_free(router->authenticator);
    data_grants_free(router->grants);
    data_cipher_free(router->cipher);
    free(router);
}

void router_list_sockets(const struct router *router, zmq_pollitem_t items[ROUTER_SOCKETS])
{
    items[0] = (zmq_pollitem_t){router->main, -1, ZMQ_POLLIN, 0};
    items[1] = (zmq_pollitem_t){router->data, -1, ZMQ_POLLIN, 0};
}

static bool send_route(void *socket, const struct return_route *route)
{
    return zmq_send(socket, route->bytes, route->size, ZMQ_SNDMORE | ZMQ_DONTWAIT) >= 0;
}

/* A ROUTER cannot close one connection. A caller that gets an empty message does so itself. */
static void end_data_link(struct router *router, struct data_grant *grant)
{
    if (grant)
        data_grants_remove(router->grants, grant);
    (void)zmq_send(router->data, "", 0, ZMQ_DONTWAIT);
}

static bool open_request(struct router *router, const char *token, struct received_request *out)
{
    struct data_grant *grant = data_grants_find(router->grants, token);
    struct frames *frames = &out->frames;
    if (grant && out->frame_count == FRAME_COUNT &&
        data_open_head(router->cipher, &grant->requests, frames, &out->envelope) &&
        data_open_payload(router->cipher, &grant->requests, frames,
                          zmq_msg_data(&frames->at[FRAME_PAYLOAD]))) {
        out->route.key = grant->caller;
        memcpy(out->route.token, grant->token, sizeof grant->token);
        return true;
    }
    if (send_route(router->data, &out->route))
        end_data_link(router, grant);
    return false;
}

bool router_receive(struct router *router, void *socket, struct received_request *out)
{
    out->route = (struct return_route){0};
    int route_size = zmq_recv(socket, out->route.bytes, ROUTE_MAX_BYTES, ZMQ_DONTWAIT);
    if (route_size < 0)
        return false;
    out->route.size = (uint8_t)MIN(route_size, ROUTE_MAX_BYTES);
    out->frame_count = frames_receive(socket, out->frames.at, FRAME_COUNT);
    out->envelope = frame_slice(&out->frames.at[FRAME_ENVELOPE]);
    const char *user = zmq_msg_gets(&out->frames.at[FRAME_ENVELOPE], "User-Id");
    return user && (socket == router->data ? open_request(router, user, out)
                                           : hex_parse(user, out->route.key.bytes, KEY_BYTES));
}

void router_reply(struct router *router, const struct return_route *route, Pb__Envelope *envelope,
                  struct frames *frames)
{
    void *socket = route->token[0] ? router->data : router->main;
    envelope->version = PROTOCOL_VERSION;
    if (frame_fill_envelope(&frames->at[FRAME_ENVELOPE], envelope) != OK ||
        !send_route(socket, route))
        return;
    struct data_grant *grant = data_grants_find(router->grants, route->token);
    if (socket == router->data &&
        (!grant || data_seal(router->cipher, &grant->replies, frames, NULL, 0) != OK))
        end_data_link(router, grant);
    else
        (void)frames_send(socket, frames);
}

void router_grant_data_link(struct router *router, const struct return_route *route)
{
    struct data_grant *grant =
        route->token[0] ? NULL : data_grants_add(router->grants, &route->key);
    if (!grant)
        return;
    Pb__DataLink link = PB__DATA_LINK__INIT;
    link.port = router->data_port;
    link.main_port = endpoint_port(router->main_endpoint);
    link.token = grant->token;
    link.request_key = field_borrow((struct slice){grant->requests.key, DATA_KEY_BYTES});
    link.reply_key = field_borrow((struct slice){grant->replies.key, DATA_KEY_BYTES});
    Pb__Envelope envelope = PB__ENVELOPE__INIT;
    envelope.data_link = &link;
    struct frames frames;
    frames_init(&frames);
    router_reply(router, route, &envelope, &frames);
    frames_close(&frames);
}
