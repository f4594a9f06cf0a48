#include "markov/lanes.h"

#if NMC_X86
#include <string.h>

#include "markov/lanes_x86.h"

/* Eight lanes, for the compiler's vector operators. */
typedef uint32_t words __attribute__((vector_size(32)));

NMC_TARGET_AVX2 NMC_INLINE words rotate(words word, int bits)
{
    return word << bits | word >> (32 - bits);
}

NMC_TARGET_AVX2 NMC_INLINE words next_random(words s[4][2], int half)
{
    words s0 = s[0][half], s1 = s[1][half], s2 = s[2][half] ^ s0, s3 = s[3][half];
    s[0][half] = s0 ^ s3 ^ s1;
    s[1][half] = s1 ^ s2;
    s[2][half] = s2 ^ s1 << 9;
    s[3][half] = rotate(s3 ^ s1, 11);
    return rotate(s0 + s3, 7) + s0;
}

NMC_TARGET_AVX2 NMC_INLINE __m256i gather(const uint32_t *table, words slots, __m128i rows)
{
    return _mm256_i32gather_epi32((const int *)table, (__m256i)slots | _mm256_cvtepu8_epi32(rows), 4);
}

/* The high or low 16 bits of sixteen words, in the order 0-3, 8-11, 4-7, 12-15. */
NMC_TARGET_AVX2 NMC_INLINE __m256i halves(words first, words second, int high)
{
    return high ? _mm256_packus_epi32((__m256i)(first >> 16), (__m256i)(second >> 16))
                : _mm256_packus_epi32((__m256i)(first & 0xffff), (__m256i)(second & 0xffff));
}

NMC_TARGET_AVX2 NMC_INLINE void move_lanes(lanes *group, const table_store *tables, layer from,
                                           int is_flow, uint32_t first, uint32_t count)
{
    words s[4][2];
    memcpy(s, group->generators, sizeof s);
    const __m128i num_states = _mm_set1_epi16((short)tables->num_states);
    const uint32_t *heads = tables->heads;
    lane_states *states = group->states;
    uint64_t schedule = group->schedule;

    for (uint32_t i = first; i < first + count; i++) {
        site at = next_site(&from, is_flow, i, &schedule);
        words random0 = next_random(s, 0), random1 = next_random(s, 1);
        __m128i rows = load_rows(states, at, num_states);
        words head0 = (words)gather(heads + at.table, random0 & at.mask, rows);
        words head1 = (words)gather(heads + at.table, random1 & at.mask, _mm_srli_si128(rows, 8));
        __m256i drawn = halves(random0, random1, 1), threshold = halves(head0, head1, 1);
        if (__builtin_expect(_mm256_movemask_epi8(_mm256_cmpeq_epi16(drawn, threshold)), 0)) {
            uint32_t randoms[LANES];
            _mm256_storeu_si256((__m256i *)randoms, (__m256i)random0);
            _mm256_storeu_si256((__m256i *)randoms + 1, (__m256i)random1);
            move_each_lane(group, tables, at, randoms, group->used);
            continue;
        }
        __m256i own = _mm256_cmpeq_epi16(_mm256_min_epu16(drawn, threshold), drawn);
        __m256i both = halves(head0, head1, 0);
        __m256i chosen = _mm256_blendv_epi8(both & _mm256_set1_epi16(255),
                                            _mm256_srli_epi16(both, 8), own);
        __m128i bytes = _mm_packus_epi16(_mm256_castsi256_si128(chosen),
                                         _mm256_extracti128_si256(chosen, 1));
        store_outcomes(states, at, _mm_shuffle_epi32(bytes, _MM_SHUFFLE(3, 1, 2, 0)));
    }
    group->schedule = schedule;
    memcpy(group->generators, s, sizeof s);
}

NMC_TARGET_AVX2 static void move(lanes *group, const table_store *tables, const layer *from,
                                 uint32_t first, uint32_t count)
{
    if (from->schedule)
        move_lanes(group, tables, *from, 1, first, count);
    else
        move_lanes(group, tables, *from, 0, first, count);
}

NMC_TARGET_AVX2 NMC_INLINE __m256 look_up(const float *readings, const uint8_t *states)
{
    __m256i index = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)states));
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(_mm256_loadu_ps(readings), index),
                            _mm256_permutevar8x32_ps(_mm256_loadu_ps(readings + 8), index),
                            _mm256_castsi256_ps(_mm256_slli_epi32(index, 28)));
}

NMC_TARGET_AVX2 static double read_observable(const lanes *group, const nmc_markov_meter *meter,
                                              uint32_t observable, const float *signs)
{
    __m256d sum0 = _mm256_setzero_pd(), sum1 = sum0, sum2 = sum0, sum3 = sum0;
    for (uint32_t term = meter->term_starts[observable]; term < meter->term_starts[observable + 1];
         term++) {
        __m256 low = _mm256_loadu_ps(signs), high = _mm256_loadu_ps(signs + 8);
        for (uint32_t i = meter->factor_starts[term]; i < meter->factor_starts[term + 1]; i++) {
            const float *readings = meter->readings + meter->factors[i] % 4 * NMC_MARKOV_MAX_STATES;
            low *= look_up(readings, group->states[meter->factors[i] / 4]);
            high *= look_up(readings, group->states[meter->factors[i] / 4] + 8);
        }
        __m256d weight = _mm256_set1_pd(meter->weights[term]);
        sum0 += weight * _mm256_cvtps_pd(_mm256_castps256_ps128(low));
        sum1 += weight * _mm256_cvtps_pd(_mm256_extractf128_ps(low, 1));
        sum2 += weight * _mm256_cvtps_pd(_mm256_castps256_ps128(high));
        sum3 += weight * _mm256_cvtps_pd(_mm256_extractf128_ps(high, 1));
    }
    return add_quarters(sum0 + sum2, sum1 + sum3);
}

const lane_kernel nmc_lanes_avx2 = {move, read_observable};
#endif
