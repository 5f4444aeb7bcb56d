/* Messages that no sound client sends. Each is refused with a reason, and the server goes on. */
#include "client/write.h"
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

static uint32_t kind_of(const ProtobufCMessageDescriptor *request_type)
{
    struct rpc call;
    rpc_begin(&call, &proxy_api, request_type);
    (void)rpc_end(&call, OK);
    return call.kind;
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
    assert_int_equal(frames_receive(bench->socket, frames.at, FRAME_COUNT), FRAME_COUNT);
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
    send_raw(bench, PROTOCOL_VERSION, kind_of(&pb__read_blocks_request__descriptor), junk, none);
    assert_refused(bench, ERR_INVALID, "malformed");
    send_raw(bench, PROTOCOL_VERSION + 1, kind_of(&pb__hello_request__descriptor), none, none);
    assert_refused(bench, ERR_NEWER, "upgrade the server");
    send_raw(bench, PROTOCOL_VERSION - 1, kind_of(&pb__hello_request__descriptor), none, none);
    assert_refused(bench, ERR_NEWER, "upgrade the caller");
    send_raw(bench, PROTOCOL_VERSION, 9999, none, none);
    assert_refused(bench, ERR_NEWER, "call 9999");
    uint8_t *zeros = calloc(1, MESSAGE_MAX_BYTES + 1);
    send_raw(bench, PROTOCOL_VERSION, kind_of(&pb__put_blocks_request__descriptor), none,
             (struct slice){zeros, MESSAGE_MAX_BYTES + 1});
    free(zeros);
    assert_refused(bench, ERR_INVALID, "at most");
}

static status put_raw(sherd_job *job, const struct address *address, struct slice data,
                      struct slice pointers)
{
    struct rpc call;
    Pb__PutBlocksRequest *request =
        rpc_begin(&call, &proxy_api, &pb__put_blocks_request__descriptor);
    Pb__NewBlock *row = ROW_ADD(&call.arena, request, blocks);
    row->address = field_borrow_address(address);
    row->redundancy = 6;
    row->encoding = ENCODING_PLAIN;
    row->size = (uint32_t)data.size;
    row->pointers = field_borrow(pointers);
    call.parts = &data;
    call.part_count = 1;
    return rpc_end(&call, job_call(job, &call));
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

static status put_row(sherd_job *job, Pb__NewBlock row, size_t count)
{
    struct rpc call;
    Pb__PutBlocksRequest *request =
        rpc_begin(&call, &proxy_api, &pb__put_blocks_request__descriptor);
    while (request->n_blocks < count)
        message_copy_fields(&pb__new_block__descriptor, ROW_ADD(&call.arena, request, blocks),
                            &row);
    return rpc_end(&call, job_call(job, &call));
}

static status read_rows(sherd_store *store, ProtobufCBinaryData address, size_t count)
{
    struct rpc call;
    Pb__ReadBlocksRequest *request =
        rpc_begin(&call, &proxy_api, &pb__read_blocks_request__descriptor);
    while (request->n_blocks < count)
        ROW_ADD(&call.arena, request, blocks)->address = address;
    return rpc_end(&call, link_call(store->link, &call));
}

static void rows_that_are_out_of_range_or_too_many_are_refused(void **state)
{
    sherd_store *store = ((struct wire_rig *)*state)->rig->admin;
    struct codec *codec;
    struct address empty;
    assert_ok(codec_take(&store->codecs, &codec));
    assert_ok(hasher_address(codec->hasher, &(struct block){0}, &empty));
    codec_give(&store->codecs, codec);
    ProtobufCBinaryData address = field_borrow_address(&empty), junk = field_borrow_text("\1short");
    const Pb__NewBlock sound = {.address = address, .redundancy = 6, .encoding = ENCODING_PLAIN};
    const Pb__NewBlock wrong[] = {
        {.address = junk, .redundancy = 6, .encoding = ENCODING_PLAIN},
        {.address = address, .redundancy = 256 + 6, .encoding = ENCODING_PLAIN},
        {.address = address, .redundancy = 6, .encoding = 256 + ENCODING_PLAIN},
        {.address = address, .redundancy = 6, .encoding = ENCODING_DELTA},
        {.address = address, .redundancy = 6, .encoding = ENCODING_PAIR},
        {.address = address, .redundancy = 6, .encoding = ENCODING_PLAIN, .size = 1},
        {.address = address, .redundancy = 6, .encoding = ENCODING_PLAIN, .pointers = junk},
    };
    sherd_job *job;
    assert_ok(sherd_job_open(store, &job));
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_status(put_row(job, wrong[i], 1), ERR_INVALID);
    assert_status(put_row(job, sound, ASK_ADDRESSES + 1), ERR_INVALID);
    assert_ok(put_row(job, sound, ASK_ADDRESSES));
    assert_status(read_rows(store, junk, 1), ERR_INVALID);
    assert_status(read_rows(store, address, READ_ADDRESSES + 1), ERR_INVALID);
    assert_ok(read_rows(store, address, READ_ADDRESSES));

    struct rpc call;
    Pb__PutRootRequest *request = rpc_begin(&call, &proxy_api, &pb__put_root_request__descriptor);
    request->key = field_borrow_text("without a block");
    assert_status(rpc_end(&call, job_call(job, &call)), ERR_INVALID);
    sherd_job_close(job);
}

/* The handler of a step makes its request the reply before it looks at it. */
static void a_refusal_carries_no_data(void **state)
{
    sherd_store *store = ((struct wire_rig *)*state)->rig->admin;
    struct rpc call;
    Pb__GcProgress *request = rpc_begin(&call, &proxy_api, &pb__gc_progress__descriptor);
    request->task = GC_BASES + 1;
    assert_status(link_call(store->link, &call), ERR_NEWER);
    assert_int_equal(protobuf_c_message_get_packed_size(call.reply), 0);
    (void)rpc_end(&call, OK);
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

    struct buffer body = {0};
    Pb__BlockRef block = PB__BLOCK_REF__INIT;
    block_ref_fill(bench->rig->admin, sherd_batch_address(batch, 0), &block);
    Pb__ReadBlocksRequest request = PB__READ_BLOCKS_REQUEST__INIT;
    request.blocks = &(Pb__BlockRef *){&block};
    request.n_blocks = 1;
    buffer_put_varint(&body, 0); /* the size of an empty header */
    assert_ok(message_pack(&request.base, &body));
    for (unsigned i = 0; i < READS; i++)
        send_raw(bench, PROTOCOL_VERSION, kind_of(request.base.descriptor), buffer_slice(&body),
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
        cmocka_unit_test(rows_that_are_out_of_range_or_too_many_are_refused),
        cmocka_unit_test(a_refusal_carries_no_data),
        cmocka_unit_test(a_storage_server_admits_only_enrolled_servers),
        cmocka_unit_test(a_storage_server_checks_what_its_peers_send),
        cmocka_unit_test(a_client_that_takes_no_replies_costs_little_and_holds_up_nobody),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
