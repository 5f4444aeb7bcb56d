/* Makes calls. The caller's thread finds the server's address and waits. One other thread, the
 * dialler's, owns the connections to all peers. */
#include "cluster/net/zeromq_peer.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <utlist.h>

enum {
    TICK_MS = 100
};

struct dialler {
    struct zeromq *zeromq;
    struct data_cipher *cipher;
    int wakeup;
    struct ARRAY_OF(struct dialled_peer *) peers;
    struct ARRAY_OF(zmq_pollitem_t) items; /* has room for the sockets of all peers */
    struct monitor *monitor;               /* guards all below */
    struct thread *thread;                 /* started by the first call */
    struct pending_call *inbox;
    bool cancelled;
};

static struct dialled_peer *find_peer(struct dialler *dialler, const struct pending_call *call)
{
    for (size_t i = 0; i < dialler->peers.count; i++)
        if (dialled_peer_suits(dialler->peers.items[i], call))
            return dialler->peers.items[i];
    dialler->items.count = 1;
    if (ARRAY_RESERVE(&dialler->peers, 1) != OK ||
        ARRAY_RESERVE(&dialler->items, PEER_SOCKETS * (dialler->peers.count + 1)) != OK)
        return NULL;
    struct dialled_peer *peer = dialled_peer_new(dialler->zeromq, dialler->cipher, call);
    if (peer)
        dialler->peers.items[dialler->peers.count++] = peer;
    return peer;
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
        pending_calls_finish(call, error_new(ERR_STOPPING, "the process is stopping"));
    for (struct pending_call *next; !cancelled && call; call = next) {
        next = call->next;
        call->next = NULL;
        struct dialled_peer *peer = find_peer(dialler, call);
        if (peer)
            dialled_peer_take_call(peer, call);
        else
            pending_calls_finish(call, error_memory());
    }
    return !cancelled;
}

/* Lists the wakeup descriptor, then the sockets of each active peer. */
static void list_sockets(struct dialler *dialler)
{
    dialler->items.count = 1;
    dialler->items.items[0] = (zmq_pollitem_t){NULL, dialler->wakeup, ZMQ_POLLIN, 0};
    for (size_t i = 0; i < dialler->peers.count; i++) {
        if (!dialled_peer_is_active(dialler->peers.items[i]))
            continue;
        dialled_peer_list_sockets(dialler->peers.items[i],
                                  dialler->items.items + dialler->items.count);
        dialler->items.count += PEER_SOCKETS;
    }
}

/* ZeroMQ ends the process if it is to poll more items than the process may have open files. */
static void poll_sockets(zmq_pollitem_t *items, size_t count)
{
    struct rlimit limit;
    size_t most = getrlimit(RLIMIT_NOFILE, &limit) == 0 ? MAX(limit.rlim_cur, 1) : count;
    long timeout_ms = count == 1 ? -1 : count <= most ? TICK_MS : 1;
    for (size_t first = 0; first < count; first += MIN(most, count - first))
        (void)zmq_poll(items + first, (int)MIN(most, count - first), timeout_ms);
}

static void dial_loop(void *argument)
{
    struct dialler *dialler = argument;
    const struct env *env = dialler->zeromq->env;
    do {
        int64_t before_ns = env_now_ns(env);
        list_sockets(dialler);
        poll_sockets(dialler->items.items, dialler->items.count);
        /* Time that we spent paused ourselves is not held against a peer. */
        int64_t elapsed_ns = MIN(env_now_ns(env) - before_ns, MILLISECOND_NS * 2 * TICK_MS);
        const zmq_pollitem_t *polled = dialler->items.items + 1;
        for (size_t i = 0; i < dialler->peers.count; i++) {
            if (!dialled_peer_is_active(dialler->peers.items[i]))
                continue;
            dialled_peer_attend(dialler->peers.items[i], polled, elapsed_ns);
            polled += PEER_SOCKETS;
        }
    } while (!dialler->items.items[0].revents || take_inbox(dialler));
    while (dialler->peers.count)
        dialled_peer_free(dialler->peers.items[--dialler->peers.count]);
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

static status exchange(struct dialler *dialler, struct pending_call *call)
{
    call->is_sent = call->is_busy = false;
    call->error.code = OK;
    TRY(post(dialler, call));
    while (sem_wait(&call->done) != 0)
        ASSERT(errno == EINTR);
    return error_raise(&call->error);
}

static status exchange_until_taken(struct dialler *dialler, struct pending_call *call)
{
    for (int64_t pause_ns = 4 * MILLISECOND_NS;;
         pause_ns = MIN(2 * pause_ns, 200 * MILLISECOND_NS)) {
        TRY(exchange(dialler, call));
        if (!call->is_busy)
            return OK;
        env_sleep_ns(dialler->zeromq->env, pause_ns);
        if ((call->left_ns -= pause_ns) <= 0)
            return error_new(ERR_UNAVAILABLE, "%s is too busy", call->to->address);
    }
}

/* Tries a host's addresses in turn, until one of them takes a connection. */
static status call_any_address(struct dialler *dialler, struct pending_call *call,
                               struct endpoint *endpoint)
{
    struct resolver *resolver = dialler->zeromq->resolver;
    for (unsigned tries = 1;; tries++) {
        TRY(resolver_find(resolver, call->to->address, call->left_ns, endpoint));
        status code = exchange_until_taken(dialler, call);
        if (code != ERR_UNAVAILABLE || call->has_met_connection)
            return code;
        resolver_note_failure(resolver, call->to->address, endpoint);
        if (tries >= endpoint->choices || call->left_ns <= 0)
            return code;
    }
}

status dialler_call(struct dialler *dialler, const struct destination *to,
                    const struct request *request, int64_t timeout_ns, struct reply reply)
{
    size_t size = request->body.size + slices_size(request->parts, request->part_count);
    if (size > MESSAGE_MAX_BYTES)
        return error_new(ERR_INVALID, "a message may have at most %d bytes", MESSAGE_MAX_BYTES);
    struct endpoint endpoint;
    struct pending_call call = {to,    endpoint.address,    request,
                                reply, size + CHARGE_BYTES, .left_ns = timeout_ns};
    ASSERT(sem_init(&call.done, 0, 0) == 0);
    status code = call_any_address(dialler, &call, &endpoint);
    (void)sem_destroy(&call.done);
    return code;
}

status dialler_new(struct zeromq *zeromq, struct dialler **out)
{
    struct dialler *dialler = malloc(sizeof *dialler);
    if (!dialler)
        return error_memory();
    *dialler = (struct dialler){zeromq, .wakeup = -1, .monitor = monitor_new(zeromq->env)};
    status code = dialler->monitor ? ARRAY_RESERVE(&dialler->items, 1) : error_memory();
    if (code == OK)
        code = data_cipher_new(&dialler->cipher);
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
    data_cipher_free(dialler->cipher);
    free(dialler->peers.items);
    free(dialler->items.items);
    free(dialler);
}
