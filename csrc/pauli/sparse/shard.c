#include "shard.h"

#include <math.h>

enum { SAMPLING_TRIES = 4, BATCH = 256 };

void shard_release(shard *self)
{
    void *blocks[] = {self->weights, self->keys,    self->rows,   self->planes, self->planed,
                      self->masks,   self->touched, self->active, self->table};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        heap_release(self->heap, blocks[i]);
    *self = (shard){.heap = self->heap, .cache = self->cache};
}

void shard_forget(shard *self)
{
    memset(self->planed, 0, self->words * sizeof *self->planed);
    self->count = self->padded = self->tabled = 0;
    self->table_bits = 0;
}

nmc_status shard_clear(shard *self, size_t words, size_t count)
{
    if (words != self->words || self->capacity > 16 * MAX(count, 8192))
        shard_release(self);
    self->words = words;
    if (!self->planed)
        ALLOCATE(self->heap, self->planed, words);
    shard_forget(self);
    return shard_reserve(self, count);
}

nmc_status shard_reserve(shard *self, size_t count)
{
    if (count < self->capacity)
        return NMC_OK;
    if (count > INT32_MAX / 2)
        return NMC_OVER_MEMORY;
    size_t kept = self->count ? self->capacity : 0, words = self->words;
    size_t capacity = ((count + count / 4) / TILE + 1) * TILE;
    RESIZE(self->heap, self->weights, kept, capacity);
    RESIZE(self->heap, self->keys, kept, capacity);
    RESIZE(self->heap, self->rows, kept * words, capacity * words);
    RESIZE(self->heap, self->planes, kept / TILE * plane_stride(words),
           capacity / TILE * plane_stride(words));
    RESIZE(self->heap, self->masks, kept / BLOCK * MAX_PROBES, capacity / BLOCK * MAX_PROBES);
    RESIZE(self->heap, self->touched, kept / BLOCK, capacity / BLOCK);
    RESIZE(self->heap, self->active, kept, capacity + 4); /* it is written in fours */
    self->capacity = capacity;
    return NMC_OK;
}

nmc_status shard_index(shard *self)
{
    size_t count = self->count;
    if (!self->table_bits || slots_for(count) > (size_t)1 << self->table_bits) {
        self->table_bits = 64 - __builtin_clzll((count < 1 << 15 ? 8 : 2) * count + 15);
        size_t size = (size_t)1 << self->table_bits;
        if (size > self->table_capacity) {
            heap_release(self->heap, self->table);
            self->table = NULL;
            self->table_capacity = 0;
            ALLOCATE(self->heap, self->table, size);
            self->table_capacity = size;
        }
        memset(self->table, 0, size * sizeof *self->table);
        self->tabled = 0;
    }
    const int bits = self->table_bits;
    const uint64_t *keys = self->keys;
    uint32_t *table = self->table, mask = (uint32_t)((UINT64_C(1) << bits) - 1);
    for (size_t first = self->tabled; first < count; first += BATCH) {
        uint32_t slots[BATCH], taken[BATCH], size = (uint32_t)MIN(count - first, BATCH);
        for (uint32_t n = 0; n < size; n++) {
            slots[n] = (uint32_t)table_slot(keys[first + n], bits);
            __builtin_prefetch(table + slots[n], 1);
        }
        /* Most find their slot free. A branch on that would often be mispredicted. */
        uint32_t waiting = 0;
        for (uint32_t n = 0; n < size; n++) {
            uint32_t held = table[slots[n]];
            table[slots[n]] = held | (((uint32_t)first + n + 1) & -(uint32_t)!held);
            taken[waiting] = n;
            waiting += held != 0;
        }
        for (const uint32_t *n = taken; n < taken + waiting; n++)
            enter_in_table(table, mask, slots[*n] + 1, first + *n);
    }
    self->tabled = self->count;
    return NMC_OK;
}

/* The next marked particle from a random place on; `marks` has one. */
static size_t random_marked(const uint64_t *marks, size_t blocks, uint64_t *random)
{
    size_t place = (size_t)(draw_uniform(random) * (double)(blocks * BLOCK)), block = place / BLOCK;
    uint64_t word = marks[block] & UINT64_MAX << place % BLOCK;
    while (!word)
        word = marks[block = block + 1 < blocks ? block + 1 : 0];
    return block * BLOCK + (size_t)__builtin_ctzll(word);
}

/* Each place in the reservoir is taken with this step's fraction of the total so far. */
size_t count_samples(shard_job *job, sample_kind sample, double amount)
{
    if (!(amount > 0))
        return 0;
    reservoir *own = &job->reservoirs[sample];
    own->total += amount;
    double expected = amount / own->total * (double)own->count;
    return MIN((size_t)(expected + draw_uniform(&job->random)), own->count);
}

void sample_dropped(const shard *self, shard_job *job, int32_t index, size_t blocks, size_t count)
{
    const uint64_t *marks = self->touched;
    const reservoir own = job->reservoirs[BY_NORM2];
    size_t place = (size_t)(draw_uniform(&job->random) * (double)own.count);
    for (size_t i = 0; i < count; i++) {
        /* The largest of a few stands in for a choice by squared weight. */
        size_t chosen = random_marked(marks, blocks, &job->random);
        for (int try = 1; try < SAMPLING_TRIES; try++) {
            size_t other = random_marked(marks, blocks, &job->random);
            chosen = fabs(self->weights[other]) > fabs(self->weights[chosen]) ? other : chosen;
        }
        discard *g = discard_at(job->discards, own.first + (place + i) % own.count);
        *g = (discard){.damping = 1, .random = scramble(job->random + i), .next = index + 1};
        copy_row(g->row, job->discards->words, self->rows + chosen * self->words, self->words);
        if (self->weights[chosen] != 0 || draw_uniform(&g->random) < 0.5)
            jump_within_orbit(&job->steps[index], g);
    }
}

static double size_below(const shard *self, size_t index, double limit)
{
    return fabs(self->weights[index]) < limit ? fabs(self->weights[index]) : 0;
}

/* A few large weights may hold most of the sum, so this draws by size, in one systematic sweep. */
void sample_erasures(const shard *self, shard_job *job, int32_t index, size_t blocks, size_t count,
                     double lost)
{
    const step *s = &job->steps[index];
    const double limit = job->cutoff / s->largest_erasure;
    const reservoir own = job->reservoirs[ERASURES];
    size_t place = (size_t)(draw_uniform(&job->random) * (double)own.count), taken = 0;
    double total = 0;
    for (size_t block = 0; block < blocks; block++)
        EACH_BIT (i, self->touched[block])
            total += size_below(self, block * BLOCK + i, limit);
    double spacing = total / (double)count, left = spacing * draw_uniform(&job->random);
    for (size_t block = 0; block < blocks && taken < count; block++)
        EACH_BIT (i, self->touched[block]) {
            const size_t chosen = block * BLOCK + i;
            for (left -= size_below(self, chosen, limit); left < 0 && taken < count;
                 left += spacing) {
                discard *g = discard_at(job->discards, own.first + place++ % own.count);
                *g = (discard){.random = scramble(job->random + taken++),
                               .next = index + 1,
                               .sample = ERASURES};
                copy_row(g->row, job->discards->words, self->rows + chosen * self->words,
                         self->words);
                /* The rest of what the step lost does not belong in this sample. */
                g->damping = fmin(take_erasure(s, g) * total / lost, 1);
            }
        }
}
