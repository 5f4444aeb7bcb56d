#include "cluster/search/bloom.h"
#include "support/test.h"

#include <stdlib.h>

static const struct prefix half = {UINT64_C(1) << 63, 1}, quarter = {UINT64_C(3) << 62, 2};

static void a_filter_has_what_was_put_in_and_little_else(void **state)
{
    (void)state;
    struct position_ranges stretches = {0};
    struct buffer filter = {0};
    for (uint32_t term = 1; term <= 100; term++)
        assert_ok(ARRAY_PUSH(&stretches, ((struct position_range){{half, position_of(term, 10), 3},
                                                                  position_of(term, 59)})));
    assert_ok(bloom_put(&filter, &stretches));
    unsigned wrong = 0, others = 0;
    for (uint32_t term = 1; term <= 100; term++) {
        for (uint32_t number = 0; number < 200; number++) {
            struct record_id record = {quarter, position_of(term, number), 3};
            bool is_there = number >= 10 && number < 60,
                 has = bloom_has(buffer_slice(&filter), record);
            assert_true(has || !is_there);
            record.component = 4;
            wrong += (has && !is_there) + bloom_has(buffer_slice(&filter), record);
            others += 1 + !is_there;
        }
    }
    assert_in_range(wrong, 1, others / 200);
    for (size_t size = 0; size < 16; size++)
        (void)bloom_has((struct slice){filter.data, size}, stretches.items[0].first);
    filter.data[0]++;
    assert_false(bloom_has(buffer_slice(&filter), stretches.items[0].first));
    free(stretches.items);
    buffer_free(&filter);
}

static void a_filter_of_a_huge_disk_stays_small(void **state)
{
    (void)state;
    struct position_range all = {{half, position_of(1, 0), 0}, position_of(1, 50000000)};
    struct buffer filter = {0};
    assert_ok(bloom_put(&filter, &(struct position_ranges){&all, 1, 1}));
    assert_in_range(filter.size, 1, MIB);
    for (struct record_id record = all.first; record.position <= all.last; record.position += 9973)
        assert_true(bloom_has(buffer_slice(&filter), record));
    buffer_free(&filter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_filter_has_what_was_put_in_and_little_else),
        cmocka_unit_test(a_filter_of_a_huge_disk_stays_small),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
