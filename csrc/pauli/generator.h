/* A flow's generator, arranged to list what it does to one string. */
#ifndef NMC_PAULI_GENERATOR_H
#define NMC_PAULI_GENERATOR_H

#include "discards.h"

/* Weight moves from a string to its product with `row`. */
typedef struct {
    sparse_row row;
    uint64_t key;
    double rate;
    int erases;
} transition;

typedef struct {
    const gate *gate;
    const int32_t *starts; /* by class, into the transitions. A wide string's class is its phase */
    const double *diagonal;
} generator_term;

typedef struct {
    generator_term *terms;
    int32_t *starts, *touching; /* the terms on each qubit */
    transition *transitions;
    size_t most; /* transitions of one string */
    double fastest;
} generator;

nmc_status build_sparse_generator(const gate *flow, int32_t qubits, double direction, arena *memory,
                                  generator *made);

/* Writes the string's transitions, by index, and its own rate of change. Returns their number. */
size_t list_transitions(const generator *self, const uint64_t *row, size_t words, uint32_t *listed,
                        double *diagonal);

/* Lets a discard flow for a time. `listed` is scratch space. */
void walk_flow(const generator *self, discard *g, size_t words, double time, uint32_t *listed);
/* Moves a string by one of its transitions. */
void jump_by_rate(const generator *self, uint64_t *row, size_t words, uint64_t *random,
                  uint32_t *listed);

#endif
