/* Searches for a cut with AVX2, one stride at a time. One vector holds the even lanes and another
 * the odd ones. */
#include "chunker/rule.h"

#ifdef __x86_64__

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))

AVX2 static inline __m256i filter_step(__m256i before, const uint8_t *end, __m256i mask,
                                       __m256i factor)
{
    __m256i pairs = _mm256_xor_si256(_mm256_loadu_si256((const void *)(end - 2)), mask);
    __m256i mixed =
        _mm256_xor_si256(_mm256_mullo_epi16(pairs, factor), _mm256_mulhi_epu16(pairs, factor));
    return _mm256_add_epi16(_mm256_add_epi16(before, before), mixed);
}

/* Two bits for each of the 16 values. */
AVX2 static inline uint32_t candidates(__m256i before, __m256i values)
{
    __m256i high = _mm256_cmpgt_epi16(values, _mm256_set1_epi16(FILTER_THRESHOLD));
    __m256i still = _mm256_cmpeq_epi16(values, before);
    return (uint32_t)_mm256_movemask_epi8(_mm256_andnot_si256(still, high));
}

AVX2 size_t rule_search_avx2(const struct chunker *chunker, const uint8_t *data, size_t first,
                             size_t steps)
{
    const __m256i mask = _mm256_set1_epi16((int16_t)chunker->filter_mask);
    const __m256i factor = _mm256_set1_epi16((int16_t)chunker->filter_factor);
    __m256i even = _mm256_setzero_si256(), odd = even;
    for (size_t end = first - (size_t)FILTER_PAIRS * STRIDE; end < first; end += STRIDE) {
        even = filter_step(even, data + end, mask, factor);
        odd = filter_step(odd, data + end + 1, mask, factor);
    }
    for (size_t end = first; end < first + steps * STRIDE; end += STRIDE) {
        __m256i next_even = filter_step(even, data + end, mask, factor);
        __m256i next_odd = filter_step(odd, data + end + 1, mask, factor);
        uint32_t found =
            (candidates(even, next_even) & 0x55555555) | (candidates(odd, next_odd) & 0x2aaaaaaa);
        for (; found; found &= found - 1) {
            size_t candidate = end + (size_t)__builtin_ctz(found);
            if (rule_confirms(chunker, data + candidate))
                return candidate;
        }
        even = next_even;
        odd = next_odd;
    }
    return 0;
}

#endif
