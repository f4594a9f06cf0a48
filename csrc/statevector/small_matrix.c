#include "statevector/small_matrix.h"

static const int SWAPPED[4] = {0, 2, 1, 3};

matrix4 product4(const matrix4 *a, const matrix4 *b)
{
    matrix4 c = {{{0}}};
    for (int i = 0; i < 4; i++)
        for (int k = 0; k < 4; k++)
            if (a->m[i][k] != 0)
                for (int j = 0; j < 4; j++)
                    c.m[i][j] += times(a->m[i][k], b->m[k][j]);
    return c;
}

static int is_identity(const matrix2 *gate)
{
    return gate->m[0][0] == 1 && gate->m[1][1] == 1 && gate->m[0][1] == 0 && gate->m[1][0] == 0;
}

void put_before(matrix4 *u, const matrix2 *gate, int qubit)
{
    if (is_identity(gate))
        return;
    for (int row = 0; row < 4; row++)
        for (int other = 0; other < 2; other++) {
            scalar *low = &u->m[row][other << !qubit], *high = low + (1 << qubit), first = *low;
            *low = times(first, gate->m[0][0]) + times(*high, gate->m[1][0]);
            *high = times(first, gate->m[0][1]) + times(*high, gate->m[1][1]);
        }
}

void put_after(matrix4 *u, const matrix2 *gate, int qubit)
{
    if (is_identity(gate))
        return;
    for (int other = 0; other < 2; other++) {
        scalar *low = u->m[other << !qubit], *high = u->m[other << !qubit | 1 << qubit];
        for (int column = 0; column < 4; column++) {
            scalar first = low[column];
            low[column] = times(gate->m[0][0], first) + times(gate->m[0][1], high[column]);
            high[column] = times(gate->m[1][0], first) + times(gate->m[1][1], high[column]);
        }
    }
}

matrix4 mirrored(const matrix4 *u)
{
    matrix4 image;
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++)
            image.m[i][j] = u->m[SWAPPED[i]][SWAPPED[j]];
    return image;
}

int only_flips(const matrix4 *u, int flip)
{
    double size = mean_square(u, 4);
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++)
            if (j != i && j != (i ^ flip) && !is_negligible(u->m[i][j], size))
                return 0;
    return 1;
}

static matrix2 adjoint(const matrix2 *a)
{
    return (matrix2){{{conj(a->m[0][0]), conj(a->m[1][0])}, {conj(a->m[0][1]), conj(a->m[1][1])}}};
}

/* A unitary whose first column is parallel to (x, y). */
static matrix2 completed(scalar x, scalar y)
{
    double scale = 1 / sqrt(squared(x) + squared(y));
    return (matrix2){{{x * scale, -conj(y) * scale}, {y * scale, conj(x) * scale}}};
}

/* The first qubit's factors, if the gate has the form. Its four blocks on that qubit are then all
 * after · diagonal · before, so M†N is diagonal in the basis of `before` for any two of them. */
static void find_bases(const matrix4 *u, matrix2 *before, matrix2 *after)
{
    matrix2 blocks[4];
    int largest = 0;
    for (int k = 0; k < 4; k++) {
        for (int i = 0; i < 4; i++)
            blocks[k].m[i / 2][i % 2] = u->m[(k & 2) + i / 2][2 * (k % 2) + i % 2];
        largest = mean_square(blocks + k, 2) > mean_square(blocks + largest, 2) ? k : largest;
    }
    matrix2 left = adjoint(blocks + largest);
    double size = mean_square(&left, 2), most = ROUND_OFF * ROUND_OFF * size * size;
    scalar diagonal = 1, upper = 0, lower = 0; /* of the largest traceless part */
    for (int k = 0; k < 4; k++) {
        matrix2 p = product2(&left, blocks + k);
        scalar half = (p.m[0][0] - p.m[1][1]) / 2;
        double length = squared(half) + squared(p.m[1][0]);
        if (length > most)
            most = length, diagonal = half, upper = p.m[0][1], lower = p.m[1][0];
    }
    scalar root = csqrt(times(diagonal, diagonal) + times(upper, lower));
    root = squared(diagonal + root) < squared(diagonal - root) ? -root : root;
    matrix2 basis = completed(diagonal + root, lower);
    *before = adjoint(&basis);
    scalar x = 0, y = 0;
    for (int k = 0; k < 4; k++) {
        matrix2 image = product2(blocks + k, &basis);
        if (squared(image.m[0][0]) + squared(image.m[1][0]) > squared(x) + squared(y))
            x = image.m[0][0], y = image.m[1][0];
    }
    *after = completed(x, y);
}

/* A failed guess leaves NaN or entries off the diagonal, so this last test is the only one. */
static int take_phases(const matrix4 *u, diagonal_form *form)
{
    for (int i = 0; i < 4; i++) {
        form->phases[i] = u->m[i][i];
        if (!is_phase(over(u->m[i][i], u->m[0][0])))
            return 0;
    }
    return only_flips(u, 0);
}

static int diagonalise_unswapped(matrix4 u, diagonal_form *form)
{
    form->before[0] = form->before[1] = form->after[0] = form->after[1] = IDENTITY2;
    if (take_phases(&u, form))
        return 1;
    matrix4 image = mirrored(&u);
    find_bases(&u, form->before, form->after);
    find_bases(&image, form->before + 1, form->after + 1);
    for (int qubit = 0; qubit < 2; qubit++) {
        matrix2 before = adjoint(form->before + qubit), after = adjoint(form->after + qubit);
        put_before(&u, &before, qubit);
        put_after(&u, &after, qubit);
    }
    return take_phases(&u, form);
}

int diagonalise(const matrix4 *u, diagonal_form *form)
{
    form->swaps = 0;
    if (diagonalise_unswapped(*u, form))
        return 1;
    matrix4 unswapped;
    for (int i = 0; i < 16; i++)
        unswapped.m[i / 4][i % 4] = u->m[SWAPPED[i / 4]][i % 4];
    form->swaps = 1;
    return diagonalise_unswapped(unswapped, form);
}
