#include "kernels.h"

#if NMC_X86
#define SIMD_LANES 4
#include "simd.h"

#include "gate_kernels.h"
#include "shard_kernels.h"

const kernel_set nmc_pauli_avx2 = {
    {apply_dense, correlate, generate_chunk, combine_vectors}, advance_shard, scan_shard};
#endif
