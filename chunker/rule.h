/* Defines the rule that decides where a stream is cut. The portable search and the AVX2 search
 * share it.
 *
 * A cut at `end` lies before data[end]. Each end has a filter value, a 16-bit gear hash over the
 * pairs of bytes before `end`, `end - 31`, `end - 62` and so on. The stride makes neighbouring
 * values independent, so a vector computes them at once. It is prime, so that it runs across the
 * columns of fixed-size records. Sixteen pairs count, which spreads even a text of two letters
 * evenly. A high value is a candidate, and a hash of the 64 bytes before it confirms a few. */
#pragma once

#include "chunker/chunker.h"

enum {
    STRIDE = 31,
    LANES = 32, /* the last repeats the first of the next stride */
    FILTER_PAIRS = 16,
    FILTER_ODDS = 1024,
    FILTER_THRESHOLD = INT16_MAX - 65536 / FILTER_ODDS,
    CONFIRM_ODDS = (CHUNK_AVERAGE_BYTES - CHUNK_MIN_BYTES) / FILTER_ODDS
};

bool rule_confirms(const struct chunker *chunker, const uint8_t *end);

#ifdef __x86_64__
/* The first cut among the `steps * STRIDE` ends from `first` on, or 0. */
size_t rule_search_avx2(const struct chunker *chunker, const uint8_t *data, size_t first,
                        size_t steps);
#endif
