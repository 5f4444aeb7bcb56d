#include "cluster/net/zeromq_peer.h"

#include "cluster/net/zeromq_dealer.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    /* From the first packet to the first reply, a connection takes about this many round trips. */
    HANDSHAKE_ROUND_TRIPS = 6,
    /* A message of this size makes a data link worth having. */
    BULK_BYTES = 64 << 10
};

static const int64_t ping_interval_ns = 400 * MILLISECOND_NS;
static const int64_t silence_limit_ns = 3 * SECOND_NS;
static const int64_t handshake_limit_ns = 28 * SECOND_NS;

enum data_link_state {
    DATA_NONE,
    DATA_ASKED,   /* for good, if the server grants none or its port cannot be reached */
    DATA_PROVING, /* a ping is on its way */
    DATA_UP
};

enum {
    POLL_MAIN,
    POLL_MAIN_EVENTS,
    POLL_DATA,
    POLL_DATA_EVENTS,
    POLL_PINGER
};

struct dialled_peer {
    struct zeromq *zeromq;
    struct data_cipher *cipher;
    char address[NETWORK_ADDRESS_BYTES], endpoint[NETWORK_ADDRESS_BYTES];
    struct public_key key;
    struct pending_call *calls; /* oldest first */
    uint64_t last_id;
    size_t spent_bytes;

    struct dealer main;
    bool has_reached, is_connected; /* the first, once TCP has connected */
    int64_t connecting_ns;
    /* Pings go by a connection of their own, where they wait behind no payload. */
    struct dealer pinger;
    int64_t silent_ns, unpinged_ns;
    /* How long a handshake takes, as far as we know. A long link may be silent for longer. */
    int64_t handshake_ns;

    struct dealer data;
    enum data_link_state data_state;
    struct data_direction requests, replies;
    int64_t data_used_ns;
};

static void finish(struct pending_call *call, status code)
{
    error_keep(&call->error, code);
    ASSERT(sem_post(&call->done) == 0);
}

void pending_calls_finish(struct pending_call *calls, status code)
{
    for (struct pending_call *next; calls; calls = next) {
        next = calls->next;
        finish(calls, code);
    }
}

static void close_data_link(struct dialled_peer *peer, enum data_link_state state)
{
    dealer_close(&peer->data);
    explicit_bzero(&peer->requests, sizeof peer->requests);
    explicit_bzero(&peer->replies, sizeof peer->replies);
    peer->data_state = state;
}

static void fail_calls(struct dialled_peer *peer, status code)
{
    pending_calls_finish(peer->calls, code);
    peer->calls = NULL;
    peer->spent_bytes = 0;
}

/* Closing drops whatever is queued, so that no request arrives long after it was given up. */
static void hang_up(struct dialled_peer *peer, status code)
{
    dealer_close(&peer->main);
    dealer_close(&peer->pinger);
    close_data_link(peer, DATA_NONE);
    peer->has_reached = peer->is_connected = false;
    peer->connecting_ns = peer->handshake_ns = 0;
    fail_calls(peer, code);
}

struct dialled_peer *dialled_peer_new(struct zeromq *zeromq, struct data_cipher *cipher,
                                      const struct pending_call *call)
{
    struct dialled_peer *peer = malloc(sizeof *peer);
    if (!peer)
        return NULL;
    *peer = (struct dialled_peer){zeromq, cipher, .key = call->to->key};
    (void)snprintf(peer->address, sizeof peer->address, "%s", call->to->address);
    (void)snprintf(peer->endpoint, sizeof peer->endpoint, "%s", call->endpoint);
    return peer;
}

void dialled_peer_free(struct dialled_peer *peer)
{
    hang_up(peer, error_new(ERR_STOPPING, "the process is stopping"));
    free(peer);
}

bool dialled_peer_suits(const struct dialled_peer *peer, const struct pending_call *call)
{
    return strcmp(peer->endpoint, call->endpoint) == 0 &&
           strcmp(peer->address, call->to->address) == 0 &&
           public_key_is(&peer->key, public_key_slice(&call->to->key));
}

static status follow_events(struct dialled_peer *peer)
{
    for (uint16_t event; (event = dealer_next_event(&peer->main));) {
        if (event != ZMQ_EVENT_CONNECTED && event != ZMQ_EVENT_HANDSHAKE_SUCCEEDED)
            return dealer_explain_end(event, peer->address);
        peer->has_reached = true;
        peer->is_connected = event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
        peer->handshake_ns = peer->connecting_ns * (peer->is_connected ? 1 : HANDSHAKE_ROUND_TRIPS);
        peer->silent_ns = 0;
    }
    return OK;
}

/* Without a data link, calls are slower and no worse. One that breaks takes its calls with it. */
static status follow_data_events(struct dialled_peer *peer)
{
    for (uint16_t event; (event = dealer_next_event(&peer->data));) {
        if (event == ZMQ_EVENT_CONNECTED || event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED)
            continue;
        if (peer->data_state == DATA_UP)
            return dealer_explain_end(ZMQ_EVENT_DISCONNECTED, peer->address);
        close_data_link(peer, DATA_ASKED);
    }
    return OK;
}

/* ---- Sending ---- */

static status send_message(struct dialled_peer *peer, struct dealer *dealer, Pb__Envelope *envelope,
                           const struct request *request)
{
    static const struct slice no_payload;
    const struct slice *parts = request->part_count ? request->parts : &no_payload;
    struct frames frames;
    frames_init(&frames);
    envelope->oldest_version = envelope->version = PROTOCOL_VERSION;
    envelope->kind = request->kind;
    status code = frame_fill_envelope(&frames.at[FRAME_ENVELOPE], envelope);
    if (code == OK)
        code = frame_fill(&frames.at[FRAME_BODY], &request->body, 1);
    if (code == OK)
        code = dealer == &peer->data
                   ? data_seal(peer->cipher, &peer->requests, &frames, parts, request->part_count)
                   : frame_fill(&frames.at[FRAME_PAYLOAD], parts, request->part_count);
    /* A socket takes nothing once its connection is over. */
    if (code == OK && !frames_send(dealer->socket, &frames))
        code = dealer_explain_end(ZMQ_EVENT_DISCONNECTED, peer->address);
    frames_close(&frames);
    return code;
}

static status send_ping(struct dialled_peer *peer, struct dealer *dealer, bool wants_data_link)
{
    Pb__Envelope envelope = PB__ENVELOPE__INIT;
    envelope.wants_data_link = wants_data_link;
    return send_message(peer, dealer, &envelope, &(struct request){.kind = KIND_PING});
}

static status note_message_size(struct dialled_peer *peer, size_t size)
{
    if (size < BULK_BYTES || peer->data_state != DATA_NONE)
        return OK;
    peer->data_state = DATA_ASKED;
    return send_ping(peer, &peer->main, true);
}

/* Nothing is sent before the handshake is over, so that it can outlast the calls that began it. */
static status send_within_credit(struct dialled_peer *peer)
{
    for (struct pending_call *call = peer->calls; call && peer->is_connected; call = call->next) {
        call->has_met_connection = true;
        if (call->is_sent)
            continue;
        if (peer->spent_bytes + call->cost > CREDIT_BYTES)
            break;
        Pb__Envelope envelope = PB__ENVELOPE__INIT;
        envelope.id = call->id = ++peer->last_id;
        TRY(note_message_size(peer, call->cost));
        TRY(send_message(peer, peer->data_state == DATA_UP ? &peer->data : &peer->main, &envelope,
                         call->request));
        call->is_sent = true;
        call->left_when_sent_ns = call->left_ns;
        peer->spent_bytes += call->cost;
    }
    return OK;
}

static void ping(struct dialled_peer *peer)
{
    peer->unpinged_ns = 0;
    if (peer->pinger.socket ||
        dealer_connect(peer->zeromq, peer->endpoint, (struct dealer_proof){&peer->key, NULL}, false,
                       &peer->pinger) == OK)
        (void)send_ping(peer, &peer->pinger, false);
}

/* Catches up with what happened while nobody watched. */
static void wake_up(struct dialled_peer *peer, int64_t now_ns)
{
    peer->silent_ns = peer->unpinged_ns = 0;
    if (follow_events(peer) != OK)
        hang_up(peer, OK);
    if (follow_data_events(peer) != OK || now_ns - peer->data_used_ns > DATA_LINK_IDLE_NS)
        close_data_link(peer, DATA_NONE);
}

void dialled_peer_take_call(struct dialled_peer *peer, struct pending_call *call)
{
    int64_t now_ns = env_now_ns(peer->zeromq->env);
    if (!peer->calls)
        wake_up(peer, now_ns);
    peer->data_used_ns = now_ns;
    LL_APPEND(peer->calls, call);
    status code = peer->main.socket
                      ? send_within_credit(peer)
                      : dealer_connect(peer->zeromq, peer->endpoint,
                                       (struct dealer_proof){&peer->key, NULL}, true, &peer->main);
    if (code != OK)
        hang_up(peer, code);
}

/* ---- Receiving ---- */

/* A server that is reached at another port than its own is behind a tunnel or a port forward, so
 * its data port is not at that host. */
static void open_data_link(struct dialled_peer *peer, const Pb__DataLink *link)
{
    char endpoint[NETWORK_ADDRESS_BYTES];
    if (peer->data_state != DATA_ASKED || link->main_port != endpoint_port(peer->endpoint) ||
        link->request_key.len != DATA_KEY_BYTES || link->reply_key.len != DATA_KEY_BYTES)
        return;
    memcpy(peer->requests.key, link->request_key.data, DATA_KEY_BYTES);
    memcpy(peer->replies.key, link->reply_key.data, DATA_KEY_BYTES);
    endpoint_for_data(peer->endpoint, link->port, endpoint);
    peer->data_state = DATA_PROVING;
    if (dealer_connect(peer->zeromq, endpoint, (struct dealer_proof){NULL, link->token}, true,
                       &peer->data) != OK ||
        send_ping(peer, &peer->data, false) != OK)
        close_data_link(peer, DATA_ASKED);
}

static status status_of(const Pb__Envelope *envelope)
{
    if (envelope->status == OK)
        return OK;
    return error_new(envelope->status <= ERR_FENCED ? (status)envelope->status : ERR_IO, "%.*s",
                     (int)MIN(envelope->message.len, ERROR_MESSAGE_BYTES),
                     envelope->message.len ? (const char *)envelope->message.data : "");
}

/* Appends the payload to `out`, which may be NULL. Decrypting is the only copy that is made. */
static bool take_payload(struct dialled_peer *peer, bool is_sealed, struct frames *frames,
                         struct buffer *out)
{
    struct slice payload = frame_slice(&frames->at[FRAME_PAYLOAD]);
    bool keeps = out && payload.size && buffer_reserve(out, payload.size);
    uint8_t *place = keeps ? out->data + out->size : zmq_msg_data(&frames->at[FRAME_PAYLOAD]);
    if (is_sealed && !data_open_payload(peer->cipher, &peer->replies, frames, place))
        return false;
    if (keeps && !is_sealed)
        memcpy(place, payload.data, payload.size);
    if (keeps)
        out->size += payload.size;
    return true;
}

static void answer(struct dialled_peer *peer, struct pending_call *call,
                   const Pb__Envelope *envelope, struct slice body)
{
    LL_DELETE(peer->calls, call);
    peer->spent_bytes -= call->cost;
    /* The handshake may have been slow only because the server was. */
    peer->handshake_ns =
        MIN(peer->handshake_ns, HANDSHAKE_ROUND_TRIPS * (call->left_when_sent_ns - call->left_ns));
    call->is_busy = envelope->busy;
    buffer_put(call->reply.body, body.data, body.size);
    finish(call, call->reply.body->failed || call->reply.payload->failed ? error_memory()
                                                                         : status_of(envelope));
}

static bool deliver(struct dialled_peer *peer, bool is_sealed, struct frames *frames)
{
    struct slice bytes = frame_slice(&frames->at[FRAME_ENVELOPE]);
    Pb__Envelope *envelope;
    if ((is_sealed && !data_open_head(peer->cipher, &peer->replies, frames, &bytes)) ||
        message_unpack(&pb__envelope__descriptor, bytes, &envelope) != OK)
        return false;
    struct pending_call *call = peer->calls;
    while (call && !(call->is_sent && call->id == envelope->id))
        call = call->next;
    bool is_sound = take_payload(peer, is_sealed, frames, call ? call->reply.payload : NULL);
    if (is_sound && call)
        answer(peer, call, envelope, frame_slice(&frames->at[FRAME_BODY]));
    if (is_sound && is_sealed)
        peer->data_state = DATA_UP;
    if (!is_sealed && envelope->data_link)
        open_data_link(peer, envelope->data_link);
    message_free(envelope);
    return is_sound;
}

static status take_replies(struct dialled_peer *peer, struct dealer *dealer)
{
    struct frames frames;
    status code = OK;
    frames_init(&frames);
    for (size_t count; code == OK && dealer->socket &&
                       (count = frames_receive(dealer->socket, frames.at, FRAME_COUNT));) {
        if (count == FRAME_COUNT && deliver(peer, dealer == &peer->data, &frames)) {
            peer->silent_ns = peer->unpinged_ns = 0;
            code = note_message_size(peer, zmq_msg_size(&frames.at[FRAME_PAYLOAD]));
        } else if (dealer == &peer->data && peer->data_state != DATA_UP) {
            close_data_link(peer, DATA_ASKED);
        } else {
            code = error_new(ERR_UNAVAILABLE, "%s sent a malformed reply", peer->address);
        }
    }
    frames_close(&frames);
    return code;
}

/* ---- Watching ---- */

bool dialled_peer_is_active(const struct dialled_peer *peer)
{
    return peer->calls || (peer->main.socket && !peer->is_connected);
}

void dialled_peer_list_sockets(const struct dialled_peer *peer, zmq_pollitem_t items[PEER_SOCKETS])
{
    void *sockets[PEER_SOCKETS] = {[POLL_MAIN] = peer->main.socket,
                                   [POLL_MAIN_EVENTS] = peer->main.events,
                                   [POLL_DATA] = peer->data.socket,
                                   [POLL_DATA_EVENTS] = peer->data.events,
                                   [POLL_PINGER] = peer->pinger.socket};
    for (size_t i = 0; i < PEER_SOCKETS; i++)
        items[i] = (zmq_pollitem_t){sockets[i], -1, sockets[i] ? ZMQ_POLLIN : 0, 0};
}

/* Behind a tunnel, TCP connects at once however long the link is, and then a slow handshake looks
 * like a server that hangs. So the calls give up, and the handshake goes on for their next try. */
static status check_silence(struct dialled_peer *peer)
{
    bool is_shaking_hands = peer->has_reached && !peer->is_connected;
    bool is_silent = peer->silent_ns > silence_limit_ns + 2 * peer->handshake_ns;
    bool is_over = is_shaking_hands ? peer->connecting_ns > handshake_limit_ns : is_silent;
    if (!is_silent && !is_over)
        return OK;
    status code = error_new(ERR_UNAVAILABLE, "%s does not answer", peer->address);
    fail_calls(peer, code);
    return is_over ? code : OK;
}

static status check_deadlines(struct dialled_peer *peer)
{
    for (struct pending_call *call = peer->calls, *next; call; call = next) {
        next = call->next;
        if (call->left_ns >= 0)
            continue;
        if (call->is_sent)
            return error_new(ERR_UNAVAILABLE, "%s took too long over a request", peer->address);
        LL_DELETE(peer->calls, call);
        finish(call, error_new(ERR_UNAVAILABLE, "%s does not answer", peer->address));
    }
    return OK;
}

static status attend(struct dialled_peer *peer, const zmq_pollitem_t *polled)
{
    if (polled[POLL_MAIN].revents)
        TRY(take_replies(peer, &peer->main));
    if (polled[POLL_DATA].revents)
        TRY(take_replies(peer, &peer->data));
    if (polled[POLL_MAIN_EVENTS].revents)
        TRY(follow_events(peer));
    if (polled[POLL_DATA_EVENTS].revents)
        TRY(follow_data_events(peer));
    if (polled[POLL_PINGER].revents)
        TRY(take_replies(peer, &peer->pinger));
    TRY(check_silence(peer));
    TRY(check_deadlines(peer));
    if (peer->is_connected && peer->unpinged_ns > ping_interval_ns)
        ping(peer);
    return send_within_credit(peer);
}

void dialled_peer_attend(struct dialled_peer *peer, const zmq_pollitem_t polled[PEER_SOCKETS],
                         int64_t elapsed_ns)
{
    peer->silent_ns += elapsed_ns;
    peer->unpinged_ns += peer->is_connected ? elapsed_ns : 0;
    peer->connecting_ns += peer->is_connected ? 0 : elapsed_ns;
    for (struct pending_call *call = peer->calls; call; call = call->next)
        call->left_ns -= elapsed_ns;
    status code = attend(peer, polled);
    if (code != OK)
        hang_up(peer, code);
}
