/* A discard is one of a weighted random sample of the terms that a pass has dropped. Each walks on
 * through the circuit by one random branch at a time, to measure how much of it the noise would
 * have left. They inform the error bar only, never the value, and their random numbers depend on
 * nothing but the problem. `norm2` is a squared 2-norm throughout: a sum of squared weights. */
#ifndef NMC_PAULI_SPARSE_DISCARDS_H
#define NMC_PAULI_SPARSE_DISCARDS_H

#include "steps.h"

enum { DISCARDS_A_WALK = 64 };

/* Tiny erasures have next to no norm2, but countless ones can add in phase. So they have a sample
 * of their own, which is drawn by size. */
typedef enum { BY_NORM2, ERASURES, SAMPLES } sample_kind;

typedef struct {
    double amount;  /* the Σ w² that it stands for, or the Σ |w| in a sample by size */
    double damping; /* of its amplitude so far */
    double misses;  /* Σ (1 - overlap²) over the qubits whose initial state it has met */
    uint64_t random;
    int32_t next; /* the first step that it still has to take */
    sample_kind sample;
    uint64_t row[];
} discard;

typedef struct {
    size_t words, count, capacity;
    uint64_t *data;
    uint64_t random;
} discard_set;

NMC_INLINE size_t discard_stride(size_t words) { return sizeof(discard) / 8 + words; }

NMC_INLINE discard *discard_at(const discard_set *set, size_t index)
{
    return (discard *)(void *)(set->data + index * discard_stride(set->words));
}

/* Adds discards of no amount, and points at the index of the first. */
nmc_status add_discards(discard_set *set, heap *memory, size_t count, size_t *first);
/* Systematic resampling of those from `first` on, in proportion to their damped amounts. Each
 * sample keeps `most`. */
void thin_discards(discard_set *set, size_t first, size_t most);
/* Up to DISCARDS_A_WALK discards, from `first` on, each take steps[next] to steps[count - 1], and
 * are left with `next` at 0. */
void walk_steps(const discard_set *set, size_t first, const step *steps, int32_t count);
/* Moves a discard to another string of its orbit, with the chances that the step gives them. */
void jump_within_orbit(const step *s, discard *g);
/* Takes one of the step's erasures, with chances by their sizes. Returns the sum of those. */
double take_erasure(const step *s, discard *g);
void sum_discards(const discard_set *set, nmc_outcome *outcome);

#endif
