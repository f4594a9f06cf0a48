/* Assertions and failing allocations for the C tests. Each test_*.c is a program of its own. */
#ifndef NMC_TESTS_CHECK_H
#define NMC_TESTS_CHECK_H

#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                       \
    do {                                                                       \
        if (!(condition)) {                                                    \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
            exit(1);                                                           \
        }                                                                      \
    } while (0)

/* After `count` more successes every malloc, calloc, realloc and aligned_alloc fails.
 * A negative count lifts the limit. */
void fail_allocations_after(long count);

#endif
