/* Data links over loopback: through the network's own calls, and by hand below them. */
#include "cluster/net/data_link.h"
#include "cluster/net/zeromq_dealer.h"
#include "support/test.h"

#include <linux/tcp.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    BULK = 256 << 10
};

struct linked_ends {
    struct service service;
    struct identity server_identity, client_identity;
    struct network *server, *client;
    char address[NETWORK_ADDRESS_BYTES];
    atomic_uint handled, strangers;
    uint8_t data[BULK];
    /* A link made by hand. */
    struct data_cipher *cipher;
    Pb__Envelope *grant;
    char data_address[NETWORK_ADDRESS_BYTES];
    struct data_direction requests, replies;
    struct dealer link;
};

static status admit_all(struct service *service, const struct public_key *caller)
{
    (void)service, (void)caller;
    return OK;
}

static status echo(struct service *service, const struct public_key *caller,
                   const struct request *request, struct reply reply)
{
    struct linked_ends *ends = CONTAINER_OF(service, struct linked_ends, service);
    ends->handled++;
    ends->strangers += !public_key_is(caller, public_key_slice(&ends->client_identity.key));
    buffer_put(reply.body, request->body.data, request->body.size);
    buffer_put(reply.payload, request->parts[0].data, request->parts[0].size);
    return OK;
}

static struct zeromq *client_of(struct linked_ends *ends)
{
    return CONTAINER_OF(ends->client, struct zeromq, network);
}

static unsigned local_port(int fd)
{
    struct sockaddr_in name = {0};
    return getsockname(fd, (struct sockaddr *)&name, &(socklen_t){sizeof name}) == 0 &&
                   name.sin_family == AF_INET
               ? ntohs(name.sin_port)
               : 0;
}

/* Another process may take the port between the two binds, and then another is tried. */
static void serve_on_free_port(struct linked_ends *ends)
{
    for (unsigned tries = 0; tries < 100; tries++) {
        int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
        struct sockaddr_in name = {AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
        assert_int_equal(bind(fd, (struct sockaddr *)&name, sizeof name), 0);
        (void)snprintf(ends->address, sizeof ends->address, "tcp://127.0.0.1:%u", local_port(fd));
        close(fd);
        if (ends->server->ops->serve(ends->server, ends->address, &ends->service) == OK)
            return;
    }
    fail_msg("%s", error_message());
}

static size_t await_frames(struct dealer *dealer, struct frames *frames)
{
    frames_init(frames);
    assert_int_equal(zmq_poll(&(zmq_pollitem_t){dealer->socket, 0, ZMQ_POLLIN, 0}, 1, 60000), 1);
    return frames_receive(dealer->socket, frames->at, FRAME_COUNT);
}

static void ask_for_grant(struct linked_ends *ends)
{
    struct dealer main = {0};
    struct frames frames;
    Pb__Envelope ping = PB__ENVELOPE__INIT;
    ping.version = PROTOCOL_VERSION;
    ping.wants_data_link = true;
    frames_init(&frames);
    assert_ok(dealer_connect(client_of(ends), ends->address,
                             (struct dealer_proof){&ends->server_identity.key, NULL}, false,
                             &main));
    assert_ok(frame_fill_envelope(&frames.at[FRAME_ENVELOPE], &ping));
    assert_true(frames_send(main.socket, &frames));
    assert_int_equal(await_frames(&main, &frames), FRAME_COUNT);
    assert_ok(message_unpack(&pb__envelope__descriptor, frame_slice(&frames.at[0]), &ends->grant));
    frames_close(&frames);
    dealer_close(&main);

    const Pb__DataLink *link = ends->grant->data_link;
    assert_non_null(link);
    memcpy(ends->requests.key, link->request_key.data, DATA_KEY_BYTES);
    memcpy(ends->replies.key, link->reply_key.data, DATA_KEY_BYTES);
    (void)snprintf(ends->data_address, sizeof ends->data_address, "tcp://127.0.0.1:%u", link->port);
}

/* Returns the event that ends the handshake. */
static uint16_t show_token(struct linked_ends *ends, const char *token, struct dealer *dealer)
{
    assert_ok(dealer_connect(client_of(ends), ends->data_address,
                             (struct dealer_proof){NULL, token}, true, dealer));
    uint16_t event = ZMQ_EVENT_CONNECTED;
    while (event == ZMQ_EVENT_CONNECTED) {
        assert_int_equal(zmq_poll(&(zmq_pollitem_t){dealer->events, 0, ZMQ_POLLIN, 0}, 1, 60000),
                         1);
        event = dealer_next_event(dealer);
    }
    return event;
}

static int set_up(void **state)
{
    struct linked_ends *ends = *state = calloc(1, sizeof *ends);
    assert_non_null(ends);
    ends->service = (struct service){admit_all, echo, .calls_per_connection = 4};
    random_fill(&(uint64_t){1}, ends->data, BULK);
    assert_ok(identity_generate(env_system(), &ends->server_identity));
    assert_ok(identity_generate(env_system(), &ends->client_identity));
    assert_ok(
        fabric_zeromq.join(&fabric_zeromq, env_system(), &ends->server_identity, &ends->server));
    assert_ok(
        fabric_zeromq.join(&fabric_zeromq, env_system(), &ends->client_identity, &ends->client));
    assert_ok(data_cipher_new(&ends->cipher));
    serve_on_free_port(ends);
    ask_for_grant(ends);
    assert_int_equal(show_token(ends, ends->grant->data_link->token, &ends->link),
                     ZMQ_EVENT_HANDSHAKE_SUCCEEDED);
    return 0;
}

static int tear_down(void **state)
{
    struct linked_ends *ends = *state;
    assert_int_equal(ends->strangers, 0);
    dealer_close(&ends->link);
    network_close(ends->client);
    network_close(ends->server);
    data_cipher_free(ends->cipher);
    message_free(ends->grant);
    free(ends);
    return 0;
}

/* What the server's connections on that port have received. */
static uint64_t bytes_received_on(unsigned port)
{
    uint64_t bytes = 0;
    for (int fd = 0; fd < 1024; fd++) {
        struct tcp_info info = {0};
        if (local_port(fd) == port &&
            getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}) == 0)
            bytes += info.tcpi_bytes_received;
    }
    return bytes;
}

static void make_large_call(struct linked_ends *ends)
{
    struct slice parts[] = {{ends->data, 1001}, {NULL, 0}, {ends->data + 1001, BULK - 1001}};
    struct request request = {1, {ends->data, 77}, parts, COUNT_OF(parts)};
    SCOPED_BUFFER body = {0}, payload = {0};
    assert_true(ends->handled < 100000);
    assert_ok(ends->client->ops->call(
        ends->client, &(struct destination){ends->address, ends->server_identity.key}, &request,
        60 * SECOND_NS, (struct reply){&body, &payload}));
    assert_int_equal(body.size, 77);
    assert_int_equal(payload.size, BULK);
    assert_memory_equal(body.data, ends->data, 77);
    assert_memory_equal(payload.data, ends->data, BULK);
}

static void large_calls_move_to_the_data_port_and_keep_their_bytes(void **state)
{
    struct linked_ends *ends = *state;
    while (bytes_received_on(ends->grant->data_link->port) < 8 * (size_t)BULK)
        make_large_call(ends);
}

static bool has_unix_data_link(void)
{
    static const char prefix[] = "\0sherd-data-";
    for (int fd = 0; fd < 1024; fd++) {
        struct sockaddr_un name = {0};
        if (getpeername(fd, (struct sockaddr *)&name, &(socklen_t){sizeof name}) == 0 &&
            name.sun_family == AF_UNIX && memcmp(name.sun_path, prefix, sizeof prefix - 1) == 0)
            return true;
    }
    return false;
}

static void a_unix_socket_has_a_data_link_too(void **state)
{
    struct linked_ends *ends = *state;
    ends->server->ops->stop(ends->server);
    (void)snprintf(ends->address, sizeof ends->address, "ipc://@sherd-test-%d", getpid());
    assert_ok(ends->server->ops->serve(ends->server, ends->address, &ends->service));
    while (!has_unix_data_link())
        make_large_call(ends);
    for (unsigned calls = 0; calls < 8; calls++)
        make_large_call(ends);
    assert_true(has_unix_data_link());
}

static void seal_request(struct linked_ends *ends, struct frames *frames)
{
    Pb__Envelope envelope = PB__ENVELOPE__INIT;
    envelope.version = PROTOCOL_VERSION;
    envelope.kind = 1;
    struct slice secret = {ends->data, 100};
    frames_init(frames);
    assert_ok(frame_fill_envelope(&frames->at[FRAME_ENVELOPE], &envelope));
    assert_ok(frame_fill(&frames->at[FRAME_BODY], &secret, 1));
    assert_ok(data_seal(ends->cipher, &ends->requests, frames, &secret, 1));
}

static void assert_hides_data(const struct linked_ends *ends, struct frames *frames)
{
    for (size_t i = 0; i < FRAME_COUNT; i++) {
        struct slice bytes = frame_slice(&frames->at[i]);
        assert_null(memmem(bytes.data, bytes.size, ends->data, 8));
    }
}

static void exchange_by_hand(struct linked_ends *ends)
{
    struct frames frames;
    struct slice envelope;
    uint8_t payload[100];
    seal_request(ends, &frames);
    assert_hides_data(ends, &frames);
    assert_true(frames_send(ends->link.socket, &frames));
    assert_int_equal(await_frames(&ends->link, &frames), FRAME_COUNT);
    assert_hides_data(ends, &frames);
    assert_true(data_open_head(ends->cipher, &ends->replies, &frames, &envelope));
    assert_true(data_open_payload(ends->cipher, &ends->replies, &frames, payload));
    assert_memory_equal(payload, ends->data, sizeof payload);
    frames_close(&frames);
}

static void assert_ends_link(struct linked_ends *ends, struct frames *frames)
{
    unsigned handled = ends->handled;
    assert_true(frames_send(ends->link.socket, frames));
    assert_int_equal(await_frames(&ends->link, frames), 1);
    assert_int_equal(ends->handled, handled);
    frames_close(frames);
}

static void a_repeated_message_ends_the_link(void **state)
{
    struct linked_ends *ends = *state;
    struct frames frames;
    exchange_by_hand(ends);
    exchange_by_hand(ends);
    ends->requests.frames -= FRAME_COUNT;
    seal_request(ends, &frames);
    assert_ends_link(ends, &frames);
    seal_request(ends, &frames);
    assert_ends_link(ends, &frames);
}

static void a_changed_byte_in_any_frame_ends_the_link(void **state)
{
    for (size_t i = 0; i < FRAME_COUNT; i++) {
        struct frames frames;
        (void)set_up(state);
        seal_request(*state, &frames);
        *(uint8_t *)zmq_msg_data(&frames.at[i]) ^= 1;
        assert_ends_link(*state, &frames);
        (void)tear_down(state);
    }
}

static void a_token_admits_one_connection_and_a_guess_none(void **state)
{
    struct linked_ends *ends = *state;
    const char *tokens[] = {ends->grant->data_link->token, "00000000000000000000000000000000", "x"};
    for (size_t i = 0; i < COUNT_OF(tokens); i++) {
        struct dealer other = {0};
        assert_int_equal(show_token(ends, tokens[i], &other), ZMQ_EVENT_HANDSHAKE_FAILED_AUTH);
        dealer_close(&other);
    }
    exchange_by_hand(ends);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(large_calls_move_to_the_data_port_and_keep_their_bytes),
        TEST(a_unix_socket_has_a_data_link_too),
        TEST(a_repeated_message_ends_the_link),
        cmocka_unit_test(a_changed_byte_in_any_frame_ends_the_link),
        TEST(a_token_admits_one_connection_and_a_guess_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
