/* Decides who may connect. It has a thread to itself, since a service may have to look a key up. */
#include "cluster/net/data_link.h"

#include "base/text/text.h"

#include <stdlib.h>
#include <string.h>

/* The frames of a ZAP request (ZeroMQ RFC 27) that we use. */
enum {
    ZAP_SEQUENCE = 1,
    ZAP_ADDRESS = 3,
    ZAP_MECHANISM = 5,
    ZAP_KEY = 6, /* or a data link's token, as the user name of PLAIN */
    ZAP_FRAMES = 8
};

static const char zap_address[] = "inproc://zeromq.zap.01";

struct authenticator {
    const struct env *env;
    struct service *service;
    struct data_grants *grants;
    void *socket;
    int wakeup;
    struct thread *thread;
};

static const char *judge(struct authenticator *authenticator, zmq_msg_t frames[ZAP_FRAMES],
                         char *user)
{
    struct slice key = frame_slice(&frames[ZAP_KEY]), from = frame_slice(&frames[ZAP_ADDRESS]);
    struct public_key caller;
    struct slice mechanism = frame_slice(&frames[ZAP_MECHANISM]);
    if (key.size == DATA_TOKEN_CHARACTERS && slice_compare(mechanism, text_slice("PLAIN")) == 0) {
        memcpy(user, key.data, key.size);
        return data_grants_claim(authenticator->grants, user) ? "200" : "400";
    }
    if (key.size != KEY_BYTES || slice_compare(mechanism, text_slice("CURVE")) != 0)
        return "400";
    memcpy(caller.bytes, key.data, KEY_BYTES);
    hex_format(user, key.data, KEY_BYTES);
    status code = authenticator->service->admit(authenticator->service, &caller);
    if (code == ERR_REFUSED)
        env_log(authenticator->env, LOG_INFO, "refused a connection from %.*s: %s", (int)from.size,
                (const char *)from.data, error_message());
    return code == OK ? "200" : code == ERR_REFUSED ? "400" : "300";
}

static void answer(struct authenticator *authenticator)
{
    zmq_msg_t frames[ZAP_FRAMES];
    for (size_t i = 0; i < ZAP_FRAMES; i++)
        zmq_msg_init(&frames[i]);
    if (frames_receive(authenticator->socket, frames, ZAP_FRAMES)) {
        char user[2 * KEY_BYTES + 1] = "";
        const char *verdict = judge(authenticator, frames, user);
        (void)zmq_send(authenticator->socket, "1.0", 3, ZMQ_SNDMORE);
        (void)zmq_msg_send(&frames[ZAP_SEQUENCE], authenticator->socket, ZMQ_SNDMORE);
        (void)zmq_send(authenticator->socket, verdict, 3, ZMQ_SNDMORE);
        (void)zmq_send(authenticator->socket, "", 0, ZMQ_SNDMORE);
        (void)zmq_send(authenticator->socket, user, strlen(user), ZMQ_SNDMORE);
        (void)zmq_send(authenticator->socket, "", 0, 0);
    }
    for (size_t i = 0; i < ZAP_FRAMES; i++)
        zmq_msg_close(&frames[i]);
}

static void guard(void *argument)
{
    struct authenticator *authenticator = argument;
    zmq_pollitem_t items[] = {{NULL, authenticator->wakeup, ZMQ_POLLIN, 0},
                              {authenticator->socket, 0, ZMQ_POLLIN, 0}};
    while (!items[0].revents)
        if (zmq_poll(items, COUNT_OF(items), -1) > 0 && items[1].revents)
            answer(authenticator);
}

static status start(struct authenticator *authenticator, struct zeromq *zeromq)
{
    TRY(wakeup_new(&authenticator->wakeup));
    authenticator->socket = zeromq_socket(zeromq, ZMQ_REP);
    if (!authenticator->socket || zmq_bind(authenticator->socket, zap_address) != 0)
        return zeromq_error("check the keys of callers");
    authenticator->thread = thread_start(authenticator->env, guard, authenticator);
    return authenticator->thread ? OK : error_new(ERR_MEMORY, "cannot start a thread");
}

status authenticator_new(struct zeromq *zeromq, struct service *service, struct data_grants *grants,
                         struct authenticator **out)
{
    struct authenticator *authenticator = malloc(sizeof *authenticator);
    if (!authenticator)
        return error_memory();
    *authenticator = (struct authenticator){
        .env = zeromq->env, .service = service, .grants = grants, .wakeup = -1};
    status code = start(authenticator, zeromq);
    if (code == OK)
        *out = authenticator;
    else
        authenticator_free(authenticator);
    return code;
}

void authenticator_free(struct authenticator *authenticator)
{
    if (!authenticator)
        return;
    if (authenticator->thread)
        wakeup_signal(authenticator->wakeup);
    thread_join(authenticator->env, authenticator->thread);
    /* Closing frees the name only later, and the next authenticator needs it. */
    if (authenticator->socket)
        (void)zmq_unbind(authenticator->socket, zap_address);
    socket_close(&authenticator->socket);
    wakeup_free(authenticator->wakeup);
    free(authenticator);
}
