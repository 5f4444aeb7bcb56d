#include "sim/fake_network.h"

#include "sim/fake_names.h"
#include "sim/machine.h"
#include "sim/watch.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* As in cluster/net/zeromq_client.c. */
static const int64_t ping_interval_ns = 400 * MILLISECOND_NS;
static const int64_t silence_limit_ns = 3 * SECOND_NS;

static const int64_t longest_delay_ns = 15 * SECOND_NS;

struct weather weather;
void (*wire_listener)(const struct service *, const struct public_key *, const struct request *);

/* One that has served is never freed, since calls may be on their way to it. */
struct port {
    struct network network;
    struct port *next;
    struct process *process;
    struct public_key key;
    struct resolver *resolver;
    char address[NETWORK_ADDRESS_BYTES]; /* with no name in it */
    struct service *service;
    unsigned handling;
    bool is_cancelled;
};

static struct port *ports;

struct exchange {
    unsigned references;
    struct process *sender;
    struct public_key key;
    struct port *to;
    struct thread *caller; /* NULL once it has given up */
    bool is_stuck;         /* so pings get no answer */
    bool loses_reply;
    uint32_t kind;
    struct buffer body, payload, reply_body, reply_payload;
    int64_t answered_ns; /* when the reply arrives; NO_DEADLINE until there is one */
    struct error outcome;
};

static struct port *port_of(struct network *network)
{
    return CONTAINER_OF(network, struct port, network);
}

static int64_t latency_ns(void)
{
    return pick_ns(MILLISECOND_NS / 20, one_in(100) ? 40 * MILLISECOND_NS : MILLISECOND_NS);
}

/* What a slow link adds to one message. */
static int64_t link_delay_ns(const struct exchange *exchange)
{
    const struct machine *from = machine_of(exchange->sender),
                         *to = machine_of(exchange->to->process);
    int64_t delay_ns = MAX(from->link_delay_ns, to->link_delay_ns);
    stage_count(EVENT_SLOW_MESSAGE, delay_ns > 0);
    return delay_ns;
}

static int64_t last_straggler_ns;

static int64_t long_delay_ns(void)
{
    int64_t delay_ns = pick_ns(0, longest_delay_ns);
    last_straggler_ns = MAX(last_straggler_ns, now_ns() + delay_ns);
    return delay_ns;
}

bool wire_has_stragglers(void)
{
    return last_straggler_ns && now_ns() < last_straggler_ns + SECOND_NS;
}

static bool is_partitioned(const struct exchange *exchange)
{
    const struct machine *from = machine_of(exchange->sender),
                         *to = machine_of(exchange->to->process);
    return from->side != to->side || to->cut_caller == from;
}

static void release(struct exchange *exchange)
{
    if (--exchange->references)
        return;
    buffer_free(&exchange->body);
    buffer_free(&exchange->payload);
    buffer_free(&exchange->reply_body);
    buffer_free(&exchange->reply_payload);
    free(exchange);
}

/* TCP keeps trying for a while. */
static bool cross_partition(struct exchange *exchange)
{
    stage_count(EVENT_PARTITIONED_CALL, is_partitioned(exchange));
    int64_t until_ns = now_ns() + longest_delay_ns;
    while (is_partitioned(exchange) && now_ns() < until_ns)
        sleep_ns(ping_interval_ns);
    return !(exchange->is_stuck = is_partitioned(exchange));
}

static status serve_exchange(struct exchange *exchange)
{
    struct service *service = exchange->to->service;
    struct slice payload = buffer_slice(&exchange->payload);
    struct request request = {exchange->kind, buffer_slice(&exchange->body), &payload,
                              payload.size > 0};
    status code = service->admit(service, &exchange->key);
    if (code != OK)
        return code == ERR_REFUSED ? code : ERR_UNAVAILABLE;
    if (wire_listener)
        wire_listener(service, &exchange->key, &request);
    stage_count(EVENT_LATE_REQUEST, !exchange->caller);
    code = service->handle(service, &exchange->key, &request,
                           (struct reply){&exchange->reply_body, &exchange->reply_payload});
    if (exchange->reply_body.size + exchange->reply_payload.size > MESSAGE_MAX_BYTES) {
        buffer_clear(&exchange->reply_body);
        code = error_new(ERR_INVALID, "the reply is over the limit");
    }
    if (code != OK)
        buffer_clear(&exchange->reply_payload);
    if (code == OK && service->is_brief)
        watch_storage_call(&request);
    return code;
}

static void deliver(void *argument)
{
    struct exchange *exchange = argument;
    struct port *to = exchange->to;
    if (cross_partition(exchange)) {
        to->handling++;
        error_keep(&exchange->outcome,
                   to->service ? serve_exchange(exchange)
                               : error_new(ERR_UNAVAILABLE, "%s has stopped", to->address));
        to->handling--;
        stage_digest((uint64_t)now_ns() + exchange->outcome.code + exchange->reply_body.size);
        stage_count(EVENT_REPLY_LOST, exchange->loses_reply);
        exchange->is_stuck = exchange->loses_reply;
    }
    if (!exchange->is_stuck && cross_partition(exchange)) {
        exchange->answered_ns = now_ns() + latency_ns() + link_delay_ns(exchange);
        if (exchange->caller)
            simulation_wake(exchange->caller, exchange->answered_ns);
    }
    release(exchange);
}

static struct exchange *new_exchange(const struct port *from, struct port *to,
                                     const struct request *request)
{
    struct exchange *exchange = malloc(sizeof *exchange);
    ASSERT(exchange);
    memset(exchange, 0, offsetof(struct exchange, outcome.message));
    exchange->references = 1;
    exchange->sender = from->process;
    exchange->key = from->key;
    exchange->to = to;
    exchange->kind = request->kind;
    exchange->answered_ns = NO_DEADLINE;
    stage.spared++;
    buffer_put(&exchange->body, request->body.data, request->body.size);
    for (size_t i = 0; i < request->part_count; i++)
        buffer_put(&exchange->payload, request->parts[i].data, request->parts[i].size);
    stage.spared--;
    ASSERT(!exchange->body.failed && !exchange->payload.failed);
    return exchange;
}

static void send_off(struct exchange *exchange)
{
    if (one_in(weather.lost)) {
        exchange->loses_reply = one_in(2);
        exchange->is_stuck = !exchange->loses_reply;
        stage_count(EVENT_REQUEST_LOST, exchange->is_stuck);
    }
    if (exchange->is_stuck)
        return;
    exchange->references++;
    exchange->is_stuck = one_in(weather.late);
    process_spawn(exchange->to->process,
                  exchange->is_stuck ? long_delay_ns() : latency_ns() + link_delay_ns(exchange),
                  deliver, exchange);
}

static status await_reply(const struct port *from, struct exchange *exchange, int64_t deadline_ns)
{
    const struct process *peer = exchange->to->process;
    /* A broken connection is sometimes reported, and sometimes only silent. */
    int64_t patience_ns = weather.lost && one_in(2) ? 0 : silence_limit_ns;
    for (int64_t heard_ns = now_ns(); now_ns() < exchange->answered_ns;) {
        if (from->is_cancelled)
            return error_new(ERR_STOPPING, "the call was cancelled");
        if (!exchange->is_stuck && exchange->to->service && !peer->is_dead &&
            peer->paused_until_ns <= now_ns() && !is_partitioned(exchange))
            heard_ns = now_ns();
        if (now_ns() - heard_ns > patience_ns || now_ns() >= deadline_ns)
            return error_new(ERR_UNAVAILABLE, "%s does not answer", exchange->to->address);
        int64_t due_ns = MIN(now_ns() + ping_interval_ns, deadline_ns);
        simulation_park(stage.simulation, MIN(due_ns, exchange->answered_ns));
    }
    return OK;
}

static struct port *port_at(const char *address)
{
    struct port *port = ports;
    while (port && (!port->service || port->process->is_dead || strcmp(port->address, address)))
        port = port->next;
    return port;
}

struct service *wire_service_at(const char *address)
{
    const struct port *port = port_at(true_endpoint(address).address);
    ASSERT(port);
    return port->service;
}

static status connect_port(struct port *from, const struct destination *to, int64_t timeout_ns,
                           struct port **out)
{
    struct endpoint endpoint;
    TRY(resolver_find(from->resolver, to->address, MIN(timeout_ns, silence_limit_ns), &endpoint));
    *out = port_at(endpoint.address);
    if (*out && public_key_is(&(*out)->key, public_key_slice(&to->key)))
        return OK;
    sleep_ns(latency_ns());
    resolver_note_failure(from->resolver, to->address, &endpoint);
    return error_new(ERR_UNAVAILABLE, "%s refuses the connection", to->address);
}

static status call(struct network *network, const struct destination *destination,
                   const struct request *request, int64_t timeout_ns, struct reply reply)
{
    struct port *from = port_of(network), *to = NULL;
    if (from->is_cancelled)
        return error_new(ERR_STOPPING, "the call was cancelled");
    if (request->body.size + slices_size(request->parts, request->part_count) > MESSAGE_MAX_BYTES)
        return error_new(ERR_INVALID, "a request of kind %u is over the limit", request->kind);
    TRY(connect_port(from, destination, timeout_ns, &to));
    if (one_in(weather.repeated)) {
        stage_count(EVENT_REPEATED_REQUEST, 1);
        process_spawn(to->process, one_in(2) ? latency_ns() : long_delay_ns(), deliver,
                      new_exchange(from, to, request));
    }
    struct exchange *exchange = new_exchange(from, to, request);
    exchange->caller = simulation_thread(stage.simulation);
    send_off(exchange);
    status code = await_reply(from, exchange, now_ns() + timeout_ns);
    exchange->caller = NULL;
    if (code == OK) {
        buffer_put(reply.body, exchange->reply_body.data, exchange->reply_body.size);
        buffer_put(reply.payload, exchange->reply_payload.data, exchange->reply_payload.size);
        code = reply.body->failed || reply.payload->failed ? error_memory()
                                                           : error_raise(&exchange->outcome);
    }
    release(exchange);
    return code;
}

static status serve(struct network *network, const char *address, struct service *service)
{
    struct port *port = port_of(network);
    (void)snprintf(port->address, sizeof port->address, "%s", true_endpoint(address).address);
    port->service = service;
    port->next = ports;
    ports = port;
    return OK;
}

static void stop(struct network *network)
{
    port_of(network)->service = NULL;
    while (port_of(network)->handling)
        sleep_ns(10 * MILLISECOND_NS);
}

static void cancel(struct network *network)
{
    port_of(network)->is_cancelled = true;
    resolver_cancel(port_of(network)->resolver);
}

static void close_port(struct network *network)
{
    stop(network);
    resolver_free(port_of(network)->resolver);
    if (!*port_of(network)->address)
        free(port_of(network));
}

static void expect(struct network *network, const char *address)
{
    (void)resolver_find(port_of(network)->resolver, address, 0, &(struct endpoint){0});
}

static status join(const struct fabric *fabric, const struct env *env,
                   const struct identity *identity, struct network **out)
{
    static const struct network_ops ops = {call, serve, stop, cancel, close_port, expect};
    (void)fabric;
    struct port *port = malloc(sizeof *port);
    if (!port)
        return error_memory();
    *port = (struct port){{&ops}, .process = simulation_process(stage.simulation), identity->key};
    status code = resolver_new(env, &fake_names, &port->resolver);
    if (code == OK)
        *out = &port->network;
    else
        free(port);
    return code;
}

const struct fabric fabric_zeromq = {join};
