/* The inner loops, for the instruction set that the caller picks at run time. */
#ifndef NMC_PAULI_KERNELS_H
#define NMC_PAULI_KERNELS_H

#include "pauli/dense/dense.h"
#include "pauli/sparse/shard.h"

typedef struct {
    dense_kernels dense;
    nmc_status (*advance)(shard *self, shard_job *job);
    /* Marks the particles that a step touches, or for a mixture writes the factor of each. Returns
     * whether there may be any. */
    int (*scan)(shard *self, const step *s, double *factors);
} kernel_set;

extern const kernel_set nmc_pauli_portable, nmc_pauli_avx2, nmc_pauli_avx512;

static inline const kernel_set *kernels_for(nmc_isa isa)
{
#if NMC_X86
    if (isa != NMC_ISA_PORTABLE)
        return isa == NMC_ISA_AVX512 ? &nmc_pauli_avx512 : &nmc_pauli_avx2;
#endif
    (void)isa;
    return &nmc_pauli_portable;
}

#endif
