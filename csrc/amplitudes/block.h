/* Dense algebra on rows of amplitudes. A row holds the 2^width states of a gate's qubits, for one
 * state of all the others. */
#ifndef NMC_AMPLITUDES_BLOCK_H
#define NMC_AMPLITUDES_BLOCK_H

#include <stddef.h>

#define NMC_BLOCK_WIDTH 5

/* The real and the imaginary part. C's complex product calls the runtime, for infinities. */
typedef double amplitude __attribute__((vector_size(16), aligned(8)));

typedef struct {
    amplitude at[2][2];
} qubit_matrix;

typedef struct {
    amplitude *values;
    size_t rows;
    int width;
} block;

static inline amplitude amp_product(amplitude a, amplitude b)
{
    return a[0] * b + (amplitude){-a[1], a[1]} * (amplitude){b[1], b[0]};
}

static inline amplitude amp_conjugate(amplitude a) { return (amplitude){a[0], -a[1]}; }

static inline double amp_weight(amplitude a) { return a[0] * a[0] + a[1] * a[1]; }

qubit_matrix nmc_qubit_product(qubit_matrix left, qubit_matrix right);
qubit_matrix nmc_qubit_adjoint(qubit_matrix matrix);

/* Applies the matrix to the qubit at `place` in each row. */
void nmc_block_turn(block b, int place, qubit_matrix matrix);

/* Takes rows of total weight 1 out of their qubits' `bases`, and applies one of `count` operators,
 * picked by Born's rule with `draw`. Returns their new weight. */
double nmc_block_apply(block b, const qubit_matrix *bases, const double *kraus, int count,
                       double draw);

/* A basis for the qubit at `place`, as columns, in which few amplitudes are large. */
qubit_matrix nmc_block_sparse_basis(block b, int place);

#endif
