/* What the AVX2 and AVX-512 kernels share: sixteen states are one 128-bit word in both. */
#ifndef NMC_MARKOV_LANES_X86_H
#define NMC_MARKOV_LANES_X86_H

#include <immintrin.h>
#include <string.h>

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

typedef struct {
    words s0, s1, s2, s3;
} generators;

NMC_TARGET_AVX2 NMC_INLINE __m256i next_randoms(generators *state)
{
    words bits;
    NEXT_RANDOM(bits, state->s0, state->s1, state->s2, state->s3);
    return (__m256i)bits;
}

NMC_TARGET_AVX2 NMC_INLINE __m256i in_both_halves(const void *bytes)
{
    return _mm256_broadcastsi128_si256(_mm_loadu_si128(bytes));
}

NMC_TARGET_AVX2 NMC_INLINE void store_outcomes(uint8_t *a, uint8_t *b, __m128i outcomes)
{
    const __m128i nibble = _mm_set1_epi8(15);
    _mm_storeu_si128((__m128i *)a, outcomes & nibble);
    _mm_storeu_si128((__m128i *)b, _mm_srli_epi16(outcomes, 4) & nibble);
}

NMC_TARGET_AVX2 NMC_INLINE __m128i low_half(__m256i all) { return _mm256_castsi256_si128(all); }

NMC_TARGET_AVX2 NMC_INLINE __m128i high_half(__m256i all)
{
    return _mm256_extracti128_si256(all, 1);
}

/* Each lane's four bits of a word, in the low half of its byte. */
NMC_TARGET_AVX2 NMC_INLINE __m256i spread(uint64_t bits)
{
    return _mm256_srlv_epi64(_mm256_set1_epi64x((long long)bits), _mm256_setr_epi64x(0, 4, 0, 4));
}

/* A byte shuffle reads 16 entries of each half, and gives 0 for a negative index. So with the index
 * lowered by 16 for each vector, the differences add up to the entry, and later vectors add
 * nothing. */
NMC_TARGET_AVX2 NMC_INLINE __m128i look_up_outcomes(const shuffle_table *table, shuffle_draw draw,
                                                    __m256i rows, int num_vectors)
{
    const __m256i *differences = (const __m256i *)table->differences[draw.choice];
    __m256i bits = spread(draw.slots);
    __m256i index = _mm256_slli_epi16(rows, 2) | (bits & _mm256_set1_epi8(3));
    __m256i found = _mm256_shuffle_epi8(_mm256_load_si256(differences), index);
#pragma GCC unroll 8
    for (int vector = 1; vector < num_vectors; vector++) {
        index = _mm256_sub_epi8(index, _mm256_set1_epi8(16));
        found ^= _mm256_shuffle_epi8(_mm256_load_si256(differences + vector), index);
        __asm__("" : "+x"(found), "+x"(index)); /* keeps this order, in which nothing spills */
    }
    return _mm_blendv_epi8(low_half(found), high_half(found), _mm_slli_epi16(low_half(bits), 5));
}

/* Each lane's row, in both halves. It fits a byte, so the 16-bit product never carries. */
NMC_TARGET_AVX2 NMC_INLINE __m256i rows_of(const uint8_t *a, const uint8_t *b, __m256i num_states)
{
    return _mm256_add_epi8(in_both_halves(a), _mm256_mullo_epi16(in_both_halves(b), num_states));
}

NMC_TARGET_AVX2 NMC_INLINE void move_by_alias(lanes *group, const table_store *tables, site at,
                                              __m256i rows, __m256i random)
{
    __m256i num_slots = _mm256_set1_epi16((short)at.num_slots), thresholds, both;
    __m256i slots = _mm256_mullo_epi16(_mm256_cvtepu8_epi16(low_half(rows)), num_slots) |
                    (random & _mm256_sub_epi16(num_slots, _mm256_set1_epi16(1)));
    load_heads(tables->heads + at.table, slots, &thresholds, &both);
    if (__builtin_expect(_mm256_movemask_epi8(_mm256_cmpeq_epi16(random, thresholds)), 0)) {
        uint16_t each[LANES];
        _mm256_storeu_si256((__m256i *)each, random);
        move_each_lane(group, tables, at, each, group->used);
        return;
    }
    /* Picks the high byte, the slot's own outcome, where the random bits are the lower. */
    __m256i own = _mm256_cmpeq_epi16(_mm256_min_epu16(random, thresholds), random);
    __m256i chosen =
        _mm256_blendv_epi8(both & _mm256_set1_epi16(255), _mm256_srli_epi16(both, 8), own);
    store_outcomes(group->states[at.a], group->states[at.b],
                   _mm_packus_epi16(low_half(chosen), high_half(chosen)));
}

/* Moves by shuffle tables, until the end or a site that needs an alias table. That site is then in
 * `due`, and is the result. Apart from the other kind, the loop keeps its values in registers. */
NMC_TARGET_AVX2 NMC_INLINE const site *move_by_shuffles(lanes *group, const table_store *tables,
                                                        const site *at, const site *end, site *due,
                                                        int initial)
{
    const __m256i num_states = _mm256_set1_epi16((short)tables->num_states);
    const shuffle_table *shuffles = tables->shuffles;
    lane_states *states = group->states;
    uint64_t stream = group->shuffles;
    for (; at < end && at->shuffle; at++) {
        const shuffle_table *table = &shuffles[at->shuffle - 1];
        shuffle_draw draw = draw_shuffle(&stream);
        if (__builtin_expect(draw.choice >= table->count, 0))
            break;
        uint8_t *a = states[at->a], *b = states[at->b];
        if (initial) {
            __m256i rows = spread(random_next(&stream)) & _mm256_set1_epi8(INITIAL_ROWS - 1);
            store_outcomes(a, b, look_up_outcomes(table, draw, rows, INITIAL_ROWS / 4));
        } else {
            __m256i rows = rows_of(a, b, num_states);
            store_outcomes(a, b, look_up_outcomes(table, draw, rows, SHUFFLE_VECTORS));
        }
    }
    group->shuffles = stream;
    if (at < end) {
        *due = *at;
        due->table = at->shuffle ? shuffles[at->shuffle - 1].remainder : at->table;
    }
    return at;
}

NMC_TARGET_AVX2 NMC_INLINE void move_lanes(lanes *group, const table_store *tables,
                                           const site *sites, uint32_t count, int initial)
{
    generators state;
    memcpy(&state, group->generators, sizeof state);
    const __m256i num_states = _mm256_set1_epi16((short)tables->num_states);
    for (const site *next = sites, *end = sites + count; next < end; next++) {
        site at = *next;
        if (at.shuffle) {
            next = initial ? move_by_shuffles(group, tables, next, end, &at, 1)
                           : move_by_shuffles(group, tables, next, end, &at, 0);
            if (next == end)
                break;
        }
        __m256i rows = rows_of(group->states[at.a], group->states[at.b], num_states);
        move_by_alias(group, tables, at, rows, next_randoms(&state));
    }
    memcpy(group->generators, &state, sizeof state);
}

/* Multiplies by the readings of the factor 4 * qubit + letter. */
NMC_TARGET_AVX2 NMC_INLINE __m128i times_factor(__m128i products, const lanes *group,
                                                const nmc_markov_chain *chain, size_t factor)
{
    __m128i readings = _mm_loadu_si128((const __m128i *)chain->unit_readings[factor % 4]);
    __m128i states = load_states(group->states[0] + 4 * (factor & ~(size_t)3));
    return _mm_sign_epi8(products, _mm_shuffle_epi8(readings, states));
}

NMC_TARGET_AVX2 NMC_INLINE double count_lanes(const lanes *group, const nmc_markov_chain *chain,
                                              uint32_t observable, const int8_t *signs)
{
    const __m128i first = _mm_loadu_si128((const __m128i *)signs), bias = _mm_set1_epi8(-128);
    double sum = 0;
    for (const term_run *run = chain->runs + chain->run_starts[observable];
         run < chain->runs + chain->run_starts[observable + 1]; run++) {
        const uint32_t *factor = run->factors, *end = factor + run->count * run->length;
        __m128i counts = run->length ? bias : _mm_add_epi8(bias, first);
        if (run->length == 1)
            for (; factor < end; factor++)
                counts = _mm_add_epi8(counts, times_factor(first, group, chain, *factor));
        if (run->length == 2)
            for (; factor < end; factor += 2) {
                __m128i products = times_factor(first, group, chain, factor[0]);
                counts = _mm_add_epi8(counts, times_factor(products, group, chain, factor[1]));
            }
        while (factor < end) {
            __m128i products = first;
            for (const uint32_t *next = factor + run->length; factor < next; factor++)
                products = times_factor(products, group, chain, *factor);
            counts = _mm_add_epi8(counts, products);
        }
        __m128i halves = _mm_sad_epu8(counts, _mm_setzero_si128());
        sum +=
            run->weight * (_mm_cvtsi128_si32(halves) + _mm_extract_epi16(halves, 4) - 128 * LANES);
    }
    return sum;
}

NMC_TARGET_AVX2 NMC_INLINE double add_quarters(__m256d low, __m256d high)
{
    __m256d four = _mm256_add_pd(low, high);
    __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)));
}

#endif
