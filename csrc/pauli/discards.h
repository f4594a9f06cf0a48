/* A discard is one of a weighted random sample of the terms that a pass has dropped. Each walks on
 * through the circuit by one random branch at a time, to measure how much of it the noise would
 * have left. They inform the error bar only, never the value, and their random numbers depend on
 * nothing but the problem. `norm2` is a squared 2-norm throughout: a sum of squared weights.
 *
 * There are two samples. The main one is drawn by norm2. The other holds dropped erasures, and is
 * drawn by size: those of weak relaxation have next to no norm2, but can add in phase. */
#ifndef NMC_PAULI_DISCARDS_H
#define NMC_PAULI_DISCARDS_H

#include "steps.h"

enum { DISCARDS_A_WALK = 64 };

typedef struct {
    double amount;  /* the Σ w² that it stands for, or the Σ |w| if `is_erasure` */
    double damping; /* of its amplitude so far */
    double misses;  /* Σ (1 - overlap²) over the qubits whose initial state it has met */
    uint64_t random;
    int32_t next; /* the first step that it still has to take */
    int32_t is_erasure;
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
/* Systematic resampling of those from `first` on, down to `most` in each sample, in proportion to
 * their damped amounts. */
void thin_discards(discard_set *set, size_t first, size_t most);
/* Up to DISCARDS_A_WALK discards, from `first` on, each take steps[next] to steps[count - 1], and
 * are left with `next` at 0. */
void walk_steps(const discard_set *set, size_t first, const step *steps, int32_t count);
/* Moves a string to another of its orbit, with the chances that the step gives them. */
void jump_within_orbit(const step *s, uint64_t *row, uint64_t *random);
/* Makes one of the step's erasures of a string. Returns the sum of their sizes. */
double erase_letters(const step *s, uint64_t *row, uint64_t *random);
void sum_discards(const discard_set *set, nmc_outcome *outcome);

#endif
