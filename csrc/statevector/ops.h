/* Gates, fused into the few kinds of operation that the kernels apply.
 *
 * A one-qubit unitary is a real rotation between two diagonal gates, and most two-qubit gates are
 * diagonal between one-qubit gates. Diagonal gates cost next to nothing, since they wait for the
 * next rotation of one of their qubits and all ride on it. So most circuits become TURN and PHASE.
 * Operations act on wires: a swap only changes which wire carries which qubit. */
#ifndef NMC_STATEVECTOR_OPS_H
#define NMC_STATEVECTOR_OPS_H

#include "statevector/small_matrix.h"
#include "statevector/vector.h"

typedef enum {
    OP_PHASE,  /* `phase`, where both wires of `reads` are 1 */
    OP_PARITY, /* `phase` where `signs` has even parity, and its conjugate elsewhere */
    OP_TURN,   /* [[1, -tangent], [tangent, 1]] · diag(1, phase) */
    OP_PAIRS,  /* a matrix2 on the amplitudes i and i ^ targets, for each i with i & mask = value.
                  Its off-diagonal changes sign with the parity of i & signs. */
    OP_DENSE,  /* a matrix4 on two wires, of which the lower is its first */
    OP_MATRIX  /* a wide_matrix, which sees the wires of `value` flipped */
} op_kind;

/* Block c of `entries` acts on the first `targets` wires, where the others spell c. */
typedef struct {
    int targets, count;
    int8_t wires[MAX_QUBITS];
    const double *entries;
} wide_matrix;

typedef struct {
    bits targets; /* the wires that it may flip */
    bits reads;   /* those on which it is diagonal */
    op_kind kind;
    int blanks;  /* whether it leaves its target in |0⟩ */
    double load; /* its share of a pass: at least log2 of what it may add to the norm */
    double tangent;
    scalar phase;
    bits mask, value, signs;
    void *matrix;
} op;

typedef struct {
    op *ops;
    size_t count;
    int8_t wire_of[MAX_QUBITS]; /* each qubit's, at the end */
    double log_scale;           /* log2 of the modulus of the factor that the ops leave out */
} op_list;

/* The ops that apply a circuit to this vector. */
nmc_status fuse(const nmc_vector_circuit *circuit, const nmc_vector *vector, arena *memory,
                const nmc_halt *halt, op_list *list);

#endif
