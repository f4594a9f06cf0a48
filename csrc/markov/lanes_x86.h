/* What the AVX2 and AVX-512 kernels share: sixteen states are one 128-bit word in both. */
#ifndef NMC_MARKOV_LANES_X86_H
#define NMC_MARKOV_LANES_X86_H

#include <immintrin.h>

#include "markov/lanes.h"

NMC_TARGET_AVX2 NMC_INLINE __m128i load_states(const uint8_t *states)
{
    return _mm_loadu_si128((const __m128i *)states);
}

/* a + num_states * b fits a byte, so a 16-bit product never carries into the next lane. */
NMC_TARGET_AVX2 NMC_INLINE __m128i load_rows(lane_states *states, site at, __m128i num_states)
{
    return _mm_add_epi8(load_states(states[at.a]),
                        _mm_mullo_epi16(load_states(states[at.b]), num_states));
}

NMC_TARGET_AVX2 NMC_INLINE void store_outcomes(lane_states *states, site at, __m128i outcomes)
{
    __m128i nibble = _mm_set1_epi8(15);
    _mm_storeu_si128((__m128i *)states[at.a], _mm_and_si128(outcomes, nibble));
    _mm_storeu_si128((__m128i *)states[at.b], _mm_and_si128(_mm_srli_epi16(outcomes, 4), nibble));
}

NMC_TARGET_AVX2 NMC_INLINE double add_quarters(__m256d low, __m256d high)
{
    __m256d four = _mm256_add_pd(low, high);
    __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)));
}

#endif
