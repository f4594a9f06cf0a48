/* Particles and antiparticles, which move, branch and annihilate. */
#ifndef NMC_MARKOV_POPULATION_H
#define NMC_MARKOV_POPULATION_H

#include "markov/lanes.h"

/* Counts work, and now and then checks for cancellation and the deadline. */
typedef struct {
    const nmc_halt *halt;
    uint64_t work;
} pacer;

NMC_INLINE nmc_status pace(pacer *clock, uint64_t work)
{
    if ((clock->work += work) < 1 << 15)
        return NMC_OK;
    clock->work = 0;
    return nmc_poll(clock->halt);
}

/* A particle is a record of `stride` words: a hash, then the states, four bits a qubit. The hash is
 * the sum of state * key over the qubits, with even keys, plus 1 for an antiparticle.
 *
 * During a flow each particle is in the doubly linked list of its hash's bucket, and no two that
 * could annihilate are present. Particles are numbered from 1; number 0 ends a list. */
typedef struct {
    uint32_t count, capacity; /* the capacity depends on this group's history alone */
    uint32_t allocated, saved_count, saved_allocated;
    uint32_t stride, shift;
    size_t max_particles;
    uint64_t *records, *saved, *keys;
    uint32_t *next, *previous; /* the buckets' heads follow the particles in `next` */
    uint64_t stream, events;
} population;

nmc_status nmc_population_create(population *, uint32_t num_qubits, size_t max_bytes);
void nmc_population_free(population *);

void nmc_population_clear(population *, uint64_t stream);
/* Adds a particle for each lane in use. */
nmc_status nmc_population_add(population *, const lanes *, uint32_t num_qubits);
/* Copies up to sixteen particles, from `first` on, into the lanes: the observed qubits only. */
void nmc_population_unpack(const population *, const nmc_markov_chain *, uint32_t first, lanes *,
                           int8_t *signs);
nmc_status nmc_population_save(population *);
void nmc_population_restore(population *);

nmc_status nmc_population_gates(population *, const table_store *, const layer *, pacer *);
nmc_status nmc_population_flow(population *, const table_store *, const layer *, double start,
                               double time, pacer *);

#endif
