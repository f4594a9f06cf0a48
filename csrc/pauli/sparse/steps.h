/* A step is what is left of a gate once its Clifford part has gone into the tableau.
 *
 * A few probes, each the parity of some bits of a stored string, give the string's class: its
 * letters on the gate's qubits. A step scales each string by its class, and moves weight from it to
 * its products with a small group of strings, its orbit. */
#ifndef NMC_PAULI_SPARSE_STEPS_H
#define NMC_PAULI_SPARSE_STEPS_H

#include <math.h>

#include "tableau.h"

enum { MAX_PROBES = 2 * MAX_MATRIX_WIDTH, TABLE_PROBES = 4 };

/* Angles and matrix entries below this are the rounding errors of exact zeros. */
#define ROUND_OFF 2e-15

typedef struct {
    size_t word;
    uint64_t bits;
} piece;

/* The words of a row that are not zero. */
typedef struct {
    const piece *pieces;
    size_t count;
} sparse_row;

typedef struct {
    sparse_row row;
    uint64_t key;
    unsigned phase;
    unsigned shift; /* it takes class a to a ^ shift */
} move;

typedef enum {
    STEP_SCALE,    /* no moves */
    STEP_MIXTURE,  /* no moves, and any number of probes: `diagonal` holds their probabilities */
    STEP_ROTATION, /* one probe and one move, by the angle of `diagonal[1]` and `sine` */
    STEP_ORBIT,
    STEP_COLLAPSE /* every class moves to the identity, as in a reset */
} step_kind;

typedef struct {
    step_kind kind;
    int probe_count, rank;
    const sparse_row *probes;
    sparse_row reach;       /* the union of the probes */
    const move *moves;      /* 2^rank: moves[i ^ j] is the product of moves[i] and moves[j] */
    const double *transfer; /* [class][move] */
    double sine;
    double largest_move, largest_erasure;
    int32_t slot;   /* of a rotation that is to be differentiated, or -1 */
    int is_uniform; /* it scales every class but the identity's alike, as depolarizing noise does */
    /* By class, and at least 16 long if there are several probes: */
    const double *diagonal;
    const double *threshold; /* the least weight whose largest move reaches the cut-off */
    const double *leak_sum, *leak_norm2; /* what a unit weight loses when it does not move */
    double coherence; /* how many steps like it could add their losses in phase */
    size_t words;     /* that its moves reach */
} step;

/* The steps for the gates up to a flow, or up to the end. */
typedef struct {
    step *steps;
    int32_t count;
    tableau tableau; /* after them */
    const gate *flow;
} segment;

/* Is shown the segment so far, after each gate. */
typedef struct {
    void (*pass)(void *context, const segment *part, int32_t gate, int is_last);
    void *context;
} gate_observer;

/* With `keeps_slots`, a rotation that has a slot is a step even at a Clifford angle. The observer
 * may be NULL. */
nmc_status compile_segments(const gate *gates, int32_t length, int32_t qubits, double cutoff,
                            int keeps_slots, const nmc_halt *halt, const gate_observer *observer,
                            arena *memory, segment **segments);

NMC_INLINE unsigned probe_row(sparse_row probe, const uint64_t *row)
{
    uint64_t overlap = 0;
    for (size_t i = 0; i < probe.count; i++)
        overlap ^= row[probe.pieces[i].word] & probe.pieces[i].bits;
    return parity(overlap);
}

/* The phase of move · row. */
NMC_INLINE unsigned move_phase(const move *by, const uint64_t *row)
{
    unsigned phase = by->phase;
    for (const piece *p = by->row.pieces; p < by->row.pieces + by->row.count; p++)
        phase += product_phase(p->bits, row[p->word]);
    return phase;
}

NMC_INLINE void toggle_row(uint64_t *row, sparse_row by)
{
    for (size_t i = 0; i < by.count; i++)
        row[by.pieces[i].word] ^= by.pieces[i].bits;
}

NMC_INLINE size_t class_of(const step *s, const uint64_t *row)
{
    size_t a = 0;
    for (int i = 0; i < s->probe_count; i++)
        a |= (size_t)probe_row(s->probes[i], row) << i;
    return a;
}

/* Takes a string of class a along a move of a rotation or an orbit. Returns the branch's sign. */
NMC_INLINE double take_move(const step *s, size_t a, size_t m, uint64_t *row)
{
    const move *by = &s->moves[m];
    unsigned phase = move_phase(by, row) - product_phase(by->shift, a);
    toggle_row(row, by->row);
    return sign_of(phase) *
           copysign(1, s->kind == STEP_ROTATION ? s->sine : s->transfer[(a << s->rank) + m]);
}

NMC_INLINE double move_size(const step *s, size_t a, size_t m)
{
    return fabs(s->kind == STEP_ROTATION ? s->sine : s->transfer[(a << s->rank) + m]);
}

NMC_INLINE double mixture_factor(const step *s, const uint64_t *row)
{
    double flipped = 0;
    for (int i = 0; i < s->probe_count; i++)
        flipped += s->diagonal[i] * probe_row(s->probes[i], row);
    return 1 - 2 * flipped;
}

#endif
