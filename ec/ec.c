#include "ec/ec.h"

#include "base/error.h"

#include <isa-l/erasure_code.h>
#include <limits.h>
#include <string.h>

enum {
    MATRIX_BYTES = EC_MAX_WIDTH * EC_MAX_WIDTH
};

static uint32_t lowest_set_bits(uint32_t mask, unsigned count)
{
    while (count_bits(mask) > count)
        mask &= ~bit(31 - (unsigned)__builtin_clz(mask));
    return mask;
}

static void select_rows(const uint8_t *matrix, size_t row_bytes, uint32_t rows, uint8_t *out)
{
    for (unsigned row = 0; row < EC_MAX_WIDTH; row++) {
        if (rows & bit(row)) {
            memcpy(out, matrix + row * row_bytes, row_bytes);
            out += row_bytes;
        }
    }
}

void ec_prepare(struct ec_plan *plan, unsigned width, unsigned needed, uint32_t have,
                uint32_t wanted)
{
    ASSERT(width <= EC_MAX_WIDTH && needed >= 1 && needed < width);
    ASSERT(count_bits(have) >= needed && ((have | wanted) & ~low_bits(width)) == 0);
    uint32_t sources = lowest_set_bits(have, needed);
    uint32_t targets = wanted & ~sources;
    if (plan->width == width && plan->sources == sources && plan->targets == targets)
        return;
    plan->width = width;
    plan->needed = needed;
    plan->sources = sources;
    plan->targets = targets;
    if (!targets)
        return;

    /* A target is its row of the generator times the data, and the data is the inverse of the
     * sources' rows times the sources. */
    uint8_t generator[MATRIX_BYTES], source_rows[MATRIX_BYTES], inverse[MATRIX_BYTES];
    uint8_t target_rows[MATRIX_BYTES] = {0}, coefficients[MATRIX_BYTES] = {0};
    gf_gen_cauchy1_matrix(generator, (int)width, (int)needed);
    select_rows(generator, needed, sources, source_rows);
    select_rows(generator, needed, targets, target_rows);
    ASSERT(gf_invert_matrix(source_rows, inverse, (int)needed) == 0);
    for (unsigned row = 0; row < count_bits(targets); row++)
        for (unsigned column = 0; column < needed; column++)
            for (unsigned i = 0; i < needed; i++)
                coefficients[row * needed + column] ^=
                    gf_mul(target_rows[row * needed + i], inverse[i * needed + column]);
    ec_init_tables((int)needed, (int)count_bits(targets), coefficients, plan->tables);
}

void ec_apply(const struct ec_plan *plan, size_t size, uint8_t *const columns[])
{
    ASSERT(size <= INT_MAX);
    uint8_t *sources[EC_MAX_WIDTH], *targets[EC_MAX_WIDTH];
    int source_count = 0, target_count = 0;
    for (unsigned i = 0; i < plan->width; i++) {
        if (plan->sources & bit(i))
            sources[source_count++] = columns[i];
        else if (plan->targets & bit(i))
            targets[target_count++] = columns[i];
    }
    if (target_count && size)
        ec_encode_data((int)size, source_count, target_count, (uint8_t *)plan->tables, sources,
                       targets);
}

void ec_encode(unsigned width, unsigned needed, size_t size, uint8_t *const columns[])
{
    struct ec_plan plan = {0};
    ec_prepare(&plan, width, needed, low_bits(needed), low_bits(width));
    ec_apply(&plan, size, columns);
}
