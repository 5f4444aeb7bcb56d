/* Defines the units and small helpers that every folder uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define MILLISECOND_NS INT64_C(1000000)
#define SECOND_NS INT64_C(1000000000)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* -1, 0 or 1, for comparison functions. */
#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

/* Borrowed bytes. */
struct slice {
    const uint8_t *data;
    size_t size;
};

/* Byte order; a prefix sorts first. */
int slice_compare(struct slice a, struct slice b);
bool slice_starts_with(struct slice whole, struct slice prefix);

/* Writes 2 * size digits and a terminator. */
void hex_format(char *text, const uint8_t *bytes, size_t size);

/* Reads exactly 2 * size lower-case digits that end the text. */
bool hex_parse(const char *text, uint8_t *bytes, size_t size);

/* CRC-32C. Pass 0, or the checksum of the bytes before these. */
uint32_t crc32c(uint32_t before, const void *data, size_t size);

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit * unit;
}

static inline unsigned count_bits(uint32_t mask)
{
    return (unsigned)__builtin_popcount(mask);
}

static inline uint32_t bit(unsigned index)
{
    return UINT32_C(1) << index;
}

/* The lowest `count` bits, for a count from 0 to 32. */
static inline uint32_t low_bits(unsigned count)
{
    return (uint32_t)((UINT64_C(1) << count) - 1);
}
