/* Writes a list of ops. Each wire has a one-qubit gate waiting on it, which takes in all that it
 * can before it becomes an op itself. */
#ifndef NMC_STATEVECTOR_WIRES_H
#define NMC_STATEVECTOR_WIRES_H

#include "statevector/ops.h"

#define LEAST_LOAD 0.1
enum { MAX_MERGED = 64 }; /* rotations in one op */

typedef struct {
    op_list *list;
    size_t capacity;
    arena *memory;
    matrix2 waiting[MAX_QUBITS];
    ptrdiff_t dense[MAX_QUBITS]; /* the wire's last op if that is an OP_DENSE, or else -1 */
    bits linked[MAX_QUBITS];     /* by an OP_PHASE that no later op on either wire takes along */
    bits blank;
} wires;

/* What may go on waiting. */
typedef enum {
    KEEP_NOTHING,
    KEEP_PHASE,   /* a diagonal unitary */
    KEEP_MONOMIAL /* a diagonal matrix, or X times one */
} keeping;

void wires_init(wires *self, op_list *list, bits blank, arena *memory);
/* `matrix`, if there is one, is copied. */
nmc_status wires_push(wires *self, const op *next, const void *matrix, size_t bytes);
/* Applies the wire's waiting gate, but for a factor that may be kept. */
nmc_status wires_settle(wires *self, int wire, keeping keep);
/* Readies wires for an op with these targets and reads. Returns in `flipped` the reads that have an
 * X waiting. */
nmc_status wires_clear(wires *self, bits targets, bits reads, bits *flipped);
/* A two-qubit gate. `swaps` tells whether the two qubits have changed wires. */
nmc_status wires_apply(wires *self, int first, int second, matrix4 *gate, int *swaps);
/* Applies the diagonal gates that are left on these wires. */
nmc_status wires_finish(wires *self, bits phased);

/* Adds a gate to the one that waits. */
void wires_wait(wires *self, int wire, const matrix2 *gate);
/* Scales a product of matrices if need be, so that a long one cannot leave the range of a double.
 */
void wires_rescale(wires *self, void *matrix, int rows);

/* Gates on three or more qubits, in wide_gates.c. The first takes as many rotations from the start
 * of `steps` as make one op, and tells how many. */
nmc_status wires_rotate(wires *self, const nmc_gates *gates, const int32_t *steps, size_t *count);
nmc_status wires_multiply(wires *self, const nmc_gates *gates, int32_t gate);

#endif
