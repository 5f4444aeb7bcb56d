/* Takes requests from the router, hands them to threads, and sends their replies.
 *
 * Nothing waits here for a client. One that does not take its replies is told that we are busy. */
#include "cluster/net/zeromq_router.h"

#include "base/pool.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    HANDLER_THREADS = 128,
    HELD_BYTES = 64 << 20, /* of all the requests that are not brief */
    UNSENT_BYTES = 12 << 20,
    ALL_UNSENT_BYTES = 64 << 20
};

/* Listed while it has requests or unsent replies. */
struct connection {
    struct connection *next;
    atomic_uint references; /* the list's, and one for each unsent reply */
    atomic_size_t unsent_bytes;
    struct return_route route;
    size_t held_bytes;
    unsigned running;
    struct exchange *waiting;
};

struct exchange {
    struct task task;
    struct exchange *next;
    struct listener *listener;
    struct connection *connection;
    struct frames frames;
    uint64_t id;
    uint32_t kind;
    size_t cost;
    bool brief, busy, wants_data_link;
    struct buffer body, payload;
    struct error error;
};

struct listener {
    struct zeromq *zeromq;
    struct service *service;
    struct router *router;
    int wakeup;
    struct thread *thread;
    struct pool *pools[2]; /* by `brief` */
    struct connection *connections;
    size_t held_bytes;
    struct monitor *monitor; /* guards the two below */
    struct exchange *finished;
    bool stopping;
};

/* A payload that ZeroMQ holds. It gives it back, on a thread of its own, once it is on its way. */
struct sent_reply {
    _Atomic(struct connection *) connection;
    struct zeromq *zeromq;
    size_t cost;
};

static void connection_release(struct connection *connection)
{
    if (atomic_fetch_sub(&connection->references, 1) == 1)
        free(connection);
}

static void end_loan(void *data, void *hint)
{
    struct sent_reply *loan = hint;
    struct connection *connection = atomic_load(&loan->connection);
    atomic_fetch_sub(&connection->unsent_bytes, loan->cost);
    atomic_fetch_sub(&loan->zeromq->unsent_bytes, loan->cost);
    connection_release(connection);
    free(data);
    free(loan);
}

static status lend_payload(struct exchange *exchange)
{
    struct connection *connection = exchange->connection;
    struct sent_reply *loan = malloc(sizeof *loan);
    zmq_msg_t *frame = &exchange->frames.at[FRAME_PAYLOAD];
    if (!loan || zmq_msg_init_data(frame, exchange->payload.data, exchange->payload.size, end_loan,
                                   loan) != 0) {
        zmq_msg_init(frame);
        free(loan);
        return error_memory();
    }
    loan->zeromq = exchange->listener->zeromq;
    loan->cost = exchange->body.size + exchange->payload.capacity;
    exchange->payload = (struct buffer){0};
    atomic_fetch_add(&connection->references, 1);
    atomic_fetch_add(&connection->unsent_bytes, loan->cost);
    atomic_fetch_add(&loan->zeromq->unsent_bytes, loan->cost);
    atomic_store(&loan->connection, connection);
    return OK;
}

static void exchange_free(struct exchange *exchange)
{
    frames_close(&exchange->frames);
    buffer_free(&exchange->body);
    buffer_free(&exchange->payload);
    free(exchange);
}

/* Frees the exchange. */
static void send_reply(struct exchange *exchange)
{
    Pb__Envelope envelope = PB__ENVELOPE__INIT;
    envelope.id = exchange->id;
    envelope.status = exchange->error.code;
    envelope.busy = exchange->busy;
    if (envelope.status)
        envelope.message = field_borrow((struct slice){(const uint8_t *)exchange->error.message,
                                                       strlen(exchange->error.message)});
    struct slice body = buffer_slice(&exchange->body);
    struct frames *frames = &exchange->frames;
    frames_close(frames);
    if (frame_fill(&frames->at[FRAME_BODY], &body, 1) == OK && lend_payload(exchange) == OK)
        router_reply(exchange->listener->router, &exchange->connection->route, &envelope, frames);
    exchange_free(exchange);
}

static void handle(struct task *task)
{
    struct exchange *exchange = CONTAINER_OF(task, struct exchange, task);
    struct listener *listener = exchange->listener;
    struct slice payload = frame_slice(&exchange->frames.at[FRAME_PAYLOAD]);
    struct request request = {exchange->kind, frame_slice(&exchange->frames.at[FRAME_BODY]),
                              &payload, 1};
    status code =
        listener->service->handle(listener->service, &exchange->connection->route.key, &request,
                                  (struct reply){&exchange->body, &exchange->payload});
    if (exchange->body.size + exchange->payload.size > MESSAGE_MAX_BYTES) {
        exchange->body.size = 0;
        code = error_new(ERR_INVALID, "the reply would exceed %d bytes", MESSAGE_MAX_BYTES);
    }
    if (code != OK)
        buffer_free(&exchange->payload);
    error_keep(&exchange->error, code);

    monitor_lock(listener->monitor);
    LL_PREPEND(listener->finished, exchange);
    monitor_unlock(listener->monitor);
    wakeup_signal(listener->wakeup);
}

static void settle(struct exchange *exchange)
{
    exchange->connection->held_bytes -= exchange->cost;
    exchange->listener->held_bytes -= exchange->brief ? 0 : exchange->cost;
    send_reply(exchange);
}

static void run_waiting(struct listener *listener, struct connection *connection)
{
    while (connection->waiting && connection->running < listener->service->calls_per_connection) {
        struct exchange *exchange = connection->waiting;
        connection->waiting = exchange->next;
        size_t unsent = atomic_load(&connection->unsent_bytes);
        exchange->busy =
            unsent > UNSENT_BYTES ||
            (unsent && atomic_load(&listener->zeromq->unsent_bytes) > ALL_UNSENT_BYTES);
        if (exchange->busy) {
            settle(exchange);
        } else {
            connection->running++;
            pool_submit(listener->pools[exchange->brief], &exchange->task);
        }
    }
}

/* Also forgets the connections that are idle. */
static struct connection *find_connection(struct listener *listener,
                                          const struct return_route *route)
{
    for (struct connection **link = &listener->connections, *each; (each = *link);) {
        if (memcmp(&each->route, route, sizeof *route) == 0)
            return each;
        if (each->held_bytes || atomic_load(&each->references) > 1) {
            link = &each->next;
        } else {
            *link = each->next;
            connection_release(each);
        }
    }
    struct connection *added = malloc(sizeof *added);
    if (!added)
        return NULL;
    *added = (struct connection){listener->connections, 1, .route = *route};
    return listener->connections = added;
}

static status read_envelope(struct exchange *exchange, struct slice bytes)
{
    Pb__Envelope *envelope;
    if (bytes.size > CHARGE_BYTES ||
        message_unpack(&pb__envelope__descriptor, bytes, &envelope) != OK)
        return error_new(ERR_INVALID, "the message's envelope is malformed");
    exchange->id = envelope->id;
    exchange->kind = envelope->kind;
    exchange->wants_data_link = envelope->wants_data_link;
    uint32_t version = envelope->version;
    message_free(envelope);
    if (version != PROTOCOL_VERSION)
        return error_new(
            ERR_NEWER, "the caller speaks protocol %u and the server protocol %d; upgrade the %s",
            version, PROTOCOL_VERSION, version < PROTOCOL_VERSION ? "caller" : "server");
    return OK;
}

static status check_request(struct exchange *exchange, size_t frame_count)
{
    if (frame_count != FRAME_COUNT)
        return error_new(ERR_INVALID, "a message has %d frames, not %zu", FRAME_COUNT, frame_count);
    size_t size = zmq_msg_size(&exchange->frames.at[FRAME_BODY]) +
                  zmq_msg_size(&exchange->frames.at[FRAME_PAYLOAD]);
    if (size > MESSAGE_MAX_BYTES)
        return error_new(ERR_INVALID, "a message may have at most %d bytes, not %zu",
                         MESSAGE_MAX_BYTES, size);
    exchange->cost = size + CHARGE_BYTES;
    if (exchange->connection->held_bytes + exchange->cost > CREDIT_BYTES)
        return error_new(ERR_RETRY, "the connection's requests exceed its credit of %d bytes",
                         CREDIT_BYTES);
    return OK;
}

static void accept_request(struct exchange *exchange, size_t frame_count)
{
    struct listener *listener = exchange->listener;
    struct connection *connection = exchange->connection;
    if (exchange->error.code == OK)
        error_keep(&exchange->error, check_request(exchange, frame_count));
    if (exchange->error.code == OK && exchange->wants_data_link)
        router_grant_data_link(listener->router, &connection->route);
    bool needs_work = exchange->error.code == OK && exchange->kind != KIND_PING;
    exchange->brief = listener->service->is_brief && listener->service->is_brief(exchange->kind);
    exchange->busy =
        needs_work && !exchange->brief && listener->held_bytes + exchange->cost > HELD_BYTES;
    if (!needs_work || exchange->busy) {
        send_reply(exchange);
        return;
    }
    connection->held_bytes += exchange->cost;
    listener->held_bytes += exchange->brief ? 0 : exchange->cost;
    LL_APPEND(connection->waiting, exchange);
    run_waiting(listener, connection);
}

static void receive(struct listener *listener, void *socket)
{
    struct received_request request;
    frames_init(&request.frames);
    struct connection *connection = router_receive(listener->router, socket, &request)
                                        ? find_connection(listener, &request.route)
                                        : NULL;
    struct exchange *exchange = connection ? malloc(sizeof *exchange) : NULL;
    if (exchange) {
        *exchange =
            (struct exchange){.task.run = handle, .listener = listener, .connection = connection};
        error_keep(&exchange->error, read_envelope(exchange, request.envelope));
        frames_init(&exchange->frames);
        for (size_t i = 0; i < FRAME_COUNT; i++)
            zmq_msg_move(&exchange->frames.at[i], &request.frames.at[i]);
        accept_request(exchange, request.frame_count);
    }
    frames_close(&request.frames);
}

/* Returns false once the listener is stopping. */
static bool send_finished(struct listener *listener)
{
    wakeup_clear(listener->wakeup);
    monitor_lock(listener->monitor);
    struct exchange *exchange = listener->finished;
    listener->finished = NULL;
    bool stopping = listener->stopping;
    monitor_unlock(listener->monitor);
    for (struct exchange *next; exchange; exchange = next) {
        struct connection *connection = exchange->connection;
        next = exchange->next;
        connection->running--;
        settle(exchange);
        if (!stopping)
            run_waiting(listener, connection);
    }
    return !stopping;
}

static void listen_loop(void *argument)
{
    struct listener *listener = argument;
    zmq_pollitem_t items[1 + ROUTER_SOCKETS] = {{NULL, listener->wakeup, ZMQ_POLLIN, 0}};
    router_list_sockets(listener->router, items + 1);
    for (;;) {
        if (zmq_poll(items, COUNT_OF(items), -1) <= 0)
            continue;
        if (items[0].revents && !send_finished(listener))
            return;
        for (size_t i = 1; i < COUNT_OF(items); i++)
            if (items[i].revents)
                receive(listener, items[i].socket);
    }
}

static status start(struct listener *listener, const char *address)
{
    const struct env *env = listener->zeromq->env;
    if (!(listener->monitor = monitor_new(env)))
        return error_memory();
    TRY(wakeup_new(&listener->wakeup));
    for (size_t i = 0; i < COUNT_OF(listener->pools); i++)
        TRY(pool_new(env, HANDLER_THREADS, &listener->pools[i]));
    TRY(router_new(listener->zeromq, address, listener->service, &listener->router));
    listener->thread = thread_start(env, listen_loop, listener);
    return listener->thread ? OK : error_new(ERR_MEMORY, "cannot start a thread");
}

status listener_new(struct zeromq *zeromq, const char *address, struct service *service,
                    struct listener **out)
{
    struct listener *listener = malloc(sizeof *listener);
    if (!listener)
        return error_memory();
    *listener = (struct listener){.zeromq = zeromq, .service = service, .wakeup = -1};
    status code = start(listener, address);
    if (code == OK)
        *out = listener;
    else
        listener_free(listener);
    return code;
}

static void free_exchanges(struct exchange *exchange)
{
    for (struct exchange *next; exchange; exchange = next) {
        next = exchange->next;
        exchange_free(exchange);
    }
}

void listener_free(struct listener *listener)
{
    if (!listener)
        return;
    if (listener->thread) {
        monitor_lock(listener->monitor);
        listener->stopping = true;
        monitor_unlock(listener->monitor);
        wakeup_signal(listener->wakeup);
        thread_join(listener->zeromq->env, listener->thread);
    }
    router_free(listener->router);
    for (size_t i = 0; i < COUNT_OF(listener->pools); i++)
        pool_free(listener->pools[i]);
    free_exchanges(listener->finished);
    for (struct connection *each = listener->connections, *next; each; each = next) {
        next = each->next;
        free_exchanges(each->waiting);
        connection_release(each);
    }
    wakeup_free(listener->wakeup);
    monitor_free(listener->monitor);
    free(listener);
}
