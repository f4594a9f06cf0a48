/* Sixteen particles side by side, and the kernels that move and read them.
 *
 * Each lane has a generator of its own, and every kernel does the same arithmetic in the same
 * order, so that all of them give the same bits in the lanes that are in use. */
#ifndef NMC_MARKOV_LANES_H
#define NMC_MARKOV_LANES_H

#include "markov/chain.h"

enum { LANES = NMC_MARKOV_LANES };

typedef uint8_t lane_states[LANES];

typedef struct {
    uint32_t generators[4][LANES]; /* xoshiro128++, by Blackman and Vigna */
    uint64_t schedule, ties;       /* streams that the lanes share */
    uint32_t used;
    lane_states *states; /* [qubit] */
} lanes;

typedef struct {
    /* Applies `count` sites: in order from `first`, or if the layer is a flow, drawn at random. */
    void (*move)(lanes *, const table_store *, const layer *, uint32_t first, uint32_t count);
    /* The sum over the lanes of `signs` times an observable. */
    double (*read)(const lanes *, const nmc_markov_meter *, uint32_t observable,
                   const float *signs);
} lane_kernel;

extern const lane_kernel nmc_lanes_portable, nmc_lanes_avx2, nmc_lanes_avx512;

NMC_INLINE site next_site(const layer *from, int is_flow, uint32_t index, uint64_t *schedule)
{
    return from->sites[is_flow ? alias_draw(from->schedule, from->count, schedule) : index];
}

/* One site on each lane, given the lanes' random words. The vector kernels come here on a tie. */
NMC_INLINE void move_each_lane(lanes *group, const table_store *tables, site at,
                               const uint32_t *randoms, uint32_t used)
{
    const table_store store = *tables; /* a copy, which the byte stores below cannot alias */
    uint8_t *a = group->states[at.a], *b = group->states[at.b];
    for (uint32_t lane = 0; lane < used; lane++) {
        uint32_t row = a[lane] + store.num_states * b[lane];
        uint8_t outcome = table_draw(&store, at, row, randoms[lane], &group->ties);
        a[lane] = outcome & 15;
        b[lane] = outcome >> 4;
    }
}

#endif
