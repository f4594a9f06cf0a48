/* Sums of Pauli strings that act on a state vector: as a Hamiltonian, with no product formula, or
 * as a quantum jump. A call that fails leaves a vector that can only be freed. */
#ifndef NMC_FLOW_API_H
#define NMC_FLOW_API_H

#include "nmc.h"

struct nmc_vector;

enum {
    NMC_SHORT_DIAGONAL = 4, /* more real or imaginary Z strings take a table of half a vector */
    NMC_FEWEST_POWERS = 6   /* a drive takes two work vectors, and one for each of its powers: or
                               for this many, in shorter steps, if memory is short */
};

/* A sum, prepared for vectors of one shape. Many threads may use it at once. */
typedef struct nmc_operator nmc_operator;

/* String i has X on the qubits of the mask x[i] alone, Z on those of z[i] alone, and Y on both. */
typedef struct {
    int32_t count;
    const uint64_t *x, *z;
    const double *weights; /* the real and then the imaginary part of each */
} nmc_pauli_sum;

/* Bounds on the real and on the imaginary part of ⟨ψ|A|ψ⟩, over all states. */
typedef struct {
    double low[2], high[2];
} nmc_range;

/* An operator times a function of time, or times 1 if there are no pieces. On piece i the function
 * is Σ coefficients[i · powers + j] u^j, where u runs from 0 at knots[i] to 1 at knots[i + 1]. */
typedef struct {
    const nmc_operator *op;
    nmc_range range;
    int32_t pieces, powers;
    const double *knots, *coefficients;
} nmc_flow_part;

nmc_status nmc_operator_create(const struct nmc_vector *like, const nmc_pauli_sum *sum,
                               const nmc_resources *resources, nmc_operator **op, nmc_range *range);
size_t nmc_operator_bytes(const nmc_operator *op);
void nmc_operator_free(nmc_operator *op);

/* Runs Lanczos's method on a Hermitian operator, from a fixed pseudo-random vector. `*steps` is the
 * length of both arrays, and is lowered if the vectors span an invariant subspace sooner. */
nmc_status nmc_operator_lanczos(const nmc_operator *op, const nmc_resources *resources,
                                int32_t *steps, double *diagonal, double *off_diagonal);

/* Solves dψ/dt = -i Σ parts ψ. Time may run backward if no part has pieces. `error` receives an
 * estimate of the distance that rounding and the series' tails put between the normalised states.
 */
nmc_status nmc_vector_evolve(struct nmc_vector *vector, const nmc_flow_part *parts, int32_t count,
                             double start, double end, const nmc_resources *resources,
                             double *error);

/* Applies L if ⟨L†L⟩ exceeds the threshold. */
nmc_status nmc_vector_jump(struct nmc_vector *vector, const nmc_operator *op, double threshold,
                           const nmc_resources *resources, int32_t *has_jumped);

#endif
