/* Decides who may connect. It has a thread to itself, since a service may have to look a key up. */
#include "cluster/net/zeromq.h"

#include <stdlib.h>
#include <string.h>

/* The frames of a ZAP request (ZeroMQ RFC 27) that we use. */
enum {
    ZAP_SEQUENCE = 1,
    ZAP_ADDRESS = 3,
    ZAP_MECHANISM = 5,
    ZAP_KEY = 6,
    ZAP_FRAMES = 7
};

static const char zap_address[] = "inproc://zeromq.zap.01";

struct gate {
    const struct env *env;
    struct service *service;
    void *socket;
    int bell;
    struct thread *thread;
};

static const char *judge(struct gate *gate, zmq_msg_t frames[ZAP_FRAMES], char *user)
{
    struct slice key = frame_slice(&frames[ZAP_KEY]), from = frame_slice(&frames[ZAP_ADDRESS]);
    struct public_key caller;
    if (key.size != KEY_BYTES || slice_compare(frame_slice(&frames[ZAP_MECHANISM]),
                                               (struct slice){(const uint8_t *)"CURVE", 5}) != 0)
        return "400";
    memcpy(caller.bytes, key.data, KEY_BYTES);
    hex_format(user, key.data, KEY_BYTES);
    status code = gate->service->admit(gate->service, &caller);
    if (code == ERR_REFUSED)
        env_log(gate->env, LOG_INFO, "refused a connection from %.*s: %s", (int)from.size,
                (const char *)from.data, error_message());
    return code == OK ? "200" : code == ERR_REFUSED ? "400" : "300";
}

static void answer(struct gate *gate)
{
    zmq_msg_t frames[ZAP_FRAMES];
    for (size_t i = 0; i < ZAP_FRAMES; i++)
        zmq_msg_init(&frames[i]);
    size_t count = 0;
    for (bool more = true; more; count++) {
        zmq_msg_t *frame = &frames[MIN(count, ZAP_FRAMES - 1)];
        if (zmq_msg_recv(frame, gate->socket, ZMQ_DONTWAIT) < 0)
            break;
        more = zmq_msg_more(frame);
    }
    if (count) {
        char user[2 * KEY_BYTES + 1] = "";
        const char *verdict = judge(gate, frames, user);
        (void)zmq_send(gate->socket, "1.0", 3, ZMQ_SNDMORE);
        (void)zmq_msg_send(&frames[ZAP_SEQUENCE], gate->socket, ZMQ_SNDMORE);
        (void)zmq_send(gate->socket, verdict, 3, ZMQ_SNDMORE);
        (void)zmq_send(gate->socket, "", 0, ZMQ_SNDMORE);
        (void)zmq_send(gate->socket, user, strlen(user), ZMQ_SNDMORE);
        (void)zmq_send(gate->socket, "", 0, 0);
    }
    for (size_t i = 0; i < ZAP_FRAMES; i++)
        zmq_msg_close(&frames[i]);
}

static void guard(void *argument)
{
    struct gate *gate = argument;
    zmq_pollitem_t items[] = {{NULL, gate->bell, ZMQ_POLLIN, 0}, {gate->socket, 0, ZMQ_POLLIN, 0}};
    while (!items[0].revents)
        if (zmq_poll(items, COUNT_OF(items), -1) > 0 && items[1].revents)
            answer(gate);
}

static status start(struct gate *gate, struct zeromq *zeromq)
{
    TRY(bell_new(&gate->bell));
    gate->socket = zeromq_socket(zeromq, ZMQ_REP);
    if (!gate->socket || zmq_bind(gate->socket, zap_address) != 0)
        return zeromq_error("check the keys of callers");
    gate->thread = thread_start(gate->env, guard, gate);
    return gate->thread ? OK : error_new(ERR_MEMORY, "cannot start a thread");
}

status gate_new(struct zeromq *zeromq, struct service *service, struct gate **out)
{
    struct gate *gate = malloc(sizeof *gate);
    if (!gate)
        return error_memory();
    *gate = (struct gate){.env = zeromq->env, .service = service, .bell = -1};
    status code = start(gate, zeromq);
    if (code == OK)
        *out = gate;
    else
        gate_free(gate);
    return code;
}

void gate_free(struct gate *gate)
{
    if (!gate)
        return;
    if (gate->thread)
        bell_ring(gate->bell);
    thread_join(gate->env, gate->thread);
    /* Closing frees the name only later, and the next gate needs it. */
    if (gate->socket)
        (void)zmq_unbind(gate->socket, zap_address);
    socket_close(&gate->socket);
    bell_free(gate->bell);
    free(gate);
}
