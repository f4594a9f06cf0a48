/* Four doubles in a register, or in two. Code on them gives the same bits on every instruction set.
 */
#ifndef NMC_MPS_LANES_H
#define NMC_MPS_LANES_H

#include "isa.h"

enum { LANES = 4 };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Compiles an NMC_INLINE function for AVX2 too. CALL_WIDEST then picks between the two. */
#if NMC_X86
#define ALSO_FOR_AVX2(name, parameters, arguments)                                                 \
    NMC_TARGET_AVX2 static void name##_avx2 parameters { name arguments; }                         \
    static void name##_portable parameters { name arguments; }
#define CALL_WIDEST(isa, name) ((isa) >= NMC_ISA_AVX2 ? name##_avx2 : name##_portable)
#else
#define ALSO_FOR_AVX2(name, parameters, arguments)
#define CALL_WIDEST(isa, name) name
#endif

#endif
