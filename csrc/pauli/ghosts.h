/* Ghosts are a weighted sample of the dropped strings. Each walks on through the circuit by one
 * random branch at a time, to measure how much of it the noise would have left. They inform the
 * error bar only, never the value, and their random numbers depend on nothing but the problem. */
#ifndef NMC_PAULI_GHOSTS_H
#define NMC_PAULI_GHOSTS_H

#include "steps.h"

enum { GHOSTS_A_WALK = 64 };

typedef struct {
    double mass;    /* the squared weight that it stands for */
    double damping; /* of its amplitude so far */
    double misses;  /* Σ (1 - overlap²) over the qubits whose initial state it has met */
    uint64_t random;
    int64_t next; /* the first step that it still has to take */
    uint64_t row[];
} ghost;

typedef struct {
    size_t words, count, capacity;
    uint64_t *data;
    uint64_t random;
} ghost_set;

NMC_INLINE size_t ghost_stride(size_t words) { return sizeof(ghost) / 8 + words; }

NMC_INLINE ghost *ghost_at(const ghost_set *set, size_t index)
{
    return (ghost *)(void *)(set->data + index * ghost_stride(set->words));
}

/* Adds ghosts of no mass, and points at the index of the first. */
nmc_status add_ghosts(ghost_set *set, heap *memory, size_t count, size_t *first);
/* Systematic resampling of those from `first` on, down to `most`, in proportion to damped mass. */
void thin_ghosts(ghost_set *set, size_t first, size_t most);
/* Up to GHOSTS_A_WALK ghosts, from `first` on, each take steps[next] to steps[count - 1], and are
 * left with `next` at 0. */
void walk_steps(const ghost_set *set, size_t first, const step *steps, int32_t count);
/* Moves a string to another of its orbit, with the chances that the step gives them. */
void jump_within_orbit(const step *s, uint64_t *row, uint64_t *random);
void sum_ghosts(const ghost_set *set, nmc_outcome *outcome);

#endif
