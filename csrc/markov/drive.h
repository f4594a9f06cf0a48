/* Rates that depend on time, sampled by thinning.
 *
 * A driven link's rates are the mixture Σ w_j(t) M_j of constant matrices, with weights that are
 * never negative. With R_j the rate of M_j's busiest column, the link fires at a constant bound on
 * Σ w_j(t) R_j. An event at time t then follows M_j with the probability w_j(t) R_j / bound, and
 * otherwise does nothing. There is no time step. */
#ifndef NMC_MARKOV_DRIVE_H
#define NMC_MARKOV_DRIVE_H

#include "markov/tables.h"

/* The entries of one sign of a driven link, during one layer's span of time. */
typedef struct {
    const nmc_markov_mixture *mixture;
    const compiled_matrix *matrices; /* [cell][vertex] */
    int sign;
    double bound;
} drive;

/* Copies a mixture, with each weight multiplied by its binomial coefficient. */
nmc_status nmc_mixture_copy(const nmc_markov_mixture *given, nmc_markov_mixture *copy);
void nmc_mixture_free(nmc_markov_mixture *copy);

/* The bound on a drive's rate between two times. */
double nmc_drive_bound(const drive *link, double start, double end);

/* The matrix that an event at this time follows, or NULL if it is thinned out. */
const matrix_part *nmc_drive_draw(const drive *link, double time, uint64_t bits);

#endif
