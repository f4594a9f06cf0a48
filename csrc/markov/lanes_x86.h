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

/* Ends a draw from an alias table, given the two halves of each lane's head. */
NMC_TARGET_AVX2 NMC_INLINE void pick_outcomes(lanes *group, const table_store *tables, site at,
                                              __m256i random, __m256i thresholds, __m256i both)
{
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
    lane_states *states = group->states;
    store_outcomes(
        states[at.a], states[at.b],
        _mm_packus_epi16(_mm256_castsi256_si128(chosen), _mm256_extracti128_si256(chosen, 1)));
}

/* A byte shuffle reads 16 entries, and gives 0 for a negative index. So with the index lowered by
 * 16 for each vector, the differences add up to the entry, and the later vectors add nothing. */
NMC_TARGET_AVX2 NMC_INLINE __m128i look_up_outcomes(const shuffle_table *table, shuffle_draw draw,
                                                    __m256i rows)
{
    __m256i bits = _mm256_srlv_epi64(_mm256_set1_epi64x((long long)draw.slots),
                                     _mm256_setr_epi64x(0, 4, 0, 4));
    __m256i index = _mm256_slli_epi16(rows, 2) | (bits & _mm256_set1_epi8(3));
    __m256i found = _mm256_setzero_si256();
#pragma GCC unroll 9
    for (int vector = 0; vector < SHUFFLE_VECTORS; vector++) {
        found ^= _mm256_shuffle_epi8(
            _mm256_loadu_si256((const __m256i *)table->differences[draw.choice][vector]), index);
        index = _mm256_sub_epi8(index, _mm256_set1_epi8(16));
        __asm__("" : "+x"(index)); /* or each step gets a constant of its own, and they spill */
    }
    return _mm_blendv_epi8(_mm256_castsi256_si128(found), _mm256_extracti128_si256(found, 1),
                           _mm_slli_epi16(_mm256_castsi256_si128(bits), 5));
}

NMC_TARGET_AVX2 NMC_INLINE void move_lanes(lanes *group, const table_store *tables,
                                           const site *sites, uint32_t count)
{
    generators state;
    memcpy(&state, group->generators, sizeof state);
    const __m256i num_states = _mm256_set1_epi16((short)tables->num_states);
    const uint32_t *heads = tables->heads;
    const shuffle_table *shuffles = tables->shuffles;
    lane_states *states = group->states;
    uint64_t stream = group->shuffles;

    for (const site *next = sites; next < sites + count; next++) {
        uint8_t *a = states[next->a], *b = states[next->b];
        /* A row fits a byte, so the 16-bit product never carries into the next lane. */
        __m256i rows =
            _mm256_add_epi8(in_both_halves(a), _mm256_mullo_epi16(in_both_halves(b), num_states));
        site at;
        if (next->shuffle) {
            const shuffle_table *table = &shuffles[next->shuffle - 1];
            shuffle_draw draw = draw_shuffle(&stream);
            if (__builtin_expect(draw.choice < table->count, 1)) {
                store_outcomes(a, b, look_up_outcomes(table, draw, rows));
                continue;
            }
            at = *next;
            at.table = table->remainder;
        } else {
            at = *next;
        }
        __m256i random = next_randoms(&state), thresholds, both;
        __m256i slots = _mm256_mullo_epi16(_mm256_cvtepu8_epi16(_mm256_castsi256_si128(rows)),
                                           _mm256_set1_epi16((short)at.num_slots));
        load_heads(heads + at.table, slots | (random & _mm256_set1_epi16((short)at.mask)),
                   &thresholds, &both);
        pick_outcomes(group, tables, at, random, thresholds, both);
    }
    group->shuffles = stream;
    memcpy(group->generators, &state, sizeof state);
}

enum { SHUFFLED_SLOTS = 64 };

/* A table with one short row is read by shuffles too, as differences of eight heads at a time. */
NMC_TARGET_AVX2 NMC_INLINE void start_lanes(lanes *group, const table_store *tables,
                                            const site *sites, uint32_t count)
{
    uint16_t differences[SHUFFLED_SLOTS / 8][2][8];
    uint32_t loaded = UINT32_MAX;
    generators state;
    memcpy(&state, group->generators, sizeof state);
    for (const site *at = sites; at < sites + count; at++) {
        const uint32_t *heads = tables->heads + at->table, num_slots = at->num_slots;
        __m256i random = next_randoms(&state), thresholds = _mm256_setzero_si256(), both = thresholds;
        __m256i slots = random & _mm256_set1_epi16((short)at->mask);
        /* A table that is used once is not worth converting. */
        if (at->table != loaded && num_slots <= SHUFFLED_SLOTS && at + 1 < sites + count &&
            at[1].table == at->table) {
            loaded = at->table;
            memset(differences, 0, sizeof differences);
            for (uint32_t slot = 0; slot < num_slots; slot++) {
                uint32_t difference = heads[slot] ^ (slot < 8 ? 0 : heads[slot - 8]);
                differences[slot / 8][0][slot % 8] = (uint16_t)difference;
                differences[slot / 8][1][slot % 8] = (uint16_t)(difference >> 16);
            }
        }
        if (at->table == loaded) {
            __m256i index =
                _mm256_mullo_epi16(slots, _mm256_set1_epi16(0x0202)) | _mm256_set1_epi16(0x0100);
            for (uint32_t vector = 0; 8 * vector < num_slots; vector++) {
                both ^= _mm256_shuffle_epi8(in_both_halves(differences[vector][0]), index);
                thresholds ^= _mm256_shuffle_epi8(in_both_halves(differences[vector][1]), index);
                index = _mm256_sub_epi8(index, _mm256_set1_epi8(16));
            }
        } else {
            load_heads(heads, slots, &thresholds, &both);
        }
        pick_outcomes(group, tables, *at, random, thresholds, both);
    }
    memcpy(group->generators, &state, sizeof state);
}

NMC_TARGET_AVX2 NMC_INLINE double count_lanes(const lanes *group, const nmc_markov_chain *chain,
                                              uint32_t observable, const int8_t *signs)
{
    const nmc_markov_observable_table *table = &chain->observables;
    uint32_t term = table->term_starts[observable], i = table->factor_starts[term];
    double sum = 0;
    for (; term < table->term_starts[observable + 1]; term++) {
        __m128i products = _mm_loadu_si128((const __m128i *)signs);
        for (; i < table->factor_starts[term + 1]; i++) {
            __m128i readings =
                _mm_loadu_si128((const __m128i *)chain->unit_readings[table->factors[i] % 4]);
            __m128i states = load_states(group->states[table->factors[i] / 4]);
            products = _mm_sign_epi8(products, _mm_shuffle_epi8(readings, states));
        }
        int nonzero = __builtin_popcount((unsigned)_mm_movemask_epi8(_mm_slli_epi16(products, 7)));
        int negative = __builtin_popcount((unsigned)_mm_movemask_epi8(products));
        sum += table->weights[term] * (nonzero - 2 * negative);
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
