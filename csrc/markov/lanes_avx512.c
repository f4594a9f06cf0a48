#include "markov/lanes.h"

#if NMC_X86
#include "markov/lanes_x86.h"

/* The same source as for AVX2 gains rotations and three-way logic here. */
NMC_TARGET_AVX512 static void move(lanes *group, const table_store *tables, const site *sites,
                                   uint32_t count, int initial)
{
    move_lanes(group, tables, sites, count, initial);
}

NMC_TARGET_AVX512 static double count_observable(const lanes *group, const nmc_markov_chain *chain,
                                                 uint32_t observable, const int8_t *signs)
{
    return count_lanes(group, chain, observable, signs);
}

NMC_TARGET_AVX512 static double read_observable(const lanes *group, const nmc_markov_chain *chain,
                                                uint32_t observable, const int8_t *signs)
{
    const nmc_markov_observable_table *table = &chain->observables;
    __m512d low = _mm512_setzero_pd(), high = low;
    for (uint32_t term = table->term_starts[observable]; term < table->term_starts[observable + 1];
         term++) {
        __m512 product =
            _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(load_states((const uint8_t *)signs)));
        for (uint32_t i = table->factor_starts[term]; i < table->factor_starts[term + 1]; i++) {
            const float *readings = table->readings + table->factors[i] % 4 * NMC_MARKOV_MAX_STATES;
            __m512i states =
                _mm512_cvtepu8_epi32(load_states(group->states[table->factors[i] / 4]));
            product =
                _mm512_mul_ps(product, _mm512_permutexvar_ps(states, _mm512_loadu_ps(readings)));
        }
        __m512d weight = _mm512_set1_pd(table->weights[term]);
        low += weight * _mm512_cvtps_pd(_mm512_castps512_ps256(product));
        high += weight * _mm512_cvtps_pd(_mm512_extractf32x8_ps(product, 1));
    }
    low += high;
    return add_quarters(_mm512_castpd512_pd256(low), _mm512_extractf64x4_pd(low, 1));
}

const lane_kernel nmc_lanes_avx512 = {move, read_observable, count_observable};
#endif
