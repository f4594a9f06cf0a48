/* Slow stand-ins for the BLAS and LAPACK routines of `nmc_scalars`, in all four types. They take
 * only the options that the library uses, and fill all the workspace that they are promised, so
 * that the sanitizers see one that is too small. */
#ifndef NMC_TESTS_PLAIN_ALGEBRA_H
#define NMC_TESTS_PLAIN_ALGEBRA_H

#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "algebra/api.h"
#include "check.h"

typedef double complex number;
typedef enum { SINGLE = 0, DOUBLE = 1, COMPLEX = 2 } plain_type; /* and their sums */

/* Makes gesdd fail to converge, as it does on rare inputs. */
static bool plain_gesdd_fails;

/* The tests make allocations fail, which must not reach these routines. */
void *__real_calloc(size_t count, size_t size);
static inline number *numbers(int count)
{
    return __real_calloc((size_t)count + 1, sizeof(number));
}

static inline double squared(number z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

static inline number get(plain_type type, const void *data, int i)
{
    const double *doubles = data;
    const float *singles = data;
    if (type & COMPLEX)
        return type & DOUBLE ? doubles[2 * i] + I * doubles[2 * i + 1]
                             : singles[2 * i] + I * (double)singles[2 * i + 1];
    return type & DOUBLE ? doubles[i] : singles[i];
}

static inline void put(plain_type type, void *data, int i, number value)
{
    for (int part = 0, parts = type & COMPLEX ? 2 : 1; part < parts; part++) {
        const double x = part ? cimag(value) : creal(value);
        if (type & DOUBLE)
            ((double *)data)[parts * i + part] = x;
        else
            ((float *)data)[parts * i + part] = (float)x;
    }
}

static inline void fill(plain_type type, void *work, int count)
{
    for (int i = 0; i < count; i++)
        put(type, work, i, NAN);
}

static inline number op_entry(plain_type type, char op, const void *a, int lda, int i, int j)
{
    const number entry = get(type, a, op == 'N' ? j * lda + i : i * lda + j);
    return op == 'C' ? conj(entry) : entry;
}

/* With a `triangle` of 'U' or 'L', only that part of c is set. */
static inline void plain_product(plain_type type, char triangle, char op_a, char op_b, int m, int n,
                                 int k, number alpha, const void *a, int lda, const void *b,
                                 int ldb, number beta, void *c, int ldc)
{
    for (int j = 0; j < n; j++)
        for (int i = triangle == 'L' ? j : 0; i < (triangle == 'U' ? j + 1 : m); i++) {
            number sum = 0;
            for (int l = 0; l < k; l++)
                sum += op_entry(type, op_a, a, lda, i, l) * op_entry(type, op_b, b, ldb, l, j);
            put(type, c, j * ldc + i, alpha * sum + (beta ? beta * get(type, c, j * ldc + i) : 0));
        }
}

static inline void plain_solve(plain_type type, char side, int m, int n, const void *r, int ldr,
                               void *b, int ldb)
{
    for (int j = 0; j < n; j++)
        for (int i = m - 1; i >= 0; i--) {
            number x = get(type, b, j * ldb + i);
            for (int l = i + 1; side == 'L' && l < m; l++)
                x -= get(type, r, l * ldr + i) * get(type, b, j * ldb + l);
            for (int l = 0; side == 'R' && l < j; l++)
                x -= get(type, b, l * ldb + i) * get(type, r, j * ldr + l);
            put(type, b, j * ldb + i, x / get(type, r, (side == 'L' ? i : j) * (ldr + 1)));
        }
}

/* Of the upper triangle, or with `rows` of the lower one with pivoting. Returns the rank. */
static inline int plain_cholesky(plain_type type, int n, void *a, int lda, int *rows, double floor)
{
    number *left = numbers(n * n), *factor = numbers(n * n);
    for (int j = 0; j < n; j++)
        for (int i = j; i < n; i++) {
            left[j * n + i] = op_entry(type, rows ? 'N' : 'C', a, lda, i, j);
            left[i * n + j] = conj(left[j * n + i]);
        }
    for (int i = 0; rows && i < n; i++)
        rows[i] = i + 1;
    int rank = 0;
    for (; rank < n; rank++) {
        for (int i = rank + 1; rows && i < n; i++)
            if (creal(left[(rows[i] - 1) * (n + 1)]) > creal(left[(rows[rank] - 1) * (n + 1)])) {
                const int old = rows[rank];
                rows[rank] = rows[i], rows[i] = old;
            }
        const int pivot = rows ? rows[rank] - 1 : rank;
        const double weight = creal(left[pivot * (n + 1)]);
        if (!(weight > floor))
            break;
        number *column = factor + rank * n;
        for (int i = 0; i < n; i++)
            column[i] = left[pivot * n + i] / sqrt(weight);
        for (int i = 0; i < n * n; i++)
            left[i] -= column[i % n] * conj(column[i / n]);
    }
    for (int j = 0; j < rank; j++)
        for (int i = j; i < n; i++)
            if (rows)
                put(type, a, j * lda + i, factor[j * n + rows[i] - 1]);
            else
                put(type, a, i * lda + j, conj(factor[j * n + i]));
    free(left), free(factor);
    return rank;
}

/* Applies I - tau v v† to the columns from j on, where v is 1 in row j and `below` under it. */
static inline void plain_reflect(plain_type type, int m, int n, int j, const number *below,
                                 number tau, void *a)
{
    for (int column = j; column < n; column++) {
        number overlap = 0;
        for (int i = j; i < m; i++)
            overlap += (i == j ? 1 : conj(below[i])) * get(type, a, column * m + i);
        for (int i = j; i < m; i++)
            put(type, a, column * m + i,
                get(type, a, column * m + i) - tau * overlap * (i == j ? 1 : below[i]));
    }
}

static inline void plain_qr(plain_type type, int m, int n, void *a, void *tau)
{
    number *v = numbers(m);
    for (int j = 0; j < n; j++) {
        double norm = 0, length = 1;
        for (int i = j; i < m; i++)
            norm = hypot(norm, cabs(v[i] = get(type, a, j * m + i)));
        const number head = v[j] ? v[j] * (1 + norm / cabs(v[j])) : norm;
        for (int i = j + 1; norm && i < m; i++)
            length += squared(v[i] /= head);
        put(type, tau, j, 2 / length);
        plain_reflect(type, m, n, j, v, 2 / length, a);
        for (int i = j + 1; i < m; i++)
            put(type, a, j * m + i, v[i]);
    }
    free(v);
}

static inline void plain_q(plain_type type, int m, int n, void *a, const void *tau)
{
    number *v = numbers(m);
    for (int j = n - 1; j >= 0; j--) {
        for (int i = 0; i < m; i++) {
            v[i] = get(type, a, j * m + i);
            put(type, a, j * m + i, i == j);
        }
        plain_reflect(type, m, n, j, v, get(type, tau, j), a);
    }
    free(v);
}

/* Jacobi's rotations make the rows of [a, 1] orthogonal in their first part. The second is then u†.
 * With `is_hermitian`, a is an upper triangle with no negative eigenvalue, and the values ascend.
 */
static inline void plain_svd(plain_type type, bool is_hermitian, int m, int n, const void *a,
                             void *values, void *u)
{
    const int width = n + m;
    number *rows = numbers(m * width), *norms = numbers(m);
    for (int i = 0; i < m; i++) {
        for (int j = 0; j < n; j++)
            rows[i * width + j] = op_entry(type, is_hermitian && i > j ? 'C' : 'N', a, m, i, j);
        rows[i * width + n + i] = 1;
    }
    for (int pair = 0; pair < 12 * m * m; pair++) {
        number *x = rows + pair % m * width, *y = rows + pair / m % m * width, overlap = 0;
        double gap = 0;
        for (int j = 0; x < y && j < n; j++)
            overlap += x[j] * conj(y[j]), gap += squared(x[j]) - squared(y[j]);
        const double angle = atan(2 * cabs(overlap) / gap) / 2;
        const number sine = sin(angle) * overlap / cabs(overlap);
        for (int j = 0; cabs(overlap) > 1e-100 && j < width; j++) {
            const number old = x[j];
            x[j] = cos(angle) * old + sine * y[j], y[j] = cos(angle) * y[j] - conj(sine) * old;
        }
    }
    for (int i = 0; i < m * n; i++)
        norms[i / n] += squared(rows[i / n * width + i % n]);
    for (int i = 0; i < m; i++) {
        int place = 0;
        for (int j = 0; j < m; j++)
            place += creal(norms[j]) > creal(norms[i]) || (norms[j] == norms[i] && j < i);
        place = is_hermitian ? m - 1 - place : place;
        put(type & DOUBLE, values, place, sqrt(creal(norms[i])));
        for (int j = 0; j < m; j++)
            put(type, u, place * m + j, conj(rows[i * width + n + j]));
    }
    free(rows), free(norms);
}

#define PLAIN_SCALARS(name, type, ROOM, SIZED_ROOM)                                                \
    static void name##_gemm(char *op_a, char *op_b, int *m, int *n, int *k, void *alpha,           \
                            const void *a, int *lda, const void *b, int *ldb, void *beta, void *c, \
                            int *ldc)                                                              \
    {                                                                                              \
        plain_product(type, 0, *op_a, *op_b, *m, *n, *k, get(type, alpha, 0), a, *lda, b, *ldb,    \
                      get(type, beta, 0), c, *ldc);                                                \
    }                                                                                              \
    static void name##_herk(char *triangle, char *op, int *n, int *k, void *alpha, const void *a,  \
                            int *lda, void *beta, void *c, int *ldc)                               \
    {                                                                                              \
        plain_product(type, *triangle, *op, *op == 'N' ? 'C' : 'N', *n, *n, *k,                    \
                      get(type, alpha, 0), a, *lda, a, *lda, get(type, beta, 0), c, *ldc);         \
    }                                                                                              \
    static void name##_trsm(char *side, char *triangle, char *op, char *unit, int *m, int *n,      \
                            void *alpha, const void *r, int *ldr, void *b, int *ldb)               \
    {                                                                                              \
        CHECK(*triangle == 'U' && *op == 'N' && *unit == 'N' && get(type, alpha, 0) == 1);         \
        plain_solve(type, *side, *m, *n, r, *ldr, b, *ldb);                                        \
    }                                                                                              \
    static void name##_potrf(char *triangle, int *n, void *a, int *lda, int *info)                 \
    {                                                                                              \
        CHECK(*triangle == 'U');                                                                   \
        *info = plain_cholesky(type, *n, a, *lda, NULL, 0) < *n;                                   \
    }                                                                                              \
    static void name##_pstrf(char *triangle, int *n, void *a, int *lda, int *rows, int *rank,      \
                             void *floor, void *work, int *info)                                   \
    {                                                                                              \
        CHECK(*triangle == 'L');                                                                   \
        fill((type)&DOUBLE, work, 2 * *n);                                                         \
        *rank = plain_cholesky(type, *n, a, *lda, rows, creal(get(type, floor, 0)));               \
        *info = *rank < *n;                                                                        \
    }                                                                                              \
    static void name##_geqrf(int *m, int *n, void *a, int *lda, void *tau, void *work, int *room,  \
                             int *info)                                                            \
    {                                                                                              \
        fill(type, work, *room);                                                                   \
        plain_qr(type, *m, *n, a, tau);                                                            \
        *info = *lda != *m;                                                                        \
    }                                                                                              \
    static void name##_ungqr(int *m, int *n, int *k, void *a, int *lda, void *tau, void *work,     \
                             int *room, int *info)                                                 \
    {                                                                                              \
        fill(type, work, *room);                                                                   \
        plain_q(type, *m, *n, a, tau);                                                             \
        *info = *lda != *m || *k != *n;                                                            \
    }                                                                                              \
    static void name##_heevd(char *job, char *triangle, int *n, void *a, int *lda, void *values,   \
                             void *work, int *room, SIZED_ROOM int *integers, int *count,          \
                             int *info)                                                            \
    {                                                                                              \
        fill(type, work, *room);                                                                   \
        memset(integers, 0, (size_t)*count * sizeof *integers);                                    \
        plain_svd(type, true, *n, *n, a, values, a);                                               \
        *info = *job != 'V' || *triangle != 'U' || *lda != *n;                                     \
    }                                                                                              \
    static void name##_gesdd(char *job, int *m, int *n, void *a, int *lda, void *values, void *u,  \
                             int *ldu, void *v, int *ldv, void *work, int *room,                   \
                             ROOM int *integers, int *info)                                        \
    {                                                                                              \
        fill(type, work, *room), fill(type, v, *ldv **n);                                          \
        memset(integers, 0, 8 * (size_t)*m * sizeof *integers);                                    \
        *info = plain_gesdd_fails || *job != 'S' || *lda != *m || *ldu != *m;                      \
        if (!*info)                                                                                \
            plain_svd(type, false, *m, *n, a, values, u);                                          \
        fill(type, a, *m **n);                                                                     \
    }                                                                                              \
    static void name##_gesvd(char *job, char *other_job, int *m, int *n, void *a, int *lda,        \
                             void *values, void *u, int *ldu, void *v, int *ldv, void *work,       \
                             int *room, ROOM int *info)                                            \
    {                                                                                              \
        fill(type, work, *room);                                                                   \
        plain_svd(type, false, *m, *n, a, values, u);                                              \
        *info = *job != 'S' || *other_job != 'N' || *lda != *m || *ldu != *m || !v || *ldv < 1;    \
    }                                                                                              \
    static const nmc_scalars name = {(type)&DOUBLE,                                                \
                                     (type) / COMPLEX,                                             \
                                     name##_gemm,                                                  \
                                     name##_herk,                                                  \
                                     name##_trsm,                                                  \
                                     name##_potrf,                                                 \
                                     name##_pstrf,                                                 \
                                     name##_geqrf,                                                 \
                                     name##_ungqr,                                                 \
                                     (void (*)(void))name##_heevd,                                 \
                                     (void (*)(void))name##_gesdd,                                 \
                                     (void (*)(void))name##_gesvd}

/* The complex routines take some more workspace, of reals. */
#define REALS __attribute__((unused)) void *reals,
#define SIZED_REALS REALS __attribute__((unused)) int *real_count,

PLAIN_SCALARS(plain_s, SINGLE, , );
PLAIN_SCALARS(plain_d, DOUBLE, , );
PLAIN_SCALARS(plain_c, SINGLE | COMPLEX, REALS, SIZED_REALS);
PLAIN_SCALARS(plain_z, DOUBLE | COMPLEX, REALS, SIZED_REALS);

static inline const nmc_scalars *plain_scalars(plain_type type)
{
    return (const nmc_scalars *[]){&plain_s, &plain_d, &plain_c, &plain_z}[type];
}

/* Evenly between -1 and 1, and the same on every machine. */
static inline double uniform(uint64_t *seed)
{
    *seed = *seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(*seed >> 11) * 0x1p-52 - 1;
}

static inline number random_number(uint64_t *seed)
{
    const double real = uniform(seed);
    return real + I * uniform(seed);
}

#endif
