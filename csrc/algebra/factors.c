/* The decompositions of algebra.h, by LAPACK. */
#include <float.h>
#include <string.h>

#include "algebra/scalar.h"

enum { BLOCKING = 64 }; /* LAPACK's blocked routines want so much room for each column */

typedef void real_eigh(char *, char *, int *, void *, int *, void *, void *, int *, int *, int *,
                       int *);
typedef void complex_eigh(char *, char *, int *, void *, int *, void *, void *, int *, void *,
                          int *, int *, int *, int *);
typedef void real_gesdd(char *, int *, int *, void *, int *, void *, void *, int *, void *, int *,
                        void *, int *, int *, int *);
typedef void complex_gesdd(char *, int *, int *, void *, int *, void *, void *, int *, void *,
                           int *, void *, int *, void *, int *, int *);
typedef void real_gesvd(char *, char *, int *, int *, void *, int *, void *, void *, int *, void *,
                        int *, void *, int *, int *);
typedef void complex_gesvd(char *, char *, int *, int *, void *, int *, void *, void *, int *,
                           void *, int *, void *, int *, void *, int *);

char *algebra_cholesky(algebra *la, int m, int n, const void *a)
{
    char *square = algebra_gram(la, 'U', 'C', n, m, a, n), *r = algebra_take(la, (size_t)n * n),
         upper = 'U';
    double epsilon = la->scalars->is_double ? DBL_EPSILON : FLT_EPSILON;
    /* A relative shift spares the small entries of a graded matrix. */
    for (double shift = 2 * epsilon; r && shift < 1e-3; shift *= 4) {
        memcpy(r, square, (size_t)n * n * la->size);
        for (size_t i = 0; i < (size_t)n; i++) {
            size_t place = i * ((size_t)n + 1) * parts(la);
            set_real(la, r, place,
                     real_at(la, r, place) * (1 + shift) + epsilon * epsilon * epsilon);
        }
        int info;
        la->scalars->potrf(&upper, &n, r, &n, &info);
        la->multiplications += 0.5 * n * n * n;
        if (!info)
            return r;
    }
    la->failed = true;
    return NULL;
}

char *algebra_pivoted_cholesky(algebra *la, int m, int n, const void *a, double floor, int *rank)
{
    int stride =
        m + 4; /* pivoting walks along rows, which must not all fall in one set of a cache */
    char *square = algebra_gram(la, 'L', 'N', m, n, a, stride),
         *work = algebra_take(la, 2 * (size_t)m);
    int *rows = (int *)(void *)algebra_take(la, (size_t)m), most = *rank, info;
    if (la->failed)
        return NULL;
    scalar tolerance = scalar_of(la, floor);
    char lower = 'L';
    la->scalars->pstrf(&lower, &m, square, &stride, rows, rank, &tolerance, work, &info);
    la->multiplications += 0.7 * m * m * *rank;
    *rank = *rank < most ? *rank : most;
    la->failed = *rank < 1;
    char *factor = algebra_take(la, (size_t)m * *rank);
    for (size_t j = 0; factor && j < (size_t)*rank; j++)
        for (size_t i = 0; i < (size_t)m; i++)
            for (size_t part = 0; part < parts(la); part++)
                set_real(la, factor, (j * m + rows[i] - 1) * parts(la) + part,
                         i < j ? 0 : real_at(la, square, (j * stride + i) * parts(la) + part));
    return factor;
}

char *algebra_qr(algebra *la, int m, int n, void *a)
{
    int room = BLOCKING * n, info;
    char *tau = algebra_take(la, (size_t)n), *work = algebra_take(la, (size_t)room);
    char *r = algebra_take(la, (size_t)n * n);
    if (!r)
        return NULL;
    la->scalars->geqrf(&m, &n, a, &m, tau, work, &room, &info);
    memset(r, 0, (size_t)n * n * la->size);
    for (size_t j = 0; j < (size_t)n; j++)
        memcpy(r + j * n * la->size, (char *)a + j * m * la->size, (j + 1) * la->size);
    la->scalars->ungqr(&m, &n, &n, a, &m, tau, work, &room, &info);
    la->multiplications += 7.0 * m * n * n; /* it runs at a fraction of a product's speed */
    return r;
}

char *algebra_svd(algebra *la, int m, int n, const void *a, double *squares)
{
    size_t entries = (size_t)m * n, square = (size_t)m * m;
    int room = 4 * m * m + 2 * BLOCKING * (m + n), info;
    char *copy = algebra_take(la, entries), *u = algebra_take(la, square);
    char *v = algebra_take(la, entries), *values = algebra_take(la, (size_t)m);
    char *work = algebra_take(la, (size_t)room), some = 'S', none = 'N';
    char *reals = algebra_take(la, la->scalars->is_complex ? 3 * square + entries + 4 * m : 0);
    int *integers = (int *)(void *)algebra_take(la, 8 * (size_t)m);
    if (la->failed)
        return NULL;
    memcpy(copy, a, entries * la->size);
    if (la->scalars->is_complex)
        ((complex_gesdd *)la->scalars->gesdd)(&some, &m, &n, copy, &m, values, u, &m, v, &m, work,
                                              &room, reals, integers, &info);
    else
        ((real_gesdd *)la->scalars->gesdd)(&some, &m, &n, copy, &m, values, u, &m, v, &m, work,
                                           &room, integers, &info);
    if (info) { /* divide and conquer fails to converge on rare inputs */
        memcpy(copy, a, entries * la->size);
        if (la->scalars->is_complex)
            ((complex_gesvd *)la->scalars->gesvd)(&some, &none, &m, &n, copy, &m, values, u, &m, v,
                                                  &m, work, &room, reals, &info);
        else
            ((real_gesvd *)la->scalars->gesvd)(&some, &none, &m, &n, copy, &m, values, u, &m, v, &m,
                                               work, &room, &info);
    }
    la->failed = info != 0;
    la->decomposed += 1.5 * (double)square;
    la->multiplications += 8.0 * (double)square * n;
    for (size_t i = 0; i < (size_t)m; i++)
        squares[i] = real_at(la, values, i) * real_at(la, values, i);
    return la->failed ? NULL : u;
}

char *algebra_eigh(algebra *la, char op, int m, int n, const void *a, double *squares)
{
    int room = 2 * m * m + 2 * BLOCKING * m + 1, integer_room = 5 * m + 3, info;
    char *square = algebra_gram(la, 'U', op, m, n, a, m), *values = algebra_take(la, (size_t)m);
    char *work = algebra_take(la, (size_t)room), vectors = 'V', upper = 'U';
    char *reals = algebra_take(la, la->scalars->is_complex ? (size_t)room : 0);
    int *integers = (int *)(void *)algebra_take(la, (size_t)integer_room);
    if (la->failed)
        return NULL;
    if (la->scalars->is_complex)
        ((complex_eigh *)la->scalars->heevd)(&vectors, &upper, &m, square, &m, values, work, &room,
                                             reals, &room, integers, &integer_room, &info);
    else
        ((real_eigh *)la->scalars->heevd)(&vectors, &upper, &m, square, &m, values, work, &room,
                                          integers, &integer_room, &info);
    la->failed = info != 0;
    la->decomposed += (double)m * m;
    la->multiplications += 4.0 * m * m * m;
    size_t column = (size_t)m * la->size;
    for (size_t i = 0; i < (size_t)m; i++) {
        double value = real_at(la, values, m - 1 - i);
        squares[i] = value < 0 ? 0 : value;
        memcpy(work + i * column, square + (m - 1 - i) * column, column);
    }
    return la->failed ? NULL : work;
}
