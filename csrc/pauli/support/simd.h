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
typedef double quartet __attribute__((vector_size(32), aligned(8), may_alias));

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

/* `exchange` moves lane i to i ^ shift.
 * `lanes` is a subset of a vector's lanes, which `lanes_of` takes from the low bits of a word.
 * `lookup` reads a table of 2^count entries at the index whose bit i is in masks[i], from bit
 * `shift` on. The table has room for 16. */
#if SIMD_LANES == 8

typedef __mmask8 lane_set;

HELPER vec multiply_add(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }

HELPER vec exchange(vec x, size_t shift)
{
    return _mm512_permutexvar_pd((__m512i)((bitvec){0, 1, 2, 3, 4, 5, 6, 7} ^ shift), x);
}

HELPER lane_set lanes_of(uint64_t bits) { return (lane_set)bits; }
HELPER uint64_t bits_of(lane_set some) { return some; }
HELPER lane_set at_least(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_GE_OQ); }
HELPER lane_set is_nonzero(vec a) { return _mm512_cmp_pd_mask(a, splat(0), _CMP_NEQ_UQ); }
HELPER vec choose(lane_set some, vec a, vec b) { return _mm512_mask_mov_pd(b, some, a); }
HELPER vec only(lane_set some, vec a) { return _mm512_maskz_mov_pd(some, a); }

HELPER vec lookup(const double *table, const uint64_t *masks, int count, int shift)
{
    __m512i index = _mm512_setzero_si512();
    for (int i = 0; i < count; i++)
        index = _mm512_mask_or_epi64(index, (__mmask8)(masks[i] >> shift), index,
                                     _mm512_set1_epi64(1 << i));
    return _mm512_permutex2var_pd(VEC(table), index, VEC(table + 8));
}

#elif SIMD_LANES == 4

typedef vec lane_set;

#define LANES_(n)                                                                                  \
    {                                                                                              \
        -(n & 1), -(n >> 1 & 1), -(n >> 2 & 1), -(n >> 3)                                          \
    }
#define FOUR_LANES_(n) LANES_(n), LANES_((n + 1)), LANES_((n + 2)), LANES_((n + 3))
_Alignas(64) static const int64_t LANE_SETS[16][4] = {FOUR_LANES_(0), FOUR_LANES_(4),
                                                      FOUR_LANES_(8), FOUR_LANES_(12)};

HELPER vec multiply_add(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }

HELPER vec exchange(vec x, size_t shift)
{
    x = _mm256_permutevar_pd(x, (__m256i)((bitvec){0, 2, 0, 2} ^ 2 * shift));
    return shift & 2 ? (vec)_mm256_permute2f128_pd(x, x, 1) : x;
}
HELPER lane_set lanes_of(uint64_t bits) { return *(const vec *)LANE_SETS[bits & 15]; }
HELPER uint64_t bits_of(lane_set some) { return (unsigned)_mm256_movemask_pd(some); }
HELPER lane_set at_least(vec a, vec b) { return _mm256_cmp_pd(a, b, _CMP_GE_OQ); }
HELPER lane_set is_nonzero(vec a) { return _mm256_cmp_pd(a, splat(0), _CMP_NEQ_UQ); }
HELPER vec choose(lane_set some, vec a, vec b) { return _mm256_blendv_pd(b, a, some); }
HELPER vec only(lane_set some, vec a) { return _mm256_and_pd(some, a); }

HELPER vec lookup(const double *table, const uint64_t *masks, int count, int shift)
{
    if (count == 2) {
        /* Within each half of the vector, bit 1 of the index picks one of two entries. */
        __m256i low = (__m256i)lanes_of(masks[0] >> shift);
        vec first = _mm256_permutevar_pd((vec){table[0], table[1], table[0], table[1]}, low);
        vec second = _mm256_permutevar_pd((vec){table[2], table[3], table[2], table[3]}, low);
        return choose(lanes_of(masks[1] >> shift), second, first);
    }
    bitvec index = {0};
    for (int i = 0; i < count; i++)
        index |= (bitvec)lanes_of(masks[i] >> shift) & UINT64_C(1) << i;
    return _mm256_i64gather_pd(table, (__m256i)index, 8);
}

#else

HELPER vec multiply_add(vec a, vec b, vec c) { return a * b + c; }
HELPER vec exchange(vec x, size_t shift) { return shift ? (vec){x[1], x[0]} : x; }

#endif
