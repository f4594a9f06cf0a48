/* The few vector operations that the kernels use, for the instruction set named by SIMD_LANES. */
#include <math.h>
#include <string.h>

#include "algebra.h"

/* The kernels are vectorised by hand. Trying the rest too takes the compiler most of a minute. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-vectorize", "no-unswitch-loops", "no-split-loops", "fp-contract=off")
#endif

#if SIMD_LANES > 2
#include <immintrin.h>
#endif

#if SIMD_LANES == 8
#define KERNEL static NMC_TARGET_AVX512
#elif SIMD_LANES == 4
#define KERNEL static NMC_TARGET_AVX2
#else
#define KERNEL static
#endif
#define HELPER KERNEL NMC_ALWAYS_INLINE

typedef double vec __attribute__((vector_size(8 * SIMD_LANES), aligned(8), may_alias));
typedef uint64_t bitvec __attribute__((vector_size(8 * SIMD_LANES), aligned(8), may_alias));

#define VEC(address) (*(vec *)(address))
#define BITVEC(address) (*(bitvec *)(address))

HELPER vec splat(double x) { return x - (vec){0}; }
HELPER vec magnitude(vec x) { return (vec)((bitvec)x & (UINT64_MAX >> 1)); }

HELPER double lane_sum(vec x)
{
    double sum = 0;
    for (int lane = 0; lane < SIMD_LANES; lane++)
        sum += x[lane];
    return sum;
}

/* sums[i] += the sum of x[i]'s lanes, for four vectors. */
HELPER void add_lane_sums(const vec *x, double *sums)
{
#if SIMD_LANES == 4
    vec low = _mm256_hadd_pd(x[0], x[1]), high = _mm256_hadd_pd(x[2], x[3]);
    VEC(sums) += _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 0xC);
#else
    for (int i = 0; i < 4; i++)
        sums[i] += lane_sum(x[i]);
#endif
}

/* Masks are plain integers, a bit a lane. `lookup` reads a table of 16 at the index whose bit i is
 * in masks[i]; it takes the lanes from bit `shift` on. */
#if SIMD_LANES == 8

HELPER vec multiply_add(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
HELPER vec choose(uint64_t mask, vec a, vec b) { return _mm512_mask_mov_pd(b, (__mmask8)mask, a); }
HELPER uint64_t at_least(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_GE_OQ); }

HELPER bitvec lane_indices(const uint64_t *masks, int count, int shift)
{
    __m512i index = _mm512_setzero_si512();
    for (int i = 0; i < count; i++)
        index = _mm512_mask_or_epi64(index, (__mmask8)(masks[i] >> shift), index,
                                     _mm512_set1_epi64(1 << i));
    return (bitvec)index;
}

HELPER vec lookup(const double *table, bitvec index)
{
    return _mm512_permutex2var_pd(VEC(table), (__m512i)index, VEC(table + 8));
}

#elif SIMD_LANES == 4

HELPER vec multiply_add(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }

HELPER vec choose(uint64_t mask, vec a, vec b)
{
    return _mm256_blendv_pd(b, a, (vec)((mask + (bitvec){0}) << (bitvec){63, 62, 61, 60}));
}

HELPER uint64_t at_least(vec a, vec b)
{
    return (uint64_t)_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GE_OQ));
}

HELPER bitvec lane_indices(const uint64_t *masks, int count, int shift)
{
    bitvec index = {0}, lanes = (uint64_t)shift + (bitvec){0, 1, 2, 3};
    for (int i = 0; i < count; i++)
        index |= ((masks[i] + (bitvec){0}) >> lanes & 1) << i;
    return index;
}

HELPER vec lookup(const double *table, bitvec index)
{
    return _mm256_i64gather_pd(table, (__m256i)index, 8);
}

#else

HELPER vec multiply_add(vec a, vec b, vec c) { return a * b + c; }

#endif
