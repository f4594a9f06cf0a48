/* An allocator with a budget. It owns its blocks, so a failed run cleans up with one call. */
#ifndef NMC_SUPPORT_HEAP_H
#define NMC_SUPPORT_HEAP_H

#include <pthread.h>

#include "nmc.h"

#define TRY(call)                                                                                  \
    do {                                                                                           \
        nmc_status tried_ = (call);                                                                \
        if (tried_ != NMC_OK)                                                                      \
            return tried_;                                                                         \
    } while (0)

/* Points `target` at `count` items, aligned to 64 bytes, or returns the failure from the caller. */
#define ALLOCATE(heap, target, count) ASSIGN_(heap, target, count, 0)
#define ALLOCATE_ZEROS(heap, target, count) ASSIGN_(heap, target, count, 1)
#define ASSIGN_(heap, target, count, zeroed)                                                       \
    do {                                                                                           \
        void *block_;                                                                              \
        TRY(heap_allocate(heap, (size_t)(count) * sizeof *(target), zeroed, &block_));             \
        (target) = block_;                                                                         \
    } while (0)

/* Moves the first `kept` items of `target` to a new block of `count`. */
#define RESIZE(heap, target, kept, count)                                                          \
    do {                                                                                           \
        void *block_ = (target);                                                                   \
        TRY(heap_resize(heap, (size_t)(kept) * sizeof *(target),                                   \
                        (size_t)(count) * sizeof *(target), &block_));                             \
        (target) = block_;                                                                         \
    } while (0)

typedef struct heap_block heap_block;

typedef struct {
    pthread_mutex_t lock;
    heap_block *blocks;
    size_t used, peak, limit;
} heap;

void heap_init(heap *self, size_t limit);
void heap_destroy(heap *self);
nmc_status heap_allocate(heap *self, size_t bytes, int zeroed, void **block);
nmc_status heap_resize(heap *self, size_t kept, size_t bytes, void **block);
void heap_release(heap *self, void *block);

/* Many small allocations that are released together. */
typedef struct {
    heap *heap;
    void *chunks;
    char *next, *end;
} arena;

#define TAKE(arena, target, count)                                                                 \
    do {                                                                                           \
        void *block_;                                                                              \
        TRY(arena_take(arena, (size_t)(count) * sizeof *(target), &block_));                       \
        (target) = block_;                                                                         \
    } while (0)

nmc_status arena_take(arena *self, size_t bytes, void **block);
void arena_release(arena *self);

#endif
