/* A pure state as all its amplitudes, in single or double precision. Its norm and its global phase
 * are arbitrary: whatever is read is that of the normalised state. A call that fails leaves a
 * vector that can only be freed. */
#ifndef NMC_STATEVECTOR_API_H
#define NMC_STATEVECTOR_API_H

#include "nmc.h"

typedef struct nmc_vector nmc_vector;

typedef struct {
    int32_t qubits;
    int32_t widest;    /* the most qubits of any matrix that it will meet */
    int32_t is_double; /* 0 or 1 */
    nmc_isa isa;
    int32_t is_dry; /* if so it has no amplitudes, and running gates only counts their work */
} nmc_vector_shape;

/* The bytes of a vector's amplitudes. */
double nmc_vector_bytes(const nmc_vector_shape *shape);
/* Makes |0…0⟩. Memory is reserved now, and touched as qubits come into use. */
nmc_status nmc_vector_create(const nmc_vector_shape *shape, nmc_vector **vector);
/* Overwrites `copy`, which has the same shape, and may be one on which a call has failed. */
nmc_status nmc_vector_copy(const nmc_vector *vector, const nmc_resources *resources,
                           nmc_vector *copy);
void nmc_vector_free(nmc_vector *vector);

typedef struct {
    const nmc_gates *gates;
    const int32_t *steps; /* the numbers of the gates to apply, in order */
    size_t count;
    const double *endings; /* NULL, or a last 2 × 2 matrix for each qubit */
    uint64_t unphased; /* a mask of qubits: diagonal unitaries on them at the end may be left out */
} nmc_vector_circuit;

/* `max_memory` is for the plan and the tiles. */
nmc_status nmc_vector_run(nmc_vector *vector, const nmc_vector_circuit *circuit,
                          const nmc_resources *resources);

/* What its gates have taken, since it was |0…0⟩. The first three are summed over amplitudes. */
typedef struct {
    double moved;           /* between memory and a tile */
    double swept;           /* loaded from a tile, and stored */
    double multiplications; /* of reals, each perhaps with an addition */
    double roundings;       /* each may move the state by about the precision's unit round-off */
} nmc_vector_work;

nmc_vector_work nmc_vector_work_done(const nmc_vector *vector);

/* The operator i^quarters · X^flips Z^signs Π, where Π projects on the basis states that have
 * `value` in the bits of `mask`. Qubit q is bit q. */
typedef struct {
    uint64_t flips, signs, mask, value, quarters;
} nmc_vector_term;

/* The real part of each term's expectation value, or 0 for a vector that is 0. `log_norm` is log2
 * of the norm that the gates have given it, which means nothing once it has been arranged. */
nmc_status nmc_vector_read(const nmc_vector *vector, const nmc_vector_term *terms, size_t count,
                           const nmc_resources *resources, double *values, double *log_norm);

/* Leaves the vector as it was. One that is 0 gives NMC_BAD_ARGUMENT. */
nmc_status nmc_vector_sample(const nmc_vector *vector, const nmc_shots *shots,
                             const nmc_resources *resources);

#endif
