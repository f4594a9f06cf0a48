/* Sixteen particles side by side, and the kernels that move and read them.
 *
 * For an alias table, two lanes share the 32 bits of one generator. For a shuffle table, each takes
 * four bits of one random word. Every kernel does the same arithmetic in the same order, so that
 * all of them give the same bits in the lanes that are in use. */
#ifndef NMC_MARKOV_LANES_H
#define NMC_MARKOV_LANES_H

#include "markov/chain.h"

enum { LANES = NMC_MARKOV_LANES, GENERATORS = LANES / 2 };

typedef uint8_t lane_states[LANES];

typedef struct {
    uint32_t generators[4][GENERATORS]; /* xoshiro128++, by Blackman and Vigna */
    uint64_t schedule, ties, shuffles;  /* streams that the lanes share */
    uint32_t used;
    lane_states *states; /* [qubit] */
} lanes;

typedef struct {
    /* `initial` says that the sites' tables are distributions, and that their states are all 0. */
    void (*move)(lanes *, const table_store *, const site *sites, uint32_t count, int initial);
    /* The sum over the lanes of `signs` times an observable. */
    double (*read)(const lanes *, const nmc_markov_chain *, uint32_t observable,
                   const int8_t *signs);
    /* The same in integers, for a chain that `has_unit_readings`. */
    double (*count)(const lanes *, const nmc_markov_chain *, uint32_t observable,
                    const int8_t *signs);
} lane_kernel;

extern const lane_kernel nmc_lanes_portable, nmc_lanes_avx2, nmc_lanes_avx512;

/* One site on each lane in use, given their random bits. Every kernel comes here on a tie. */
NMC_INLINE void move_each_lane(lanes *group, const table_store *tables, site at,
                               const uint16_t *randoms, uint32_t used)
{
    uint8_t *a = group->states[at.a], *b = group->states[at.b];
    for (uint32_t lane = 0; lane < used; lane++) {
        uint32_t row = a[lane] + tables->num_states * b[lane];
        uint8_t outcome = table_draw(tables, at, row, randoms[lane], &group->ties);
        a[lane] = outcome & 15;
        b[lane] = outcome >> 4;
    }
}

/* Which of a shuffle table's matrices the lanes follow, and each lane's slot in it. */
typedef struct {
    uint32_t choice;
    uint64_t slots; /* lane i has three bits from bit 8 (i % 8) + 4 (i / 8) */
} shuffle_draw;

NMC_INLINE shuffle_draw draw_shuffle(uint64_t *stream)
{
    uint64_t bits = random_next(stream);
    /* The product gathers five of the bits that no lane uses. */
    return (shuffle_draw){(uint32_t)((bits & 0x0808080808u) * 0x0102040810000000u >> 59), bits};
}

/* One step of xoshiro128++ on any unsigned type, vectors included. */
#define ROTATE(word, bits) ((word) << (bits) | (word) >> (32 - (bits)))
#define NEXT_RANDOM(result, s0, s1, s2, s3) \
    do {                                    \
        result = ROTATE(s0 + s3, 7) + s0;   \
        s2 ^= s0;                           \
        s3 ^= s1;                           \
        __typeof__(s1) shifted = s1 << 9;   \
        s1 ^= s2;                           \
        s0 ^= s3;                           \
        s2 ^= shifted;                      \
        s3 = ROTATE(s3, 11);                \
    } while (0)

#endif
