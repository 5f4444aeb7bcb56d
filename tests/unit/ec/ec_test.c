#include "ec/ec.h"
#include "support/test.h"

#include <string.h>

enum {
    MAX_BYTES = 200
};

static void any_needed_columns_give_back_the_rest_in_every_shape(void **state)
{
    (void)state;
    uint64_t seed = 1;
    uint8_t original[EC_MAX_WIDTH][MAX_BYTES], damaged[EC_MAX_WIDTH][MAX_BYTES];
    uint8_t *originals[EC_MAX_WIDTH], *columns[EC_MAX_WIDTH];
    for (unsigned i = 0; i < EC_MAX_WIDTH; i++) {
        originals[i] = original[i];
        columns[i] = damaged[i];
    }
    struct ec_plan plan = {0};
    for (unsigned width = EC_MIN_WIDTH; width <= EC_MAX_WIDTH; width++) {
        for (unsigned round = 0; round < 6 * (width - 1); round++) {
            unsigned needed = 1 + round / 6;
            size_t size = 1 + random_below(&seed, MAX_BYTES);
            random_fill(&seed, original, sizeof original);
            ec_encode(width, needed, size, originals);

            uint32_t have = 0;
            while (count_bits(have) < needed)
                have |= bit((unsigned)random_below(&seed, width));
            random_fill(&seed, damaged, sizeof damaged);
            for (unsigned i = 0; i < width; i++)
                if (have & bit(i))
                    memcpy(damaged[i], original[i], size);
            ec_prepare(&plan, width, needed, have, low_bits(width));
            ec_apply(&plan, size, columns);
            for (unsigned i = 0; i < width; i++)
                assert_memory_equal(damaged[i], original[i], size);
        }
    }
}

/* A Vandermonde matrix fails this. */
static void every_choice_of_six_in_twelve_decodes(void **state)
{
    (void)state;
    uint8_t original[12] = {1, 2, 3, 5, 8, 13}, copy[12], *originals[12], *columns[12];
    for (unsigned i = 0; i < 12; i++) {
        originals[i] = &original[i];
        columns[i] = &copy[i];
    }
    ec_encode(12, 6, 1, originals);
    struct ec_plan plan = {0};
    for (uint32_t have = 0; have < bit(12); have++) {
        if (count_bits(have) != 6)
            continue;
        for (unsigned i = 0; i < 12; i++)
            copy[i] = have & bit(i) ? original[i] : 0xee;
        ec_prepare(&plan, 12, 6, have, low_bits(12));
        ec_apply(&plan, 1, columns);
        assert_memory_equal(copy, original, 12);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_needed_columns_give_back_the_rest_in_every_shape),
        cmocka_unit_test(every_choice_of_six_in_twelve_decodes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
