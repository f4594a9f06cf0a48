/* The SIMD types of one variant (see variants.h). A `vec` is a register of LANES values of type
 * `real`. It takes + - * and v[lane], as GCC and Clang define them. A `chunk` is LANES amplitudes.
 */
#undef LANE_BITS
#undef EACH_LANE
#if VECTOR_BYTES * 8 / REAL_BITS == 2
#define LANE_BITS 1
#define EACH_LANE(f, x) f(0, x), f(1, x)
#elif VECTOR_BYTES * 8 / REAL_BITS == 4
#define LANE_BITS 2
#define EACH_LANE(f, x) FOUR_LANES(f, 0, x)
#elif VECTOR_BYTES * 8 / REAL_BITS == 8
#define LANE_BITS 3
#define EACH_LANE(f, x) FOUR_LANES(f, 0, x), FOUR_LANES(f, 4, x)
#else
#define LANE_BITS 4
#define EACH_LANE(f, x)                                                                            \
    FOUR_LANES(f, 0, x), FOUR_LANES(f, 4, x), FOUR_LANES(f, 8, x), FOUR_LANES(f, 12, x)
#endif

#define LANES (1 << LANE_BITS)
#define FOUR_LANES(f, l, x) f(l, x), f((l + 1), x), f((l + 2), x), f((l + 3), x)
#define SAME_(lane, x) (x)
#define XOR_(lane, x) (lane ^ (x))
#define SIGN_(lane, x) (real)(1 - 2 * (0x6996 >> (lane & (x)) & 1))

#define real VARIANT(real)
#define vec VARIANT(vec)
#define lane_numbers VARIANT(lane_numbers)
#define chunk VARIANT(chunk)
#define splat VARIANT(splat)
#define mul_add VARIANT(mul_add)
#define mul_sub VARIANT(mul_sub)
#define chunk_times VARIANT(chunk_times)
#define lane_signs VARIANT(lane_signs)
#define lane_partners VARIANT(lane_partners)
#define lanes_from VARIANT(lanes_from)
#define lane_sum VARIANT(lane_sum)

#if REAL_BITS == 32
typedef float real;
typedef int32_t lane_numbers __attribute__((vector_size(VECTOR_BYTES)));
#else
typedef double real;
typedef int64_t lane_numbers __attribute__((vector_size(VECTOR_BYTES)));
#endif
typedef real vec __attribute__((vector_size(VECTOR_BYTES)));
typedef struct {
    vec re, im;
} chunk;

KERNEL_INLINE vec splat(real x) { return (vec){EACH_LANE(SAME_, x)}; }

/* a · b + c, in one instruction where there is one. */
KERNEL_INLINE vec mul_add(vec a, vec b, vec c)
{
#if defined(EMULATE_AVX512) || (VECTOR_BYTES == 16 && !defined(__aarch64__))
    return a * b + c;
#elif VECTOR_BYTES == 16 && REAL_BITS == 32
    return vfmaq_f32(c, a, b);
#elif VECTOR_BYTES == 16
    return vfmaq_f64(c, a, b);
#elif VECTOR_BYTES == 32 && REAL_BITS == 32
    return _mm256_fmadd_ps(a, b, c);
#elif VECTOR_BYTES == 32
    return _mm256_fmadd_pd(a, b, c);
#elif REAL_BITS == 32
    return _mm512_fmadd_ps(a, b, c);
#else
    return _mm512_fmadd_pd(a, b, c);
#endif
}

/* c - a · b. Written as a negation, GCC would keep -a in a register of its own. */
KERNEL_INLINE vec mul_sub(vec a, vec b, vec c)
{
#if defined(EMULATE_AVX512) || VECTOR_BYTES == 16
    return mul_add(-a, b, c);
#elif VECTOR_BYTES == 32 && REAL_BITS == 32
    return _mm256_fnmadd_ps(a, b, c);
#elif VECTOR_BYTES == 32
    return _mm256_fnmadd_pd(a, b, c);
#elif REAL_BITS == 32
    return _mm512_fnmadd_ps(a, b, c);
#else
    return _mm512_fnmadd_pd(a, b, c);
#endif
}

/* The complex product, lane by lane. */
KERNEL_INLINE chunk chunk_times(chunk a, chunk b)
{
    return (chunk){mul_sub(a.im, b.im, a.re * b.re), mul_add(a.im, b.re, a.re * b.im)};
}

/* -1 in the lanes whose number shares an odd count of bits with `mask`, and 1 in the others. */
KERNEL_INLINE vec lane_signs(uint64_t mask) { return (vec){EACH_LANE(SIGN_, (int)(mask % LANES))}; }

/* Each lane's number, with the bits of `mask` flipped. */
KERNEL_INLINE lane_numbers lane_partners(uint64_t mask)
{
    return (lane_numbers){EACH_LANE(XOR_, (int)(mask % LANES))};
}

/* Lane l of the result is v[from[l]]. */
KERNEL_INLINE vec lanes_from(vec v, lane_numbers from)
{
#ifdef __clang__
#define PICK_(lane, x) x[from[lane]]
    return (vec){EACH_LANE(PICK_, v)};
#else
    return __builtin_shuffle(v, from);
#endif
}

KERNEL_INLINE double lane_sum(vec v)
{
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += v[lane];
    return sum;
}
