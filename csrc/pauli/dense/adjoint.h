/* Takes the observable's weights back through one pass, and meets the state on the way. */
#ifndef NMC_PAULI_DENSE_ADJOINT_H
#define NMC_PAULI_DENSE_ADJOINT_H

#include "dense.h"

/* Each block of a pass that is differentiated keeps a copy of the tile. */
enum { MOST_ADJOINT_BLOCKS = 8 };

typedef struct {
    dense_state *observable; /* its vector holds the weights */
    const double *weights;   /* by string */
    /* By block, or NULL where no derivative is wanted. For a matrix: the value's derivative by each
     * of its entries. For a rotation or a flow: that by its angle or time. */
    double **slopes;
} dense_adjoint;

/* `state` has `filled` entries, and is as it was before the pass. */
nmc_status reverse_pass(dense_adjoint *self, const dense_pass *pass, const double *state,
                        size_t filled);

/* left · G · right, for the generator G of a rotation or a flip at unit rate, or for a matrix. */
double sandwich(const gate *g, const double *left, const double *right, size_t size);

#endif
