#include "kernels.h"

#if NMC_X86
#define SIMD_LANES 4
#include "pauli/support/simd.h"

#include "pauli/dense/gate_kernels.h"
#include "pauli/sparse/shard_kernels.h"

const kernel_set nmc_pauli_avx2 = {
    {apply_dense, correlate, generate_chunk, combine_vectors}, advance_shard, scan_shard};
#endif
