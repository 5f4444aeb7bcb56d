/* What each key may do, over real sockets. */
#include "client/include/sherd_receipt.h"
#include "client/write.h"
#include "cluster/rpc/storage_api.h"
#include "proto/storage.pb-c.h"
#include "proxyd/api/api_request.h"
#include "proxyd/auth/system_roots.h"
#include "support/cluster_rig.h"

#include <stdlib.h>
#include <string.h>

static int set_up(void **state)
{
    *state = cluster_rig_new(4);
    return 0;
}

static int tear_down(void **state)
{
    cluster_rig_free(*state);
    return 0;
}

static sherd_store *client(struct cluster_rig *rig, const char *name, enum role role,
                           const char *prefix)
{
    sherd_store *store;
    (void)cluster_rig_add_key(rig, name, role, prefix);
    assert_ok(cluster_rig_open(rig, name, rig->proxies[1].address, &store));
    return store;
}

/* Writes one block, as a root if it has a key. */
static status write_one(sherd_store *store, const char *key, const char *data,
                        const sherd_address *pointer, sherd_address *address)
{
    sherd_job *job;
    TRY(sherd_job_open(store, &job));
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, data, strlen(data), pointer, pointer != NULL, 0));
    status code = key ? sherd_root_write(job, key, strlen(key), batch) : sherd_write(job, batch);
    if (code == OK)
        code = sherd_job_flush(job);
    if (address)
        *address = *sherd_batch_address(batch, 0);
    sherd_batch_free(batch);
    sherd_job_close(job);
    return code;
}

/* Reads a root or a block, and gives its first pointer. */
static status read_one(sherd_store *store, const char *key, const sherd_address *address,
                       sherd_address *pointer)
{
    sherd_batch *batch = sherd_batch_new();
    status code = key ? sherd_root_read(store, key, strlen(key), batch)
                      : sherd_batch_add_address(batch, address);
    if (code == OK && !key)
        code = sherd_read(store, batch);
    if (code == OK)
        code = sherd_batch_status(batch, 0);
    size_t count;
    if (code == OK && pointer)
        *pointer = *sherd_batch_pointers(batch, 0, &count);
    sherd_batch_free(batch);
    return code;
}

static sherd_status count_key(void *context, const void *key, size_t key_size)
{
    (void)key, (void)key_size;
    ++*(unsigned *)context;
    return OK;
}

static unsigned count_roots(sherd_store *store, const char *prefix, size_t size)
{
    unsigned count = 0;
    assert_ok(sherd_root_list(store, prefix, size, count_key, &count));
    return count;
}

static void assert_is_no_admin(sherd_store *store)
{
    struct grants grants = {0};
    assert_status(admin_list_keys(store, &grants), ERR_REFUSED);
    assert_status(admin_add_key(store, &(struct grant){.role = ROLE_ADMIN, .name = "x"}),
                  ERR_REFUSED);
    assert_status(admin_revoke_key(store, "admin"), ERR_REFUSED);
    assert_status(admin_set_passphrase(store, (struct slice){0}), ERR_REFUSED);
    assert_status(admin_scrub_step(store, &(Pb__ScrubProgress){0}, &(Pb__RebuildProgress){0}),
                  ERR_REFUSED);
}

static void a_write_key_only_writes_and_a_read_key_only_reads(void **state)
{
    sherd_store *writer = client(*state, "writer", ROLE_WRITE, "");
    sherd_store *reader = client(*state, "reader", ROLE_READ, "");
    sherd_address leaf;
    assert_ok(write_one(writer, NULL, "plain", NULL, &leaf));
    assert_ok(write_one(writer, "plain", "", &leaf, NULL));
    assert_status(read_one(writer, "plain", NULL, NULL), ERR_REFUSED);
    assert_status(read_one(writer, NULL, &leaf, NULL), ERR_REFUSED);
    assert_ok(read_one(reader, "plain", NULL, NULL));
    assert_ok(read_one(reader, NULL, &leaf, NULL));
    assert_status(write_one(reader, NULL, "more", NULL, NULL), ERR_REFUSED);
    assert_is_no_admin(writer);
    assert_is_no_admin(reader);
    sherd_close(writer);
    sherd_close(reader);
}

static void a_write_key_has_no_say_in_a_receipt_and_reads_only_headers(void **state)
{
    struct cluster_rig *rig = *state;
    sherd_store *writer = client(rig, "stamped", ROLE_WRITE, "");
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    int64_t before_ns = env_wall_ns(env_system());
    assert_ok(sherd_job_open(writer, &job));
    assert_ok(sherd_batch_add_block(batch, "open secret", 11, NULL, 0, 0));
    assert_status(sherd_root_write_copy(job, "stamped", 7, batch, NULL, 0), ERR_REFUSED);
    assert_ok(sherd_root_write_with_header(job, "stamped", 7, batch, 4));
    sherd_job_close(job);

    sherd_receipt receipt;
    size_t size;
    assert_ok(sherd_root_read(rig->admin, "stamped", 7, batch));
    const void *bytes = sherd_batch_receipt(batch, &size);
    assert_ok(sherd_receipt_decode(bytes, size, &receipt));
    assert_true(receipt.is_by_write_key && strcmp(receipt.key_name, "stamped") == 0);
    assert_in_range(receipt.arrived_ns, before_ns, env_wall_ns(env_system()));

    assert_ok(sherd_root_read_header(writer, "stamped", 7, batch));
    assert_memory_equal(sherd_batch_data(batch, 0, &size), "open", 4);
    assert_int_equal(size, 4);
    assert_ok(write_one(rig->admin, "no header", "secret", NULL, NULL));
    assert_ok(sherd_root_read_header(writer, "no header", 9, batch));
    (void)sherd_batch_data(batch, 0, &size);
    assert_int_equal(size, 0);
    sherd_batch_free(batch);
    sherd_close(writer);
}

static void a_write_key_cannot_stand_in_for_a_snapshot(void **state)
{
    sherd_store *writer = client(*state, "usurper", ROLE_WRITE, "");
    static const char placeholder[] = "db\0sorder---id------p",
                      data_root[] = "db\0sorder---id------r0001";
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(writer, &job));
    assert_ok(sherd_batch_add_block(batch, "junk", 4, NULL, 0, 0));
    assert_status(sherd_root_write(job, placeholder, sizeof placeholder - 1, batch), ERR_REFUSED);
    assert_status(sherd_root_write(job, data_root, sizeof data_root - 1, batch), ERR_REFUSED);
    assert_ok(sherd_root_write(job, placeholder, sizeof placeholder - 2, batch));
    sherd_batch_free(batch);
    sherd_job_close(job);
    sherd_close(writer);
}

static void the_largest_root_has_room_for_its_receipt(void **state)
{
    struct cluster_rig *rig = *state;
    uint8_t *data = malloc(SHERD_MAX_BLOCK_BYTES);
    random_fill(&(uint64_t){1}, data, SHERD_MAX_BLOCK_BYTES);
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(rig->admin, &job));
    assert_ok(sherd_batch_add_block(batch, data, SHERD_MAX_BLOCK_BYTES, NULL, 0, 0));
    assert_ok(sherd_root_write(job, "largest", 7, batch));
    assert_ok(sherd_root_read(rig->admin, "largest", 7, batch));
    size_t size;
    assert_memory_equal(sherd_batch_data(batch, 0, &size), data, SHERD_MAX_BLOCK_BYTES);
    assert_int_equal(size, SHERD_MAX_BLOCK_BYTES);
    assert_true(sherd_batch_receipt(batch, &size) && size);
    sherd_batch_free(batch);
    sherd_job_close(job);
    free(data);
}

static void knowing_an_address_opens_nothing_of_another_prefix(void **state)
{
    sherd_store *owner = client(*state, "owner", ROLE_WRITE, "hr/");
    sherd_store *writer = client(*state, "web-writer", ROLE_WRITE, "web/");
    sherd_store *reader = client(*state, "web-reader", ROLE_READ, "web/");
    sherd_address secret, parent, own, found;
    assert_ok(write_one(owner, NULL, "salaries", NULL, &secret));
    assert_ok(write_one(owner, NULL, "", &secret, &parent));
    assert_ok(write_one(owner, "hr/1", "", &parent, NULL));

    assert_status(read_one(reader, "hr/1", NULL, NULL), ERR_REFUSED);
    assert_status(read_one(reader, NULL, &secret, NULL), ERR_REFUSED);
    assert_status(write_one(writer, "hr/2", "", NULL, NULL), ERR_REFUSED);
    assert_status(write_one(writer, "web/theft", "", &secret, NULL), ERR_MISSING);
    /* The parent is stored, and anyone who knows the child's address can name it. */
    assert_status(write_one(writer, NULL, "", &secret, NULL), ERR_MISSING);
    assert_int_equal(count_roots(reader, "hr/", 3), 0);
    assert_int_equal(count_roots(reader, "", 0), 0);

    /* With the contents in hand, it dedups and reads as ever. */
    assert_ok(write_one(writer, NULL, "salaries", NULL, &own));
    assert_memory_equal(&own, &secret, ADDRESS_BYTES);
    assert_ok(write_one(writer, "web/1", "", &own, NULL));
    assert_ok(read_one(reader, "web/1", NULL, &found));
    assert_ok(read_one(reader, NULL, &found, NULL));
    assert_int_equal(count_roots(reader, "", 0), 1);

    sherd_job *job;
    struct rpc call;
    assert_ok(sherd_job_open(writer, &job));
    Pb__FindMissingRequest *request =
        rpc_begin(&call, &proxy_api, &pb__find_missing_request__descriptor);
    Pb__FindMissingRequest__Row *row = ROW_ADD(&call.arena, request, blocks);
    row->address = field_borrow_address(address_from_public(&secret));
    row->redundancy = 1;
    row->proof = field_borrow((struct slice){secret.bytes + 1, sizeof(struct proof)});
    assert_status(rpc_end(&call, job_call(job, &call)), ERR_REFUSED);
    sherd_job_close(job);
    sherd_close(owner);
    sherd_close(writer);
    sherd_close(reader);
}

static void no_client_sees_or_writes_the_stores_own_roots(void **state)
{
    struct cluster_rig *rig = *state;
    static const char key[] = "\0sherd\0kforged";
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_int_equal(count_roots(rig->admin, key, 1), 0);
    assert_ok(sherd_job_open(rig->admin, &job));
    assert_ok(sherd_batch_add_block(batch, "", 0, NULL, 0, 0));
    assert_status(sherd_root_write(job, key, sizeof key, batch), ERR_REFUSED);
    sherd_job_close(job);
    sherd_batch_free(batch);
}

static void revocation_reaches_open_connections_and_outlasts_a_proxy(void **state)
{
    struct cluster_rig *rig = *state;
    sherd_store *far = client(rig, "leaver", ROLE_WRITE, ""), *near;
    assert_ok(cluster_rig_open(rig, "leaver", rig->proxies[0].address, &near));
    assert_ok(write_one(far, NULL, "before", NULL, NULL));
    assert_ok(admin_revoke_key(rig->admin, "leaver"));
    assert_status(write_one(near, NULL, "after", NULL, NULL), ERR_REFUSED);
    assert_non_null(strstr(sherd_error(), "revoked"));
    assert_eventually(write_one(far, NULL, "after", NULL, NULL) == ERR_REFUSED);
    sherd_close(far);
    sherd_close(near);

    rig_server_stop(&rig->proxies[1]);
    cluster_rig_start_proxy(rig, 1);
    assert_status(cluster_rig_open(rig, "leaver", rig->proxies[1].address, &far), ERR_REFUSED);
    assert_status(admin_revoke_key(rig->admin, "nobody"), ERR_MISSING);
    assert_status(admin_add_key(rig->admin, &(struct grant){.role = ROLE_READ, .name = "admin"}),
                  ERR_EXISTS);
}

static status greet(struct cluster_rig *rig, const char *name, unsigned proxy)
{
    sherd_store *store;
    TRY(cluster_rig_open(rig, name, rig->proxies[proxy].address, &store));
    sherd_close(store);
    return OK;
}

static status spoil_copy(void *context, struct map *draft)
{
    (void)context;
    map_settings(draft)->revoked_keys.len = 0;
    map_settings(draft)->active_keys.data[0] ^= 1;
    return OK;
}

static status count_name(void *count, struct slice name)
{
    return count_key(count, name.data, name.size);
}

static unsigned count_stored_revocations(struct proxy *proxy)
{
    unsigned count = 0;
    return system_root_list(proxy, SYSTEM_ROOT_REVOCATION, count_name, &count) == OK ? count : 0;
}

static bool map_has_revocations(struct cluster_rig *rig)
{
    SCOPED_MAP *map = cluster_rig_map(rig);
    return map_settings(map)->revoked_keys.len > 0;
}

static void keys_are_admitted_and_revoked_while_no_supernode_can_be_listed(void **state)
{
    struct cluster_rig *rig = *state;
    struct service *service = cluster_proxy_service(rig->proxies[0].proxy);
    struct api_server *api = CONTAINER_OF(service, struct api_server, service);
    struct proxy *proxy = api->proxy;
    (void)cluster_rig_add_key(rig, "stays", ROLE_WRITE, "");
    (void)cluster_rig_add_key(rig, "goes", ROLE_WRITE, "");
    unsigned revocations = count_stored_revocations(proxy);
    rig_server_stop(&rig->proxies[1]);
    rig->proxies[0].is_cut_off = rig->proxies[1].is_cut_off = true;
    cluster_rig_start_proxy(rig, 1);
    assert_ok(greet(rig, "stays", 1));
    assert_ok(greet(rig, "goes", 1));
    /* A proxy that has listed the keys once asks no storage server again, or this would fail. */
    assert_eventually(client_keys_maintain(api->client_keys) == OK);

    assert_ok(admin_revoke_key(rig->admin, "goes"));
    assert_status(greet(rig, "goes", 0), ERR_REFUSED);
    assert_eventually(greet(rig, "goes", 1) == ERR_REFUSED);
    rig_server_stop(&rig->proxies[1]);
    cluster_rig_start_proxy(rig, 1);
    assert_status(greet(rig, "goes", 1), ERR_REFUSED);
    assert_ok(greet(rig, "stays", 1));

    /* The revocation reaches its chain once it can, and the map's copy is rebuilt if it is lost. */
    rig->proxies[0].is_cut_off = rig->proxies[1].is_cut_off = false;
    assert_eventually(count_stored_revocations(proxy) == revocations + 1);
    assert_ok(coordinator_change(proxy->coordinator, spoil_copy, NULL));
    assert_status(greet(rig, "goes", 0), ERR_REFUSED);
    assert_eventually(map_has_revocations(rig));
}

static void a_write_key_keeps_to_the_stores_class_and_to_its_lock_limit(void **state)
{
    struct cluster_rig *rig = *state;
    sherd_store *writer = client(rig, "weakling", ROLE_WRITE, "");
    int64_t now = env_wall_ns(env_system()) / SECOND_NS, day = 86400;
    assert_status(sherd_root_retain(writer, "long", 4, now + 401 * day), ERR_REFUSED);
    assert_ok(sherd_root_retain(writer, "long", 4, now + 400 * day));
    assert_status(sherd_root_retain(writer, "long", 4, now + 800 * day), ERR_REFUSED);
    assert_ok(sherd_root_retain(rig->admin, "long", 4, now + 800 * day));

    /* Neither a weak block of its own nor a weak duplicate counts. */
    sherd_store *const writers[] = {writer, rig->admin, writer};
    static const char *const texts[] = {"its own", "an admin's", "an admin's"};
    static const status without_a_node[] = {OK, ERR_CORRUPT, OK};
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        sherd_job *job;
        sherd_batch *batch = sherd_batch_new();
        assert_ok(sherd_job_open(writers[i], &job));
        assert_ok(sherd_batch_add_block(batch, texts[i], strlen(texts[i]), NULL, 0, 1));
        assert_ok(sherd_write(job, batch));
        assert_ok(sherd_job_flush(job));
        admin_suppose_gone(rig->admin, &(struct disk_numbers){&(uint32_t){0}, 1, 1});
        assert_ok(sherd_check(rig->admin, batch));
        admin_suppose_gone(rig->admin, NULL);
        assert_status(sherd_batch_status(batch, 0), without_a_node[i]);
        sherd_batch_free(batch);
        sherd_job_close(job);
    }
    sherd_close(writer);
}

/* Returns what the job is told that it has stored. */
static uint64_t write_over(sherd_store *store, struct slice data, const sherd_address *base,
                           sherd_address *address)
{
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(store, &job));
    assert_ok(sherd_batch_add_block(batch, data.data, data.size, NULL, 0, 0));
    if (base)
        assert_ok(sherd_batch_set_base(batch, base));
    assert_ok(sherd_write(job, batch));
    assert_ok(sherd_job_flush(job));
    *address = *sherd_batch_address(batch, 0);
    uint64_t stored_bytes = sherd_job_stored_bytes(job);
    sherd_batch_free(batch);
    sherd_job_close(job);
    return stored_bytes;
}

static void a_delta_tells_nothing_of_its_base(void **state)
{
    struct cluster_rig *rig = *state;
    sherd_store *writer = client(rig, "delta-writer", ROLE_WRITE, "delta");
    sherd_store *reader = client(rig, "delta-reader", ROLE_READ, "delta");
    sherd_store *stranger = client(rig, "delta-stranger", ROLE_WRITE, "other");
    static uint8_t data[1000000];
    struct slice bytes = {data, sizeof data};
    sherd_address base, changed, other;
    random_fill(&(uint64_t){77}, data, sizeof data);
    memcpy(data, "a secret of the base", 21);
    uint64_t whole_bytes = write_over(writer, bytes, NULL, &base);
    memset(data, 1, 21);
    assert_int_equal(write_over(writer, bytes, &base, &changed), whole_bytes);

    sherd_batch *batch = sherd_batch_new();
    size_t size;
    assert_ok(sherd_batch_add_address(batch, &changed));
    assert_ok(sherd_read(reader, batch));
    assert_memory_equal(sherd_batch_data(batch, 0, &size), data, sizeof data);
    assert_null(memmem(batch->payloads.data, batch->payloads.size, "a secret", 8));
    /* It is a delta all the same, and a key that may read everything gets the base with it. */
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_address(batch, &changed));
    assert_ok(sherd_read(rig->admin, batch));
    assert_memory_equal(sherd_batch_data(batch, 0, &size), data, sizeof data);
    assert_non_null(memmem(batch->payloads.data, batch->payloads.size, "a secret", 8));
    sherd_batch_free(batch);

    data[0] = 2;
    (void)write_over(stranger, bytes, &base, &other);
    batch = sherd_batch_new();
    assert_ok(sherd_batch_add_address(batch, &other));
    assert_ok(sherd_read(rig->admin, batch));
    assert_null(memmem(batch->payloads.data, batch->payloads.size, "a secret", 8));
    sherd_batch_free(batch);
    data[0] = 3;
    assert_true(write_over(rig->admin, bytes, &base, &other) < whole_bytes / 5);
    sherd_close(stranger);
    sherd_close(reader);
    sherd_close(writer);
}

static struct keyring keyring_in_map(struct cluster_rig *rig)
{
    struct keyring keyring;
    struct map *map = cluster_rig_map(rig);
    assert_ok(
        keyring_unwrap(slice_of_field(map_settings(map)->keyring), (struct slice){0}, &keyring));
    map_release(map);
    return keyring;
}

/* As a proxy that has this keyring. */
static status call_storage(struct cluster_rig *rig, struct network *network,
                           const struct keyring *keyring, const ProtobufCMessageDescriptor *type)
{
    struct map *map = cluster_rig_map(rig);
    struct destination to = {.address = map_server(map, 0)->address};
    memcpy(to.key.bytes, map_server(map, 0)->key.data, KEY_BYTES);
    struct key_proofs proofs;
    struct rpc call;
    rpc_begin(&call, &storage_api, type);
    Pb__StorageHeader *header = call.header;
    assert_ok(key_proofs_make(keyring, &proofs));
    header->map_version = map_version(map);
    header->key_proofs = field_borrow(key_proofs_slice(&proofs));
    status code = rpc_send(&call, &(struct rpc_target){network, to, .timeout_ns = 10 * SECOND_NS});
    map_release(map);
    return rpc_end(&call, code);
}

static void an_old_keyring_is_neither_an_admin_nor_a_proxy(void **state)
{
    struct cluster_rig *rig = *state;
    assert_ok(admin_set_passphrase(rig->admin, (struct slice){0}));
    struct keyring old = keyring_in_map(rig);
    assert_ok(admin_set_passphrase(rig->admin, (struct slice){0}));
    struct keyring present = keyring_in_map(rig);
    struct identity identity;
    struct network *network;
    struct rpc hello;
    assert_ok(proxy_identity(&old, &identity));
    assert_ok(fabric_zeromq.join(&fabric_zeromq, env_system(), &identity, &network));

    rpc_begin(&hello, &proxy_api, &pb__hello_request__descriptor);
    struct rpc_target proxy = {
        network, {rig->proxies[0].address, identity.key}, .timeout_ns = 10 * SECOND_NS};
    assert_status(rpc_end(&hello, rpc_send(&hello, &proxy)), ERR_REFUSED);
    assert_ok(call_storage(rig, network, &present, &pb__describe_request__descriptor));
    assert_status(call_storage(rig, network, &old, &pb__describe_request__descriptor),
                  ERR_UNAVAILABLE);
    assert_status(call_storage(rig, network, &old, &pb__driver_order__descriptor), ERR_UNAVAILABLE);
    assert_ok(call_storage(rig, network, &old, &pb__get_map_request__descriptor));
    network_close(network);
}

struct changer {
    sherd_store *store;
    char keys[4][16];
    status outcome;
};

static void change_and_write(void *argument)
{
    struct changer *changer = argument;
    for (size_t i = 0; changer->outcome == OK && i < COUNT_OF(changer->keys); i++) {
        changer->outcome = admin_set_passphrase(changer->store, (struct slice){0});
        if (changer->outcome == OK)
            changer->outcome = write_one(changer->store, changer->keys[i], "data", NULL, NULL);
    }
}

static void changes_through_two_proxies_at_once_lose_no_key(void **state)
{
    struct cluster_rig *rig = *state;
    struct changer changers[RIG_PROXIES] = {{.keys = {"a1", "a2", "a3", "a4"}},
                                            {.keys = {"b1", "b2", "b3", "b4"}}};
    struct thread *threads[RIG_PROXIES];
    struct keyring before = keyring_in_map(rig);
    (void)cluster_rig_add_key(rig, "changer", ROLE_ADMIN, "");
    for (size_t i = 0; i < RIG_PROXIES; i++)
        assert_ok(cluster_rig_open(rig, "changer", rig->proxies[i].address, &changers[i].store));
    for (size_t i = 0; i < RIG_PROXIES; i++)
        threads[i] = thread_start(env_system(), change_and_write, &changers[i]);
    for (size_t i = 0; i < RIG_PROXIES; i++)
        thread_join(env_system(), threads[i]);

    struct keyring after = keyring_in_map(rig);
    assert_true(keyring_extends(&after, &before));
    assert_true(after.newest >= before.newest + RIG_PROXIES * COUNT_OF(changers->keys));
    for (size_t i = 0; i < RIG_PROXIES; i++) {
        assert_ok(changers[i].outcome);
        for (size_t k = 0; k < COUNT_OF(changers->keys); k++)
            assert_ok(read_one(changers[i].store, changers[1 - i].keys[k], NULL, NULL));
        sherd_close(changers[i].store);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_delta_tells_nothing_of_its_base),
        cmocka_unit_test(a_write_key_only_writes_and_a_read_key_only_reads),
        cmocka_unit_test(knowing_an_address_opens_nothing_of_another_prefix),
        cmocka_unit_test(no_client_sees_or_writes_the_stores_own_roots),
        cmocka_unit_test(revocation_reaches_open_connections_and_outlasts_a_proxy),
        cmocka_unit_test(keys_are_admitted_and_revoked_while_no_supernode_can_be_listed),
        cmocka_unit_test(a_write_key_keeps_to_the_stores_class_and_to_its_lock_limit),
        cmocka_unit_test(a_write_key_has_no_say_in_a_receipt_and_reads_only_headers),
        cmocka_unit_test(a_write_key_cannot_stand_in_for_a_snapshot),
        cmocka_unit_test(the_largest_root_has_room_for_its_receipt),
        cmocka_unit_test(an_old_keyring_is_neither_an_admin_nor_a_proxy),
        cmocka_unit_test(changes_through_two_proxies_at_once_lose_no_key),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
