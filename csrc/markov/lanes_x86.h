/* What the AVX2 and AVX-512 kernels share: sixteen states are one 128-bit word in both. */
#ifndef NMC_MARKOV_LANES_X86_H
#define NMC_MARKOV_LANES_X86_H

#include <immintrin.h>

#include "markov/lanes.h"

NMC_TARGET_AVX2 NMC_INLINE __m128i load_states(const uint8_t *states)
{
    return _mm_loadu_si128((const __m128i *)states);
}

typedef uint32_t words __attribute__((vector_size(32)));

/* Plain loads: the gather instruction takes 40 cycles under Intel's fix for "Downfall", and is slow
 * on AMD too. `places` is volatile so that it is read from memory, not picked out of a register. */
NMC_TARGET_AVX2 NMC_INLINE void load_heads(const uint32_t *table, __m256i slots,
                                           __m256i *thresholds, __m256i *both)
{
    volatile union {
        __m256i all;
        uint16_t each[LANES];
    } places = {slots};
#define ONE(lane) _mm256_set1_epi32((int)table[places.each[lane]])
#define TWO(lane) _mm256_blend_epi32(ONE(lane), ONE(lane + 2), 0xaa)
#define FOUR(lane) _mm256_blend_epi32(TWO(lane), TWO(lane + 4), 0xcc)
    __m256i even = _mm256_blend_epi32(FOUR(0), FOUR(8), 0xf0);
    __m256i odd = _mm256_blend_epi32(FOUR(1), FOUR(9), 0xf0);
#undef FOUR
#undef TWO
#undef ONE
    *thresholds = _mm256_blend_epi16(_mm256_srli_epi32(even, 16), odd, 0xaa);
    *both = _mm256_blend_epi16(even, _mm256_slli_epi32(odd, 16), 0xaa);
}

NMC_TARGET_AVX2 NMC_INLINE void move_lanes(lanes *group, const table_store *tables,
                                           const site *sites, uint32_t count)
{
    words s0, s1, s2, s3, *generators[] = {&s0, &s1, &s2, &s3};
    for (int word = 0; word < 4; word++)
        *generators[word] = (words)_mm256_loadu_si256((const __m256i *)group->generators[word]);
    const __m128i num_states = _mm_set1_epi16((short)tables->num_states), nibble = _mm_set1_epi8(15);
    const uint32_t *heads = tables->heads;
    lane_states *states = group->states;

    for (const site *at = sites; at < sites + count; at++) {
        words bits;
        NEXT_RANDOM(bits, s0, s1, s2, s3);
        __m256i random = (__m256i)bits, thresholds, both;
        uint8_t *a = states[at->a], *b = states[at->b];
        /* A row fits a byte, so the 16-bit product never carries into the next lane. */
        __m128i rows = _mm_add_epi8(load_states(a), _mm_mullo_epi16(load_states(b), num_states));
        __m256i slots = _mm256_mullo_epi16(_mm256_cvtepu8_epi16(rows),
                                           _mm256_set1_epi16((short)at->num_slots));
        load_heads(heads + at->table, slots | (random & _mm256_set1_epi16((short)at->mask)),
                   &thresholds, &both);
        if (__builtin_expect(_mm256_movemask_epi8(_mm256_cmpeq_epi16(random, thresholds)), 0)) {
            uint16_t each[LANES];
            _mm256_storeu_si256((__m256i *)each, random);
            move_each_lane(group, tables, *at, each, group->used);
            continue;
        }
        /* Picks the high byte, the slot's own outcome, where the random bits are the lower. */
        __m256i own = _mm256_cmpeq_epi16(_mm256_min_epu16(random, thresholds), random);
        __m256i chosen =
            _mm256_blendv_epi8(both & _mm256_set1_epi16(255), _mm256_srli_epi16(both, 8), own);
        __m128i outcomes =
            _mm_packus_epi16(_mm256_castsi256_si128(chosen), _mm256_extracti128_si256(chosen, 1));
        _mm_storeu_si128((__m128i *)a, outcomes & nibble);
        _mm_storeu_si128((__m128i *)b, _mm_srli_epi16(outcomes, 4) & nibble);
    }
    for (int word = 0; word < 4; word++)
        _mm256_storeu_si256((__m256i *)group->generators[word], (__m256i)*generators[word]);
}

NMC_TARGET_AVX2 NMC_INLINE double add_quarters(__m256d low, __m256d high)
{
    __m256d four = _mm256_add_pd(low, high);
    __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)));
}

#endif
