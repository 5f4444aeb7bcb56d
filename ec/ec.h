/* Computes and recovers erasure-coded fragments, with a Cauchy Reed-Solomon code over `width`
 * columns. The first `needed` columns hold the data unchanged, and any `needed` columns are enough
 * to recover the rest. Each byte position is coded on its own, so a slice of the columns can be
 * decoded without the bytes around it. */
#pragma once

#include "base/util.h"

enum {
    EC_MIN_WIDTH = 4,
    EC_MAX_WIDTH = 32
};

/* How to compute some columns from others. Starts zeroed, and may be prepared again and again. */
struct ec_plan {
    unsigned width, needed;
    uint32_t sources, targets;
    uint8_t tables[32 * (EC_MAX_WIDTH / 2) * (EC_MAX_WIDTH / 2)];
};

/* Plans to compute the columns in `wanted` from the lowest `needed` columns in `have`, of which
 * there must be enough. Costs nothing if the plan is that already. */
void ec_prepare(struct ec_plan *plan, unsigned width, unsigned needed, uint32_t have,
                uint32_t wanted);

/* Reads the plan's source columns and fills its targets. Other entries of `columns` are unused. */
void ec_apply(const struct ec_plan *plan, size_t size, uint8_t *const columns[]);

/* Fills the spare columns from the data columns. */
void ec_encode(unsigned width, unsigned needed, size_t size, uint8_t *const columns[]);
