/* QR with column pivoting, by Householder reflections, which stops at a given rank or weight. It is
 * accurate to the last bits, and several times quicker than LAPACK on small matrices. */
#ifndef NMC_MPS_HOUSEHOLDER_H
#define NMC_MPS_HOUSEHOLDER_H

#include "mps/workspace.h"

typedef struct householder_cell householder_cell;

/* a = q r + a remainder, for an m by n matrix a. */
typedef struct {
    int m, n, rank;
    double total, remainder; /* the squared norms of a and of the remainder */
    householder_cell *cells;
    cx *mirrors;  /* column j is the vector v of reflection j, I - v v† */
    int *columns; /* in the order of their choice */
} householder;

/* Of a, or of its adjoint for the op 'C'. It stops at the rank `most`, or once no column has more
 * than the share `floor` of the total left. A matrix that is zero or not finite is a failure. */
householder householder_of(workspace *w, char op, int m, int n, const cx *a, int most,
                           double floor);
cx *householder_q(workspace *w, const householder *h);
cx *householder_r(workspace *w, const householder *h);

#endif
