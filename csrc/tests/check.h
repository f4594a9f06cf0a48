/* Assertions and failing allocations for the C tests. Each test_*.c is a program of its own. */
#ifndef NMC_TESTS_CHECK_H
#define NMC_TESTS_CHECK_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                       \
    do {                                                                       \
        if (!(condition)) {                                                    \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
            exit(1);                                                           \
        }                                                                      \
    } while (0)

/* Whether so many successes are within five standard errors, or a few of a rare event. */
static inline int is_binomial(double successes, double trials, double chance)
{
    return fabs(successes - trials * chance) <= 5 * sqrt(fabs(trials * chance * (1 - chance))) + 2;
}

/* After `count` more successes every malloc, calloc, realloc and aligned_alloc fails.
 * A negative count lifts the limit. */
void fail_allocations_after(long count);

#endif
