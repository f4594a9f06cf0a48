/* Compiles one body of kernels for each instruction set, in single and double precision:
 *
 *     #define KERNEL_BODY "statevector/sums_body.h"
 *     #include "statevector/variants.h"
 *     static const sum_kernel SUMS[] = EACH_VARIANT(sum);   // indexed by nmc_vector.variant
 *
 * The body has no include guard. It uses the types of simd.h, and declares each function as
 * `KERNEL void VARIANT(name)(...)`, or with KERNEL_INLINE.
 *
 * A test that defines EMULATE_AVX512 gets only the 512-bit variants, for any processor. */
#include <stdint.h>

#include "isa.h"

#if NMC_X86
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define PASTE_(name, bytes, bits) name##_##bytes##_##bits
#define PASTE(name, bytes, bits) PASTE_(name, bytes, bits)
#define VARIANT(name) PASTE(name, VECTOR_BYTES, REAL_BITS)
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define UNROLLED /* as with inlining, for the time that they take to compile */
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif
#define KERNEL static KERNEL_TARGET
#define KERNEL_INLINE NMC_INLINE KERNEL_TARGET

#ifdef EMULATE_AVX512
#pragma GCC diagnostic ignored "-Wpsabi" /* all the kernels are static */
#define VECTOR_BYTES 64
#define KERNEL_TARGET
#include "statevector/precisions.h"
#else

#define VECTOR_BYTES 16
#define KERNEL_TARGET
#include "statevector/precisions.h"

#if NMC_X86
#define VECTOR_BYTES 32
#define KERNEL_TARGET NMC_TARGET_AVX2
#include "statevector/precisions.h"

#define VECTOR_BYTES 64
#define KERNEL_TARGET NMC_TARGET_AVX512
#include "statevector/precisions.h"

#define EACH_VARIANT(name)                                                                         \
    {                                                                                              \
        name##_16_32, name##_16_64, name##_32_32, name##_32_64, name##_64_32, name##_64_64         \
    }
#else
#define EACH_VARIANT(name)                                                                         \
    {                                                                                              \
        name##_16_32, name##_16_64                                                                 \
    }
#endif
#endif

#undef real
#undef vec
#undef chunk
