#include "chunker/chunker.h"

#include "base/buffer.h"
#include "chunker/rule.h"

#include <endian.h>
#include <string.h>

enum {
    /* If a chunk reaches the maximum size without a cut, one is chosen within this many bytes of
     * its end. */
    FALLBACK_BYTES = 512 * STRIDE
};

#define GOLDEN UINT64_C(0x9e3779b97f4a7c15)

/* The finaliser of SplitMix64. */
static uint64_t mix(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

static uint64_t derive_key(const uint8_t *seed, uint64_t number)
{
    uint64_t key = (number + 1) * GOLDEN;
    for (size_t i = 0; i < CHUNKER_SEED_BYTES; i += 8)
        key = mix(key ^ load_u64(seed + i));
    return key;
}

void chunker_init(struct chunker *chunker, const uint8_t seed[CHUNKER_SEED_BYTES])
{
    *chunker = (struct chunker){
        .filter_mask = (uint16_t)derive_key(seed, 0),
        .filter_factor = (uint16_t)(derive_key(seed, 1) | 0x8001),
        .hash_key = derive_key(seed, 2),
    };
    for (size_t i = 0; i < CHUNKER_CONFIRM_WORDS; i++)
        chunker->confirm_masks[i] = derive_key(seed, 3 + i);
#ifdef __x86_64__
    chunker->avx2 = __builtin_cpu_supports("avx2");
#endif
}

uint64_t chunker_hash(const struct chunker *chunker, uint64_t number, struct slice bytes)
{
    uint64_t hash = mix(chunker->hash_key ^ number);
    for (size_t i = 0; i < bytes.size; i++)
        hash = ((hash ^ hash >> 32) + bytes.data[i] + 1) * GOLDEN;
    return mix(hash);
}

bool rule_confirms(const struct chunker *chunker, const uint8_t *end)
{
    uint64_t words[CHUNKER_CONFIRM_WORDS], sum = 0;
    memcpy(words, end - sizeof words, sizeof words);
    for (size_t i = 0; i < CHUNKER_CONFIRM_WORDS; i++) {
        uint64_t word = le64toh(words[i]) ^ chunker->confirm_masks[i];
        sum += (word >> 32) * (uint32_t)word;
    }
    return mix(sum) < UINT64_MAX / CONFIRM_ODDS;
}

/* The value at `end`, given the one a stride before it. */
static inline int16_t filter_step(const struct chunker *chunker, int16_t before, const uint8_t *end)
{
    uint16_t pair = (uint16_t)((end[-2] | end[-1] << 8) ^ chunker->filter_mask);
    uint16_t low = (uint16_t)((uint32_t)pair * chunker->filter_factor);
    uint16_t high = (uint16_t)((uint32_t)pair * chunker->filter_factor >> 16);
    return (int16_t)(2 * before + (low ^ high));
}

static int16_t filter_value(const struct chunker *chunker, const uint8_t *end)
{
    int16_t value = 0;
    for (size_t back = FILTER_PAIRS; back-- > 0;)
        value = filter_step(chunker, value, end - back * STRIDE);
    return value;
}

/* The filter values of neighbouring ends. Compilers turn loops over them into vector code. */
struct lanes {
    int16_t values[LANES];
};

/* Moves the lanes on by a stride, to start at `end`, and returns their highest value. */
static inline int16_t lanes_step(const struct chunker *chunker, struct lanes *restrict lanes,
                                 const uint8_t *end)
{
    int16_t highest = INT16_MIN;
    for (size_t lane = 0; lane < LANES; lane++) {
        int16_t value = filter_step(chunker, lanes->values[lane], end + lane);
        lanes->values[lane] = value;
        highest = (int16_t)MAX(highest, value);
    }
    return highest;
}

static struct lanes lanes_before(const struct chunker *chunker, const uint8_t *end)
{
    struct lanes lanes = {0};
    for (size_t back = FILTER_PAIRS; back > 0; back--)
        (void)lanes_step(chunker, &lanes, end - back * STRIDE);
    return lanes;
}

/* A value that does not change means a run of equal bytes, in which every position would be a
 * candidate. */
static bool is_candidate(int16_t before, int16_t value)
{
    return value > FILTER_THRESHOLD && value != before;
}

static size_t search_portable(const struct chunker *chunker, const uint8_t *data, size_t first,
                              size_t steps)
{
    struct lanes lanes = lanes_before(chunker, data + first);
    for (size_t end = first; end < first + steps * STRIDE; end += STRIDE) {
        struct lanes before = lanes;
        if (lanes_step(chunker, &lanes, data + end) <= FILTER_THRESHOLD)
            continue;
        for (size_t lane = 0; lane < STRIDE; lane++)
            if (is_candidate(before.values[lane], lanes.values[lane]) &&
                rule_confirms(chunker, data + end + lane))
                return end + lane;
    }
    return 0;
}

static size_t search_strides(const struct chunker *chunker, const uint8_t *data, size_t steps)
{
#ifdef __x86_64__
    if (chunker->avx2)
        return rule_search_avx2(chunker, data, CHUNK_MIN_BYTES, steps);
#endif
    return search_portable(chunker, data, CHUNK_MIN_BYTES, steps);
}

/* The first cut up to `last`, or 0. */
static size_t search(const struct chunker *chunker, const uint8_t *data, size_t last)
{
    size_t steps = (last - CHUNK_MIN_BYTES) / STRIDE;
    size_t cut = search_strides(chunker, data, steps);
    for (size_t end = CHUNK_MIN_BYTES + steps * STRIDE; !cut && end <= last; end++) {
        int16_t before = filter_value(chunker, data + end - STRIDE);
        if (is_candidate(before, filter_step(chunker, before, data + end)) &&
            rule_confirms(chunker, data + end))
            cut = end;
    }
    return cut;
}

/* Takes the first of the highest filter values. Unlike a cut at the limit, this follows content, so
 * periodic data is always cut at the same phase and gives one block over and over. */
static size_t fall_back(const struct chunker *chunker, const uint8_t *data)
{
    const size_t first = CHUNK_MAX_BYTES - FALLBACK_BYTES;
    struct lanes lanes = lanes_before(chunker, data + first);
    int16_t highest = INT16_MIN;
    size_t cut = first;
    for (size_t end = first; end < CHUNK_MAX_BYTES; end += STRIDE) {
        if (lanes_step(chunker, &lanes, data + end) <= highest)
            continue;
        for (size_t lane = 0; lane < STRIDE; lane++) {
            if (lanes.values[lane] > highest) {
                highest = lanes.values[lane];
                cut = end + lane;
            }
        }
    }
    return cut;
}

size_t chunker_cut(const struct chunker *chunker, const uint8_t *data, size_t size)
{
    if (size < CHUNK_MIN_BYTES)
        return 0;
    size_t cut = search(chunker, data, MIN(size, CHUNK_MAX_BYTES));
    return cut || size < CHUNK_MAX_BYTES ? cut : fall_back(chunker, data);
}
