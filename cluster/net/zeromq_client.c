/* Makes calls. One thread owns a DEALER socket for each peer, keeps to the credit, and watches for
 * a connection that breaks or falls silent. Either fails all the calls on it. */
#include "cluster/net/zeromq.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    TICK_MS = 100,
    PEER_SOCKETS = 3
};

static const int64_t ping_interval_ns = 400 * MILLISECOND_NS;
static const int64_t silence_limit_ns = 3 * SECOND_NS;

struct pending_call {
    struct pending_call *next;
    const struct destination *to;
    uint64_t id;
    size_t cost;
    int64_t left_ns;
    bool sent;
    struct frames frames; /* the request, and then the reply */
    struct monitor *monitor;
    bool done, answered, busy;
    struct error error;
};

struct dialled_peer {
    struct dialled_peer *next;
    char address[NETWORK_ADDRESS_BYTES];
    struct public_key key;
    /* Pings go by a connection of their own, where they wait behind no payload. */
    void *socket, *events, *pinger;
    struct pending_call *calls; /* oldest first */
    size_t spent_bytes;
    int64_t silent_ns, unpinged_ns;
};

struct dialler {
    struct zeromq *zeromq;
    int wakeup;
    atomic_uint_least64_t next_id;
    struct dialled_peer *peers;
    struct ARRAY_OF(zmq_pollitem_t) items;
    struct monitor *monitor; /* guards all below */
    struct thread *thread;   /* started by the first call */
    struct pending_call *inbox;
    bool cancelled;
};

static void finish(struct pending_call *call, status code)
{
    struct monitor *monitor = call->monitor;
    monitor_lock(monitor);
    error_keep(&call->error, code);
    call->done = true;
    monitor_wake_one(monitor);
    monitor_unlock(monitor);
}

static void finish_all(struct pending_call *call, status code)
{
    for (struct pending_call *next; call; call = next) {
        next = call->next;
        finish(call, code);
    }
}

/* Closing drops whatever is queued, so that no request arrives long after it was given up. */
static void hang_up(struct dialled_peer *peer, status code)
{
    if (peer->socket)
        (void)zmq_socket_monitor(peer->socket, NULL, 0);
    socket_close(&peer->events);
    socket_close(&peer->socket);
    socket_close(&peer->pinger);
    finish_all(peer->calls, code);
    peer->calls = NULL;
    peer->spent_bytes = 0;
}

static void *dealer_for(struct dialler *dialler, const struct dialled_peer *peer)
{
    void *socket = zeromq_socket(dialler->zeromq, ZMQ_DEALER);
    if (socket && !(socket_secure(socket, dialler->zeromq, &peer->key) &&
                    socket_set(socket, ZMQ_IPV6, strchr(peer->address, '[') != NULL)))
        socket_close(&socket);
    return socket;
}

static status connect_peer(struct dialler *dialler, struct dialled_peer *peer)
{
    static const int watched =
        ZMQ_EVENT_CLOSED | ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL |
        ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH;
    char name[48];
    (void)snprintf(name, sizeof name, "inproc://events-%llu",
                   (unsigned long long)atomic_fetch_add(&dialler->next_id, 1));
    peer->socket = dealer_for(dialler, peer);
    peer->events = zeromq_socket(dialler->zeromq, ZMQ_PAIR);
    if (!peer->socket || !peer->events || !socket_set(peer->socket, ZMQ_RECONNECT_IVL, -1) ||
        !socket_set(peer->socket, ZMQ_SNDHWM, 0) ||
        zmq_socket_monitor(peer->socket, name, watched) != 0 ||
        zmq_connect(peer->events, name) != 0 || zmq_connect(peer->socket, peer->address) != 0)
        return error_new(ERR_UNAVAILABLE, "cannot connect to %s: %s", peer->address,
                         zmq_strerror(zmq_errno()));
    return OK;
}

/* Any event that we watch for is the end of the connection. */
static status check_events(struct dialled_peer *peer)
{
    struct frames frames;
    uint16_t event = 0;
    frames_init(&frames);
    if (frames_receive(peer->events, frames.at, FRAME_COUNT) &&
        zmq_msg_size(&frames.at[0]) >= sizeof event)
        memcpy(&event, zmq_msg_data(&frames.at[0]), sizeof event);
    frames_close(&frames);
    switch (event) {
    case 0:
        return OK;
    case ZMQ_EVENT_HANDSHAKE_FAILED_AUTH:
        return error_new(ERR_REFUSED, "%s refuses this key: it is unknown there, or revoked",
                         peer->address);
    case ZMQ_EVENT_CLOSED:
        return error_new(ERR_UNAVAILABLE, "cannot connect to %s", peer->address);
    case ZMQ_EVENT_DISCONNECTED:
        return error_new(ERR_UNAVAILABLE, "%s closed the connection", peer->address);
    default:
        return error_new(ERR_UNAVAILABLE,
                         "%s ended the handshake: it is not ready, or this key is another store's",
                         peer->address);
    }
}

static status send_within_credit(struct dialled_peer *peer)
{
    for (struct pending_call *call = peer->calls; call; call = call->next) {
        if (call->sent)
            continue;
        if (peer->spent_bytes + call->cost > CREDIT_BYTES)
            break;
        /* A socket takes nothing once its connection is over, and an event will say why. */
        if (!frames_send(peer->socket, &call->frames))
            return check_events(peer);
        call->sent = true;
        peer->spent_bytes += call->cost;
    }
    return OK;
}

static void take_call(struct dialler *dialler, struct pending_call *call)
{
    struct dialled_peer *peer = dialler->peers;
    while (peer && (strcmp(peer->address, call->to->address) != 0 ||
                    !public_key_is(&peer->key, public_key_slice(&call->to->key))))
        peer = peer->next;
    if (!peer) {
        if (!(peer = malloc(sizeof *peer))) {
            finish(call, error_memory());
            return;
        }
        *peer = (struct dialled_peer){.next = dialler->peers, .key = call->to->key};
        (void)snprintf(peer->address, sizeof peer->address, "%s", call->to->address);
        dialler->peers = peer;
    }
    if (!peer->calls) {
        peer->silent_ns = peer->unpinged_ns = 0;
        if (peer->socket && check_events(peer) != OK)
            hang_up(peer, OK);
    }
    LL_APPEND(peer->calls, call);
    status code = peer->socket ? OK : connect_peer(dialler, peer);
    if (code == OK)
        code = send_within_credit(peer);
    if (code != OK)
        hang_up(peer, code);
}

static status status_of(const Pb__Envelope *envelope)
{
    if (envelope->status == OK)
        return OK;
    return error_new(envelope->status <= ERR_FENCED ? (status)envelope->status : ERR_IO, "%.*s",
                     (int)MIN(envelope->message.len, ERROR_MESSAGE_BYTES),
                     envelope->message.len ? (const char *)envelope->message.data : "");
}

static status deliver(struct dialled_peer *peer, struct frames *frames, size_t frame_count)
{
    Pb__Envelope *envelope;
    if (frame_count != FRAME_COUNT ||
        message_unpack(&pb__envelope__descriptor, frame_slice(&frames->at[0]), &envelope) != OK)
        return error_new(ERR_UNAVAILABLE, "%s sent a malformed reply", peer->address);
    struct pending_call *call;
    LL_SEARCH_SCALAR(peer->calls, call, id, envelope->id);
    if (call && call->sent) {
        LL_DELETE(peer->calls, call);
        peer->spent_bytes -= call->cost;
        call->answered = true;
        call->busy = envelope->busy;
        for (size_t i = 0; i < FRAME_COUNT; i++)
            zmq_msg_move(&call->frames.at[i], &frames->at[i]);
        finish(call, status_of(envelope));
    }
    message_free(envelope);
    return OK;
}

static status take_replies(struct dialled_peer *peer, void *socket)
{
    struct frames frames;
    status code = OK;
    frames_init(&frames);
    for (size_t count; code == OK && (count = frames_receive(socket, frames.at, FRAME_COUNT));) {
        peer->silent_ns = peer->unpinged_ns = 0;
        code = deliver(peer, &frames, count);
    }
    frames_close(&frames);
    return code;
}

static status fill_envelope(struct frames *frames, uint64_t id, uint32_t kind)
{
    Pb__Envelope envelope = PB__ENVELOPE__INIT;
    envelope.oldest_version = PROTOCOL_VERSION;
    envelope.version = PROTOCOL_VERSION;
    envelope.id = id;
    envelope.kind = kind;
    return frame_fill_envelope(&frames->at[FRAME_ENVELOPE], &envelope);
}

static void ping(struct dialler *dialler, struct dialled_peer *peer)
{
    peer->unpinged_ns = 0;
    if (!peer->pinger && (peer->pinger = dealer_for(dialler, peer)) &&
        zmq_connect(peer->pinger, peer->address) != 0)
        socket_close(&peer->pinger);
    struct frames frames;
    frames_init(&frames);
    if (peer->pinger && fill_envelope(&frames, 0, KIND_PING) == OK)
        (void)frames_send(peer->pinger, &frames);
    frames_close(&frames);
}

/* `ready` is the outcome of polling the peer's sockets, in the order of `watch`. */
static status attend(struct dialler *dialler, struct dialled_peer *peer,
                     const zmq_pollitem_t *ready, int64_t elapsed_ns)
{
    peer->silent_ns += elapsed_ns;
    peer->unpinged_ns += elapsed_ns;
    if (ready[0].revents)
        TRY(take_replies(peer, peer->socket));
    if (ready[1].revents)
        TRY(check_events(peer));
    if (ready[2].revents)
        TRY(take_replies(peer, peer->pinger));
    if (peer->silent_ns > silence_limit_ns)
        return error_new(ERR_UNAVAILABLE, "%s does not answer", peer->address);
    for (struct pending_call *call = peer->calls; call; call = call->next)
        if ((call->left_ns -= elapsed_ns) < 0)
            return error_new(ERR_UNAVAILABLE, "%s took too long over a request", peer->address);
    if (peer->unpinged_ns > ping_interval_ns)
        ping(dialler, peer);
    return send_within_credit(peer);
}

/* Lists the wakeup descriptor, then the sockets of each peer that has calls. */
static void watch(struct dialler *dialler)
{
    dialler->items.count = 1;
    dialler->items.items[0] = (zmq_pollitem_t){NULL, dialler->wakeup, ZMQ_POLLIN, 0};
    for (struct dialled_peer *peer = dialler->peers; peer; peer = peer->next) {
        if (peer->calls && ARRAY_RESERVE(&dialler->items, PEER_SOCKETS) != OK)
            hang_up(peer, ERR_MEMORY);
        void *sockets[PEER_SOCKETS] = {peer->socket, peer->events, peer->pinger};
        for (size_t i = 0; peer->calls && i < PEER_SOCKETS; i++)
            dialler->items.items[dialler->items.count++] =
                (zmq_pollitem_t){sockets[i], -1, sockets[i] ? ZMQ_POLLIN : 0, 0};
    }
}

/* Returns false once the dialler is cancelled. */
static bool take_inbox(struct dialler *dialler)
{
    wakeup_clear(dialler->wakeup);
    monitor_lock(dialler->monitor);
    struct pending_call *call = dialler->inbox;
    dialler->inbox = NULL;
    bool cancelled = dialler->cancelled;
    monitor_unlock(dialler->monitor);
    if (cancelled)
        finish_all(call, error_new(ERR_STOPPING, "the process is stopping"));
    for (struct pending_call *next; !cancelled && call; call = next) {
        next = call->next;
        take_call(dialler, call);
    }
    return !cancelled;
}

static void dial_loop(void *argument)
{
    struct dialler *dialler = argument;
    const struct env *env = dialler->zeromq->env;
    do {
        int64_t before_ns = env_now_ns(env);
        watch(dialler);
        (void)zmq_poll(dialler->items.items, (int)dialler->items.count,
                       dialler->items.count > 1 ? TICK_MS : -1);
        /* Time that we spent paused ourselves is not held against a peer. */
        int64_t elapsed_ns = MIN(env_now_ns(env) - before_ns, MILLISECOND_NS * 2 * TICK_MS);
        const zmq_pollitem_t *ready = dialler->items.items + 1;
        for (struct dialled_peer *peer = dialler->peers; peer; peer = peer->next) {
            if (!peer->calls)
                continue;
            status code = attend(dialler, peer, ready, elapsed_ns);
            ready += PEER_SOCKETS;
            if (code != OK)
                hang_up(peer, code);
        }
    } while (!dialler->items.items[0].revents || take_inbox(dialler));
    for (struct dialled_peer *peer = dialler->peers, *next; peer; peer = next) {
        next = peer->next;
        hang_up(peer, ERR_STOPPING);
        free(peer);
    }
}

static status post(struct dialler *dialler, struct pending_call *call)
{
    status code = OK;
    monitor_lock(dialler->monitor);
    if (dialler->cancelled)
        code = error_new(ERR_STOPPING, "the process is stopping");
    else if (!dialler->thread &&
             !(dialler->thread = thread_start(dialler->zeromq->env, dial_loop, dialler)))
        code = error_new(ERR_MEMORY, "cannot start a thread");
    else
        LL_APPEND(dialler->inbox, call);
    monitor_unlock(dialler->monitor);
    wakeup_signal(dialler->wakeup);
    return code;
}

static status exchange(struct dialler *dialler, struct pending_call *call,
                       const struct request *request)
{
    call->id = atomic_fetch_add(&dialler->next_id, 1);
    call->sent = call->done = call->answered = call->busy = false;
    TRY(fill_envelope(&call->frames, call->id, request->kind));
    TRY(frame_fill(&call->frames.at[FRAME_BODY], &request->body, 1));
    TRY(frame_fill(&call->frames.at[FRAME_PAYLOAD], request->parts, request->part_count));
    size_t size = request->body.size + zmq_msg_size(&call->frames.at[FRAME_PAYLOAD]);
    if (size > MESSAGE_MAX_BYTES)
        return error_new(ERR_INVALID, "a message may have at most %d bytes", MESSAGE_MAX_BYTES);
    call->cost = size + CHARGE_BYTES;
    TRY(post(dialler, call));
    monitor_lock(call->monitor);
    while (!call->done)
        monitor_wait(call->monitor);
    monitor_unlock(call->monitor);
    return OK;
}

status dialler_call(struct dialler *dialler, const struct destination *to,
                    const struct request *request, int64_t timeout_ns, struct reply reply)
{
    const struct env *env = dialler->zeromq->env;
    struct pending_call call = {.to = to, .left_ns = timeout_ns, .monitor = monitor_new(env)};
    frames_init(&call.frames);
    status code = call.monitor ? exchange(dialler, &call, request) : error_memory();
    for (int64_t pause_ns = 2 * MILLISECOND_NS; code == OK && call.busy;) {
        pause_ns = MIN(2 * pause_ns, 200 * MILLISECOND_NS);
        env_sleep_ns(env, pause_ns);
        code = (call.left_ns -= pause_ns) > 0
                   ? exchange(dialler, &call, request)
                   : error_new(ERR_UNAVAILABLE, "%s is too busy", to->address);
    }
    if (code == OK && call.answered) {
        struct slice body = frame_slice(&call.frames.at[FRAME_BODY]);
        struct slice payload = frame_slice(&call.frames.at[FRAME_PAYLOAD]);
        buffer_put(reply.body, body.data, body.size);
        buffer_put(reply.payload, payload.data, payload.size);
        code = reply.body->failed || reply.payload->failed ? error_memory() : OK;
    }
    frames_close(&call.frames);
    monitor_free(call.monitor);
    return code == OK ? error_raise(&call.error) : code;
}

status dialler_new(struct zeromq *zeromq, struct dialler **out)
{
    struct dialler *dialler = malloc(sizeof *dialler);
    if (!dialler)
        return error_memory();
    *dialler = (struct dialler){zeromq, -1, 1, .monitor = monitor_new(zeromq->env)};
    status code = dialler->monitor ? ARRAY_RESERVE(&dialler->items, 1) : error_memory();
    if (code == OK)
        code = wakeup_new(&dialler->wakeup);
    if (code == OK)
        *out = dialler;
    else
        dialler_free(dialler);
    return code;
}

void dialler_cancel(struct dialler *dialler)
{
    monitor_lock(dialler->monitor);
    dialler->cancelled = true;
    monitor_unlock(dialler->monitor);
    wakeup_signal(dialler->wakeup);
}

void dialler_free(struct dialler *dialler)
{
    if (!dialler)
        return;
    if (dialler->thread)
        dialler_cancel(dialler);
    thread_join(dialler->zeromq->env, dialler->thread);
    wakeup_free(dialler->wakeup);
    monitor_free(dialler->monitor);
    free(dialler->items.items);
    free(dialler);
}
