#include "markov/random.h"

#include <math.h>

static uint32_t next_with(const double *weights, uint32_t from, uint32_t count, int surplus)
{
    while (from < count && (weights[from] >= 1) != surplus)
        from++;
    return from;
}

void nmc_alias_fill(alias_slot *slots, double *weights, uint32_t count)
{
    double total = 0;
    for (uint32_t i = 0; i < count; i++)
        total += weights[i];
    for (uint32_t i = 0; i < count; i++) {
        weights[i] = weights[i] / total * count;
        slots[i] = (alias_slot){0, i};
    }

    /* One pass pairs light slots with heavy ones. A heavy one that turns light is paired next. */
    uint32_t donor = next_with(weights, 0, count, 1);
    uint32_t scan = next_with(weights, 0, count, 0), short_one = scan;
    while (donor < count && short_one < count) {
        slots[short_one] = (alias_slot){(uint64_t)(weights[short_one] * 0x1p64), donor};
        weights[donor] = (weights[donor] - 1) + weights[short_one];
        uint32_t last_donor = donor;
        if (weights[donor] < 1)
            donor = next_with(weights, donor + 1, count, 1);
        if (donor != last_donor && last_donor < scan)
            short_one = last_donor;
        else
            short_one = scan = next_with(weights, scan + 1, count, 0);
    }
}

poisson nmc_poisson(double mean)
{
    double at_mode = exp(-mean);
    for (uint32_t k = 1; k <= (uint32_t)mean; k++)
        at_mode *= mean / k;
    return (poisson){mean, at_mode};
}

/* Inversion, outward from the mode: about sqrt(mean) steps. */
uint32_t nmc_poisson_draw(const poisson *law, uint64_t *stream)
{
    uint32_t mode = (uint32_t)law->mean;
    double left = unit_interval(random_next(stream)) - law->at_mode;
    double above = law->at_mode, below = law->at_mode;
    for (uint32_t step = 1; left > 0 && above > 0; step++) {
        above *= law->mean / (mode + step);
        if ((left -= above) <= 0)
            return mode + step;
        if (step <= mode) {
            below *= (mode - step + 1) / law->mean;
            if ((left -= below) <= 0)
                return mode - step;
        }
    }
    return mode;
}
