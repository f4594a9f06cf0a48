/* A matrix as the product of two, one of which is an isometry, through as small a bond as may be.
 */
#ifndef NMC_MPS_SPLIT_H
#define NMC_MPS_SPLIT_H

#include "mps/workspace.h"

/* A weight that is no more than the square of some rounding errors. */
#define ROUNDING_WEIGHT 1e-26

/* Below this floor, large matrices take several times as long. */
#define LEAST_GRAM_FLOOR 1e-15

/* Which factor of a split is not the isometry, and so carries the norm. */
typedef enum { LEFTWARD = -1, RIGHTWARD = 1 } direction;

typedef struct {
    int bond;
    cx *left, *right; /* m by bond, and bond by n */
    double loss;      /* the share of the squared norm that they leave out */
} split;

/* Loses nothing above rounding. */
split split_whole(workspace *w, direction way, int m, int n, const cx *a, double floor);

/* Keeps at most `most` directions, and none whose share of the squared norm is below `floor`. */
split split_truncated(workspace *w, direction way, int m, int n, const cx *a, int most,
                      double floor);

#endif
