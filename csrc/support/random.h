/* Random numbers that depend on a seed and a counter alone. */
#ifndef NMC_SUPPORT_RANDOM_H
#define NMC_SUPPORT_RANDOM_H

#include "isa.h"
#include "nmc.h"

#define RANDOM_STEP 0x9e3779b97f4a7c15u

/* For seeding, where the inputs are alike: SplitMix64, by Steele, Lea and Flood. */
NMC_INLINE uint64_t random_seed(uint64_t *stream)
{
    uint64_t z = *stream += RANDOM_STEP;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return z ^ z >> 31;
}

/* Strictly between 0 and 1. */
NMC_INLINE double unit_interval(uint64_t word)
{
    return ((double)(int64_t)(word >> 12) + 0.5) * 0x1p-52;
}

/* That generator's number `index`, between 0 and 1. Threads may take them in any order. */
NMC_INLINE double random_fraction(uint64_t seed, uint64_t index)
{
    uint64_t stream = seed + index * RANDOM_STEP;
    return unit_interval(random_seed(&stream));
}

#endif
