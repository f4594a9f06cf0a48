/* A plan lists operations from the last in time to the first: the order of the Heisenberg picture.
 */
#ifndef NMC_PAULI_SUPPORT_GATES_H
#define NMC_PAULI_SUPPORT_GATES_H

#include "algebra.h"
#include "pauli/api.h"
#include "support/heap.h"

enum { MAX_MATRIX_WIDTH = 5, NO_QUBIT = -1 };
#define DIAGONAL_MATRIX (UINT32_C(1) << 31)

/* An operation on the plan's own qubits. It has no site that is known to hold I and to keep it. */
typedef struct gate {
    nmc_op_kind kind;
    int32_t width;
    int32_t *qubits;
    uint8_t *letters; /* of a string; of a matrix, the letters that commute with it */
    const double *matrix;
    double value;
    int32_t slot; /* of a read: the string's number */
    int32_t term_count;
    struct gate *terms;
    const nmc_waveform *waveform; /* of a flow's term, or NULL */
    int is_transposed;            /* of a flow: its terms are, so its time runs backward */
    int retires;                  /* it prepares its qubit, which nothing earlier in time uses */
    int32_t extent; /* of a fused block: the vector matters on so many of its lowest qubits */
    int32_t origin; /* its number in the circuit, unless it retires or reads */
} gate;

/* One of a sparse plan's qubits. */
typedef struct {
    int32_t qubit; /* of the circuit */
    int32_t entry; /* the operation that brings it into the light cone, or the circuit's length */
} wire;

struct nmc_plan {
    heap heap;
    arena arena;
    int32_t qubits; /* in a dense plan they are reused, so there are only as many as are in play */
    int32_t length;
    gate *gates;
    int32_t string_count;
    gate *strings;
    wire *wires;
};

/* The plan's gates at one point of the sweep, each run of one-qubit gates fused into one. */
nmc_status bind_gates(const nmc_plan *plan, const nmc_point *point, arena *memory, gate **gates,
                      int32_t *length);

/* The same with none fused, so that each slot keeps a gate of its own. */
nmc_status bind_gates_apart(const nmc_plan *plan, const double *row, arena *memory, gate **gates);

/* The transfer matrix of a rotation on few qubits. */
void rotation_matrix(const gate *rotation, double *matrix);

static inline size_t dimension(int32_t width) { return (size_t)1 << 2 * width; }

static inline int is_swept(const gate *flow, const nmc_point *point)
{
    return flow->kind == NMC_OP_FLOW && flow->slot >= 0 && flow->slot == point->time_slot;
}

#endif
