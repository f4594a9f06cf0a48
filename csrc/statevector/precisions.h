/* The part of variants.h that is repeated for each instruction set. */
#define REAL_BITS 32
#include "statevector/simd.h"
#include KERNEL_BODY
#undef REAL_BITS

#define REAL_BITS 64
#include "statevector/simd.h"
#include KERNEL_BODY
#undef REAL_BITS

#undef VECTOR_BYTES
#undef KERNEL_TARGET
