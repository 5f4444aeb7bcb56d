/* Messages that no sound client sends. Each is refused with a reason, and the server goes on. */
#include "client/private.h"
#include "cluster/net/zeromq.h"
#include "cluster/rpc/storage_api.h"
#include "proto/storage.pb-c.h"
#include "storaged/server/server_key.h"
#include "support/cluster_rig.h"

#include <stdlib.h>
#include <string.h>

struct wire_rig {
    struct cluster_rig *rig;
    struct client_key key;
    struct network *network;
    void *socket; /* to the first proxy, below the network's own checks */
};

static int set_up(void **state)
{
    struct wire_rig *bench = *state = calloc(1, sizeof *bench);
    bench->rig = cluster_rig_new(4);
    bench->key = cluster_rig_add_key(bench->rig, "rough", ROLE_ADMIN, "");
    assert_ok(
        fabric_zeromq.join(&fabric_zeromq, env_system(), &bench->key.identity, &bench->network));
    struct zeromq *zeromq = CONTAINER_OF(bench->network, struct zeromq, network);
    bench->socket = zeromq_socket(zeromq, ZMQ_DEALER);
    assert_true(socket_secure(bench->socket, zeromq, &bench->key.proxies) &&
                socket_set(bench->socket, ZMQ_RCVHWM, 1) &&
                zmq_connect(bench->socket, bench->rig->proxies[0].address) == 0);
    return 0;
}

static int tear_down(void **state)
{
    struct wire_rig *bench = *state;
    assert_ok(dag_write(bench->rig->admin, (struct dag){1, 20, 1000, 0}, NULL));
    socket_close(&bench->socket);
    network_close(bench->network);
    cluster_rig_free(bench->rig);
    free(bench);
    return 0;
}

static void send_raw(struct wire_rig *bench, uint32_t version, uint32_t kind, struct slice body,
                     struct slice payload)
{
    Pb__Envelope envelope = PB__ENVELOPE__INIT;
    envelope.oldest_version = envelope.version = version;
    envelope.kind = kind;
    struct frames frames;
    frames_init(&frames);
    assert_ok(frame_fill_envelope(&frames.at[FRAME_ENVELOPE], &envelope));
    assert_ok(frame_fill(&frames.at[FRAME_BODY], &body, 1));
    assert_ok(frame_fill(&frames.at[FRAME_PAYLOAD], &payload, 1));
    assert_true(frames_send(bench->socket, &frames));
    frames_close(&frames);
}

static Pb__Envelope *receive_raw(struct wire_rig *bench, size_t *payload_bytes)
{
    struct frames frames;
    Pb__Envelope *envelope;
    frames_init(&frames);
    assert_int_equal(zmq_poll(&(zmq_pollitem_t){bench->socket, 0, ZMQ_POLLIN, 0}, 1, 60000), 1);
    assert_int_equal(frames_receive(bench->socket, &frames), FRAME_COUNT);
    assert_ok(message_unpack(&pb__envelope__descriptor, frame_slice(&frames.at[0]), &envelope));
    *payload_bytes = zmq_msg_size(&frames.at[FRAME_PAYLOAD]);
    frames_close(&frames);
    return envelope;
}

static void assert_refused(struct wire_rig *bench, status expected, const char *reason)
{
    size_t payload_bytes;
    Pb__Envelope *envelope = receive_raw(bench, &payload_bytes);
    assert_int_equal(envelope->status, expected);
    assert_non_null(memmem(envelope->message.data, envelope->message.len, reason, strlen(reason)));
    message_free(envelope);
}

static void a_malformed_oversized_or_newer_message_is_refused(void **state)
{
    struct wire_rig *bench = *state;
    struct slice none = {0}, junk = {(const uint8_t *)"\xff\xff\xff", 3};
    assert_int_equal(zmq_send(bench->socket, junk.data, junk.size, 0), junk.size);
    assert_refused(bench, ERR_INVALID, "envelope");
    assert_int_equal(zmq_send(bench->socket, "\x08\x02\x10\x02", 4, 0), 4);
    assert_refused(bench, ERR_INVALID, "3 frames");
    send_raw(bench, PROTOCOL_VERSION, PB__PROXY_CALL__PROXY_READ, junk, none);
    assert_refused(bench, ERR_INVALID, "malformed");
    send_raw(bench, PROTOCOL_VERSION + 1, PB__PROXY_CALL__PROXY_HELLO, none, none);
    assert_refused(bench, ERR_NEWER, "upgrade the server");
    send_raw(bench, PROTOCOL_VERSION - 1, PB__PROXY_CALL__PROXY_HELLO, none, none);
    assert_refused(bench, ERR_NEWER, "upgrade the caller");
    send_raw(bench, PROTOCOL_VERSION, 9999, none, none);
    assert_refused(bench, ERR_NEWER, "call 9999");
    uint8_t *zeros = calloc(1, MESSAGE_MAX_BYTES + 1);
    send_raw(bench, PROTOCOL_VERSION, PB__PROXY_CALL__PROXY_PUT, none,
             (struct slice){zeros, MESSAGE_MAX_BYTES + 1});
    free(zeros);
    assert_refused(bench, ERR_INVALID, "at most");
}

static status put_raw(sherd_job *job, const struct address *address, struct slice data,
                      struct slice pointers)
{
    struct proxy_call call;
    call_begin(&call, PB__PROXY_CALL__PROXY_PUT);
    address_put(&call.list, address);
    buffer_put_u8(&call.list, 6);
    buffer_put_u8(&call.list, ENCODING_PLAIN);
    buffer_put_varint(&call.list, data.size);
    buffer_put_sized(&call.list, pointers.data, pointers.size);
    buffer_put_sized(&call.list, NULL, 0);
    buffer_put_sized(&call.list, NULL, 0);
    assert_ok(ARRAY_PUSH(&call.parts, data));
    return call_end(&call, job_call(job, &call));
}

static void a_forged_block_or_a_dangling_pointer_is_refused(void **state)
{
    sherd_store *store = ((struct wire_rig *)*state)->rig->admin;
    struct slice honest = {(const uint8_t *)"honest", 6}, forged = {(const uint8_t *)"forged", 6};
    struct codec *tools;
    struct address leaf, parent;
    assert_ok(codec_take(&store->codecs, &tools));
    assert_ok(hasher_address(tools->hasher, &(struct block){.data = honest}, &leaf));
    assert_ok(
        hasher_address(tools->hasher, &(struct block){.pointers = address_slice(&leaf)}, &parent));
    codec_give(&store->codecs, tools);

    sherd_job *job;
    assert_ok(sherd_job_open(store, &job));
    assert_status(put_raw(job, &leaf, forged, (struct slice){0}), ERR_INVALID);
    assert_non_null(strstr(sherd_error(), "does not match its address"));
    assert_status(put_raw(job, &parent, (struct slice){0}, address_slice(&leaf)), ERR_MISSING);
    assert_ok(put_raw(job, &leaf, honest, (struct slice){0}));
    assert_ok(put_raw(job, &parent, (struct slice){0}, address_slice(&leaf)));
    sherd_job_close(job);
}

static void random_lists_harm_no_proxy(void **state)
{
    sherd_store *store = ((struct wire_rig *)*state)->rig->admin;
    static const Pb__ProxyCall kinds[] = {PB__PROXY_CALL__PROXY_READ, PB__PROXY_CALL__PROXY_CHECK,
                                          PB__PROXY_CALL__PROXY_ASK, PB__PROXY_CALL__PROXY_PUT};
    sherd_job *job;
    uint64_t seed = 1;
    unsigned refusals = 0;
    assert_ok(sherd_job_open(store, &job));
    for (unsigned round = 0; round < 400; round++) {
        struct proxy_call call;
        call_begin(&call, kinds[round % COUNT_OF(kinds)]);
        for (uint64_t left = 1 + random_below(&seed, 80); left; left--)
            buffer_put_u8(&call.list, (uint8_t)random_below(&seed, round % 3 ? 3 : 256));
        status code = call_end(&call, job_call(job, &call));
        assert_true(code == OK || code == ERR_INVALID || code == ERR_NEWER);
        refusals += code != OK;
    }
    assert_true(refusals > 300);
    sherd_job_close(job);
}

/* Sends a call to the first storage server, and ends it. */
static status send_to_node(struct cluster_rig *rig, const struct identity *as, struct rpc *call)
{
    struct identity target;
    struct network *network;
    assert_ok(server_key_read(env_system(), rig->nodes[0].state, &target));
    assert_ok(fabric_zeromq.join(&fabric_zeromq, env_system(), as, &network));
    status code = rpc_send(call, &(struct rpc_target){network,
                                                      {rig->nodes[0].address, target.key},
                                                      .timeout_ns = 60 * SECOND_NS});
    network_close(network);
    return rpc_end(call, code);
}

static status send_empty(struct cluster_rig *rig, const struct identity *as,
                         const ProtobufCMessageDescriptor *type)
{
    struct rpc call;
    rpc_begin(&call, &storage_api, type);
    return send_to_node(rig, as, &call);
}

static void a_storage_server_admits_only_enrolled_servers(void **state)
{
    struct wire_rig *bench = *state;
    struct identity peer;
    assert_ok(server_key_read(env_system(), bench->rig->nodes[1].state, &peer));
    const ProtobufCMessageDescriptor *types[] = {&pb__inventory_request__descriptor,
                                                 &pb__search_request__descriptor,
                                                 &pb__greeting__descriptor, &pb__hit__descriptor};
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        assert_status(send_empty(bench->rig, &bench->key.identity, types[i]), ERR_REFUSED);
        assert_ok(send_empty(bench->rig, &peer, types[i]));
    }
    assert_status(send_empty(bench->rig, &peer, &pb__driver_order__descriptor), ERR_REFUSED);
}

static void a_storage_server_checks_what_its_peers_send(void **state)
{
    struct cluster_rig *rig = ((struct wire_rig *)*state)->rig;
    struct identity peer;
    struct rpc call;
    assert_ok(server_key_read(env_system(), rig->nodes[1].state, &peer));
    assert_status(send_empty(rig, &peer, &pb__append_request__descriptor), ERR_CORRUPT);
    assert_status(send_empty(rig, &peer, &pb__write_request__descriptor), ERR_INVALID);
    assert_status(send_empty(rig, &peer, &pb__release_request__descriptor), ERR_INVALID);

    Pb__FetchRequest *fetch = rpc_begin(&call, &storage_api, &pb__fetch_request__descriptor);
    ROW_ADD(&call.arena, fetch, extents)->component = MAX_WIDTH;
    assert_status(send_to_node(rig, &peer, &call), ERR_INVALID);

    Pb__ProbeRequest *probe = rpc_begin(&call, &storage_api, &pb__probe_request__descriptor);
    VALUE_ADD(&call.arena, probe, addresses, field_borrow_text("\1short"));
    assert_status(send_to_node(rig, &peer, &call), ERR_INVALID);

    Pb__NoteDamageRequest *note =
        rpc_begin(&call, &storage_api, &pb__note_damage_request__descriptor);
    ROW_ADD(&call.arena, note, damages)->components = 1;
    assert_status(send_to_node(rig, &peer, &call), ERR_INVALID);

    const ProtobufCMessageDescriptor *writes[] = {&pb__append_request__descriptor,
                                                  &pb__survey_request__descriptor};
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        rpc_begin(&call, &storage_api, writes[i]);
        Pb__StorageHeader *header = call.header;
        header->is_moved = true;
        header->term = 1;
        assert_status(send_to_node(rig, &peer, &call), ERR_REFUSED);
        assert_non_null(strstr(error_message(), "only read"));
    }
}

static void a_client_that_takes_no_replies_costs_little_and_holds_up_nobody(void **state)
{
    enum {
        READS = 200
    };
    struct wire_rig *bench = *state;
    uint8_t *data = malloc(2 * MIB);
    random_fill(&(uint64_t){2}, data, 2 * MIB);
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(bench->rig->admin, &job));
    assert_ok(sherd_batch_add_block(batch, data, 2 * MIB, NULL, 0, 0));
    assert_ok(sherd_write(job, batch));
    assert_ok(sherd_job_flush(job));

    struct buffer list = {0}, body = {0};
    address_put(&list, address_inside(sherd_batch_address(batch, 0)));
    buffer_put_sized(&list, NULL, 0);
    Pb__ProxyRequest request = PB__PROXY_REQUEST__INIT;
    request.list = field_borrow(buffer_slice(&list));
    assert_ok(message_pack(&request.base, &body));
    for (unsigned i = 0; i < READS; i++)
        send_raw(bench, PROTOCOL_VERSION, PB__PROXY_CALL__PROXY_READ, buffer_slice(&body),
                 (struct slice){0});
    /* Meanwhile another client is served. */
    for (unsigned i = 0; i < READS / 4; i++)
        assert_ok(sherd_read(bench->rig->admin, batch));

    size_t held = 0, busy = 0;
    for (unsigned i = 0; i < READS; i++) {
        size_t payload_bytes;
        Pb__Envelope *reply = receive_raw(bench, &payload_bytes);
        held += busy ? 0 : payload_bytes;
        busy += reply->busy;
        message_free(reply);
    }
    assert_true(busy > 0);
    assert_in_range(held, 1, 64 * MIB);
    buffer_free(&list);
    buffer_free(&body);
    sherd_batch_free(batch);
    sherd_job_close(job);
    free(data);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_malformed_oversized_or_newer_message_is_refused),
        cmocka_unit_test(a_forged_block_or_a_dangling_pointer_is_refused),
        cmocka_unit_test(random_lists_harm_no_proxy),
        cmocka_unit_test(a_storage_server_admits_only_enrolled_servers),
        cmocka_unit_test(a_storage_server_checks_what_its_peers_send),
        cmocka_unit_test(a_client_that_takes_no_replies_costs_little_and_holds_up_nobody),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
