/* A shard is a part of the population that a run of steps never leaves, small enough to stay in one
 * core's cache while it takes them all. */
#ifndef NMC_PAULI_SPARSE_SHARD_H
#define NMC_PAULI_SPARSE_SHARD_H

#include "discards.h"
#include "population.h"

/* Each bit of the rows is kept a second time as a plane, with one bit for each particle. The XOR of
 * a few planes marks the particles that a step touches, without reading any of the others. */
enum { BLOCK = 64, TILE_BLOCKS = 8, TILE = BLOCK * TILE_BLOCKS };

/* One thread's working memory. A particle whose weight is zero keeps its place until it is stored.
 */
typedef struct {
    heap *heap;
    size_t words, count, capacity;
    double *weights; /* zero from `count` to the end of its tile */
    uint64_t *keys, *rows;
    size_t padded;    /* where those zeros end */
    uint64_t *planes; /* [tile][bit of the row][block] */
    size_t *planed;   /* by word: the particles in its planes */
    uint32_t *table;  /* open addressing: a particle's index + 1, or 0 */
    size_t table_capacity, tabled;
    int table_bits;
    uint64_t *masks;   /* [probe][block] */
    uint64_t *touched; /* [block] */
    uint32_t *active;  /* the particles whose moves reach the cut-off */
    page_cache cache;
} shard;

typedef struct dropped_sample dropped_sample;

/* Places for the discards of one sample. */
typedef struct {
    size_t first, count;
    double total; /* the amount that they stand for together */
} reservoir;

/* What one shard has to do, and what came of it. */
typedef struct {
    const step *steps;
    const int32_t *order; /* the indices of the steps to take */
    int32_t count;        /* of them; lowered if the shard outgrows `most_particles` */
    size_t most_particles, words, stored_words;
    double cutoff;
    nmc_allowance allowance; /* one of many shards cannot stop early, so it gives up past this */
    const nmc_halt *halt;
    chain particles;
    loss lost;
    double work;
    size_t peak;
    const discard_set *discards;
    reservoir reservoirs[SAMPLES];
    uint64_t random;
    dropped_sample *sample; /* or NULL */
} shard_job;

/* Empties the shard, and makes room for rows of so many words. */
nmc_status shard_clear(shard *self, size_t words, size_t count);
/* Empties it, and leaves its arrays as they are. */
void shard_forget(shard *self);
nmc_status shard_reserve(shard *self, size_t count);
/* Enters all particles in the table. */
nmc_status shard_index(shard *self);
void shard_release(shard *self);

/* How many discards a sample takes from a step that has just dropped this amount. */
size_t count_samples(shard_job *job, sample_kind sample, double amount);
/* Takes them from the touched particles, by norm2. */
void sample_dropped(const shard *self, shard_job *job, int32_t index, size_t blocks, size_t count);
/* The same for erasures and by size, from a step that has dropped the Σ |w| `lost`. */
void sample_erasures(const shard *self, shard_job *job, int32_t index, size_t blocks, size_t count,
                     double lost);

/* From a tile's planes to the next one's. The padding keeps them out of each other's cache sets. */
NMC_INLINE size_t plane_stride(size_t words) { return words * TILE + TILE_BLOCKS; }

NMC_INLINE size_t class_at(const uint64_t *masks, size_t blocks, int probes, size_t index)
{
    size_t a = probes == 1;
    for (int i = 0; probes > 1 && i < probes; i++)
        a |= (masks[(size_t)i * blocks + index / BLOCK] >> index % BLOCK & 1) << i;
    return a;
}

NMC_INLINE size_t table_slot(uint64_t key, int bits) { return key * GOLDEN >> (64 - bits); }

/* The table is sparse while it fits the cache, since each collision costs a second look. */
NMC_INLINE size_t slots_for(size_t count) { return (count < 1 << 15 ? 3 : 2) * count; }

/* Whether the table holds all particles, and would take so many more. */
NMC_INLINE int shard_has_slots(const shard *self, size_t more)
{
    return self->tabled == self->count && slots_for(self->count + more) <= (size_t)1
                                                                               << self->table_bits;
}

/* In the first free slot from this one on. */
NMC_INLINE void enter_in_table(uint32_t *table, uint32_t mask, uint32_t slot, size_t index)
{
    while (table[slot & mask])
        slot++;
    table[slot & mask] = (uint32_t)index + 1;
}

#endif
