/* The series that carry a state through an interval in which each waveform is one polynomial. */
#ifndef NMC_FLOW_SERIES_H
#define NMC_FLOW_SERIES_H

#include <float.h>

#include "flow/passes.h"

/* A part's waveform on the interval, in powers of a u that runs from 0 to 1 over it. */
typedef struct {
    double whole[MAX_POWERS];
    double step[MAX_POWERS]; /* the same for one step of Taylor's series */
} polynomial;

typedef struct {
    workspace work;
    void *state;
    double norm, error;
    int is_double;
    const nmc_flow_part *parts;
    polynomial *waveforms;
    int count;
} evolution;

/* The rounding of one operation. */
static inline double rounding_of(const evolution *self)
{
    return (self->is_double ? DBL_EPSILON : FLT_EPSILON) / 2;
}

/* Of a part's range, along the real axis (0) or the imaginary one (1). */
static inline double half_width(const nmc_flow_part *part, int axis)
{
    return (part->range.high[axis] - part->range.low[axis]) / 2;
}

/* -i factor A in, less the centre of A's range, which changes only the state's phase and norm. */
static inline product centred_product(const nmc_flow_part *part, double factor, const void *in,
                                      void *out)
{
    const nmc_range *range = &part->range;
    return (product){
        .op = part->op,
        .in = in,
        .out = out,
        .factor = factor,
        .shift = {(range->low[0] + range->high[0]) / 2, (range->low[1] + range->high[1]) / 2}};
}

/* Rewrites p(u) as p(offset + scale · u). */
void shift_polynomial(double *coefficients, double offset, double scale);

/* For constant waveforms. */
nmc_status evolve_by_faber(evolution *self, double duration);
nmc_status evolve_by_taylor(evolution *self, double duration);

#endif
