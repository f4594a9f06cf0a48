#include "nmc.h"

#include <time.h>

#include "isa.h"

nmc_isa nmc_widest_isa(void)
{
#if NMC_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2") ||
        !__builtin_cpu_supports("fma"))
        return NMC_ISA_PORTABLE;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return NMC_ISA_AVX512;
    return NMC_ISA_AVX2;
#else
    return NMC_ISA_PORTABLE;
#endif
}

double nmc_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void nmc_cancel(int *cancelled) { __atomic_store_n(cancelled, 1, __ATOMIC_RELAXED); }

nmc_status nmc_poll(const nmc_halt *halt)
{
    if (!halt)
        return NMC_OK;
    if (halt->cancelled && __atomic_load_n(halt->cancelled, __ATOMIC_RELAXED))
        return NMC_CANCELLED;
    return nmc_now() > halt->deadline ? NMC_OVER_TIME : NMC_OK;
}
