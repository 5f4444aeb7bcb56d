/* The insides of the ZeroMQ network. A socket belongs to one thread. Other threads put their work
 * on a list, and wake that thread through a descriptor. */
#pragma once

#include "cluster/net/resolver.h"
#include "proto/message.h"
#include "proto/wire.pb-c.h"

#include <stdatomic.h>
#include <zmq.h>

enum {
    PROTOCOL_VERSION = 2,
    KIND_PING = 0,
    /* A connection's unanswered requests may cost this much: each its size and a fixed charge. */
    CREDIT_BYTES = 20 << 20,
    CHARGE_BYTES = 16 << 10
};

enum {
    FRAME_ENVELOPE,
    FRAME_BODY,
    FRAME_PAYLOAD,
    FRAME_COUNT
};

struct frames {
    zmq_msg_t at[FRAME_COUNT];
};

struct zeromq {
    struct network network;
    const struct env *env;
    void *context;
    atomic_bool has_started; /* its threads */
    struct identity identity;
    struct resolver *resolver;
    uint64_t watched_dealers; /* so far */
    struct dialler *dialler;
    struct listener *listener;
    atomic_size_t unsent_bytes; /* of replies; ZeroMQ may hold some after the listener is gone */
};

/* ---- zeromq.c ---- */

status zeromq_error(const char *action);

/* NULL on failure. It does not linger. */
void *zeromq_socket(struct zeromq *zeromq, int type);
void socket_close(void **socket);
bool socket_set(void *socket, int option, int value);

/* Sets what both ends of a link need. `server` is NULL on the side that listens. */
bool socket_secure(void *socket, const struct zeromq *zeromq, const struct public_key *server);
/* The same for a data link. `token` is NULL on the side that listens. */
bool socket_use_tokens(void *socket, const char *token);

/* 0 unless this is a TCP endpoint. */
unsigned endpoint_port(const char *endpoint);
/* Where the server at `endpoint` takes data links. Beside a Unix socket that is an abstract one,
 * and the port is a number in its name. */
void endpoint_for_data(const char *endpoint, uint32_t port, char out[NETWORK_ADDRESS_BYTES]);

void frames_init(struct frames *frames);
void frames_close(struct frames *frames);
struct slice frame_slice(zmq_msg_t *frame);

/* Replaces a frame with one of that size, and returns its bytes, or NULL. */
uint8_t *frame_resize(zmq_msg_t *frame, size_t size);
/* Replaces a frame with the parts, end to end. */
status frame_fill(zmq_msg_t *frame, const struct slice *parts, size_t count);
status frame_fill_envelope(zmq_msg_t *frame, const Pb__Envelope *envelope);

/* Neither waits. Receiving returns how many frames the message had, or 0 if none has come.
 * Frames beyond the capacity overwrite the last. */
bool frames_send(void *socket, struct frames *frames);
size_t frames_receive(void *socket, zmq_msg_t *frames, size_t capacity);

/* A descriptor that is readable from wakeup_signal until wakeup_clear. */
status wakeup_new(int *wakeup);
void wakeup_free(int wakeup);
void wakeup_signal(int wakeup);
void wakeup_clear(int wakeup);

/* ---- zeromq_client.c ---- */

status dialler_new(struct zeromq *zeromq, struct dialler **out);
void dialler_cancel(struct dialler *dialler);
void dialler_free(struct dialler *dialler);
status dialler_call(struct dialler *dialler, const struct destination *to,
                    const struct request *request, int64_t timeout_ns, struct reply reply);

/* ---- zeromq_server.c ---- */

status listener_new(struct zeromq *zeromq, const char *address, struct service *service,
                    struct listener **out);
void listener_free(struct listener *listener);

/* ---- zeromq_auth.c ---- */

/* The ZAP handler. It names each connection by its key, in hex, or by a data link's token. */
struct authenticator;
struct data_grants;

status authenticator_new(struct zeromq *zeromq, struct service *service, struct data_grants *grants,
                         struct authenticator **out);
void authenticator_free(struct authenticator *authenticator);
