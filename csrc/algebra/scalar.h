/* Numbers of a type that is only known at run time. */
#ifndef NMC_ALGEBRA_SCALAR_H
#define NMC_ALGEBRA_SCALAR_H

#include "algebra/algebra.h"

/* A real number as a scalar of any type. */
typedef union {
    float singles[2];
    double doubles[2];
} scalar;

static inline scalar scalar_of(const algebra *la, double value)
{
    return la->scalars->is_double ? (scalar){.doubles = {value, 0}}
                                  : (scalar){.singles = {(float)value, 0}};
}

static inline size_t parts(const algebra *la) { return la->scalars->is_complex ? 2 : 1; }

static inline double real_at(const algebra *la, const void *data, size_t index)
{
    return la->scalars->is_double ? ((const double *)data)[index] : ((const float *)data)[index];
}

static inline void set_real(const algebra *la, void *data, size_t index, double value)
{
    if (la->scalars->is_double)
        ((double *)data)[index] = value;
    else
        ((float *)data)[index] = (float)value;
}

#endif
