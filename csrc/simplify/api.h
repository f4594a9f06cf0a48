/* Rewrites a circuit as fewer gates with the same expectation values.
 * Letters are I, X, Y, Z = 0, 1, 2, 3. The first qubit is the lowest digit of a matrix's index. */
#ifndef NMC_SIMPLIFY_API_H
#define NMC_SIMPLIFY_API_H

#include "nmc.h"

typedef enum {
    NMC_GATE_ROTATION, /* exp(-i angle P / 2) */
    NMC_GATE_SWEPT,    /* the same, with a column of the sweep in place of its angle */
    NMC_GATE_UNITARY,  /* by rows, each real part before its imaginary part */
    NMC_GATE_NOISE,    /* a transfer matrix, by rows */
    /* Those act on one or two wires. These stay as they are, unless a qubit's state is known. */
    NMC_GATE_RESET,
    NMC_GATE_TOFFOLI, /* its target is last */
    NMC_GATE_OTHER
} nmc_gate_kind;

/* What many operations share. */
typedef struct {
    int32_t kind, width;
    int32_t letters[2];
    const double *matrix;
} nmc_gate_type;

/* A step is a gate with its errors. `type_of` has a number for each operation, and then -1. */
typedef struct {
    int32_t qubits; /* wires from here on are classical or spare, and their steps stay */
    int32_t type_count;
    const nmc_gate_type *types;
    const int32_t *type_of;
    const int32_t *wires; /* of each operation in turn */
    const double *angles; /* of each rotation in turn */
} nmc_steps;

typedef enum {
    NMC_SIMPLE_KEPT,     /* the step `origin`, on the wires from relabelled[code] on */
    NMC_SIMPLE_ROTATION, /* `code` is its first letter + 4 · its second */
    NMC_SIMPLE_SWEPT,    /* the same, and `angle` is its column */
    NMC_SIMPLE_CLIFFORD, /* `code` has an octal digit for X, Y and Z: its image, + 4 if negated */
    NMC_SIMPLE_SWAP,
    NMC_SIMPLE_NOISE /* the transfer matrix `matrix` */
} nmc_simple_kind;

typedef struct {
    int32_t kind, code;
    int32_t first_wire, second_wire; /* the second is -1 on one wire */
    int32_t origin;                  /* a step that it came from */
    int32_t continues;               /* whether it is one gate with the operation before it */
    double angle;
    const double *matrix;
} nmc_simple_op;

/* The simplifier owns the arrays. Each qubit ends on its own wire, but may start on another. */
typedef struct {
    int32_t count;
    const nmc_simple_op *ops;
    const int32_t *relabelled;  /* beside nmc_steps.wires */
    const int32_t *start_wires; /* by qubit */
    /* About how many operations split a Pauli string, and how many gates entangle. */
    double cost_before, cost_after;
    int32_t entangling_before, entangling_after;
    int32_t remnants; /* gates so small that a transpiler's errors may have left them */
    double error;     /* the slack that was spent */
} nmc_simplified;

typedef struct nmc_simplifier nmc_simplifier;

/* Borrows the steps. With `from_zero` the qubits start in |0⟩, and otherwise in any state.
 * Remnants are dropped as long as their angles add up to less than `slack`. */
nmc_status nmc_simplifier_create(const nmc_steps *steps, int from_zero, double slack,
                                 size_t max_memory, nmc_simplifier **simplifier);
void nmc_simplifier_free(nmc_simplifier *simplifier);

/* Reads the next `count` steps. NMC_GIVEN_UP if a gate's decomposition did not converge. */
nmc_status nmc_simplifier_read(nmc_simplifier *simplifier, int32_t count);

/* The new circuit gives the `observed` qubits the joint state that the steps give them.
 * NMC_GIVEN_UP if rounding has added up to too much. */
nmc_status nmc_simplifier_finish(nmc_simplifier *simplifier, const int32_t *observed, int32_t count,
                                 nmc_simplified *result);

#endif
