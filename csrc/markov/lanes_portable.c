#include <string.h>

#include "markov/lanes.h"

NMC_INLINE uint32_t rotate(uint32_t word, int bits) { return word << bits | word >> (32 - bits); }

NMC_INLINE void move_lanes(lanes *group, const table_store *tables, const layer *from,
                           uint32_t first, uint32_t count, uint32_t used)
{
    uint32_t s[4][LANES], randoms[LANES];
    memcpy(s, group->generators, sizeof s);
    for (uint32_t i = first; i < first + count; i++) {
        site at = next_site(from, from->schedule != NULL, i, &group->schedule);
        for (uint32_t lane = 0; lane < used; lane++) {
            uint32_t s0 = s[0][lane], s1 = s[1][lane], s2 = s[2][lane] ^ s0, s3 = s[3][lane];
            randoms[lane] = rotate(s0 + s3, 7) + s0;
            s[0][lane] = s0 ^ s3 ^ s1;
            s[1][lane] = s1 ^ s2;
            s[2][lane] = s2 ^ s1 << 9;
            s[3][lane] = rotate(s3 ^ s1, 11);
        }
        move_each_lane(group, tables, at, randoms, used);
    }
    memcpy(group->generators, s, sizeof s);
}

static void move(lanes *group, const table_store *tables, const layer *from, uint32_t first,
                 uint32_t count)
{
    if (group->used == LANES)
        move_lanes(group, tables, from, first, count, LANES);
    else if (group->used == 1)
        move_lanes(group, tables, from, first, count, 1);
    else
        move_lanes(group, tables, from, first, count, group->used);
}

static double read_observable(const lanes *group, const nmc_markov_meter *meter,
                              uint32_t observable, const float *signs)
{
    double sums[LANES] = {0};
    for (uint32_t term = meter->term_starts[observable]; term < meter->term_starts[observable + 1];
         term++) {
        float products[LANES];
        memcpy(products, signs, sizeof products);
        for (uint32_t i = meter->factor_starts[term]; i < meter->factor_starts[term + 1]; i++) {
            const float *readings = meter->readings + meter->factors[i] % 4 * NMC_MARKOV_MAX_STATES;
            const uint8_t *states = group->states[meter->factors[i] / 4];
            for (int lane = 0; lane < LANES; lane++)
                products[lane] *= readings[states[lane]];
        }
        for (int lane = 0; lane < LANES; lane++)
            sums[lane] += meter->weights[term] * products[lane];
    }
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++)
            sums[lane] += sums[lane + half];
    return sums[0];
}

const lane_kernel nmc_lanes_portable = {move, read_observable};
