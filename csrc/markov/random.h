/* Random numbers, and draws from fixed distributions in constant time. */
#ifndef NMC_MARKOV_RANDOM_H
#define NMC_MARKOV_RANDOM_H

#include "support/random.h"

__extension__ typedef unsigned __int128 wide_product;

/* Wang Yi's wyrand, which takes half the instructions. */
NMC_INLINE uint64_t random_next(uint64_t *stream)
{
    *stream += 0xa0761d6478bd642fu;
    wide_product product = (wide_product)*stream * (*stream ^ 0xe7037ed1a0b428dbu);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

/* Splits random bits into an index below `count` and a fresh fraction of 2^64. */
NMC_INLINE uint32_t random_index(uint64_t bits, uint32_t count, uint64_t *fraction)
{
    wide_product product = (wide_product)bits * count;
    *fraction = (uint64_t)product;
    return (uint32_t)(product >> 64);
}

/* Walker's alias method: slot i stands for i with probability keep / 2^64, else for its alias. */
typedef struct {
    uint64_t keep;
    uint32_t alias;
} alias_slot;

/* Overwrites `weights`, which are not negative and not all 0. */
void nmc_alias_fill(alias_slot *slots, double *weights, uint32_t count);

NMC_INLINE uint32_t alias_draw(const alias_slot *slots, uint32_t count, uint64_t bits)
{
    uint64_t fraction;
    uint32_t own = random_index(bits, count, &fraction);
    uint32_t aliased = -(uint32_t)(fraction >= slots[own].keep); /* a branch would mispredict */
    return own ^ ((own ^ slots[own].alias) & aliased);
}

typedef struct {
    double mean, at_mode;
} poisson;

poisson nmc_poisson(double mean);
uint32_t nmc_poisson_draw(const poisson *law, uint64_t *stream);

#endif
