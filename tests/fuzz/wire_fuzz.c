/* Calls to a running proxy and storage server from those who have their keys, and replies.
 *
 * An input is a row of messages. Each is a recipient, a kind, a sized body and a sized payload. */
#include "fuzz/fuzz.h"

#include "cluster/calls/messages.h"
#include "sim/cluster.h"
#include "sim/fake_network.h"
#include "sim/model.h"
#include "sim/operator.h"

#include <stdlib.h>

enum recipient {
    TO_STORAGE,
    TO_PROXY,
    TO_CALLER,
    RECIPIENTS
};

enum {
    MOST_MESSAGES = 16,
    EXAMPLES_OF_A_KIND = 4,
    LONGEST_EXAMPLE = 6000,
    USES_OF_A_CLUSTER = 1000
};

static struct cluster *cluster;
static struct public_key callers[TO_CALLER];
static struct buffer session; /* the first calls of a client, which share a job */
static bool is_sowing;

static void put_message(struct buffer *out, enum recipient to, uint32_t kind, struct slice body,
                        struct slice payload)
{
    buffer_put_u8(out, (uint8_t)to);
    buffer_put_u8(out, (uint8_t)kind);
    buffer_put_sized(out, body.data, body.size);
    buffer_put_sized(out, payload.data, payload.size);
}

static void overhear(const struct service *service, const struct public_key *caller,
                     const struct request *request)
{
    static unsigned counts[TO_CALLER][UINT8_MAX + 1], session_calls;
    enum recipient to = service->is_brief ? TO_STORAGE : TO_PROXY;
    struct slice payload = request->part_count ? *request->parts : (struct slice){0};
    struct buffer message = {0};
    callers[to] = *caller;
    if (!is_sowing || request->body.size + payload.size > LONGEST_EXAMPLE)
        return;
    if (to == TO_PROXY && session_calls++ < MOST_MESSAGES)
        put_message(&session, to, request->kind, request->body, payload);
    put_message(&message, to, request->kind, request->body, payload);
    if (counts[to][(uint8_t)request->kind]++ < EXAMPLES_OF_A_KIND)
        fuzz_sow(buffer_slice(&message));
    buffer_free(&message);
}

static void begin_cluster(void)
{
    static struct model model;
    sherd_store *store;
    for (unsigned i = 0; cluster && i < cluster->count; i++) {
        member_stop(&cluster->members[i]);
        while (cluster->members[i].machine.process)
            sleep_ns(SECOND_NS);
        machine_end(&cluster->members[i].machine);
    }
    if (cluster)
        require(vfs_system.remove(&vfs_system, cluster->key_file));
    ASSERT((cluster = calloc(1, sizeof *cluster)));
    cluster_begin(cluster, "", (struct shape){4, 1, 2, 1, 1, 1}, (struct store_settings){0});
    model.count = 0;
    require(operator_open(cluster->location, cluster->key_file, NULL, 60, &store));
    require(model_store_dag(&model, store, 0));
    require(model_store_dag(&model, store, 0));
    require(model_read(&model.items[0], store));
    require(model_forget(&model.items[0], store));
    require(operator_collect(store, &(Pb__GcProgress){0}));
    require(operator_scrub(store, &(Pb__ScrubProgress){0}));
    require(admin_add_disk(store, "node-1", "/added", 0));
    require(operator_split(store));
    require(operator_rebuild(store, REBUILD_ALL));
    sherd_close(store);
}

void fuzz_begin(void)
{
    wire_listener = overhear;
    is_sowing = true;
    begin_cluster();
    is_sowing = false;
    fuzz_sow(buffer_slice(&session));
    fuzz_sow((struct slice){(const uint8_t[]){TO_CALLER, 0, 2, 1, 1, 0}, 6});
}

static void take_reply(struct slice bytes)
{
    struct arena arena = {0};
    struct holdings holdings = {0};

    Pb__SurveyReply *survey;
    if (arena_unpack(&arena, &pb__survey_reply__descriptor, bytes, &survey) == OK)
        (void)holdings_from_message(survey, 0, &holdings);

    holdings_free(&holdings);

    arena_free(&arena);
}

struct delivery {
    struct service *service;
    const struct public_key *caller;
    struct request request;
};

static void deliver(void *argument)
{
    struct delivery *delivery = argument;
    struct buffer body = {0}, payload = {0};
    (void)delivery->service->handle(delivery->service, delivery->caller, &delivery->request,
                                    (struct reply){&body, &payload});
    buffer_free(&body);
    buffer_free(&payload);
}

static void call(enum recipient to, const struct request *request)
{
    const struct member *member = &cluster->members[to == TO_STORAGE ? 0 : cluster->count - 1];
    const struct env *env = &member->machine.process->env;
    struct delivery delivery = {wire_service_at(member->address), &callers[to],
                                .request = *request};
    thread_join(env, thread_start(env, deliver, &delivery));
}

/* An admin may have a store split a thousand times, and so many terms would pass for a hang. */
static void forestall_splits(void)
{
    if (map_tuning(cluster->accord.map).component_bytes >= MIB)
        return;
    cluster->accord.is_down = true;
    begin_cluster();
}

void fuzz_one(struct slice input)
{
    static unsigned uses;
    struct cursor in = cursor_over(input);
    if (++uses % USES_OF_A_CLUSTER == 0)
        begin_cluster();
    for (unsigned i = 0; i < MOST_MESSAGES; i++) {
        enum recipient to = cursor_u8(&in) % RECIPIENTS;
        uint8_t kind = cursor_u8(&in);
        struct slice body = cursor_sized(&in), payload = cursor_sized(&in);
        if (in.failed)
            return;
        if (to == TO_CALLER)
            take_reply(body);
        else
            call(to, &(struct request){kind, body, &payload, payload.size > 0});
        forestall_splits();
    }
}
