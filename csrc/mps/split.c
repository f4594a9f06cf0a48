/* No singular values are needed, only a good basis. A pivoted QR of a† gives a = l z† with l close
 * to the leading singular vectors times their values (Stewart, SIAM J. Sci. Comput. 20, 1336).
 * The matrix is then projected on the span of l, and the loss is measured, so it holds however good
 * that basis is. Subspace iteration would save only a few per cent of it.
 *
 * A large matrix gets the same l from a pivoted Cholesky factorisation of a a†, at the speed of
 * BLAS. That squares the condition number, so it needs a floor well above rounding. */
#include "mps/split.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "mps/householder.h"

enum { SMALL_SIDE = 24 }; /* up to here reflections are quicker than BLAS */

/* LAPACK's calls for each row of a Gram matrix, beyond their arithmetic. */
static const double ROW_WORK = 1500;

/* A pivot is one entry of a direction's weight, so the search goes somewhat below the floor. */
static const double PIVOT_SHARE = 0.25;

static bool is_large(int m, int n, double floor)
{
    return m > SMALL_SIDE && n > SMALL_SIDE && floor >= LEAST_GRAM_FLOOR;
}

static split mirrored(workspace *w, split s, int m, int n)
{
    cx *left = matrix_adjoint(w, s.bond, m, s.right), *right = matrix_adjoint(w, n, s.bond, s.left);
    return (split){s.bond, left, right, s.loss};
}

/* Replaces a by the q of a = q r, and returns r. Where a is badly conditioned q is no isometry, but
 * only in directions whose weight in a is as small as rounding. */
static char *orthonormalise(algebra *la, int m, int n, void *a)
{
    char *r = algebra_cholesky(la, m, n, a);
    algebra_solve(la, 'R', m, n, r, a);
    return r;
}

static split whole(workspace *w, int m, int n, const cx *a, double floor)
{
    if (!is_large(m, n, floor)) {
        householder h = householder_of(w, 'N', m, n, a, n, ROUNDING_WEIGHT / 100);
        return (split){h.rank, householder_q(w, &h), householder_r(w, &h), 0};
    }
    const size_t count = (size_t)m * n;
    if (m <= n) {
        cx *identity = workspace_take(w, (size_t)m * m), *copy = workspace_take(w, count);
        for (size_t i = 0; copy && i < (size_t)m * m; i++)
            identity[i] = (cx){i % ((size_t)m + 1) == 0, 0};
        return (split){m, identity, copy ? memcpy(copy, a, count * sizeof *a) : NULL, 0};
    }
    algebra *la = workspace_large(w);
    void *narrowed = workspace_narrowed(w, a, count), *q = algebra_take(la, count);
    algebra_scale(la, q, narrowed, count, 1, false);
    void *r = orthonormalise(la, m, n, q);
    return (split){n, workspace_widened(w, q, count), workspace_widened(w, r, (size_t)n * n), 0};
}

split split_whole(workspace *w, direction way, int m, int n, const cx *a, double floor)
{
    if (way == RIGHTWARD)
        return whole(w, m, n, a, floor);
    return mirrored(w, whole(w, n, m, matrix_adjoint(w, m, n, a), floor), m, n);
}

static split by_reflections(workspace *w, int m, int n, const cx *a, int most, double floor)
{
    householder rows = householder_of(w, 'C', n, m, a, most + 1 + most / 8, PIVOT_SHARE * floor);
    householder basis = householder_of(w, 'C', m, rows.rank, householder_r(w, &rows), most, 0);
    split s = {basis.rank, householder_q(w, &basis), NULL, rows.remainder + basis.remainder};
    s.right = matrix_product(w, 'C', s.bond, n, m, s.left, a);
    if (!s.right)
        return s;
    /* The remainders bound the loss. A difference of norms gives it, but only well above rounding.
     */
    s.loss /= rows.total;
    if (s.loss > 1e-13) {
        double kept = matrix_squared_norm(s.right, (size_t)s.bond * n) / rows.total;
        s.loss = fmin(s.loss, fmax(1 - kept, 0) + 16 * DBL_EPSILON);
    }
    return s;
}

static split by_gram_matrix(workspace *w, int m, int n, const cx *a, int most, double floor)
{
    algebra *la = workspace_large(w);
    const size_t count = (size_t)m * n;
    const double total = a ? matrix_squared_norm(a, count) : 0;
    const double epsilon = la->scalars->is_double ? DBL_EPSILON : FLT_EPSILON;
    const void *matrix = workspace_narrowed(w, a, count);
    w->work += ROW_WORK * m;
    int bond = most < n ? most : n;
    char *q = algebra_pivoted_cholesky(la, m, n, matrix, PIVOT_SHARE * floor * total, &bond);
    if (bond == m || bond == n)
        return whole(w, m, n, a, floor);
    char *r = algebra_take(la, (size_t)bond * n);
    orthonormalise(la, m, bond, q);
    algebra_product(la, 'C', 'N', bond, n, m, q, matrix, r);
    double loss = 1 - algebra_squared_norm(la, r, (size_t)bond * n) / total;
    if (loss < 64 * epsilon) { /* the difference of norms is too rough */
        char *remainder = algebra_take(la, count);
        algebra_scale(la, remainder, matrix, count, 1, false);
        algebra_subtract_product(la, m, n, bond, q, r, remainder);
        loss = algebra_squared_norm(la, remainder, count) / total;
    }
    cx *left = workspace_widened(w, q, (size_t)m * bond);
    return (split){bond, left, workspace_widened(w, r, (size_t)bond * n), loss};
}

/* Drops the last directions while they are below the floor. They come nearly sorted by weight. */
static split trimmed(split s, int n, double floor)
{
    const int bond = s.bond;
    const double kept = matrix_squared_norm(s.right, (size_t)bond * n);
    for (; s.bond > 1; s.bond--) {
        double weight = 0;
        for (size_t j = 0; j < (size_t)n; j++)
            weight += cx_square(s.right[j * bond + s.bond - 1]);
        if (weight >= floor * kept)
            break;
        s.loss += weight / kept;
    }
    for (size_t j = 1; s.bond < bond && j < (size_t)n; j++)
        memmove(s.right + j * s.bond, s.right + j * bond, s.bond * sizeof *s.right);
    return s;
}

static split truncated(workspace *w, int m, int n, const cx *a, int most, double floor)
{
    split s = (is_large(m, n, floor) ? by_gram_matrix : by_reflections)(w, m, n, a, most, floor);
    /* So small a loss is the Gram matrix's own rounding, and would end an exact state's exactness.
     */
    if (floor == LEAST_GRAM_FLOOR && s.loss > ROUNDING_WEIGHT && s.loss < floor / 100)
        s = by_reflections(w, m, n, a, most, floor = ROUNDING_WEIGHT);
    return workspace_is_sound(w) ? trimmed(s, n, floor) : s;
}

split split_truncated(workspace *w, direction way, int m, int n, const cx *a, int most,
                      double floor)
{
    if (way == RIGHTWARD)
        return truncated(w, m, n, a, most, floor);
    return mirrored(w, truncated(w, n, m, matrix_adjoint(w, m, n, a), most, floor), m, n);
}
