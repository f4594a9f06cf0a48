/* The linker's --wrap routes the library's allocations through here. */
#include <stdatomic.h>

#include "check.h"

static atomic_long successes_left = -1;

void fail_allocations_after(long count) { successes_left = count; }

static int may_allocate(void)
{
    long left = successes_left;
    while (left > 0 && !atomic_compare_exchange_weak(&successes_left, &left, left - 1)) {
    }
    return left != 0;
}

#define WRAP(name, parameters, arguments) \
    void *__real_##name parameters;       \
    void *__wrap_##name parameters;       \
    void *__wrap_##name parameters { return may_allocate() ? __real_##name arguments : NULL; }

WRAP(malloc, (size_t size), (size))
WRAP(calloc, (size_t count, size_t size), (count, size))
WRAP(realloc, (void *block, size_t size), (block, size))
WRAP(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
