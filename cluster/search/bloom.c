#include "cluster/search/bloom.h"

#include <string.h>

enum {
    VERSION = 1,
    HEADER_BYTES = 1 + 1 + 8,
    /* These make about one answer in 300 false. */
    BITS_PER_KEY = 12,
    HASHES = 8,
    MAX_KEYS = 1 << 19,
    MAX_SHIFT = 32
};

static uint64_t mix(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

static uint64_t key_of(struct prefix prefix, uint8_t component, uint64_t bucket)
{
    return mix(mix(mix(prefix.bits) + ((uint64_t)prefix.length << 8 | component)) + bucket);
}

static size_t bit_of(uint64_t key, unsigned hash, size_t bytes)
{
    return mix(key + hash) % (8 * bytes);
}

/* Longer prefixes share the last bit. */
static uint64_t length_bit(unsigned length)
{
    return UINT64_C(1) << MIN(length, 63);
}

static uint64_t count_keys(const struct position_ranges *stretches, unsigned shift)
{
    uint64_t keys = 0;
    for (size_t i = 0; i < stretches->count; i++)
        keys +=
            (stretches->items[i].last >> shift) - (stretches->items[i].first.position >> shift) + 1;
    return keys;
}

status bloom_put(struct buffer *out, const struct position_ranges *stretches)
{
    unsigned shift = 0;
    uint64_t lengths = 0;
    if (stretches->count == 0)
        return OK;
    while (shift < MAX_SHIFT && count_keys(stretches, shift) > MAX_KEYS + stretches->count)
        shift++;
    size_t bytes = MIN(count_keys(stretches, shift), (uint64_t)2 * MAX_KEYS) * BITS_PER_KEY / 8 + 8;
    uint8_t *header = buffer_extend(out, HEADER_BYTES + bytes);
    if (!header)
        return error_memory();
    uint8_t *bits = memset(header + HEADER_BYTES, 0, bytes);
    for (size_t i = 0; i < stretches->count; i++) {
        struct record_id first = stretches->items[i].first;
        lengths |= length_bit(first.prefix.length);
        for (uint64_t bucket = first.position >> shift; bucket <= stretches->items[i].last >> shift;
             bucket++) {
            uint64_t key = key_of(first.prefix, first.component, bucket);
            for (unsigned hash = 0; hash < HASHES; hash++) {
                size_t at = bit_of(key, hash, bytes);
                bits[at / 8] |= (uint8_t)(1u << at % 8);
            }
        }
    }
    header[0] = VERSION;
    header[1] = (uint8_t)shift;
    store_u64(header + 2, lengths);
    return OK;
}

static bool has_key(struct slice filter, uint64_t key)
{
    for (unsigned hash = 0; hash < HASHES; hash++) {
        size_t at = bit_of(key, hash, filter.size - HEADER_BYTES);
        if (!(filter.data[HEADER_BYTES + at / 8] >> at % 8 & 1))
            return false;
    }
    return true;
}

bool bloom_has(struct slice filter, struct record_id record)
{
    if (filter.size <= HEADER_BYTES || filter.data[0] != VERSION || filter.data[1] > MAX_SHIFT)
        return false;
    uint64_t lengths = load_u64(filter.data + 2), bucket = record.position >> filter.data[1];
    for (unsigned length = 0; length <= record.prefix.length; length++)
        if (lengths & length_bit(length) &&
            has_key(filter,
                    key_of(prefix_ancestor(record.prefix, length), record.component, bucket)))
            return true;
    return false;
}
