#include "base/buffer.h"
#include "base/pool.h"
#include "support/test.h"

#include <stdatomic.h>
#include <string.h>

static void crc32c_is_the_standard_one_and_chains(void **state)
{
    (void)state;
    assert_int_equal(crc32c(0, "123456789", 9), 0xe3069283);
    assert_int_equal(crc32c(crc32c(0, "1234", 4), "56789", 5), 0xe3069283);
}

static void a_varint_reads_back_whole_or_fails(void **state)
{
    (void)state;
    for (unsigned shift = 0; shift < 64; shift++) {
        struct buffer bytes = {0};
        buffer_put_varint(&bytes, UINT64_MAX >> shift);
        struct cursor in = cursor_over(buffer_slice(&bytes));
        assert_int_equal(cursor_varint(&in), UINT64_MAX >> shift);
        assert_false(in.failed || in.left);
        in = cursor_over((struct slice){bytes.data, bytes.size - 1});
        assert_true(cursor_varint(&in) == 0 && in.failed);
        buffer_free(&bytes);
    }
    uint8_t overflowing[10];
    memset(overflowing, 0xff, sizeof overflowing);
    overflowing[9] = 2;
    struct cursor in = cursor_over((struct slice){overflowing, sizeof overflowing});
    assert_true(cursor_varint(&in) == 0 && in.failed);
}

static void a_long_context_keeps_the_cause(void **state)
{
    (void)state;
    error_set("the cause");
    error_prefix("%5000s", "path");
    assert_non_null(strstr(error_message(), ": the cause"));
}

struct nest {
    struct pool *pool;
    atomic_uint runs;
};

static status count_run(void *context, size_t index)
{
    atomic_fetch_add(&((struct nest *)context)->runs, 1);
    return index == 7 ? error_new(ERR_FULL, "seven") : OK;
}

static status run_inner_loop(void *context, size_t index)
{
    (void)index;
    return pool_for_each(((struct nest *)context)->pool, 20, 8, count_run, context);
}

static void nested_loops_on_a_small_pool_run_everything_and_report_a_failure(void **state)
{
    (void)state;
    struct nest nest = {0};
    assert_ok(pool_new(env_system(), 2, &nest.pool));
    assert_status(pool_for_each(nest.pool, 50, 8, run_inner_loop, &nest), ERR_FULL);
    assert_string_equal(error_message(), "seven");
    assert_int_equal(nest.runs, 1000);
    pool_free(nest.pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(crc32c_is_the_standard_one_and_chains),
        cmocka_unit_test(a_varint_reads_back_whole_or_fails),
        cmocka_unit_test(a_long_context_keeps_the_cause),
        cmocka_unit_test(nested_loops_on_a_small_pool_run_everything_and_report_a_failure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
