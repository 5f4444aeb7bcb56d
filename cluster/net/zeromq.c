/* The network over ZeroMQ: its context, sockets and frames. */
#include "cluster/net/zeromq.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    MAX_IO_THREADS = 4,
    STARTING_DESCRIPTORS = 2 * MAX_IO_THREADS + 8,
    MAX_SOCKETS = 16384,
    /* The kernel ends a connection whose peer has taken nothing for this long. */
    STALL_MS = 60000,
    KEEPALIVE_SECONDS = 20
};

status zeromq_error(const char *action)
{
    if (zmq_errno() == EMFILE)
        return error_errno(EMFILE, "cannot %s", action);
    return error_new(ERR_IO, "cannot %s: %s", action, zmq_strerror(zmq_errno()));
}

bool socket_set(void *socket, int option, int value)
{
    return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}

/* The first socket starts ZeroMQ's threads, which end the process if they get no descriptors. */
static bool has_spare_descriptors(void)
{
    int spares[STARTING_DESCRIPTORS], count = 0;
    while (count < STARTING_DESCRIPTORS && (spares[count] = eventfd(0, EFD_CLOEXEC)) >= 0)
        count++;
    for (int i = 0; i < count; i++)
        close(spares[i]);
    return count == STARTING_DESCRIPTORS;
}

void *zeromq_socket(struct zeromq *zeromq, int type)
{
    if (!zeromq->has_started && !has_spare_descriptors())
        return NULL;
    zeromq->has_started = true;
    void *socket = zmq_socket(zeromq->context, type);
    if (socket && !socket_set(socket, ZMQ_LINGER, 0))
        socket_close(&socket);
    return socket;
}

void socket_close(void **socket)
{
    if (*socket)
        zmq_close(*socket);
    *socket = NULL;
}

static bool set_limits(void *socket)
{
    /* Twice the limit, so that a message a little over it is refused with a reason. */
    int64_t frame_limit = 2 * (int64_t)MESSAGE_MAX_BYTES;
    return zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &frame_limit, sizeof frame_limit) == 0 &&
           socket_set(socket, ZMQ_TCP_MAXRT, STALL_MS) &&
           socket_set(socket, ZMQ_TCP_KEEPALIVE, 1) &&
           socket_set(socket, ZMQ_TCP_KEEPALIVE_IDLE, KEEPALIVE_SECONDS) &&
           socket_set(socket, ZMQ_TCP_KEEPALIVE_INTVL, KEEPALIVE_SECONDS);
}

static bool require_authenticator(void *socket, int mechanism)
{
    return socket_set(socket, mechanism, 1) &&
           zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, "sherd", 5) == 0;
}

bool socket_secure(void *socket, const struct zeromq *zeromq, const struct public_key *server)
{
    const struct identity *own = &zeromq->identity;
    bool good =
        server ? zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, server->bytes, KEY_BYTES) == 0 &&
                     zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, own->key.bytes, KEY_BYTES) == 0
               : require_authenticator(socket, ZMQ_CURVE_SERVER);
    return good && zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, own->secret, KEY_BYTES) == 0 &&
           set_limits(socket);
}

bool socket_use_tokens(void *socket, const char *token)
{
    return (token ? zmq_setsockopt(socket, ZMQ_PLAIN_USERNAME, token, strlen(token)) == 0
                  : require_authenticator(socket, ZMQ_PLAIN_SERVER)) &&
           set_limits(socket);
}

unsigned endpoint_port(const char *endpoint)
{
    return strncmp(endpoint, "tcp://", 6) == 0
               ? (unsigned)strtoul(strrchr(endpoint, ':') + 1, NULL, 10)
               : 0;
}

void endpoint_for_data(const char *endpoint, uint32_t port, char out[NETWORK_ADDRESS_BYTES])
{
    if (endpoint_port(endpoint))
        (void)snprintf(out, NETWORK_ADDRESS_BYTES, "%.*s:%" PRIu32,
                       (int)(strrchr(endpoint, ':') - endpoint), endpoint, port);
    else
        (void)snprintf(out, NETWORK_ADDRESS_BYTES, "ipc://@sherd-data-%" PRIu32, port);
}

void frames_init(struct frames *frames)
{
    for (size_t i = 0; i < FRAME_COUNT; i++)
        zmq_msg_init(&frames->at[i]);
}

void frames_close(struct frames *frames)
{
    for (size_t i = 0; i < FRAME_COUNT; i++)
        zmq_msg_close(&frames->at[i]);
    frames_init(frames);
}

struct slice frame_slice(zmq_msg_t *frame)
{
    return (struct slice){zmq_msg_data(frame), zmq_msg_size(frame)};
}

uint8_t *frame_resize(zmq_msg_t *frame, size_t size)
{
    zmq_msg_close(frame);
    if (zmq_msg_init_size(frame, size) == 0)
        return zmq_msg_data(frame);
    zmq_msg_init(frame);
    return NULL;
}

status frame_fill(zmq_msg_t *frame, const struct slice *parts, size_t count)
{
    uint8_t *out = frame_resize(frame, slices_size(parts, count));
    if (!out)
        return error_memory();
    for (size_t i = 0; i < count; out += parts[i++].size)
        if (parts[i].size)
            memcpy(out, parts[i].data, parts[i].size);
    return OK;
}

status frame_fill_envelope(zmq_msg_t *frame, const Pb__Envelope *envelope)
{
    uint8_t *out = frame_resize(frame, pb__envelope__get_packed_size(envelope));
    if (!out)
        return error_memory();
    pb__envelope__pack(envelope, out);
    return OK;
}

bool frames_send(void *socket, struct frames *frames)
{
    for (size_t i = 0; i < FRAME_COUNT; i++)
        if (zmq_msg_send(&frames->at[i], socket,
                         ZMQ_DONTWAIT | (i + 1 < FRAME_COUNT ? ZMQ_SNDMORE : 0)) < 0)
            return false;
    return true;
}

size_t frames_receive(void *socket, zmq_msg_t *frames, size_t capacity)
{
    size_t count = 0;
    for (bool more = true; more; count++) {
        zmq_msg_t *frame = &frames[MIN(count, capacity - 1)];
        if (zmq_msg_recv(frame, socket, ZMQ_DONTWAIT) < 0)
            break;
        more = zmq_msg_more(frame);
    }
    return count;
}

status wakeup_new(int *wakeup)
{
    *wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return *wakeup >= 0 ? OK : error_errno(errno, "cannot make an event descriptor");
}

void wakeup_free(int wakeup)
{
    if (wakeup >= 0)
        close(wakeup);
}

void wakeup_signal(int wakeup)
{
    ASSERT(eventfd_write(wakeup, 1) == 0);
}

void wakeup_clear(int wakeup)
{
    eventfd_t rings;
    (void)eventfd_read(wakeup, &rings);
}

static struct zeromq *zeromq_of(struct network *network)
{
    return CONTAINER_OF(network, struct zeromq, network);
}

static status zeromq_call(struct network *network, const struct destination *to,
                          const struct request *request, int64_t timeout_ns, struct reply reply)
{
    return dialler_call(zeromq_of(network)->dialler, to, request, timeout_ns, reply);
}

static status zeromq_serve(struct network *network, const char *address, struct service *service)
{
    struct zeromq *zeromq = zeromq_of(network);
    ASSERT(!zeromq->listener);
    return listener_new(zeromq, address, service, &zeromq->listener);
}

static void zeromq_stop(struct network *network)
{
    listener_free(zeromq_of(network)->listener);
    zeromq_of(network)->listener = NULL;
}

static void zeromq_cancel(struct network *network)
{
    resolver_cancel(zeromq_of(network)->resolver);
    dialler_cancel(zeromq_of(network)->dialler);
}

static void zeromq_expect(struct network *network, const char *address)
{
    (void)resolver_find(zeromq_of(network)->resolver, address, 0, &(struct endpoint){0});
}

static void zeromq_close(struct network *network)
{
    struct zeromq *zeromq = zeromq_of(network);
    zeromq_stop(network);
    dialler_free(zeromq->dialler);
    resolver_free(zeromq->resolver);
    while (zeromq->context && zmq_ctx_term(zeromq->context) != 0 && errno == EINTR)
        continue;
    identity_wipe(&zeromq->identity);
    free(zeromq);
}

static status start(struct zeromq *zeromq)
{
    zeromq->context = zmq_ctx_new();
    /* The I/O threads move the bytes, and do the encrypting of CURVE. */
    if (!zeromq->context ||
        zmq_ctx_set(zeromq->context, ZMQ_IO_THREADS,
                    (int)MIN((env_cores(zeromq->env) + 1) / 2, MAX_IO_THREADS)) != 0 ||
        zmq_ctx_set(zeromq->context, ZMQ_MAX_SOCKETS, MAX_SOCKETS) != 0)
        return zeromq_error("start ZeroMQ");
    TRY(resolver_new(zeromq->env, &name_service_system, &zeromq->resolver));
    return dialler_new(zeromq, &zeromq->dialler);
}

static status join(const struct fabric *fabric, const struct env *env,
                   const struct identity *identity, struct network **out)
{
    static const struct network_ops ops = {zeromq_call,   zeromq_serve, zeromq_stop,
                                           zeromq_cancel, zeromq_close, zeromq_expect};
    (void)fabric;
    struct zeromq *zeromq = malloc(sizeof *zeromq);
    if (!zeromq)
        return error_memory();
    *zeromq = (struct zeromq){.network = {&ops}, .env = env, .identity = *identity};
    status code = start(zeromq);
    if (code == OK)
        *out = &zeromq->network;
    else
        zeromq_close(&zeromq->network);
    return code;
}

const struct fabric fabric_zeromq = {join};
