#include "algebra/algebra.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

enum { BLOCKING = 64 }; /* LAPACK's blocked routines want so much room for each column */

struct algebra_block {
    algebra_block *next;
    max_align_t data[];
};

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

/* A real number as a scalar of any type. */
typedef union {
    float singles[2];
    double doubles[2];
} scalar;

static scalar scalar_of(const algebra *la, double value)
{
    return la->scalars->is_double ? (scalar){.doubles = {value, 0}}
                                  : (scalar){.singles = {(float)value, 0}};
}

static size_t parts(const algebra *la) { return la->scalars->is_complex ? 2 : 1; }

static double real_at(const algebra *la, const void *data, size_t index)
{
    return la->scalars->is_double ? ((const double *)data)[index] : ((const float *)data)[index];
}

static void set_real(const algebra *la, void *data, size_t index, double value)
{
    if (la->scalars->is_double)
        ((double *)data)[index] = value;
    else
        ((float *)data)[index] = (float)value;
}

static char op_for(const algebra *la, char op)
{
    return op == 'C' && !la->scalars->is_complex ? 'T' : op;
}

algebra algebra_create(const nmc_scalars *scalars)
{
    size_t real = scalars->is_double ? sizeof(double) : sizeof(float);
    return (algebra){.scalars = scalars, .size = scalars->is_complex ? 2 * real : real};
}

void algebra_free(algebra *la)
{
    while (la->blocks) {
        algebra_block *next = la->blocks->next;
        free(la->blocks);
        la->blocks = next;
    }
}

char *algebra_take(algebra *la, size_t count)
{
    if (la->failed)
        return NULL;
    algebra_block *block = malloc(sizeof *block + count * la->size);
    if (!block) {
        la->failed = la->no_memory = true;
        return NULL;
    }
    block->next = la->blocks;
    la->blocks = block;
    return (char *)block->data;
}

void algebra_scale(const algebra *la, void *to, const void *from, size_t count, double factor,
                   bool conjugate)
{
    size_t reals = count * parts(la);
    bool flips = conjugate && la->scalars->is_complex;
    if (la->failed)
        return;
    if (la->scalars->is_double) {
        double *out = to;
        for (size_t i = 0; i < reals; i++)
            out[i] = factor * ((const double *)from)[i];
        for (size_t i = 1; flips && i < reals; i += 2)
            out[i] = -out[i];
    } else {
        float *out = to, single = (float)factor;
        for (size_t i = 0; i < reals; i++)
            out[i] = single * ((const float *)from)[i];
        for (size_t i = 1; flips && i < reals; i += 2)
            out[i] = -out[i];
    }
}

double algebra_squared_norm(const algebra *la, const void *data, size_t count)
{
    double sums[4] = {0};
    size_t reals = la->failed ? 0 : count * parts(la), i = 0;
    for (; i + 4 <= reals; i += 4)
        for (size_t j = 0; j < 4; j++)
            sums[j] += real_at(la, data, i + j) * real_at(la, data, i + j);
    for (; i < reals; i++)
        sums[0] += real_at(la, data, i) * real_at(la, data, i);
    return sums[0] + sums[1] + sums[2] + sums[3];
}

void algebra_fill(const algebra *la, void *data, size_t count)
{
    uint64_t state = 1;
    for (size_t i = 0; !la->failed && i < count * parts(la); i++) {
        state = state * 6364136223846793005u + 1442695040888963407u; /* Knuth's MMIX */
        set_real(la, data, i, (double)(int32_t)(state >> 40) * 0x1p-23 - 1);
    }
}

void algebra_product(algebra *la, char op_a, char op_b, int m, int n, int k, const void *a,
                     const void *b, void *c)
{
    if (la->failed)
        return;
    scalar one = scalar_of(la, 1), zero = scalar_of(la, 0);
    int lda = op_a == 'N' ? m : k, ldb = op_b == 'N' ? k : n;
    op_a = op_for(la, op_a), op_b = op_for(la, op_b);
    la->scalars->gemm(&op_a, &op_b, &m, &n, &k, &one, a, &lda, b, &ldb, &zero, c, &m);
    la->multiplications += (double)m * n * k;
}

/* The upper triangle of op(a) op(a)†, where op(a) is m by n, and zeros below it. */
static char *gram(algebra *la, char op, int m, int n, const void *a)
{
    char *result = algebra_take(la, (size_t)m * m), upper = 'U';
    if (!result)
        return NULL;
    memset(result, 0, (size_t)m * m * la->size);
    scalar one = scalar_of(la, 1), zero = scalar_of(la, 0);
    int lda = op == 'N' ? m : n;
    op = op_for(la, op);
    la->scalars->herk(&upper, &op, &m, &n, &one, a, &lda, &zero, result, &m);
    la->multiplications += 0.6 * m * m * n;
    return result;
}

char *algebra_cholesky(algebra *la, int m, int n, const void *a)
{
    char *square = gram(la, 'C', n, m, a), *r = algebra_take(la, (size_t)n * n), upper = 'U';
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

void algebra_solve(algebra *la, char side, int m, int n, const void *r, void *b)
{
    if (la->failed)
        return;
    scalar one = scalar_of(la, 1);
    char upper = 'U', no = 'N';
    int order = side == 'L' ? m : n;
    la->scalars->trsm(&side, &upper, &no, &no, &m, &n, &one, r, &order, b, &m);
    la->multiplications += (double)m * n * order;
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
    char *square = gram(la, op, m, n, a), *values = algebra_take(la, (size_t)m);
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
