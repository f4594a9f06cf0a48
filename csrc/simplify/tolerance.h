/* The error that the simplifier may make in all.
 *
 * A cost is the angle by which a gate is changed. That moves a value by at most the angle times the
 * observable's norm, so costs add up to a bound. */
#ifndef NMC_SIMPLIFY_TOLERANCE_H
#define NMC_SIMPLIFY_TOLERANCE_H

#include <math.h>

/* Changes are chosen to stay within this. One is charged only once made, and may then cost a little
 * more, so a result is given up only at twice as much. */
#define TOTAL_TOLERANCE 3e-10

/* The rounding in any product of a few gates. It is not counted. */
#define ROUNDING 1e-14

/* A transpiler may change a gate by so much, which leaves a remnant where its inverse meets it. */
#define REMNANT 3e-4

typedef struct {
    double spent;
} tolerance;

/* One change gets only a share of what is left, so that the first few cannot use it up. */
static inline int can_afford(const tolerance *self, double cost)
{
    return cost <=
           ROUNDING + (self->spent < TOTAL_TOLERANCE ? TOTAL_TOLERANCE - self->spent : 0) / 16;
}

static inline void spend(tolerance *self, double cost)
{
    self->spent += cost <= ROUNDING ? 0 : cost - ROUNDING;
}

static inline int is_overspent(const tolerance *self)
{
    return !(self->spent <= 2 * TOTAL_TOLERANCE);
}

static inline int try_to_spend(tolerance *self, double cost)
{
    if (!can_afford(self, cost))
        return 0;
    spend(self, cost);
    return 1;
}

#endif
