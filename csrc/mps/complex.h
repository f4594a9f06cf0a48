/* Complex numbers as plain pairs. C's own type checks each product for NaN, which stops loops from
 * being vectorised. */
#ifndef NMC_MPS_COMPLEX_H
#define NMC_MPS_COMPLEX_H

#include <stdbool.h>

typedef struct {
    double re, im;
} cx;

static inline cx cx_add(cx a, cx b) { return (cx){a.re + b.re, a.im + b.im}; }
static inline cx cx_subtract(cx a, cx b) { return (cx){a.re - b.re, a.im - b.im}; }
static inline cx cx_conjugate(cx a) { return (cx){a.re, -a.im}; }
static inline cx cx_scale(cx a, double factor) { return (cx){factor * a.re, factor * a.im}; }
static inline double cx_square(cx a) { return a.re * a.re + a.im * a.im; }
static inline bool cx_is_zero(cx a) { return a.re == 0 && a.im == 0; }

static inline cx cx_times(cx a, cx b)
{
    return (cx){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* a · b + c · d. */
static inline cx cx_dot(cx a, cx b, cx c, cx d) { return cx_add(cx_times(a, b), cx_times(c, d)); }

#endif
