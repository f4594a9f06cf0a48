/* The derivatives of a truncated pass by all its angles. The pass records what it does to each
 * string on a tape, and the tape is then read backward.
 *
 * At an angle near 0 a branch has almost no weight, and yet carries all of the derivative. So each
 * string also has a `tangent`: about the sum, over all angles, of the squares of its weight's
 * derivatives. It is kept if either its weight or the root of that reaches the cut-off. */
#ifndef NMC_PAULI_SPARSE_TAPE_H
#define NMC_PAULI_SPARSE_TAPE_H

#include "sparse.h"

/* A particle's index, and what happened to it. */
#define TAPE_DROPPED (UINT32_C(1) << 31)
#define TAPE_NEGATED (UINT32_C(1) << 30)
#define TAPE_INDEX (TAPE_NEGATED - 1)
#define TAPE_ABSENT TAPE_INDEX

/* What one step did, as a stream of words. */
typedef struct {
    const step *step;
    /* For each orbit: the class of its first member, and then its members, by move. If the step has
     * a slot, the two new weights follow, as doubles. */
    size_t orbits;
    /* For each string that did not branch: itself, and its class. In a mixture, its factor takes
     * the place of the class. */
    size_t lones;
    /* If the step was followed by a compaction: the former index of each particle. */
    size_t survivors;
    uint32_t *words;
    /* Σ w² over the strings whose branches the step's derivative lacks: those too small to take
     * them, and all that were dropped earlier. */
    double missed_norm2;
} record;

typedef struct {
    record *records;
    int32_t count;
    size_t particles;  /* the most that there were at once */
    uint32_t identity; /* the one that is left at the end, or TAPE_ABSENT */
    double value, lost_norm2;
} tape;

/* The amplitude that goes from an orbit's member `from` to its member `to`, signs aside. The first
 * member has the class a. */
NMC_INLINE double amplitude(const step *s, size_t a, size_t from, size_t to)
{
    if (s->kind == STEP_ROTATION)
        return from == to ? s->diagonal[1] : to ? s->sine : -s->sine;
    return s->transfer[((a ^ s->moves[from].shift) << s->rank) + (from ^ to)];
}

NMC_INLINE size_t orbit_words(const step *s)
{
    return 1 + ((size_t)1 << s->rank) + (s->slot >= 0 ? 4 : 0);
}

NMC_INLINE size_t lone_words(const step *s) { return s->kind == STEP_MIXTURE ? 3 : 2; }

/* Takes Σ weights[i] · string i through a plan that has no flow. */
nmc_status record_pass(sparse_run *run, const nmc_plan *plan, const double *weights,
                       const double *row, arena *memory, tape *out);

#endif
