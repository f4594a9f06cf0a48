/* A list of gates, fused, and with what is needed to tell which of them commute.
 *
 * Every one-qubit unitary is moved to the end, into its qubit's frame, and turns the gates that it
 * passes. A gate has an axis on a qubit if it commutes with the Pauli operator along that axis.
 * Successive gates with one axis on a qubit form a run, within which that qubit imposes no order.
 */
#ifndef NMC_MPS_CIRCUIT_H
#define NMC_MPS_CIRCUIT_H

#include "mps/api.h"
#include "mps/qubit.h"

enum { MAX_MATRIX_QUBITS = 5 };

/* A matrix by rows, with the first qubit as its lowest bit. Or a rotation on three or more qubits:
 * two factors a and b, and a matrix on each qubit, for a + b · their product. */
typedef struct {
    int width, leg; /* its legs are the next `width` from there, by ascending qubit */
    bool is_rotation;
    size_t entry;
    int factors; /* how many gates were fused into it */
} circuit_gate;

/* One gate on one qubit. */
typedef struct {
    int gate, qubit, run;
    int next; /* on that qubit, or -1 */
} circuit_leg;

typedef struct {
    qubit_axis axis;
    int count; /* of its legs */
    int next;  /* the first leg of the next run on that qubit, or -1 */
} circuit_run;

typedef struct {
    qubit_matrix frame;
    bool is_turned;  /* whether the frame may differ from the identity */
    int first, last; /* legs, or -1 */
} circuit_wire;

typedef struct {
    int gate_count, leg_count, run_count;
    size_t entry_count;
    circuit_gate *gates;
    circuit_leg *legs;
    circuit_run *runs;
    circuit_wire *wires;
    cx *entries;
} circuit;

/* The arguments are those of nmc_mps_run. The result must be freed, even after a failure. */
nmc_status circuit_create(circuit *self, int size, const nmc_gates *gates, const double *imaginary,
                          const int32_t *places, const int32_t *steps, int count);
void circuit_free(circuit *self);

/* matrix = factor · matrix, for two matrices on a pair. */
void circuit_multiply_pair(const cx *factor, cx *matrix);

/* Fills in the runs, once the gates are all there. */
void circuit_find_runs(circuit *self, int size);

#endif
