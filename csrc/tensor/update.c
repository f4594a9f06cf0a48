/* Shapes in comments are in C order, so an array [a, b] is a b by a matrix to algebra.h.
 *
 * A large tensor is factored as a small triangular one times an isometry. The gate acts on the two
 * small factors, their product is truncated, and one product with each isometry gives the results.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "algebra/algebra.h"
#include "tensor/api.h"

static const double ZERO = 1e-26; /* a squared norm below this is rounding */

/* A side's tensor as `small` [physical, bond, width] times an isometry [width, rest]. The isometry
 * is the identity if `basis` is NULL, `basis` itself if `triangle` is NULL, and otherwise
 * triangle⁻¹ · basis. */
typedef struct {
    nmc_tensor_side *side;
    int width;
    const char *small, *basis, *triangle;
} factors;

static int width_of(const nmc_tensor_side *side, int bond)
{
    return side->rest < side->physical * bond ? side->rest : side->physical * bond;
}

static factors factored(algebra *la, nmc_tensor_side *side, int bond, bool exact)
{
    factors result = {side, width_of(side, bond), side->tensor, NULL, NULL};
    if (result.width == side->rest)
        return result;
    if (exact) {
        size_t count = (size_t)result.width * side->rest;
        char *copy = algebra_take(la, count);
        algebra_scale(la, copy, side->tensor, count, 1, false);
        result.small = algebra_qr(la, side->rest, result.width, copy);
        result.basis = copy;
    } else {
        result.small = result.triangle =
            algebra_cholesky(la, side->rest, result.width, side->tensor);
        result.basis = side->tensor;
    }
    return result;
}

/* Copies an array [a, b, c, d] to [a, c, b, d]. */
static void swap_middle(const algebra *la, char *to, const char *from, size_t a, size_t b, size_t c,
                        size_t d)
{
    size_t row = d * la->size;
    for (size_t i = 0; !la->failed && i < a; i++)
        for (size_t j = 0; j < b; j++)
            for (size_t k = 0; k < c; k++)
                memcpy(to + ((i * c + k) * b + j) * row, from + ((i * b + j) * c + k) * row, row);
}

/* The gate's output on the small factors: [new physical, width] of x, and then of y. */
static char *core_of(algebra *la, const nmc_tensor_update *update, factors x, factors y)
{
    const size_t size = la->size, bond = (size_t)update->bond, face = (size_t)x.width * y.width;
    const size_t p = (size_t)x.side->physical, q = (size_t)y.side->physical;
    const size_t new_p = (size_t)x.side->new_physical, new_q = (size_t)y.side->new_physical;
    const size_t most = p * q > new_p * new_q ? p * q : new_p * new_q;
    const bool is_exchanged = x.side != update->sides;
    char *scaled = algebra_take(la, q * bond * y.width), *pair = algebra_take(la, most * face);
    char *turned = algebra_take(la, new_p * new_q * face);
    char *ordered = algebra_take(la, is_exchanged ? new_p * new_q * p * q : 0);
    if (la->failed)
        return NULL;
    for (size_t row = 0; row < q * bond; row++)
        algebra_scale(la, scaled + row * y.width * size, y.small + row * y.width * size,
                      (size_t)y.width, 1 / update->weights[row % bond], false);
    for (size_t i = 0; i < p; i++)
        for (size_t j = 0; j < q; j++)
            algebra_product(la, 'N', 'T', y.width, x.width, update->bond,
                            scaled + j * bond * y.width * size, x.small + i * bond * x.width * size,
                            pair + (is_exchanged ? j * p + i : i * q + j) * face * size);
    if (is_exchanged)
        swap_middle(la, ordered, update->gate, 1, new_q, new_p, p * q);
    algebra_product(la, 'N', 'N', (int)face, (int)(new_p * new_q), (int)(p * q), pair,
                    is_exchanged ? ordered : update->gate, turned);
    swap_middle(la, pair, turned, new_p, new_q, (size_t)x.width, (size_t)y.width);
    return pair;
}

/* The `count` leading left singular vectors of an m by n matrix, by a randomised range finder with
 * one power iteration (Halko, Martinsson and Tropp, SIAM Review 53, 217). */
static char *leading_vectors(algebra *la, int m, int n, const char *a, int count, double *squares)
{
    char *range = algebra_take(la, (size_t)m * count), *image = algebra_take(la, (size_t)n * count);
    char *vectors = algebra_take(la, (size_t)m * count);
    algebra_fill(la, image, (size_t)n * count);
    algebra_product(la, 'N', 'N', m, count, n, a, image, range);
    algebra_solve(la, 'R', m, count, algebra_cholesky(la, m, count, range), range);
    algebra_product(la, 'C', 'N', n, count, m, a, range, image);
    algebra_product(la, 'N', 'N', m, count, n, a, image, range);
    algebra_qr(la, m, count, range);
    algebra_product(la, 'C', 'N', n, count, m, a, range, image);
    char *turn = algebra_eigh(la, 'C', count, n, image, squares);
    algebra_product(la, 'N', 'N', m, count, count, range, turn, vectors);
    return vectors;
}

/* Sets `kept`, `norm`, `loss` and `new_weights`. `unseen` is the weight beyond these squares. */
static void choose_bond(nmc_tensor_update *update, const double *squares, int count, double total,
                        double unseen)
{
    double lost = unseen;
    while (count > 1 &&
           (count > update->max_bond || lost + squares[count - 1] < update->floor * total ||
            squares[count - 1] < update->floor * total / count))
        lost += squares[--count];
    double kept = 0;
    for (int i = 0; i < count; i++)
        kept += squares[i];
    for (int i = 0; i < count; i++)
        update->new_weights[i] = sqrt(squares[i] / kept);
    update->kept = count;
    update->norm = sqrt(kept);
    update->loss = lost / total;
}

/* Writes a side's result, from its small factor's successor [kept, new physical, width]. */
static void expand(algebra *la, factors f, const char *small, int kept)
{
    int rows = f.side->new_physical * kept;
    char *ordered = f.basis ? algebra_take(la, (size_t)rows * f.width) : f.side->result;
    swap_middle(la, ordered, small, 1, (size_t)kept, (size_t)f.side->new_physical, (size_t)f.width);
    if (f.triangle)
        algebra_solve(la, 'L', f.width, rows, f.triangle, ordered);
    if (f.basis)
        algebra_product(la, 'N', 'N', f.side->rest, rows, f.width, f.basis, ordered,
                        f.side->result);
}

static void run(algebra *la, nmc_tensor_update *update)
{
    nmc_tensor_side *first = update->sides, *second = first + 1;
    bool exchange = first->new_physical * width_of(first, update->bond) <
                    second->new_physical * width_of(second, update->bond);
    factors x = factored(la, exchange ? second : first, update->bond, update->exact);
    factors y = factored(la, exchange ? first : second, update->bond, update->exact);
    const int rows = x.side->new_physical * x.width, columns = y.side->new_physical * y.width;
    const char *core = core_of(la, update, x, y);
    const double total = algebra_squared_norm(la, core, (size_t)rows * columns);
    double *squares = (double *)(void *)algebra_take(la, 2 * (size_t)columns);
    if (!isfinite(total))
        la->failed = true;
    if (la->failed || total < ZERO)
        return;

    int count = update->max_bond + update->max_bond / 8 + 6;
    double unseen = 0;
    char *v; /* [value, column] */
    if (!update->exact && 2 * count <= columns) {
        v = leading_vectors(la, columns, rows, core, count, squares);
        unseen = total;
        for (int i = 0; !la->failed && i < count; i++)
            unseen -= squares[i];
    } else {
        count = columns;
        v = update->exact ? algebra_svd(la, columns, rows, core, squares)
                          : algebra_eigh(la, 'N', columns, rows, core, squares);
    }
    if (la->failed)
        return;
    choose_bond(update, squares, count, total, fmax(unseen, 0));

    const size_t kept = (size_t)update->kept, row = (size_t)columns * la->size;
    char *conjugate = algebra_take(la, kept * columns), *u = algebra_take(la, kept * rows);
    algebra_scale(la, conjugate, v, kept * columns, 1 / update->norm, true);
    algebra_product(la, 'T', 'N', rows, update->kept, columns, core, conjugate, u);
    for (size_t i = 0; i < kept; i++)
        algebra_scale(la, v + i * row, v + i * row, (size_t)columns, update->new_weights[i], false);
    expand(la, x, u, update->kept);
    expand(la, y, v, update->kept);
}

nmc_status nmc_simple_update(const nmc_scalars *scalars, nmc_tensor_update *update)
{
    if (update->bond < 1 || update->max_bond < 1)
        return NMC_BAD_ARGUMENT;
    algebra la = algebra_create(scalars);
    update->kept = 0;
    update->norm = update->loss = 0;
    run(&la, update);
    if (la.failed)
        update->kept = -1;
    update->multiplications = la.multiplications;
    update->decomposed = la.decomposed;
    algebra_free(&la);
    return la.status;
}
