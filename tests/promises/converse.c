/* Records a client's calls to the proxy of a local store, or makes them again and expects the same.
 *
 * A call is its kind, and then sized: its body, its payload, and the rows of its reply. */
#include "base/vfs.h"
#include "local/local_store.h"
#include "proto/message.h"
#include "proto/proxy.pb-c.h"
#include "support/rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct recorder {
    struct service service, *proxy;
    struct monitor *monitor;
    struct buffer calls;
};

static void put_rows(struct buffer *out, const struct buffer *reply_body)
{
    Pb__ProxyReply *reply;
    assert_ok(message_unpack(&pb__proxy_reply__descriptor, buffer_slice(reply_body), &reply));
    buffer_put_sized(out, reply->list.data, reply->list.len);
    message_free(reply);
}

static status record_call(struct service *service, const struct public_key *caller,
                          const struct request *request, struct reply reply)
{
    struct recorder *recorder = CONTAINER_OF(service, struct recorder, service);
    struct buffer payload = {0};
    for (size_t i = 0; i < request->part_count; i++)
        buffer_put(&payload, request->parts[i].data, request->parts[i].size);
    monitor_lock(recorder->monitor);
    assert_ok(recorder->proxy->handle(recorder->proxy, caller, request, reply));
    buffer_put_varint(&recorder->calls, request->kind);
    buffer_put_sized(&recorder->calls, request->body.data, request->body.size);
    buffer_put_sized(&recorder->calls, payload.data, payload.size);
    put_rows(&recorder->calls, reply.body);
    monitor_unlock(recorder->monitor);
    buffer_free(&payload);
    return OK;
}

static void record(struct service *proxy, const char *path)
{
    const struct dag dag = {1, 4, 500, 0};
    struct recorder recorder = {{.handle = record_call}, proxy, monitor_new(env_system()), {0}};
    struct store_report report;
    sherd_options *options = sherd_options_new();
    sherd_store *store;
    admin_options_set_proxy(options, &recorder.service);
    assert_ok(sherd_open("recorded", options, &store));
    assert_ok(dag_write(store, dag, NULL));
    assert_ok(dag_verify(store, dag));
    assert_ok(admin_status(store, &report));
    store_report_free(&report);
    sherd_close(store);
    sherd_options_free(options);
    assert_ok(vfs_replace_file(&vfs_system, ".", path, buffer_slice(&recorder.calls)));
    buffer_free(&recorder.calls);
    monitor_free(recorder.monitor);
}

static void replay(struct service *proxy, const char *path)
{
    struct buffer calls = {0}, body = {0}, payload = {0};
    assert_ok(vfs_read_file(&vfs_system, path, MIB, &calls));
    for (struct cursor in = cursor_over(buffer_slice(&calls)); in.left;) {
        struct request request = {cursor_bounded(&in, UINT8_MAX), .part_count = 1};
        request.body = cursor_sized(&in);
        struct slice sent = cursor_sized(&in), expected = cursor_sized(&in);
        request.parts = &sent;
        assert_false(in.failed);
        buffer_clear(&body);
        buffer_clear(&payload);
        assert_ok(proxy->handle(proxy, NULL, &request, (struct reply){&body, &payload}));
        buffer_clear(&payload);
        put_rows(&payload, &body);
        struct cursor rows = cursor_over(buffer_slice(&payload));
        assert_int_equal(slice_compare(cursor_sized(&rows), expected), 0);
        (void)puts(
            protobuf_c_enum_descriptor_get_value(&pb__proxy_call__descriptor, (int)request.kind)
                ->name);
    }
    buffer_free(&calls);
    buffer_free(&body);
    buffer_free(&payload);
}

static status give_passphrase(void *text, char *passphrase, size_t capacity, size_t *size)
{
    *size = (size_t)snprintf(passphrase, capacity, "%s", (const char *)text);
    return OK;
}

int main(int count, char **arguments)
{
    struct passphrase_source source = {give_passphrase, getenv("SHERD_PASSPHRASE")};
    struct keyring keyring;
    struct identity identity;
    struct network *network;
    struct local_store *store;
    char address[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES];
    int descriptor;
    if (count != 4 || !source.context) {
        (void)fputs("usage: SHERD_PASSPHRASE=... converse record|replay STORE FILE\n", stderr);
        return 2;
    }
    assert_ok(local_store_unlock(env_system(), arguments[2], &source, false, &keyring));
    assert_ok(proxy_identity(&keyring, &identity));
    assert_ok(fabric_zeromq.join(&fabric_zeromq, env_system(), &identity, &network));
    local_store_addresses(arguments[2], address, &descriptor);
    assert_ok(
        local_store_open(env_system(), arguments[2], &keyring, NULL, network, address, &store));
    (strcmp(arguments[1], "record") == 0 ? record : replay)(local_store_service(store),
                                                            arguments[3]);
    local_store_close(store);
    network_close(network);
    return 0;
}
