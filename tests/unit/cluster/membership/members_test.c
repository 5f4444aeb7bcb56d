#include "cluster/map/placement.h"
#include "cluster/membership/members.h"
#include "format/block/keyring.h"
#include "proto/storage.pb-c.h"
#include "support/simulation.h"
#include "support/test.h"

/* The oldest job of each proxy that holds a lease; 0 for one that does not. */
static uint64_t announced[2];
static struct map *map;

static status read_agreed(struct consensus *consensus, int64_t known_revision,
                          struct consensus_state *out)
{
    (void)consensus;
    (void)known_revision;
    out->revision = 1;
    out->announcements.count = 0;
    buffer_clear(&out->map);
    buffer_clear(&out->bytes);
    for (uint32_t proxy = 0; proxy < 2; proxy++) {
        Pb__Announcement said = PB__ANNOUNCEMENT__INIT;
        said.is_proxy = true;
        said.oldest_job = announced[proxy];
        uint32_t at = (uint32_t)out->bytes.size;
        TRY(message_pack(&said.base, &out->bytes));
        struct announcement each = {bit(31) | proxy, at, (uint32_t)out->bytes.size - at};
        if (announced[proxy])
            TRY(ARRAY_PUSH(&out->announcements, each));
    }
    return map_encode(map, &out->map);
}

static void make_map(const struct env *env)
{
    struct keyring keyring;
    struct buffer wrapped = {0};
    keyring_generate(env, &keyring);
    assert_ok(keyring_wrap(env, &keyring, (struct slice){0}, &wrapped, NULL));
    assert_ok(map_new(&map));
    map_settings(map)->hash = HASH_SHA256;
    assert_ok(
        field_set(&map_header(map)->store_id, (struct slice){(uint8_t[ID_BYTES]){1}, ID_BYTES}));
    map_settings(map)->width = 4;
    map_settings(map)->redundancy = 1;
    assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){1}, "disk", "node", 0));
    assert_ok(placement_create(map, 1));
    assert_ok(field_set(&map_settings(map)->keyring, buffer_slice(&wrapped)));
    buffer_free(&wrapped);
}

static uint64_t oldest_job_after(const struct env *env, struct members *members, int64_t seconds)
{
    struct coordinator *coordinator = members_coordinator(members);
    env_sleep_ns(env, seconds * SECOND_NS);
    coordinator->ops->refresh(coordinator);
    return coordinator->ops->oldest_job(coordinator);
}

static void the_jobs_of_a_lost_proxy_get_time_to_fail_over(void **state)
{
    (void)state;
    struct simulation *simulation = simulation_new(1);
    const struct env *env = simulation_env(simulation);
    struct consensus consensus = {&(struct consensus_ops){.read = read_agreed}};
    struct members *members;
    make_map(env);
    announced[0] = 3;
    announced[1] = 5;
    assert_ok(members_new(env, &consensus, NULL, &members));

    /* One that is there is taken at its word. */
    announced[0] = 4;
    assert_int_equal(oldest_job_after(env, members, 1), 4);
    /* The time counts from when we hear of it, since etcd may have been away for everyone. */
    announced[0] = 0;
    assert_int_equal(oldest_job_after(env, members, 60), 4);
    assert_int_equal(oldest_job_after(env, members, 9), 4);
    assert_int_equal(oldest_job_after(env, members, 2), 5);

    members_free(members);
    map_release(map);
    simulation_free(simulation);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_jobs_of_a_lost_proxy_get_time_to_fail_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
