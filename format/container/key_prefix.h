/* Prefixes of the key space, and positions in a chain. */
#pragma once

#include "base/util.h"

enum {
    PREFIX_MAX_LENGTH = 63,
    PREFIX_TEXT_BYTES = PREFIX_MAX_LENGTH + 2
};

/* The routes whose top `length` bits are those of `bits`. The other bits are zero. */
struct prefix {
    uint64_t bits;
    uint8_t length;
};

/* The highest route under a prefix. */
static inline uint64_t prefix_last(struct prefix prefix)
{
    return prefix.bits | UINT64_MAX >> prefix.length;
}

static inline bool prefix_is_valid(struct prefix prefix)
{
    return prefix.length <= PREFIX_MAX_LENGTH && (prefix.bits & UINT64_MAX >> prefix.length) == 0;
}

static inline bool prefix_covers(struct prefix prefix, uint64_t route)
{
    return route >= prefix.bits && route <= prefix_last(prefix);
}

static inline bool prefix_equal(struct prefix a, struct prefix b)
{
    return a.bits == b.bits && a.length == b.length;
}

/* Whether `inner` is `outer`, or has come of it by splits. */
static inline bool prefix_contains(struct prefix outer, struct prefix inner)
{
    return outer.length <= inner.length && prefix_covers(outer, inner.bits);
}

static inline struct prefix prefix_ancestor(struct prefix prefix, unsigned length)
{
    return (struct prefix){prefix.bits & ~(UINT64_MAX >> length), (uint8_t)length};
}

/* As in "01*". */
static inline const char *prefix_format(struct prefix prefix, char text[PREFIX_TEXT_BYTES])
{
    for (unsigned i = 0; i < prefix.length; i++)
        text[i] = prefix.bits >> (63 - i) & 1 ? '1' : '0';
    text[prefix.length] = '*';
    text[prefix.length + 1] = '\0';
    return text;
}

/* A position names a synchrun for good: its term, then its number within the term. Terms start at
 * 1, so position 0 is the beginning of every chain. */
static inline uint64_t position_of(uint32_t term, uint32_t sequence)
{
    return (uint64_t)term << 32 | sequence;
}

static inline uint32_t position_term(uint64_t position)
{
    return (uint32_t)(position >> 32);
}
