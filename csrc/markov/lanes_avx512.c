#include "markov/lanes.h"

#if NMC_X86
#include "markov/lanes_x86.h"

enum { XOR_ALL = 0x96, MASK_THEN_OR = 0xea }; /* truth tables: a ^ b ^ c, and a & b | c */

NMC_TARGET_AVX512 NMC_INLINE void move_lanes(lanes *group, const table_store *tables, layer from,
                                             int is_flow, uint32_t first, uint32_t count)
{
    __m512i s0 = _mm512_loadu_si512(group->generators[0]);
    __m512i s1 = _mm512_loadu_si512(group->generators[1]);
    __m512i s2 = _mm512_loadu_si512(group->generators[2]);
    __m512i s3 = _mm512_loadu_si512(group->generators[3]);
    const __m128i num_states = _mm_set1_epi16((short)tables->num_states);
    const __m512i threshold = _mm512_set1_epi32(~0xffff);
    const uint32_t *heads = tables->heads;
    lane_states *states = group->states;
    uint64_t schedule = group->schedule;

    for (uint32_t i = first; i < first + count; i++) {
        site at = next_site(&from, is_flow, i, &schedule);
        __m512i random = _mm512_add_epi32(_mm512_rol_epi32(_mm512_add_epi32(s0, s3), 7), s0);
        __m512i mixed = _mm512_xor_si512(s3, s1), shifted = _mm512_slli_epi32(s1, 9);
        s1 = _mm512_ternarylogic_epi32(s1, s2, s0, XOR_ALL);
        s2 = _mm512_ternarylogic_epi32(s2, s0, shifted, XOR_ALL);
        s0 = _mm512_xor_si512(s0, mixed);
        s3 = _mm512_rol_epi32(mixed, 11);

        __m512i rows = _mm512_cvtepu8_epi32(load_rows(states, at, num_states));
        __m512i slots =
            _mm512_ternarylogic_epi32(_mm512_set1_epi32((int)at.mask), random, rows, MASK_THEN_OR);
        __m512i head = _mm512_i32gather_epi32(slots, heads + at.table, 4);
        if (__builtin_expect(_mm512_testn_epi32_mask(_mm512_xor_si512(random, head), threshold), 0)) {
            uint32_t randoms[LANES];
            _mm512_storeu_si512(randoms, random);
            move_each_lane(group, tables, at, randoms, group->used);
            continue;
        }
        head = _mm512_mask_srli_epi32(head, _mm512_cmplt_epu32_mask(random, head), head, 8);
        store_outcomes(states, at, _mm512_cvtepi32_epi8(head));
    }
    group->schedule = schedule;
    _mm512_storeu_si512(group->generators[0], s0);
    _mm512_storeu_si512(group->generators[1], s1);
    _mm512_storeu_si512(group->generators[2], s2);
    _mm512_storeu_si512(group->generators[3], s3);
}

NMC_TARGET_AVX512 static void move(lanes *group, const table_store *tables, const layer *from,
                                   uint32_t first, uint32_t count)
{
    if (from->schedule)
        move_lanes(group, tables, *from, 1, first, count);
    else
        move_lanes(group, tables, *from, 0, first, count);
}

NMC_TARGET_AVX512 static double read_observable(const lanes *group, const nmc_markov_meter *meter,
                                                uint32_t observable, const float *signs)
{
    __m512d low = _mm512_setzero_pd(), high = low;
    for (uint32_t term = meter->term_starts[observable]; term < meter->term_starts[observable + 1];
         term++) {
        __m512 product = _mm512_loadu_ps(signs);
        for (uint32_t i = meter->factor_starts[term]; i < meter->factor_starts[term + 1]; i++) {
            const float *readings = meter->readings + meter->factors[i] % 4 * NMC_MARKOV_MAX_STATES;
            __m512i states = _mm512_cvtepu8_epi32(load_states(group->states[meter->factors[i] / 4]));
            product = _mm512_mul_ps(product, _mm512_permutexvar_ps(states, _mm512_loadu_ps(readings)));
        }
        __m512d weight = _mm512_set1_pd(meter->weights[term]);
        low += weight * _mm512_cvtps_pd(_mm512_castps512_ps256(product));
        high += weight * _mm512_cvtps_pd(_mm512_extractf32x8_ps(product, 1));
    }
    low += high;
    return add_quarters(_mm512_castpd512_pd256(low), _mm512_extractf64x4_pd(low, 1));
}

const lane_kernel nmc_lanes_avx512 = {move, read_observable};
#endif
