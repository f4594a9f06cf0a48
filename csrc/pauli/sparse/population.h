/* The particles between steps: records of a weight, a key and a row, in small pages. Pages that
 * have been read are written again at once, so reordering a population takes little more than it
 * holds. */
#ifndef NMC_PAULI_SPARSE_POPULATION_H
#define NMC_PAULI_SPARSE_POPULATION_H

#include <string.h>

#include "pauli/support/algebra.h"
#include "support/heap.h"

enum { PAGE_BYTES = 2048 }; /* or more, for very long rows */

typedef struct {
    double weight;
    uint64_t key, row[];
} particle;

typedef struct page {
    struct page *next;
    size_t count;
    uint64_t data[];
} page;

typedef struct {
    page *first, *last;
    size_t count, pages;
} chain;

typedef struct {
    heap *heap;
    pthread_mutex_t lock;
    size_t page_words, slab_pages;
    page *spare;
    arena slabs;
} page_pool;

/* One thread's access to the pool. */
typedef struct {
    page_pool *pool;
    page *spare;
    size_t count;
} page_cache;

/* Σ |w| and Σ w² over dropped weights. */
typedef struct {
    double sum, norm2;
} loss;

typedef struct {
    size_t words;      /* of each row; the later ones are all zero */
    chain particles;   /* no two have one row */
    uint64_t *support; /* a bit is set in this full row if it may be set in any particle's */
} population;

void pool_init(page_pool *self, heap *memory, size_t full_words);
void pool_destroy(page_pool *self);

nmc_status extend_chain(chain *self, page_cache *cache);
void release_page(page_cache *cache, page *p);
void release_chain(page_cache *cache, chain *self);
void join_chains(chain *self, chain *other);

NMC_INLINE void prefetch_page(const page *p)
{
    for (size_t offset = 0; p && offset < PAGE_BYTES; offset += 64)
        __builtin_prefetch((const char *)p + offset);
}

NMC_INLINE particle *particle_at(page *p, size_t index, size_t words)
{
    return (particle *)(void *)(p->data + index * (words + 2));
}

NMC_INLINE nmc_status append_particle(chain *self, page_cache *cache, size_t words, particle **made)
{
    if (!self->last || (self->last->count + 1) * (words + 2) > cache->pool->page_words)
        TRY(extend_chain(self, cache));
    self->count++;
    *made = particle_at(self->last, self->last->count++, words);
    return NMC_OK;
}

NMC_INLINE void copy_row(uint64_t *restrict to, size_t to_words, const uint64_t *restrict from,
                         size_t from_words)
{
    for (size_t w = 0; w < to_words; w++)
        to[w] = w < from_words ? from[w] : 0;
}

NMC_INLINE int same_row(const uint64_t *a, const uint64_t *b, size_t words)
{
    uint64_t difference = 0;
    for (size_t w = 0; w < words; w++)
        difference |= a[w] ^ b[w];
    return !difference;
}

/* Adds one particle, whose row has at least the population's words. */
nmc_status add_particle(population *self, page_cache *cache, double weight, uint64_t key,
                        const uint64_t *row);

#endif
