#include "markov/drive.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static void fill_binomials(double *binomials, uint32_t order)
{
    binomials[0] = 1;
    for (uint32_t i = 1; i < order; i++)
        binomials[i] = binomials[i - 1] * (order - i) / i;
}

nmc_status nmc_mixture_copy(const nmc_markov_mixture *given, nmc_markov_mixture *copy)
{
    size_t pieces = given->num_pieces, order = given->order;
    size_t size = pieces * given->num_vertices * order;
    if (!size || order > NMC_MARKOV_MAX_ORDER)
        return NMC_BAD_ARGUMENT;
    for (size_t piece = 0; piece < pieces; piece++)
        if (given->cells[piece] >= given->num_cells ||
            !(given->knots[piece] < given->knots[piece + 1]))
            return NMC_BAD_ARGUMENT;
    for (size_t i = 0; i < size; i++)
        if (!(given->weights[i] >= 0 && given->weights[i] < INFINITY))
            return NMC_BAD_ARGUMENT;

    double *knots = malloc((pieces + 1) * sizeof *knots), *weights = malloc(size * sizeof *weights);
    uint32_t *cells = malloc(pieces * sizeof *cells);
    *copy = *given;
    copy->knots = knots;
    copy->weights = weights;
    copy->cells = cells;
    if (!knots || !weights || !cells)
        return NMC_NO_MEMORY;
    memcpy(knots, given->knots, (pieces + 1) * sizeof *knots);
    memcpy(cells, given->cells, pieces * sizeof *cells);
    double binomials[NMC_MARKOV_MAX_ORDER];
    fill_binomials(binomials, given->order);
    for (size_t i = 0; i < size; i++)
        weights[i] = given->weights[i] * binomials[i % order];
    return NMC_OK;
}

void nmc_mixture_free(nmc_markov_mixture *copy)
{
    free((void *)copy->knots);
    free((void *)copy->weights);
    free((void *)copy->cells);
}

/* The last piece that starts no later than this time, or else the first. */
NMC_INLINE uint32_t piece_at(const nmc_markov_mixture *mixture, double time)
{
    uint32_t first = 0;
    for (uint32_t count = mixture->num_pieces; count > 1; count -= count / 2)
        if (mixture->knots[first + count / 2] <= time)
            first += count / 2;
    return first;
}

NMC_INLINE const matrix_part *part_of(const drive *link, uint32_t piece, uint32_t vertex)
{
    const nmc_markov_mixture *mixture = link->mixture;
    const compiled_matrix *matrix =
        &link->matrices[(size_t)mixture->cells[piece] * mixture->num_vertices + vertex];
    return link->sign > 0 ? &matrix->positive : &matrix->negative;
}

NMC_INLINE const double *weights_of(const nmc_markov_mixture *mixture, uint32_t piece,
                                    uint32_t vertex)
{
    return mixture->weights + ((size_t)piece * mixture->num_vertices + vertex) * mixture->order;
}

/* A polynomial lies below the largest of its Bernstein coefficients. */
double nmc_drive_bound(const drive *link, double start, double end)
{
    const nmc_markov_mixture *mixture = link->mixture;
    double binomials[NMC_MARKOV_MAX_ORDER], bound = 0;
    fill_binomials(binomials, mixture->order);
    for (uint32_t piece = piece_at(mixture, start);
         piece < mixture->num_pieces && mixture->knots[piece] < end; piece++)
        for (uint32_t i = 0; i < mixture->order; i++) {
            double rate = 0;
            for (uint32_t vertex = 0; vertex < mixture->num_vertices; vertex++)
                rate += weights_of(mixture, piece, vertex)[i] * part_of(link, piece, vertex)->rate;
            bound = fmax(bound, rate / binomials[i]);
        }
    return bound;
}

const matrix_part *nmc_drive_draw(const drive *link, double time, uint64_t bits)
{
    const nmc_markov_mixture *mixture = link->mixture;
    uint32_t piece = piece_at(mixture, time), order = mixture->order;
    const double *knots = mixture->knots + piece;
    double u = (time - knots[0]) / (knots[1] - knots[0]);
    u = u < 0 ? 0 : u > 1 ? 1 : u;

    /* basis[i] = u^i (1 - u)^(order - 1 - i) */
    double basis[NMC_MARKOV_MAX_ORDER], rising = 1, falling = 1;
    for (uint32_t i = 0; i < order; i++, rising *= u)
        basis[i] = rising;
    for (uint32_t i = order; i--; falling *= 1 - u)
        basis[i] *= falling;

    double left = unit_interval(bits) * link->bound;
    uint32_t chosen = 0;
    for (uint32_t vertex = 0; vertex < mixture->num_vertices; vertex++) {
        const double *weights = weights_of(mixture, piece, vertex);
        double weight = 0;
        for (uint32_t i = 0; i < order; i++)
            weight += weights[i] * basis[i];
        left -= weight * part_of(link, piece, vertex)->rate;
        chosen += left >= 0; /* to stop here would be a branch that mispredicts */
    }
    return chosen < mixture->num_vertices ? part_of(link, piece, chosen) : NULL;
}
