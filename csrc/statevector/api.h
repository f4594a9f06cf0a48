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
} nmc_vector_shape;

/* The bytes of a vector's amplitudes. */
double nmc_vector_bytes(const nmc_vector_shape *shape);
/* Makes |0…0⟩. Memory is reserved now, and touched as qubits come into use. */
nmc_status nmc_vector_create(const nmc_vector_shape *shape, nmc_vector **vector);
nmc_status nmc_vector_copy(const nmc_vector *vector, const nmc_resources *resources,
                           nmc_vector **copy);
void nmc_vector_free(nmc_vector *vector);

#endif
