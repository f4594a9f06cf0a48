/* Thin wrappers of BLAS and LAPACK for any of the four scalar types. Matrices are packed, in
 * Fortran's order. A failure is remembered, and turns the later calls into no-ops. */
#ifndef NMC_ALGEBRA_H
#define NMC_ALGEBRA_H

#include <stdbool.h>

#include "algebra/api.h"

typedef struct algebra_block algebra_block;

typedef struct {
    const nmc_scalars *scalars;
    size_t size; /* of one scalar, in bytes */
    algebra_block *blocks;
    size_t taken, allowed; /* bytes of those blocks */
    max_align_t *spare;    /* may be lent by the caller, to save small calls of malloc */
    size_t spare_count, spare_taken;
    const nmc_halt *halt; /* if set, it is polled within large products */
    bool failed;
    nmc_status status; /* the cause, which stays NMC_OK if that is a decomposition */
    double multiplications, decomposed;
} algebra;

algebra algebra_create(const nmc_scalars *scalars);
/* Gives back all that was taken. It may be used again. */
void algebra_free(algebra *la);
void algebra_fail(algebra *la, nmc_status status);

/* Room for so many scalars, which lives until algebra_free. NULL after a failure. */
char *algebra_take(algebra *la, size_t count);

/* to = factor · from, conjugated if asked. The two may be the same. */
void algebra_scale(const algebra *la, void *to, const void *from, size_t count, double factor,
                   bool conjugate);
double algebra_squared_norm(const algebra *la, const void *data, size_t count);
/* Fills with fixed pseudo-random numbers. */
void algebra_fill(const algebra *la, void *data, size_t count);

/* c = op(a) · op(b), which is m by n. An op is 'N', 'T' or 'C'. */
void algebra_product(algebra *la, char op_a, char op_b, int m, int n, int k, const void *a,
                     const void *b, void *c);

/* c -= a · b. */
void algebra_subtract_product(algebra *la, int m, int n, int k, const void *a, const void *b,
                              void *c);
/* One triangle, 'U' or 'L', of op(a) op(a)†, where op(a) is m by n, and zeros elsewhere. Its
 * columns start `stride` entries apart. */
char *algebra_gram(algebra *la, char triangle, char op, int m, int n, const void *a, int stride);

/* An upper triangular r with r†r = a†a, up to a shift of the diagonal by a few roundings, which
 * makes it invertible. a is m by n. */
char *algebra_cholesky(algebra *la, int m, int n, const void *a);
/* An m by `rank` matrix l with l l† close to a a†, where a is m by n. `rank` comes in as a limit.
 * It is lowered if no row of a has a squared distance above `floor` from those chosen so far. */
char *algebra_pivoted_cholesky(algebra *la, int m, int n, const void *a, double floor, int *rank);
/* b = r⁻¹ b for the side 'L', and b r⁻¹ for 'R'. b is m by n. */
void algebra_solve(algebra *la, char side, int m, int n, const void *r, void *b);
/* Replaces a, with m ≥ n, by the q of a = q r, and returns r. */
char *algebra_qr(algebra *la, int m, int n, void *a);

/* The left singular vectors of a, with m ≤ n, and the squares of the singular values, descending.
 */
char *algebra_svd(algebra *la, int m, int n, const void *a, double *squares);
/* The same, from the eigenvectors of op(a) op(a)†, where op(a) is m by n and op is 'N' or 'C'. */
char *algebra_eigh(algebra *la, char op, int m, int n, const void *a, double *squares);

#endif
