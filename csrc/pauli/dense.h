/* A full population: the 4^n expectations of a few qubits, as one real vector.
 * It runs forward in time, the transpose of the backward pass, so one pass serves every string. */
#ifndef NMC_PAULI_DENSE_H
#define NMC_PAULI_DENSE_H

#include "thread_pool.h"
#include "gates.h"

enum { MAX_DENSE_QUBITS = 16, CHUNK_QUBITS = 5 };

/* One entry of a generator's term: target[to] += coefficient · source[from], where `to` and `from`
 * fix the digits under `mask` and share all the others. */
typedef struct {
    size_t mask, to, from;
    double coefficient;
} dense_entry;

/* A flow is applied chunk by chunk. Terms on the two lowest qubits alone are summed in `lowest`,
 * and diagonal entries within a chunk's digits in `diagonal`. */
typedef struct {
    size_t chunk;
    double lowest[256], *diagonal; /* `lowest` is transposed */
    dense_entry *entries;
    size_t entry_count;
    const gate **strings; /* the terms on three or more qubits that are Pauli strings */
    size_t string_count;
} dense_generator;

/* The next term, scale · generator · latest + carry · earlier, takes the place of `earlier`. If
 * there is a `sum`, it gains the latest term and the next, times the two coefficients. */
typedef struct {
    double *latest, *earlier, *sum;
    double scale, carry;
    const double *coefficients;
} dense_recurrence;

typedef struct {
    /* Applies a gate to those groups of entries whose first index is in [begin, end). */
    void (*apply)(const gate *g, double *vector, size_t begin, size_t end);
    /* Takes the recurrence one term on, in one chunk. */
    void (*generate)(const dense_generator *generator, const dense_recurrence *r, size_t begin);
} dense_kernels;

typedef struct {
    heap *heap;
    thread_pool *threads;
    const nmc_resources *resources;
    const dense_kernels *kernels;
    int32_t qubits;
    double *vector;
    double *tiles[MAX_WORKERS];
    double *values; /* by string */
    int reports_progress;
} dense_state;

/* Reverses bound gates into the order of time, and fuses neighbours into blocks. */
nmc_status fuse_blocks(const gate *gates, int32_t length, const dense_state *state, arena *memory,
                       gate **blocks, int32_t *count);

/* Applies gates and reads, none of them a flow. */
nmc_status dense_apply(dense_state *state, const gate *gates, int32_t count);

/* Evolves through the times in turn. At each it calls `arrive` with the state at that time, or, if
 * there are `reads`, with only their values at that time. */
typedef struct {
    const double *times;
    int32_t time_count;
    const gate *reads;
    int32_t read_count;
    nmc_status (*arrive)(void *context, int32_t time);
    void *context;
} dense_time_points;

nmc_status dense_evolve(dense_state *state, const gate *flow, const dense_time_points *time_points);

NMC_INLINE size_t digit_mask(const gate *g)
{
    size_t mask = 0;
    for (int32_t site = 0; site < g->width; site++)
        mask |= (size_t)3 << 2 * g->qubits[site];
    return mask;
}

NMC_INLINE size_t string_index(const gate *g)
{
    size_t index = 0;
    for (int32_t site = 0; site < g->width; site++)
        index |= (size_t)g->letters[site] << 2 * g->qubits[site];
    return index;
}

/* The index in the vector of the gate's own string number `local`. */
NMC_INLINE size_t spread_digits(const gate *g, size_t local)
{
    size_t index = 0;
    for (int32_t site = 0; site < g->width; site++)
        index |= (local >> 2 * site & 3) << 2 * g->qubits[site];
    return index;
}

/* The next index with nothing under the mask. */
NMC_INLINE size_t next_outside(size_t index, size_t mask) { return ((index | mask) + 1) & ~mask; }

#endif
