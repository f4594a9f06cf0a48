#include "support/heap.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { ALIGNMENT = 64, HUGE_PAGE = 2 << 20, ARENA_CHUNK = 32 << 10 };

struct heap_block {
    heap_block *previous, *next;
    size_t bytes;
};

void heap_init(heap *self, size_t limit)
{
    *self = (heap){.limit = limit};
    pthread_mutex_init(&self->lock, NULL);
}

void heap_destroy(heap *self)
{
    while (self->blocks)
        heap_release(self, (char *)self->blocks + ALIGNMENT);
    pthread_mutex_destroy(&self->lock);
}

static void prefer_huge_pages(heap_block *block)
{
#ifdef MADV_HUGEPAGE
    size_t skip = -(uintptr_t)block % HUGE_PAGE;
    if (block->bytes >= skip + HUGE_PAGE)
        madvise((char *)block + skip, (block->bytes - skip) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#else
    (void)block;
#endif
}

nmc_status heap_allocate(heap *self, size_t bytes, int zeroed, void **block)
{
    size_t total = (bytes + 2 * ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    pthread_mutex_lock(&self->lock);
    int allowed = total >= bytes && total <= self->limit - self->used;
    heap_block *header = allowed ? aligned_alloc(ALIGNMENT, total) : NULL;
    if (header) {
        *header = (heap_block){NULL, self->blocks, total};
        if (self->blocks)
            self->blocks->previous = header;
        self->blocks = header;
        self->used += total;
        if (self->used > self->peak)
            self->peak = self->used;
    }
    pthread_mutex_unlock(&self->lock);
    if (!header)
        return allowed ? NMC_NO_MEMORY : NMC_OVER_MEMORY;
    prefer_huge_pages(header);
    *block = (char *)header + ALIGNMENT;
    if (zeroed)
        memset(*block, 0, bytes);
    return NMC_OK;
}

nmc_status heap_resize(heap *self, size_t kept, size_t bytes, void **block)
{
    void *old = *block;
    TRY(heap_allocate(self, bytes, 0, block));
    if (kept)
        memcpy(*block, old, kept);
    heap_release(self, old);
    return NMC_OK;
}

void heap_release(heap *self, void *block)
{
    if (!block)
        return;
    heap_block *header = (heap_block *)(void *)((char *)block - ALIGNMENT);
    pthread_mutex_lock(&self->lock);
    *(header->previous ? &header->previous->next : &self->blocks) = header->next;
    if (header->next)
        header->next->previous = header->previous;
    self->used -= header->bytes;
    pthread_mutex_unlock(&self->lock);
    free(header);
}

nmc_status arena_take(arena *self, size_t bytes, void **block)
{
    bytes = (bytes + 15) / 16 * 16;
    if (!self->next || bytes > (size_t)(self->end - self->next)) {
        size_t size = bytes > ARENA_CHUNK ? bytes : ARENA_CHUNK;
        void *chunk;
        TRY(heap_allocate(self->heap, size + ALIGNMENT, 0, &chunk));
        *(void **)chunk = self->chunks;
        self->chunks = chunk;
        self->next = (char *)chunk + ALIGNMENT;
        self->end = self->next + size;
    }
    *block = self->next;
    self->next += bytes;
    return NMC_OK;
}

void arena_release(arena *self)
{
    while (self->chunks) {
        void *chunk = self->chunks;
        self->chunks = *(void **)chunk;
        heap_release(self->heap, chunk);
    }
    self->next = self->end = NULL;
}
