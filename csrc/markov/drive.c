#include "markov/drive.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SPANS_PER_PIECE = 128, MOST_RANGES = 1 << 16 };

static void fill_binomials(double *binomials, uint32_t order)
{
    binomials[0] = 1;
    for (uint32_t i = 1; i < order; i++)
        binomials[i] = binomials[i - 1] * (order - i) / i;
}

NMC_INLINE const double *weights_of(const nmc_markov_mixture *is, uint32_t piece, uint32_t vertex)
{
    return is->weights + ((size_t)piece * is->num_vertices + vertex) * is->order;
}

/* Σ coefficients[i] u^i (1 - u)^(order - 1 - i). No term is negative, so none cancels. */
NMC_INLINE double evaluate(const double *coefficients, uint32_t order, double u)
{
    double sum = coefficients[0], power = 1;
    for (uint32_t i = 1; i < order; i++)
        sum = sum * (1 - u) + coefficients[i] * (power *= u);
    return sum;
}

NMC_INLINE double place_in(const nmc_markov_mixture *is, uint32_t piece, double time)
{
    double u = (time - is->knots[piece]) / (is->knots[piece + 1] - is->knots[piece]);
    return u < 0 ? 0 : u > 1 ? 1 : u;
}

static int is_valid(const nmc_markov_mixture *given)
{
    size_t size = (size_t)given->num_pieces * given->num_vertices * given->order;
    int valid = size && given->order <= NMC_MARKOV_MAX_ORDER && given->num_cells < SEVERAL_CELLS;
    for (size_t piece = 0; valid && piece < given->num_pieces; piece++)
        valid = given->cells[piece] < given->num_cells &&
                given->knots[piece] < given->knots[piece + 1];
    for (size_t i = 0; valid && i < size; i++)
        valid = given->weights[i] >= 0 && given->weights[i] < INFINITY;
    return valid && isfinite(given->knots[given->num_pieces] - given->knots[0]);
}

/* Widens the ranges of the spans that a piece touches. A polynomial's slope is at most its degree
 * times the largest step between its Bernstein coefficients. */
static void add_ranges(mixture *into, const nmc_markov_mixture *given, uint32_t piece)
{
    const uint32_t first = span_at(into, given->knots[piece]), count = given->num_vertices;
    const uint32_t last = span_at(into, given->knots[piece + 1]);
    const int continues = piece && into->span_cells[first] != given->cells[piece];
    for (uint32_t span = first; span <= last; span++)
        into->span_cells[span] = span == first && continues ? SEVERAL_CELLS : given->cells[piece];

    for (uint32_t vertex = 0; vertex < count; vertex++) {
        const double *points = weights_of(given, piece, vertex);
        double slope = 0;
        for (uint32_t i = 1; i < given->order; i++)
            slope = fmax(slope, fabs(points[i] - points[i - 1]) * (given->order - 1));
        for (uint32_t span = first; span <= last; span++) {
            /* The margins cover the rounding of `span_at`. */
            double from =
                place_in(given, piece, given->knots[0] + (span - 1e-6) / into->spans_per_time);
            double to =
                place_in(given, piece, given->knots[0] + (span + 1.000001) / into->spans_per_time);
            double middle =
                evaluate(weights_of(&into->is, piece, vertex), given->order, (from + to) / 2);
            range *known = &into->ranges[(size_t)span * count + vertex];
            known->low = fmin(known->low, middle - slope * (to - from) / 2);
            known->high = fmax(known->high, middle + slope * (to - from) / 2);
        }
    }
}

nmc_status nmc_mixture_create(const nmc_markov_mixture *given, mixture *into)
{
    if (!is_valid(given))
        return NMC_BAD_ARGUMENT;
    size_t pieces = given->num_pieces, count = given->num_vertices;
    size_t size = pieces * count * given->order, spans = MOST_RANGES / count + 1;
    spans = spans < SPANS_PER_PIECE * pieces ? spans : SPANS_PER_PIECE * pieces;
    double *knots = malloc((pieces + 1) * sizeof *knots), *weights = malloc(size * sizeof *weights);
    uint32_t *cells = malloc(pieces * sizeof *cells);
    *into = (mixture){
        .is = {given->num_pieces, given->num_cells, given->num_vertices, given->order, knots, cells,
               weights},
        .num_spans = (uint32_t)spans,
        .spans_per_time = (double)spans / (given->knots[pieces] - given->knots[0]),
        .span_cells = calloc(spans, sizeof(uint32_t)),
        .ranges = malloc(spans * count * sizeof(range)),
    };
    if (!knots || !weights || !cells || !into->span_cells || !into->ranges)
        return NMC_NO_MEMORY;

    memcpy(knots, given->knots, (pieces + 1) * sizeof *knots);
    memcpy(cells, given->cells, pieces * sizeof *cells);
    double binomials[NMC_MARKOV_MAX_ORDER];
    fill_binomials(binomials, given->order);
    for (size_t i = 0; i < size; i++)
        weights[i] = given->weights[i] * binomials[i % given->order];
    for (size_t i = 0; i < spans * count; i++)
        into->ranges[i] = (range){INFINITY, -INFINITY};
    for (uint32_t piece = 0; piece < pieces; piece++)
        add_ranges(into, given, piece);
    return NMC_OK;
}

void nmc_mixture_free(mixture *weights)
{
    free((void *)weights->is.knots);
    free((void *)weights->is.weights);
    free((void *)weights->is.cells);
    free(weights->span_cells);
    free(weights->ranges);
}

/* The last piece that starts no later than this time, or else the first. */
static uint32_t piece_at(const nmc_markov_mixture *is, double time)
{
    uint32_t first = 0;
    for (uint32_t count = is->num_pieces; count > 1; count -= count / 2)
        if (is->knots[first + count / 2] <= time)
            first += count / 2;
    return first;
}

/* A polynomial lies below the largest of its Bernstein coefficients. */
double nmc_drive_bound(const drive *link, double start, double end)
{
    const nmc_markov_mixture *is = &link->weights->is;
    double binomials[NMC_MARKOV_MAX_ORDER], bound = 0;
    fill_binomials(binomials, is->order);
    for (uint32_t piece = piece_at(is, start); piece < is->num_pieces && is->knots[piece] < end;
         piece++)
        for (uint32_t i = 0; i < is->order; i++) {
            double rate = 0;
            for (uint32_t vertex = 0; vertex < is->num_vertices; vertex++)
                rate += weights_of(is, piece, vertex)[i] *
                        part_of(link, is->cells[piece], vertex)->rate;
            bound = fmax(bound, rate / binomials[i]);
        }
    return bound;
}

uint32_t nmc_drive_vertex(const drive *link, double time, double level, uint32_t *cell)
{
    const nmc_markov_mixture *is = &link->weights->is;
    uint32_t piece = piece_at(is, time), vertex = 0;
    double u = place_in(is, piece, time);
    for (*cell = is->cells[piece]; vertex < is->num_vertices; vertex++) {
        double weight = evaluate(weights_of(is, piece, vertex), is->order, u);
        if ((level -= weight * part_of(link, *cell, vertex)->rate) < 0)
            break;
    }
    return vertex;
}
