/* Complex matrices on one and two qubits, by rows, with the first qubit as the lowest bit. */
#ifndef NMC_STATEVECTOR_SMALL_MATRIX_H
#define NMC_STATEVECTOR_SMALL_MATRIX_H

#include <complex.h>
#include <math.h>

/* Entries that differ by less than this, relative to the matrix, differ by rounding alone. */
#define ROUND_OFF 1e-14

typedef double complex scalar;
typedef struct {
    scalar m[2][2];
} matrix2;
typedef struct {
    scalar m[4][4];
} matrix4;

#define IDENTITY2 ((matrix2){{{1, 0}, {0, 1}}})

static inline scalar scalar_of(double re, double im)
{
    union {
        double parts[2];
        scalar whole;
    } number = {{re, im}};
    return number.whole;
}

static inline double squared(scalar a) { return creal(a) * creal(a) + cimag(a) * cimag(a); }

/* C's own product and quotient take care of infinities, and are several times slower. */
static inline scalar times(scalar a, scalar b)
{
    return scalar_of(creal(a) * creal(b) - cimag(a) * cimag(b),
                     creal(a) * cimag(b) + cimag(a) * creal(b));
}

static inline scalar over(scalar a, scalar b) { return times(a, conj(b)) / squared(b); }

/* Whether `a` is zero beside a number whose squared modulus is `size`. */
static inline int is_negligible(scalar a, double size)
{
    return squared(a) <= ROUND_OFF * ROUND_OFF * size;
}

static inline int is_phase(scalar a) { return fabs(squared(a) - 1) <= 2 * ROUND_OFF; }

static inline matrix2 product2(const matrix2 *a, const matrix2 *b)
{
    matrix2 c;
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
            c.m[i][j] = times(a->m[i][0], b->m[0][j]) + times(a->m[i][1], b->m[1][j]);
    return c;
}

/* The mean of the squared singular values of a matrix with so many rows. */
static inline double mean_square(const void *matrix, int rows)
{
    const scalar *entries = matrix;
    double sum = 0;
    for (int i = 0; i < rows * rows; i++)
        sum += squared(entries[i]);
    return sum / rows;
}

matrix4 product4(const matrix4 *a, const matrix4 *b);
/* Makes `u` the gate that it is with `gate` on one of its qubits, before it or after it. */
void put_before(matrix4 *u, const matrix2 *gate, int qubit);
void put_after(matrix4 *u, const matrix2 *gate, int qubit);
/* The gate with its two qubits' roles exchanged. */
matrix4 mirrored(const matrix4 *u);
/* Whether only the entries (i, i) and (i, i ^ flip) are nonzero. */
int only_flips(const matrix4 *u, int flip);

/* after[1] ⊗ after[0] · diag(phases) · before[1] ⊗ before[0], and then a swap if `swaps`. */
typedef struct {
    matrix2 before[2], after[2];
    scalar phases[4]; /* of equal modulus */
    int swaps;
} diagonal_form;

/* Whether the gate has that form, as cx, cz, ecr, swap and any one Pauli rotation do. */
int diagonalise(const matrix4 *u, diagonal_form *form);

#endif
