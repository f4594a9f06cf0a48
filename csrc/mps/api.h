/* A pure state as a matrix product: a chain of tensors, one for each qubit.
 *
 * Here a qubit's number is its place in the chain. Operators need not be unitary, and the state is
 * kept normalised. After any failure a state may only be freed, or asked for its report. One state
 * must not be used from two threads at once. */
#ifndef NMC_MPS_API_H
#define NMC_MPS_API_H

#include "algebra/api.h"

typedef struct nmc_mps nmc_mps;

/* How closely a state is held. */
typedef struct {
    const nmc_scalars *doubles; /* complex */
    const nmc_scalars *singles; /* complex, for large matrices; NULL keeps them in double */
    int32_t max_bond;
    /* A direction of a bond is dropped if its weight is below this. Until a state has lost
     * anything, it keeps much more, and stays in double precision. */
    double floor;
    size_t max_memory;
    nmc_isa isa;
} nmc_mps_settings;

/* When a call stops early. Passing either number gives NMC_GIVEN_UP. */
typedef struct {
    const nmc_halt *halt;
    double max_work; /* of this call */
    double max_loss; /* of the state */
} nmc_mps_limits;

/* A state's history, which a copy inherits. */
typedef struct {
    double loss;     /* the sum of the weights dropped */
    double distance; /* a bound on the trace distance from the state with nothing dropped */
    double splits;   /* how many truncations there were */
    double heaviest; /* the most that one of them dropped */
    /* The sum of √(weight dropped × lightest weight kept), over the truncations of full bonds. */
    double cross_loss;
    int32_t bond; /* the largest so far */
    /* Of the last call: its work, in complex multiplications of a large product of matrices, and
     * the fraction of its gates that it applied. */
    double work, progress;
} nmc_mps_report;

/* An operator as a matrix product, on ascending qubits. Tensor i is [bonds[i + 1], output, input,
 * bonds[i]] in C order, with complex entries, and follows tensor i - 1. The outer bonds are 1. */
typedef struct {
    int32_t count;
    const int32_t *qubits, *bonds;
    const double *entries;
} nmc_mps_operator;

/* The state |0…0⟩. The settings are copied, and their routines must outlive it. */
nmc_status nmc_mps_create(int32_t size, const nmc_mps_settings *settings, nmc_mps **result);
nmc_status nmc_mps_copy(const nmc_mps *state, nmc_mps **result);
void nmc_mps_free(nmc_mps *state);
nmc_mps_report nmc_mps_report_of(const nmc_mps *state);

/* Applies the gates steps[0] to steps[count - 1], fused and reordered where they commute. The
 * table's qubit q is at places[q] in the chain. A matrix acts on at most five qubits. If
 * `imaginary` is not NULL, it holds the angles' imaginary parts. A state that the gates annihilate
 * gives NMC_BAD_ARGUMENT. */
nmc_status nmc_mps_run(nmc_mps *state, const nmc_gates *gates, const double *imaginary,
                       const int32_t *places, const int32_t *steps, int32_t count,
                       const nmc_mps_limits *limits);

/* Sets `weight` to ⟨L†L⟩ for the operator L, and applies L if that exceeds the threshold. */
nmc_status nmc_mps_jump(nmc_mps *state, const nmc_mps_operator *jump, double threshold,
                        const nmc_mps_limits *limits, double *weight);

/* The expectation of each string. Here a site is 16 · qubit + letter, on ascending qubits. The
 * letters 1 to 3 are X, Y and Z. Adding 4 gives the projector on that Pauli's +1 eigenstate, and
 * adding 8 that on its -1 eigenstate. Neighbours in the list share the work on what they share at
 * their start, so it pays to sort them. */
nmc_status nmc_mps_read(nmc_mps *state, const nmc_strings *strings, const nmc_mps_limits *limits,
                        double *values);

/* The state stays the same, though its centre moves. */
nmc_status nmc_mps_sample(nmc_mps *state, const nmc_shots *shots, const nmc_mps_limits *limits);

/* |⟨state|other⟩|², for two states of one size. */
nmc_status nmc_mps_fidelity(nmc_mps *state, const nmc_mps *other, const nmc_mps_limits *limits,
                            double *fidelity);

/* Improves an order of a weighted graph's vertices, by moving one at a time. The cost, which is
 * also set, is the sum of the squares of the weights that cross each gap of the order. `weights` is
 * symmetric, size by size, with zeros on its diagonal. */
nmc_status nmc_mps_improve_order(int32_t size, const double *weights, int32_t rounds,
                                 int32_t *order, double *cost);

#endif
