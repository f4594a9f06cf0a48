#include "markov/lanes.h"

#if NMC_X86
#include "markov/lanes_x86.h"

NMC_TARGET_AVX2 static void move(lanes *group, const table_store *tables, const site *sites,
                                 uint32_t count, int initial)
{
    move_lanes(group, tables, sites, count, initial);
}

NMC_TARGET_AVX2 static double count_observable(const lanes *group, const nmc_markov_chain *chain,
                                               uint32_t observable, const int8_t *signs)
{
    return count_lanes(group, chain, observable, signs);
}

NMC_TARGET_AVX2 NMC_INLINE __m256 as_floats(const int8_t *signs)
{
    return _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64((const __m128i *)signs)));
}

NMC_TARGET_AVX2 NMC_INLINE __m256 look_up(const float *readings, const uint8_t *states)
{
    __m256i index = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)states));
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(_mm256_loadu_ps(readings), index),
                            _mm256_permutevar8x32_ps(_mm256_loadu_ps(readings + 8), index),
                            _mm256_castsi256_ps(_mm256_slli_epi32(index, 28)));
}

NMC_TARGET_AVX2 static double read_observable(const lanes *group, const nmc_markov_chain *chain,
                                              uint32_t observable, const int8_t *signs)
{
    const nmc_markov_observable_table *table = &chain->observables;
    __m256d sum0 = _mm256_setzero_pd(), sum1 = sum0, sum2 = sum0, sum3 = sum0;
    for (uint32_t term = table->term_starts[observable]; term < table->term_starts[observable + 1];
         term++) {
        __m256 low = as_floats(signs), high = as_floats(signs + 8);
        for (uint32_t i = table->factor_starts[term]; i < table->factor_starts[term + 1]; i++) {
            const float *readings = table->readings + table->factors[i] % 4 * NMC_MARKOV_MAX_STATES;
            low *= look_up(readings, group->states[table->factors[i] / 4]);
            high *= look_up(readings, group->states[table->factors[i] / 4] + 8);
        }
        __m256d weight = _mm256_set1_pd(table->weights[term]);
        sum0 += weight * _mm256_cvtps_pd(_mm256_castps256_ps128(low));
        sum1 += weight * _mm256_cvtps_pd(_mm256_extractf128_ps(low, 1));
        sum2 += weight * _mm256_cvtps_pd(_mm256_castps256_ps128(high));
        sum3 += weight * _mm256_cvtps_pd(_mm256_extractf128_ps(high, 1));
    }
    return add_quarters(sum0 + sum2, sum1 + sum3);
}

const lane_kernel nmc_lanes_avx2 = {move, read_observable, count_observable};
#endif
