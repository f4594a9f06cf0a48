/* Pauli propagation: observables as weighted Pauli strings.
 * Letters are I, X, Y, Z = 0, 1, 2, 3, and matrices are transfer matrices, row after row. */
#ifndef NMC_PAULI_API_H
#define NMC_PAULI_API_H

#include "nmc.h"

typedef enum {
    NMC_OP_MATRIX,   /* matrix number `data`, on up to five qubits; a generator inside a flow */
    NMC_OP_ROTATION, /* exp(-i value P / 2); inside a flow, value is per unit time */
    NMC_OP_MIXTURE,  /* at most one of its terms happens */
    NMC_OP_FLOW,     /* its terms act together, for the time `value` */
    NMC_OP_FLIP,     /* a term only: P is applied with probability, or at the rate, `value` */
    NMC_OP_READ      /* made by a plan: the observable's string number `data` */
} nmc_op_kind;

typedef struct {
    int32_t kind;
    int32_t first, width; /* its sites. A site is 4 · qubit + letter */
    int32_t data, count;  /* of a mixture or a flow: its terms, ops[data] to ops[data + count - 1].
                           * A term's qubits count along its parent's sites */
    int32_t slot;         /* the column of the sweep that replaces the value, or -1. Of a flow's
                           * term: the waveform that multiplies it; such terms are adjacent */
} nmc_op;

/* A function of a flow's time. On piece i it is Σ coefficients[i · powers + j] u^j, where u runs
 * from 0 at knots[i] to 1 at knots[i + 1]. It has at most 17 powers. */
typedef struct {
    int32_t pieces, powers;
    const double *knots, *coefficients;
} nmc_waveform;

/* The first `length` operations act in order on |0…0⟩. The caller owns every array. */
typedef struct {
    int32_t qubits, length;
    const nmc_op *ops;
    const double *values; /* one for each operation */
    const int32_t *sites;
    const double *const *matrices;
    const uint32_t *symmetries; /* nmc_matrix_symmetry of each matrix */
    const nmc_waveform *waveforms;
} nmc_circuit;

/* Bits 2i and 2i + 1: a letter on qubit i that commutes with all that the map does, or 0.
 * Bit 31: the matrix is diagonal. */
uint32_t nmc_matrix_symmetry(const double *matrix, int32_t width);

/* A circuit cut to the light cone of some strings, and put in an order that keeps few qubits in
 * play at once. It borrows the circuit, and may be run by many threads. */
typedef struct nmc_plan nmc_plan;

typedef struct {
    int32_t cone;       /* qubits that matter */
    int32_t operations; /* that matter */
    int32_t flows;
    size_t bytes; /* that it holds */
    /* Of a dense plan only: */
    int32_t width; /* the most qubits in play at once */
    double blocks; /* its fused blocks cost about as much as so many on all those qubits */
} nmc_plan_shape;

nmc_status nmc_plan_create(const nmc_circuit *circuit, const nmc_strings *strings, int dense,
                           nmc_plan **plan, nmc_plan_shape *shape);
void nmc_plan_free(nmc_plan *plan);

/* One point of a sweep, and optionally many times for the one flow whose slot is `time_slot`. */
typedef struct {
    const double *row;
    int32_t time_slot; /* or -1, with one time that is not read */
    int32_t time_count;
    const double *times; /* of one sign, and growing in size */
} nmc_point;

/* A dense run holds the fused matrices of so many gates at once, and of all after a swept flow. */
enum { NMC_DENSE_WINDOW = 4096 };

/* Exact values[point][time][string] from a dense plan. Point i has the row point->row + i · stride.
 */
nmc_status nmc_dense_run(const nmc_plan *plan, const nmc_point *point, size_t points, size_t stride,
                         const nmc_resources *resources, double *values);

/* About how many multiplications nmc_dense_run spends on each entry of its vector, for one point.
 */
double nmc_dense_work(const nmc_plan *plan, const nmc_point *point);

/* For each of `points` rows of `columns` numbers, adds the exact value of Σ weights[i] · string i
 * to values[point], and its derivatives to gradients[point][column]. The plan is a dense one. */
nmc_status nmc_dense_gradient(const nmc_plan *plan, const double *weights, const double *rows,
                              size_t points, size_t columns, const nmc_resources *resources,
                              double *values, double *gradients);

typedef struct {
    double value;
    double dropped_sum;   /* Σ |w| over all that was dropped: a bound on the error */
    double remainder;     /* the part of that sum that Taylor series left out */
    double dropped_norm2; /* Σ w², scaled up where drops at different times can add in phase */
    double damped_norm2;  /* the same, times the damping that each string would have met */
    double near_norm2;    /* the damped norm2, less for each qubit that misses the initial state */
    double erased_sum;    /* the damped Σ |w| of dropped erasures that end on the initial state */
    double work;          /* in about nanoseconds, but the same in every run */
    size_t peak_particles, peak_bytes;
} nmc_outcome;

/* Past either limit a pass ends with NMC_GIVEN_UP, at the same place on every machine. */
typedef struct {
    double most_work, most_particles;
} nmc_allowance;

/* Propagates Σ weights[i] · string i, dropping weights below the cut-off. One outcome a time. */
nmc_status nmc_sparse_run(const nmc_plan *plan, const double *weights, const nmc_point *point,
                          double cutoff, const nmc_allowance *allowance,
                          const nmc_resources *resources, nmc_outcome *outcomes);

/* A sample of the strings that a pass dropped. The value lacks Σ weights[i] · ⟨string i⟩, on
 * average over seeds. The caller owns every array, and fills `letters` with 0 and the last two with
 * -1.
 *
 * A pass takes the operations in an order of its own, and numbers them by stages from the last in
 * time. String i belongs in the state that all stages above stops[i] leave. */
typedef struct {
    int32_t most, qubits; /* the room for strings, which is at least 16; the circuit's qubits */
    uint64_t seed;
    int32_t count;
    double *weights;
    uint8_t *letters; /* [string][qubit] */
    double *chances;  /* that each string had to be in the sample */
    int32_t *stops;   /* ascending */
    int32_t *stages;  /* by operation, if it is in the light cone */
    int32_t *entries; /* by qubit: operations after this one are taken not to act on it */
} nmc_dropped;

/* A pass on one thread and with no flow, which samples what it drops. Of the outcome it sets only
 * the value, `dropped_sum`, `dropped_norm2` and the costs. */
nmc_status nmc_sparse_sample(const nmc_plan *plan, const double *weights, const double *row,
                             double cutoff, nmc_dropped *dropped, const nmc_allowance *allowance,
                             const nmc_resources *resources, nmc_outcome *outcome);

/* A pass like that, on one thread and with no flow, which adds its value's derivative by each
 * column of the row to `derivatives`. It adds to `missed_norms2` about the Σ w² of the strings that
 * each derivative lacks. Of the outcome it sets only the value, `dropped_norm2` and the costs. */
nmc_status nmc_sparse_gradient(const nmc_plan *plan, const double *weights, const double *row,
                               double cutoff, const nmc_allowance *allowance,
                               const nmc_resources *resources, nmc_outcome *outcome,
                               double *derivatives, double *missed_norms2);

/* A circuit's operations from `first` on. None has a slot. */
typedef struct {
    const nmc_circuit *circuit;
    int32_t first;
} nmc_half;

/* Carries Σ weights[i] · string i back through each of two halves on the same qubits, and meets no
 * initial state. outcomes[0] has the overlap of the two results, and the cost of the whole.
 * outcomes[1] and outcomes[2] say what each half dropped; their `value` is the Σ w² that it kept.
 */
nmc_status nmc_echo_run(const nmc_half *halves, const nmc_strings *strings, const double *weights,
                        double cutoff, const nmc_allowance *allowance,
                        const nmc_resources *resources, nmc_outcome *outcomes);

#endif
