/* Matrices on one qubit, by rows. */
#ifndef NMC_MPS_QUBIT_H
#define NMC_MPS_QUBIT_H

#include <math.h>

#include "mps/complex.h"

typedef struct {
    cx at[4];
} qubit_matrix;

/* A unit vector on the Bloch sphere, or zero for none. */
typedef struct {
    double x, y, z;
} qubit_axis;

/* scalar · I + factor · (axis · σ). */
static inline qubit_matrix qubit_along(double scalar, double factor, qubit_axis axis)
{
    double x = factor * axis.x, y = factor * axis.y, z = factor * axis.z;
    return (qubit_matrix){{{scalar + z, 0}, {x, -y}, {x, y}, {scalar - z, 0}}};
}

static inline qubit_axis qubit_axis_of(int letter)
{
    return (qubit_axis){letter == 1, letter == 2, letter == 3};
}

static inline qubit_matrix qubit_pauli(int letter)
{
    return qubit_along(letter == 0, 1, qubit_axis_of(letter));
}

static inline qubit_matrix qubit_times(qubit_matrix a, qubit_matrix b)
{
    qubit_matrix product;
    for (int i = 0; i < 4; i++)
        product.at[i] = cx_dot(a.at[i & 2], b.at[i & 1], a.at[i | 1], b.at[i | 2]);
    return product;
}

static inline qubit_matrix qubit_adjoint(qubit_matrix a)
{
    return (qubit_matrix){{cx_conjugate(a.at[0]), cx_conjugate(a.at[2]), cx_conjugate(a.at[1]),
                           cx_conjugate(a.at[3])}};
}

/* Whether the matrix is a multiple of a unitary, up to rounding. If so it is made one, to the last
 * bit, so that a long product stays one. */
static inline bool qubit_make_unitary(qubit_matrix *a)
{
    double first = cx_square(a->at[0]) + cx_square(a->at[2]);
    double second = cx_square(a->at[1]) + cx_square(a->at[3]);
    cx overlap = cx_dot(cx_conjugate(a->at[0]), a->at[1], cx_conjugate(a->at[2]), a->at[3]);
    if (!((first - second) * (first - second) + cx_square(overlap) < 1e-27 * first * first))
        return false;
    double top = 1 / sqrt(first), bottom = 1 / sqrt(second);
    overlap = cx_scale(overlap, top * top);
    for (int row = 0; row < 4; row += 2) {
        a->at[row + 1] =
            cx_scale(cx_subtract(a->at[row + 1], cx_times(overlap, a->at[row])), bottom);
        a->at[row] = cx_scale(a->at[row], top);
    }
    return true;
}

#endif
