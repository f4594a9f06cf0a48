#include "population.h"

enum { MIN_RECORDS = 4, BATCH = 32, MAX_SLAB_BYTES = 8 << 20 };

void pool_init(page_pool *self, heap *memory, size_t full_words)
{
    size_t words = MAX((PAGE_BYTES - sizeof(page)) / 8, MIN_RECORDS * (full_words + 2));
    *self = (page_pool){.heap = memory, .page_words = words, .slabs = {.heap = memory}};
    pthread_mutex_init(&self->lock, NULL);
}

void pool_destroy(page_pool *self) { pthread_mutex_destroy(&self->lock); }

static size_t move_pages(page **from, page **to, size_t most)
{
    size_t moved = 0;
    for (; *from && moved < most; moved++) {
        page *p = *from;
        *from = p->next;
        p->next = *to;
        *to = p;
    }
    return moved;
}

/* Each slab adds an eighth to the pool. The caller's thread touches it first, outside the lock. */
static nmc_status refill(page_cache *cache)
{
    page_pool *pool = cache->pool;
    size_t bytes = sizeof(page) + 8 * pool->page_words, count = 0;
    void *slab = NULL;
    nmc_status status = NMC_OK;
    pthread_mutex_lock(&pool->lock);
    cache->count = move_pages(&pool->spare, &cache->spare, BATCH);
    if (!cache->count) {
        count = MAX(BATCH, MIN(pool->slab_pages / 8, MAX_SLAB_BYTES / bytes));
        status = arena_take(&pool->slabs, count * bytes, &slab);
        pool->slab_pages += count;
    }
    pthread_mutex_unlock(&pool->lock);
    TRY(status);
    for (cache->count += count; count-- > 0;) {
        page *p = (page *)(void *)((char *)slab + count * bytes);
        p->next = cache->spare;
        cache->spare = p;
    }
    return NMC_OK;
}

nmc_status extend_chain(chain *self, page_cache *cache)
{
    if (!cache->spare)
        TRY(refill(cache));
    page *p = cache->spare;
    cache->spare = p->next;
    cache->count--;
    p->next = NULL;
    p->count = 0;
    *(self->last ? &self->last->next : &self->first) = p;
    self->last = p;
    self->pages++;
    return NMC_OK;
}

void release_page(page_cache *cache, page *p)
{
    p->next = cache->spare;
    cache->spare = p;
    if (++cache->count > 8 * BATCH) {
        pthread_mutex_lock(&cache->pool->lock);
        cache->count -= move_pages(&cache->spare, &cache->pool->spare, BATCH);
        pthread_mutex_unlock(&cache->pool->lock);
    }
}

void release_chain(page_cache *cache, chain *self)
{
    for (page *p = self->first, *next; p; p = next) {
        next = p->next;
        release_page(cache, p);
    }
    *self = (chain){0};
}

void join_chains(chain *self, chain *other)
{
    if (!other->first)
        return;
    *(self->last ? &self->last->next : &self->first) = other->first;
    self->last = other->last;
    self->count += other->count;
    self->pages += other->pages;
    *other = (chain){0};
}

nmc_status add_particle(population *self, page_cache *cache, double weight, uint64_t key,
                        const uint64_t *row)
{
    particle *made;
    TRY(append_particle(&self->particles, cache, self->words, &made));
    made->weight = weight;
    made->key = key;
    for (size_t w = 0; w < self->words; w++)
        self->support[w] |= made->row[w] = row[w];
    return NMC_OK;
}
