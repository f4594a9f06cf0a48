/* Instruction sets are enabled per function, never per build, so that one binary runs anywhere. */
#ifndef NMC_ISA_H
#define NMC_ISA_H

#if defined(__x86_64__)
#define NMC_X86 1
#define NMC_TARGET_AVX2 __attribute__((target("avx2,fma,bmi,bmi2,popcnt")))
#define NMC_TARGET_AVX512 \
    __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx2,fma,bmi,bmi2,popcnt")))
#else
#define NMC_X86 0
#endif

/* Under a sanitizer, forced inlining makes the kernels take minutes to compile. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define NMC_ALWAYS_INLINE inline
#else
#define NMC_ALWAYS_INLINE inline __attribute__((always_inline))
#endif
#define NMC_INLINE static NMC_ALWAYS_INLINE

#endif
