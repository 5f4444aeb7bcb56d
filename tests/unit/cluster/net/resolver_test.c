/* The resolver, with a name server and a clock that the test controls. */
#include "cluster/net/resolver.h"
#include "support/test.h"

#include <stdlib.h>
#include <string.h>

struct scripted_names {
    struct name_service service;
    struct clock clock;
    struct env env;
    struct resolver *resolver;
    _Atomic int64_t skipped_ns;
    atomic_bool hangs;
    atomic_uint begun;
    _Atomic(const struct host_addresses *) answer; /* NULL fails */
};

static const char address[] = "tcp://alpha.example:7400";
static const struct host_addresses first = {1, {"192.0.2.1"}}, moved = {1, {"192.0.2.2"}},
                                   both = {2, {"2001:db8::1", "192.0.2.1"}};

static status look_up(const struct name_service *service, const char *host,
                      const atomic_bool *is_cancelled, struct host_addresses *out)
{
    struct scripted_names *names = CONTAINER_OF(service, struct scripted_names, service);
    const struct host_addresses *answer = names->answer;
    names->begun++;
    while (names->hangs && !*is_cancelled)
        env_sleep_ns(env_system(), MILLISECOND_NS);
    if (!answer)
        return error_new(ERR_UNAVAILABLE, "cannot look up %s: as scripted", host);
    *out = *answer;
    return OK;
}

static int64_t skipping_now_ns(const struct clock *clock)
{
    return env_now_ns(env_system()) + CONTAINER_OF(clock, struct scripted_names, clock)->skipped_ns;
}

static int set_up(void **state)
{
    struct scripted_names *names = *state = calloc(1, sizeof *names);
    assert_non_null(names);
    names->service.look_up = look_up;
    names->env = *env_system();
    names->clock = *names->env.clock;
    names->clock.steady_ns = skipping_now_ns;
    names->env.clock = &names->clock;
    return resolver_new(&names->env, &names->service, &names->resolver);
}

static int tear_down(void **state)
{
    struct scripted_names *names = *state;
    resolver_free(names->resolver);
    free(names);
    return 0;
}

static struct endpoint find(struct scripted_names *names)
{
    struct endpoint endpoint;
    assert_ok(resolver_find(names->resolver, address, 60 * SECOND_NS, &endpoint));
    return endpoint;
}

/* Reports failures until they have led to another lookup. */
static void provoke_lookup(struct scripted_names *names)
{
    for (unsigned before = names->begun; names->begun == before;) {
        struct endpoint endpoint = find(names);
        names->skipped_ns += SECOND_NS;
        resolver_note_failure(names->resolver, address, &endpoint);
        env_sleep_ns(env_system(), MILLISECOND_NS);
    }
}

static void only_a_name_is_looked_up(void **state)
{
    struct scripted_names *names = *state;
    const char *plain[] = {"tcp://192.0.2.1:1", "tcp://[::1]:7400", "ipc://@a:b"};
    for (size_t i = 0; i < COUNT_OF(plain); i++) {
        struct endpoint endpoint;
        assert_ok(resolver_find(names->resolver, plain[i], 0, &endpoint));
        assert_string_equal(endpoint.address, plain[i]);
    }
    assert_int_equal(names->begun, 0);
}

static void the_last_good_address_outlasts_a_name_server_that_fails_or_hangs(void **state)
{
    struct scripted_names *names = *state;
    names->answer = &first;
    assert_string_equal(find(names).address, "tcp://192.0.2.1:7400");
    names->answer = NULL;
    provoke_lookup(names);
    provoke_lookup(names);
    assert_string_equal(find(names).address, "tcp://192.0.2.1:7400");
    names->hangs = true;
    provoke_lookup(names);
    assert_string_equal(find(names).address, "tcp://192.0.2.1:7400");
}

static void a_host_that_has_moved_is_found_after_a_failure(void **state)
{
    struct scripted_names *names = *state;
    names->answer = &first;
    (void)find(names);
    names->answer = &moved;
    assert_string_equal(find(names).address, "tcp://192.0.2.1:7400");
    provoke_lookup(names);
    provoke_lookup(names);
    assert_string_equal(find(names).address, "tcp://192.0.2.2:7400");
}

static void each_address_gets_a_turn_though_many_calls_fail_at_once(void **state)
{
    struct scripted_names *names = *state;
    names->answer = &both;
    struct endpoint endpoint = find(names);
    assert_string_equal(endpoint.address, "tcp://[2001:db8::1]:7400");
    assert_int_equal(endpoint.choices, 2);
    resolver_note_failure(names->resolver, address, &endpoint);
    resolver_note_failure(names->resolver, address, &endpoint);
    assert_string_equal(find(names).address, "tcp://192.0.2.1:7400");
}

static void nobody_waits_again_for_a_name_that_has_never_had_an_address(void **state)
{
    struct scripted_names *names = *state;
    struct endpoint endpoint;
    assert_status(resolver_find(names->resolver, address, 60 * SECOND_NS, &endpoint),
                  ERR_UNAVAILABLE);
    names->hangs = true;
    names->skipped_ns += 60 * SECOND_NS;
    assert_status(resolver_find(names->resolver, address, 3600 * SECOND_NS, &endpoint),
                  ERR_UNAVAILABLE);
    assert_non_null(strstr(error_message(), "alpha.example: as scripted"));
}

static void a_first_lookup_that_hangs_ends_with_the_timeout_or_the_process(void **state)
{
    struct scripted_names *names = *state;
    struct endpoint endpoint;
    names->hangs = true;
    assert_status(resolver_find(names->resolver, address, MILLISECOND_NS, &endpoint),
                  ERR_UNAVAILABLE);
    resolver_cancel(names->resolver);
    assert_status(resolver_find(names->resolver, address, 3600 * SECOND_NS, &endpoint),
                  ERR_STOPPING);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(only_a_name_is_looked_up),
        TEST(the_last_good_address_outlasts_a_name_server_that_fails_or_hangs),
        TEST(a_host_that_has_moved_is_found_after_a_failure),
        TEST(each_address_gets_a_turn_though_many_calls_fail_at_once),
        TEST(nobody_waits_again_for_a_name_that_has_never_had_an_address),
        TEST(a_first_lookup_that_hangs_ends_with_the_timeout_or_the_process),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
