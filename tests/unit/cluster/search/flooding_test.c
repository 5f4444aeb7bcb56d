/* The shipping search, on a simulated network. bench/search does the same at full size. */
#include "proto/message.h"
#include "proto/search.pb-c.h"
#include "proto/storage.pb-c.h"
#include "support/search_rig.h"
#include "support/test.h"

enum {
    SERVERS = 128,
    SPARSE = 5,
    DENSE = 24
};

static struct outcome search_anywhere(struct search_rig *rig, bool is_plain)
{
    uint32_t origin = (uint32_t)simulation_random(rig->simulation, rig->count);
    uint32_t holder = (uint32_t)simulation_random(rig->simulation, rig->count);
    struct outcome outcome = search_rig_run(rig, origin, holder, SEARCH_MAX_HOPS, is_plain);
    assert_true(outcome.is_found);
    for (uint32_t i = 0; i < rig->count; i++)
        assert_int_equal(rig->servers[i].asked, 1);
    return outcome;
}

static void it_reaches_every_server_once_with_fewer_messages_than_a_plain_flood(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 4; seed++) {
        bool is_dense = seed % 2;
        struct search_rig *rig = search_rig_new(seed, SERVERS, is_dense ? DENSE : SPARSE);
        uint64_t calls = 0;
        for (unsigned i = 0; i < 6; i++)
            calls = search_anywhere(rig, false).calls;
        assert_true(calls * (is_dense ? 2 : 1) < search_anywhere(rig, true).calls);
        search_rig_free(rig);
    }
}

static void probing_and_pruning_bring_neighbours_nearer(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 2; seed++) {
        struct search_rig *rig = search_rig_new(seed, SERVERS, seed % 2 ? DENSE : SPARSE);
        struct shape before = search_rig_shape(rig);
        for (unsigned round = 0; round < 6; round++) {
            search_anywhere(rig, false);
            search_rig_tend(rig, SECOND_NS);
        }
        struct shape after = search_rig_shape(rig);
        assert_true(after.mean_distance_us < 0.95 * before.mean_distance_us);
        assert_true(seed % 2 == 0 || after.mean_neighbours < before.mean_neighbours);
        assert_true(after.fewest_neighbours >= MIN(before.fewest_neighbours, LEAST_NEIGHBOURS));
        search_anywhere(rig, false);
        search_rig_free(rig);
    }
}

static void assert_connected(struct search_rig *rig)
{
    assert_true(search_rig_shape(rig).is_connected);
}

static void servers_that_prune_at_once_and_lose_messages_never_cut_the_overlay(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 4; seed++) {
        struct search_rig *rig = search_rig_new(seed, 24, 12);
        double links_before = search_rig_shape(rig).mean_neighbours;
        for (unsigned round = 0; round < 8; round++) {
            search_anywhere(rig, true);
            rig->after_call = assert_connected;
            rig->lost_per_thousand = seed % 2 ? 10 : 0;
            search_rig_tend(rig, MILLISECOND_NS);
            rig->after_call = NULL;
            rig->lost_per_thousand = 0;
        }
        assert_true(search_rig_shape(rig).mean_neighbours < links_before);
        search_rig_free(rig);
    }
}

static void a_plain_flood_gets_round_dead_servers(void **state)
{
    (void)state;
    struct search_rig *rig = search_rig_new(1, SERVERS, DENSE);
    for (unsigned round = 0; round < 4; round++) {
        search_anywhere(rig, false);
        search_rig_tend(rig, SECOND_NS);
    }
    for (uint32_t i = SERVERS / 2; i < SERVERS; i++)
        rig->servers[i].is_down = true;
    assert_int_equal(search_rig_run(rig, 0, 1, SEARCH_MAX_HOPS, true).reached, SERVERS / 2);
    search_rig_free(rig);
}

static void nothing_is_sent_while_nobody_searches(void **state)
{
    (void)state;
    struct search_rig *rig = search_rig_new(1, SERVERS, SPARSE);
    search_rig_tend(rig, SECOND_NS);
    assert_int_equal(rig->calls, 0);
    search_anywhere(rig, false);
    search_rig_tend(rig, SECOND_NS);
    uint64_t calls = rig->calls;
    search_rig_tend(rig, 3600 * SECOND_NS);
    assert_int_equal(rig->calls, calls);
    search_rig_free(rig);
}

static void a_lookup_goes_no_further_than_its_hops(void **state)
{
    (void)state;
    struct search_rig *rig = search_rig_new(1, SERVERS, 0);
    for (uint32_t i = 1; i < SERVERS; i++)
        search_rig_link(rig, i - 1, i);
    for (unsigned hops = 0; hops <= SEARCH_MAX_HOPS; hops++) {
        struct outcome outcome = search_rig_run(rig, 0, 5, hops, hops % 2);
        assert_int_equal(outcome.reached, hops + 1);
        assert_int_equal(outcome.is_found, hops >= 5);
    }
    search_rig_free(rig);
}

static status send_lookup(struct search_rig *rig, uint32_t sender, uint64_t id, unsigned hops)
{
    Pb__Lookup lookup = PB__LOOKUP__INIT;
    struct rpc call;
    Pb__Greeting *greeting = rpc_begin(&call, &storage_api, &pb__greeting__descriptor);
    lookup.id = id;
    lookup.origin = sender;
    lookup.hops = hops;
    greeting->lookup = &lookup;
    struct public_key key = search_rig_key(sender);
    return rpc_end(&call, search_handle(rig->servers[0].search, &key, &call));
}

static void a_stranger_and_too_many_hops_are_refused(void **state)
{
    (void)state;
    struct search_rig *rig = search_rig_new(1, 8, SPARSE);
    assert_status(send_lookup(rig, rig->count, 1, 1), ERR_REFUSED);
    assert_status(send_lookup(rig, 1, 2, SEARCH_MAX_HOPS + 1), ERR_INVALID);
    env_sleep_ns(rig->env, SECOND_NS);
    assert_int_equal(rig->calls + rig->servers[0].asked, 0);
    search_rig_free(rig);
}

static bool take_nothing(void *context, uint32_t server, struct slice answer)
{
    (void)context, (void)server, (void)answer;
    return false;
}

static void searches_are_started_and_passed_on_at_a_bounded_rate(void **state)
{
    (void)state;
    struct search_rig *rig = search_rig_new(1, 8, SPARSE);
    unsigned started = 0, relayed = 0;
    /* Two seconds of each, and a third's worth for the quiet before. */
    for (unsigned i = 0; i < 2000; i++, env_sleep_ns(rig->env, MILLISECOND_NS))
        started += search_run(rig->servers[0].search, &(struct query){.take = take_nothing}) == OK;
    assert_in_range(started, 2 * SEARCH_STARTS_PER_SECOND, 3 * SEARCH_STARTS_PER_SECOND);
    rig->servers[0].asked = 0;
    for (unsigned i = 0; i < 2000; i++, env_sleep_ns(rig->env, MILLISECOND_NS))
        relayed += send_lookup(rig, 1, i, 0) == OK;
    assert_in_range(relayed, 2 * SEARCH_RELAYS_PER_SECOND, 3 * SEARCH_RELAYS_PER_SECOND);
    assert_int_equal(rig->servers[0].asked, relayed);
    search_rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_reaches_every_server_once_with_fewer_messages_than_a_plain_flood),
        cmocka_unit_test(probing_and_pruning_bring_neighbours_nearer),
        cmocka_unit_test(servers_that_prune_at_once_and_lose_messages_never_cut_the_overlay),
        cmocka_unit_test(a_plain_flood_gets_round_dead_servers),
        cmocka_unit_test(nothing_is_sent_while_nobody_searches),
        cmocka_unit_test(a_lookup_goes_no_further_than_its_hops),
        cmocka_unit_test(a_stranger_and_too_many_hops_are_refused),
        cmocka_unit_test(searches_are_started_and_passed_on_at_a_bounded_rate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
