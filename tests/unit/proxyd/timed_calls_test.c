#include "support/test.h"

#include "proxyd/timed_calls.h"

enum {
    HANGS = 1,
    FAILS = 2
};

struct fake_server {
    struct monitor *monitor;
    unsigned begun[4];
    bool is_released;
};

static status answer_or_hang(void *context, uint64_t subject, void *answer)
{
    struct fake_server *server = context;
    monitor_lock(server->monitor);
    server->begun[subject]++;
    monitor_wake_all(server->monitor);
    while (subject == HANGS && !server->is_released)
        monitor_wait(server->monitor);
    monitor_unlock(server->monitor);
    *(uint64_t *)answer = 10 * subject;
    return subject == FAILS ? error_new(ERR_IO, "its own words") : OK;
}

static void a_call_that_hangs_is_left_behind_and_not_repeated(void **state)
{
    (void)state;
    static const uint64_t subjects[] = {HANGS, FAILS, 3};
    const struct env *env = env_system();
    struct fake_server server = {.monitor = monitor_new(env)};
    struct timed_calls *calls;
    struct timed_batch *batch;
    const void *answer;
    assert_ok(timed_calls_new(env, true, &server, &calls));
    assert_ok(timed_batch_begin(calls, answer_or_hang, subjects, 1, sizeof(uint64_t), &batch));
    monitor_lock(server.monitor);
    while (!server.begun[HANGS])
        monitor_wait(server.monitor);
    monitor_unlock(server.monitor);
    timed_batch_wait(batch, env_now_ns(env));
    assert_status(timed_batch_answer(batch, 0, &answer), ERR_CANCELLED);
    timed_batch_free(batch);

    assert_ok(timed_batch_begin(calls, answer_or_hang, subjects, 3, sizeof(uint64_t), &batch));
    timed_batch_wait(batch, NO_DEADLINE);
    assert_status(timed_batch_answer(batch, 0, &answer), ERR_CANCELLED);
    assert_int_equal(server.begun[HANGS], 1);
    assert_status(timed_batch_answer(batch, 1, &answer), ERR_IO);
    assert_string_equal(error_message(), "its own words");
    assert_ok(timed_batch_answer(batch, 2, &answer));
    assert_int_equal(*(const uint64_t *)answer, 30);

    monitor_lock(server.monitor);
    server.is_released = true;
    monitor_wake_all(server.monitor);
    monitor_unlock(server.monitor);
    do {
        timed_batch_free(batch);
        assert_ok(timed_batch_begin(calls, answer_or_hang, subjects, 1, sizeof(uint64_t), &batch));
        timed_batch_wait(batch, NO_DEADLINE);
    } while (timed_batch_answer(batch, 0, &answer) != OK);
    assert_int_equal(*(const uint64_t *)answer, 10);
    timed_batch_free(batch);
    timed_calls_free(calls);
    monitor_free(server.monitor);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_call_that_hangs_is_left_behind_and_not_repeated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
