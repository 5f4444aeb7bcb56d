#include "cluster/net/zeromq_dealer.h"

#include <stdio.h>
#include <string.h>

static bool watch(struct zeromq *zeromq, struct dealer *dealer)
{
    static const int events = ZMQ_EVENT_CONNECTED | ZMQ_EVENT_HANDSHAKE_SUCCEEDED |
                              ZMQ_EVENT_CLOSED | ZMQ_EVENT_DISCONNECTED |
                              ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL |
                              ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH;
    char name[48];
    (void)snprintf(name, sizeof name, "inproc://events-%llu",
                   (unsigned long long)zeromq->watched_dealers++);
    dealer->events = zeromq_socket(zeromq, ZMQ_PAIR);
    return dealer->events && socket_set(dealer->socket, ZMQ_RECONNECT_IVL, -1) &&
           socket_set(dealer->socket, ZMQ_SNDHWM, 0) &&
           zmq_socket_monitor(dealer->socket, name, events) == 0 &&
           zmq_connect(dealer->events, name) == 0;
}

status dealer_connect(struct zeromq *zeromq, const char *endpoint, struct dealer_proof proof,
                      bool watched, struct dealer *dealer)
{
    void *socket = dealer->socket = zeromq_socket(zeromq, ZMQ_DEALER);
    if (socket &&
        (proof.server ? socket_secure(socket, zeromq, proof.server)
                      : socket_use_tokens(socket, proof.token)) &&
        socket_set(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL) &&
        (!watched || watch(zeromq, dealer)) && zmq_connect(socket, endpoint) == 0)
        return OK;
    status code =
        error_new(ERR_UNAVAILABLE, "cannot connect to %s: %s", endpoint, zmq_strerror(zmq_errno()));
    dealer_close(dealer);
    return code;
}

void dealer_close(struct dealer *dealer)
{
    if (dealer->events)
        (void)zmq_socket_monitor(dealer->socket, NULL, 0);
    socket_close(&dealer->events);
    socket_close(&dealer->socket);
}

uint16_t dealer_next_event(struct dealer *dealer)
{
    struct frames frames;
    uint16_t event = 0;
    frames_init(&frames);
    if (dealer->events && frames_receive(dealer->events, frames.at, FRAME_COUNT) &&
        zmq_msg_size(&frames.at[0]) >= sizeof event)
        memcpy(&event, zmq_msg_data(&frames.at[0]), sizeof event);
    frames_close(&frames);
    return event;
}

status dealer_explain_end(uint16_t event, const char *address)
{
    switch (event) {
    case ZMQ_EVENT_HANDSHAKE_FAILED_AUTH:
        return error_new(ERR_REFUSED, "%s refuses this key: it is unknown there, or revoked",
                         address);
    case ZMQ_EVENT_CLOSED:
        return error_new(ERR_UNAVAILABLE, "cannot connect to %s", address);
    case ZMQ_EVENT_DISCONNECTED:
        return error_new(ERR_UNAVAILABLE, "%s closed the connection", address);
    default:
        return error_new(ERR_UNAVAILABLE,
                         "%s ended the handshake: it is not ready, or this key is another store's",
                         address);
    }
}
