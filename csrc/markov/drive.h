/* Rates that depend on time, sampled by thinning.
 *
 * A driven link's rates are the mixture Σ w_j(t) M_j of constant matrices, with weights that are
 * never negative. With R_j the rate of M_j's busiest column, the link fires at a constant bound on
 * Σ w_j(t) R_j. An event at time t then follows M_j with the probability w_j(t) R_j / bound, and
 * otherwise does nothing. There is no time step. */
#ifndef NMC_MARKOV_DRIVE_H
#define NMC_MARKOV_DRIVE_H

#include "markov/tables.h"

typedef struct {
    double low, high;
} range;

/* A mixture, with the range of each weight in each of many equal spans of time. Those ranges settle
 * nearly every draw, and the polynomials are evaluated only for the rest. */
typedef struct {
    nmc_markov_mixture is; /* a copy, whose weights are multiplied by their binomial coefficients */
    uint32_t num_spans;
    double spans_per_time;
    uint32_t *span_cells; /* [span] its pieces' cell, or SEVERAL_CELLS */
    range *ranges;        /* [span][vertex] */
} mixture;

enum { SEVERAL_CELLS = INT32_MAX };

/* The entries of one sign of a driven link, during one layer's span of time. */
typedef struct {
    const mixture *weights;
    const compiled_matrix *matrices; /* [cell][vertex] */
    int sign;
    double bound;
} drive;

nmc_status nmc_mixture_create(const nmc_markov_mixture *given, mixture *into);
void nmc_mixture_free(mixture *);

/* The bound on a drive's rate between two times. */
double nmc_drive_bound(const drive *link, double start, double end);

/* Sets the cell at this time, and returns the first vertex at which Σ w_j R_j passes `level`. */
uint32_t nmc_drive_vertex(const drive *link, double time, double level, uint32_t *cell);

NMC_INLINE const matrix_part *part_of(const drive *link, uint32_t cell, uint32_t vertex)
{
    const compiled_matrix *matrix =
        &link->matrices[(size_t)cell * link->weights->is.num_vertices + vertex];
    return link->sign > 0 ? &matrix->positive : &matrix->negative;
}

NMC_INLINE uint32_t span_at(const mixture *weights, double time)
{
    double span = (time - weights->is.knots[0]) * weights->spans_per_time;
    return span < 0 ? 0 : span < weights->num_spans ? (uint32_t)span : weights->num_spans - 1;
}

/* Gives `at` the table that an event at this time follows. Returns 0 if it is thinned out. */
NMC_INLINE int drive_draw(const drive *link, double time, uint64_t bits, site *at)
{
    const mixture *weights = link->weights;
    uint32_t count = weights->is.num_vertices, span = span_at(weights, time);
    uint32_t cell = weights->span_cells[span], fewest = 0, most = 0;
    const range *ranges = weights->ranges + (size_t)span * count;
    double level = unit_interval(bits) * link->bound, low = 0, high = 0;
    for (uint32_t vertex = 0; cell != SEVERAL_CELLS && vertex < count; vertex++) {
        double rate = part_of(link, cell, vertex)->rate;
        most += level >= (low += rate * ranges[vertex].low);
        fewest += level >= (high += rate * ranges[vertex].high);
    }
    if (cell == SEVERAL_CELLS || fewest != most)
        most = nmc_drive_vertex(link, time, level, &cell);
    /* A branch on thinning would mispredict. */
    const site *place = &part_of(link, cell, most - (most == count))->place;
    at->table = place->table;
    at->num_slots = place->num_slots;
    at->shuffle = place->shuffle;
    return most < count;
}

#endif
