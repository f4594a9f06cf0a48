/* Turns the ops of one pass into sweeps over its tile. */
#ifndef NMC_STATEVECTOR_PASS_H
#define NMC_STATEVECTOR_PASS_H

#include "statevector/schedule.h"

typedef struct {
    nmc_vector *vector;
    arena memory; /* of this pass */
    bits tile;
    tiling tiles;
    int8_t slot_of[MAX_QUBITS], wire_in[MAX_QUBITS];
    sweep *sweeps;
    size_t count, capacity;
    nmc_vector_work work; /* for each amplitude */
    /* The OP_PHASEs that wait for a turn of one of their wires. They outlive the pass. */
    bits linked[MAX_QUBITS];
    scalar links[MAX_QUBITS][MAX_QUBITS];
} pass;

/* Lays out the tile, and gives a position to those of its wires that have none. */
void pass_begin(pass *self, bits tile);
/* Adds the sweeps of these ops, and overwrites the list. */
nmc_status pass_order(pass *self, const op **ops, int count);
/* Decides where the tile's wires go, so that those of a run are in the next tile. Blank ones that
 * are not in it leave the vector. */
nmc_status pass_end(pass *self, bits next);

/* For pass.c, in emit.c. The targets must be in the tile, and not in its lanes. */
nmc_status emit_turns(pass *self, const op *const *turns, int count);
nmc_status emit_op(pass *self, const op *next);
/* Exchanges the wires in lanes `lane` and up with those in these slots. */
nmc_status emit_exchange(pass *self, int lane, const int *slots, int count);

#endif
