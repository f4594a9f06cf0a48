/* A flow's generator, arranged to list what it does to one string. */
#ifndef NMC_PAULI_SPARSE_GENERATOR_H
#define NMC_PAULI_SPARSE_GENERATOR_H

#include "discards.h"
#include "pauli/support/drives.h"

/* Weight moves from a string to its product with `row`. A drive's decay is a transition too, with
 * an empty row. */
typedef struct {
    sparse_row row;
    uint64_t key;
    double rate;
    int erases;
    int32_t part;     /* of the flow */
    double unit_rate; /* `rate` is this times the peak of the part's waveform in the current step */
} transition;

/* A term, as one of its qubits sees it. */
typedef struct {
    const gate *gate;
    const int32_t *starts; /* by class, into the transitions. A wide string's class is its phase */
    const double *diagonal;
    /* For a matrix on one or two qubits, a string's class is own · its letter on this qubit, plus
     * other · its letter on the `partner`. For any other term `own` is 0. */
    int32_t partner;
    uint8_t own, other;
} generator_term;

typedef struct {
    generator_term *touching; /* the terms on each qubit, from starts[qubit] on */
    int32_t *starts;
    transition *transitions;
    size_t most; /* transitions of one string */
    double fastest;
    flow_parts parts;
    size_t transition_count;
    double *unit_fastest, *peaks; /* by part */
} generator;

nmc_status build_sparse_generator(const gate *flow, int32_t qubits, double direction, arena *memory,
                                  generator *made);

/* Sets the peaks and `fastest` for a span of time, and then the rates to match. */
void find_peaks(generator *self, double from, double to);
void scale_rates(generator *self);

/* Writes the string's transitions, by index, and its own rate of change. Returns their number.
 * `listed` has room for `most` and two more. */
size_t list_transitions(const generator *self, const uint64_t *row, size_t words, uint32_t *listed,
                        double *diagonal);

/* Lets a discard flow for a time. `listed` is scratch space. */
void walk_flow(const generator *self, discard *g, size_t words, double time, uint32_t *listed);
/* Moves a discard by one transition, which is an erasure if the discard stands for those. */
void jump_by_rate(const generator *self, discard *g, size_t words, uint32_t *listed);

#endif
