#include <string.h>

#include "markov/lanes.h"

/* The compiler's own vectors, which become SSE2 or NEON. A kernel step takes two of each. */
typedef uint32_t words __attribute__((vector_size(16)));
typedef uint16_t halves __attribute__((vector_size(16)));
typedef uint8_t bytes __attribute__((vector_size(8)));

static void move_one_lane(lanes *group, const table_store *tables, const site *sites,
                          uint32_t count)
{
    lanes own = *group; /* copies, which the stores of states cannot alias */
    const table_store store = *tables;
    uint32_t(*s)[GENERATORS] = own.generators;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t random;
        NEXT_RANDOM(random, s[0][0], s[1][0], s[2][0], s[3][0]);
        move_each_lane(&own, &store, sites[i], &(uint16_t){(uint16_t)random}, 1);
    }
    *group = own;
}

NMC_INLINE halves load_states(const uint8_t *states)
{
    bytes narrow;
    memcpy(&narrow, states, sizeof narrow);
    return __builtin_convertvector(narrow, halves);
}

NMC_INLINE void store_states(uint8_t *states, halves wide)
{
    bytes narrow = __builtin_convertvector(wide, bytes);
    memcpy(states, &narrow, sizeof narrow);
}

/* The four bits of a word for each lane of one half, under a mask. */
NMC_INLINE halves spread(uint64_t bits, int half, uint16_t mask)
{
    bits >>= 4 * half;
    return load_states((const uint8_t *)&bits) & mask;
}

NMC_INLINE void shuffle_lanes(lanes *group, site at, uint16_t num_states, const uint8_t *outcomes,
                              uint64_t slots, int initial)
{
    uint64_t random_rows = initial ? random_next(&group->shuffles) : 0;
    for (int half = 0; half < 2; half++) {
        uint8_t *a = group->states[at.a] + 8 * half, *b = group->states[at.b] + 8 * half;
        halves rows = initial ? spread(random_rows, half, INITIAL_ROWS - 1)
                              : load_states(a) + num_states * load_states(b);
        halves i = rows * SHUFFLE_SLOTS + spread(slots, half, SHUFFLE_SLOTS - 1);
        halves found = {outcomes[i[0]], outcomes[i[1]], outcomes[i[2]], outcomes[i[3]],
                        outcomes[i[4]], outcomes[i[5]], outcomes[i[6]], outcomes[i[7]]};
        store_states(a, found & 15);
        store_states(b, found >> 4);
    }
}

static void move(lanes *group, const table_store *tables, const site *sites, uint32_t count,
                 int initial)
{
    if (group->used == 1) {
        move_one_lane(group, tables, sites, count);
        return;
    }
    words s[4][2];
    memcpy(s, group->generators, sizeof s);
    const uint16_t num_states = (uint16_t)tables->num_states;
    for (uint32_t i = 0; i < count; i++) {
        site at = sites[i];
        uint8_t *a = group->states[at.a], *b = group->states[at.b];
        if (at.shuffle) {
            const shuffle_table *table = &tables->shuffles[at.shuffle - 1];
            shuffle_draw draw = draw_shuffle(&group->shuffles);
            if (draw.choice < table->count) {
                shuffle_lanes(group, at, num_states, table->outcomes[draw.choice], draw.slots,
                              initial);
                continue;
            }
            at.table = table->remainder;
        }
        const uint32_t *heads = tables->heads + at.table;
        words randoms[2];
        halves outcomes[2], ties = {0};
#pragma GCC unroll 2
        for (int half = 0; half < 2; half++) {
            NEXT_RANDOM(randoms[half], s[0][half], s[1][half], s[2][half], s[3][half]);
            halves random = (halves)randoms[half];
            halves rows = load_states(a + 8 * half) + num_states * load_states(b + 8 * half);
            halves slots = rows * at.num_slots + (random & (uint16_t)(at.num_slots - 1));
            words even = {heads[slots[0]], heads[slots[2]], heads[slots[4]], heads[slots[6]]};
            words odd = {heads[slots[1]], heads[slots[3]], heads[slots[5]], heads[slots[7]]};
            halves threshold = (halves)(even >> 16 | (odd & 0xffff0000));
            halves both = (halves)((even & 0xffff) | odd << 16), own = (halves)(random < threshold);
            outcomes[half] = (own & both >> 8) | (~own & both);
            ties |= (halves)(random == threshold);
        }
        uint64_t tied[2];
        memcpy(tied, &ties, sizeof tied);
        if (__builtin_expect((tied[0] | tied[1]) != 0, 0)) {
            uint16_t each[LANES];
            move_each_lane(group, tables, at, memcpy(each, randoms, sizeof each), group->used);
            continue;
        }
        for (int half = 0; half < 2; half++) {
            store_states(a + 8 * half, outcomes[half] & 15);
            store_states(b + 8 * half, outcomes[half] >> 4 & 15);
        }
    }
    memcpy(group->generators, s, sizeof s);
}

static double read_observable(const lanes *group, const nmc_markov_chain *chain,
                              uint32_t observable, const int8_t *signs)
{
    const nmc_markov_observable_table *table = &chain->observables;
    double sums[LANES] = {0};
    for (uint32_t term = table->term_starts[observable]; term < table->term_starts[observable + 1];
         term++) {
        float products[LANES];
        for (int lane = 0; lane < LANES; lane++)
            products[lane] = signs[lane];
        for (uint32_t i = table->factor_starts[term]; i < table->factor_starts[term + 1]; i++) {
            const float *readings = table->readings + table->factors[i] % 4 * NMC_MARKOV_MAX_STATES;
            const uint8_t *states = group->states[table->factors[i] / 4];
            for (int lane = 0; lane < LANES; lane++)
                products[lane] *= readings[states[lane]];
        }
        for (int lane = 0; lane < LANES; lane++)
            sums[lane] += table->weights[term] * products[lane];
    }
    for (int half = LANES / 2; half; half /= 2)
        for (int lane = 0; lane < half; lane++)
            sums[lane] += sums[lane + half];
    return sums[0];
}

static double count_observable(const lanes *group, const nmc_markov_chain *chain,
                               uint32_t observable, const int8_t *signs)
{
    double sum = 0;
    for (const term_run *run = chain->runs + chain->run_starts[observable];
         run < chain->runs + chain->run_starts[observable + 1]; run++) {
        const uint32_t *factor = run->factors;
        int count = 0;
        for (uint32_t term = 0; term < run->count; term++) {
            int8_t products[LANES];
            memcpy(products, signs, sizeof products);
            for (uint32_t i = 0; i < run->length; i++, factor++) {
                const int8_t *readings = chain->unit_readings[*factor % 4];
                const uint8_t *states = group->states[*factor / 4];
                for (int lane = 0; lane < LANES; lane++)
                    products[lane] = (int8_t)(products[lane] * readings[states[lane]]);
            }
            for (int lane = 0; lane < LANES; lane++)
                count += products[lane];
        }
        sum += run->weight * count;
    }
    return sum;
}

const lane_kernel nmc_lanes_portable = {move, read_observable, count_observable};
