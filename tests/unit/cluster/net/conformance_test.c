/* What cluster/net/network.h and the RPC stack promise. This file is built twice, against ZeroMQ
 * and against the simulation's network, so that the simulation cannot behave unlike the real thing.
 */
#include "cluster/rpc/storage_api.h"
#include "support/test.h"

#ifdef SIMULATED
#include "sim/machine.h"
#endif

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* An echo also fails with `answer`, unless that is OK. */
enum {
    KIND_ECHO = 1,
    KIND_BLOCK,
    KIND_HUGE_REPLY
};

struct ends {
    struct service service;
    struct network *server, *client;
    struct identity server_identity, client_identity;
    char address[NETWORK_ADDRESS_BYTES];
    atomic_bool is_rpc, knew_caller;
    _Atomic status admission, answer;
    struct buffer body, payload;
    status blocked_call;
    struct monitor *monitor; /* guards all below */
    bool is_blocked, is_released, has_returned;
};

static const struct slice hello = {(const uint8_t *)"hello", 5};

static status admit(struct service *service, const struct public_key *caller)
{
    (void)caller;
    return CONTAINER_OF(service, struct ends, service)->admission;
}

static void set_flag(struct ends *ends, bool *flag)
{
    monitor_lock(ends->monitor);
    *flag = true;
    monitor_wake_all(ends->monitor);
    monitor_unlock(ends->monitor);
}

static void await_flag(struct ends *ends, const bool *flag)
{
    monitor_lock(ends->monitor);
    while (!*flag)
        monitor_wait(ends->monitor);
    monitor_unlock(ends->monitor);
}

static status handle_rpc(void *context, const struct public_key *caller, struct rpc *call)
{
    (void)caller;
    const struct ends *ends = context;
    const Pb__AnnounceRequest *request = call->request;
    Pb__AnnounceReply *reply = call->reply;
    reply->version = request->known_version + ((const Pb__StorageHeader *)call->header)->disk;
    return ends->answer == OK ? OK : error_new(ends->answer, "as asked");
}

static status handle(struct service *service, const struct public_key *caller,
                     const struct request *request, struct reply reply)
{
    struct ends *ends = CONTAINER_OF(service, struct ends, service);
    if (ends->is_rpc)
        return rpc_serve(&storage_api, handle_rpc, ends, caller, request, reply);
    if (request->kind == KIND_BLOCK) {
        set_flag(ends, &ends->is_blocked);
        await_flag(ends, &ends->is_released);
        set_flag(ends, &ends->has_returned);
        return OK;
    }
    if (request->kind == KIND_HUGE_REPLY)
        memset(buffer_extend(reply.payload, MESSAGE_MAX_BYTES + 1), 0, MESSAGE_MAX_BYTES + 1);
    ends->knew_caller = public_key_is(caller, public_key_slice(&ends->client_identity.key));
    buffer_put(reply.body, request->body.data, request->body.size);
    for (size_t i = 0; i < request->part_count; i++)
        buffer_put(reply.payload, request->parts[i].data, request->parts[i].size);
    return ends->answer == OK ? OK : error_new(ends->answer, "as asked");
}

static int set_up(void **state)
{
    static unsigned count;
    const struct env *env = env_system();
    struct ends *ends = *state = calloc(1, sizeof *ends);
    assert_non_null(ends);
    ends->service = (struct service){admit, handle, .calls_per_connection = 4};
    ends->monitor = monitor_new(env);
    (void)snprintf(ends->address, sizeof ends->address, "ipc://@sherd-conformance-%d-%u",
                   (int)getpid(), count++);
    assert_ok(identity_generate(env, &ends->server_identity));
    assert_ok(identity_generate(env, &ends->client_identity));
    assert_ok(fabric_zeromq.join(&fabric_zeromq, env, &ends->server_identity, &ends->server));
    assert_ok(fabric_zeromq.join(&fabric_zeromq, env, &ends->client_identity, &ends->client));
    assert_ok(ends->server->ops->serve(ends->server, ends->address, &ends->service));
    return 0;
}

static int tear_down(void **state)
{
    struct ends *ends = *state;
    set_flag(ends, &ends->is_released);
    network_close(ends->client);
    network_close(ends->server);
    monitor_free(ends->monitor);
    buffer_free(&ends->body);
    buffer_free(&ends->payload);
    free(ends);
    return 0;
}

static status send_for(struct ends *ends, const struct request *request, int64_t timeout_ns)
{
    struct destination to = {ends->address, ends->server_identity.key};
    return ends->client->ops->call(ends->client, &to, request, timeout_ns,
                                   (struct reply){&ends->body, &ends->payload});
}

static status send_kind(struct ends *ends, uint32_t kind)
{
    return send_for(ends, &(struct request){kind, hello, (struct slice[]){hello, hello}, 2},
                    60 * SECOND_NS);
}

static void a_reply_is_appended_and_the_server_knows_its_caller(void **state)
{
    struct ends *ends = *state;
    assert_ok(send_kind(ends, KIND_ECHO));
    assert_ok(send_kind(ends, KIND_ECHO));
    assert_int_equal(ends->body.size, 10);
    assert_int_equal(ends->payload.size, 20);
    assert_memory_equal(ends->payload.data, "hellohellohellohello", 20);
    assert_true(ends->knew_caller);
}

static void a_failure_keeps_its_code_its_message_and_its_body_but_no_payload(void **state)
{
    struct ends *ends = *state;
    for (ends->answer = ERR_MISSING; ends->answer <= ERR_FENCED; ends->answer++) {
        buffer_clear(&ends->body);
        assert_status(send_kind(ends, KIND_ECHO), ends->answer);
        assert_non_null(strstr(error_message(), "as asked"));
        assert_int_equal(ends->body.size, hello.size);
        assert_int_equal(ends->payload.size, 0);
    }
}

static void a_stranger_is_refused(void **state)
{
    struct ends *ends = *state;
    ends->admission = ERR_REFUSED;
    assert_status(send_kind(ends, KIND_ECHO), ERR_REFUSED);
    assert_int_equal(ends->body.size, 0);
}

static void a_server_that_cannot_tell_who_calls_is_unavailable(void **state)
{
    struct ends *ends = *state;
    ends->admission = ERR_RETRY;
    assert_status(send_kind(ends, KIND_ECHO), ERR_UNAVAILABLE);
}

static void a_server_with_another_key_or_one_that_has_stopped_is_unavailable(void **state)
{
    struct ends *ends = *state;
    struct public_key key = ends->server_identity.key;
    ends->server_identity.key = ends->client_identity.key;
    assert_status(send_kind(ends, KIND_ECHO), ERR_UNAVAILABLE);
    ends->server_identity.key = key;
    assert_ok(send_kind(ends, KIND_ECHO));
    ends->server->ops->stop(ends->server);
    assert_status(send_kind(ends, KIND_ECHO), ERR_UNAVAILABLE);
}

static void a_message_over_the_limit_is_invalid_in_either_direction(void **state)
{
    struct ends *ends = *state;
    assert_status(send_kind(ends, KIND_HUGE_REPLY), ERR_INVALID);
    assert_int_equal(ends->payload.size, 0);
    struct slice huge = {calloc(1, MESSAGE_MAX_BYTES), MESSAGE_MAX_BYTES};
    assert_status(send_for(ends, &(struct request){KIND_ECHO, hello, &huge, 1}, 60 * SECOND_NS),
                  ERR_INVALID);
    free((void *)huge.data);
}

static void a_call_that_outlasts_its_timeout_is_unavailable(void **state)
{
    assert_status(send_for(*state, &(struct request){.kind = KIND_BLOCK}, 50 * MILLISECOND_NS),
                  ERR_UNAVAILABLE);
}

static void make_blocked_call(void *context)
{
    struct ends *ends = context;
    ends->blocked_call = send_kind(ends, KIND_BLOCK);
}

static void release(void *context)
{
    struct ends *ends = context;
    set_flag(ends, &ends->is_released);
}

static void cancelling_ends_all_calls_and_stopping_waits_for_handlers(void **state)
{
    struct ends *ends = *state;
    struct thread *thread = thread_start(env_system(), make_blocked_call, ends);
    await_flag(ends, &ends->is_blocked);
    ends->client->ops->cancel(ends->client);
    thread_join(env_system(), thread);
    assert_status(ends->blocked_call, ERR_STOPPING);
    assert_status(send_kind(ends, KIND_ECHO), ERR_STOPPING);

    thread = thread_start(env_system(), release, ends);
    ends->server->ops->stop(ends->server);
    assert_true(ends->has_returned);
    thread_join(env_system(), thread);
}

static status announce(struct ends *ends, status answer)
{
    struct rpc call;
    Pb__AnnounceRequest *request =
        rpc_begin(&call, &storage_api, &pb__announce_request__descriptor);
    request->known_version = 40;
    ((Pb__StorageHeader *)call.header)->disk = 2;
    ends->answer = answer;
    status code = rpc_send(&call, &(struct rpc_target){ends->client,
                                                       {ends->address, ends->server_identity.key},
                                                       .timeout_ns = 60 * SECOND_NS});
    assert_int_equal(((const Pb__AnnounceReply *)call.reply)->version, 42);
    return rpc_end(&call, code);
}

static void a_fence_reaches_the_caller_and_a_stopping_server_is_unavailable(void **state)
{
    struct ends *ends = *state;
    ends->is_rpc = true;
    assert_ok(announce(ends, OK));
    assert_status(announce(ends, ERR_FENCED), ERR_FENCED);
    assert_status(announce(ends, ERR_STOPPING), ERR_UNAVAILABLE);
    assert_status(send_kind(ends, 9999), ERR_NEWER);
    assert_status(send_kind(ends, 1), ERR_INVALID);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_reply_is_appended_and_the_server_knows_its_caller),
        TEST(a_failure_keeps_its_code_its_message_and_its_body_but_no_payload),
        TEST(a_stranger_is_refused),
        TEST(a_server_that_cannot_tell_who_calls_is_unavailable),
        TEST(a_server_with_another_key_or_one_that_has_stopped_is_unavailable),
        TEST(a_message_over_the_limit_is_invalid_in_either_direction),
        TEST(a_call_that_outlasts_its_timeout_is_unavailable),
        TEST(cancelling_ends_all_calls_and_stopping_waits_for_handlers),
        TEST(a_fence_reaches_the_caller_and_a_stopping_server_is_unavailable),
    };
#ifdef SIMULATED
    static struct machine machine;
    stage_begin(1, NULL);
    machine_adopt(&machine, "both ends");
#endif
    return cmocka_run_group_tests(tests, NULL, NULL);
}
