/* A full population: the 4^n expectations of a few qubits, as one real vector.
 * It runs forward in time, the transpose of the backward pass, so one pass serves every string. */
#ifndef NMC_PAULI_DENSE_H
#define NMC_PAULI_DENSE_H

#include "generator.h"
#include "support/thread_pool.h"

/* The kernels work on runs of 16 entries. A tile holds 4^8 entries, 512 KB. */
enum { MIN_DENSE_QUBITS = 2, MAX_DENSE_QUBITS = 16, TILE_QUBITS = 8 };
enum { MAX_FUSED_WIDTH = 3 };

typedef struct {
    /* Applies a gate to those groups of entries whose first index is in [begin, end). The target
     * may be the source. */
    void (*apply)(const gate *g, const double *source, double *target, size_t begin, size_t end);
    /* sums[a][b] += Σ left[a] · right[b], where a and b are strings on the gate's qubits, and the
     * sum runs over the strings on the others. For a gate of at most MAX_FUSED_WIDTH. */
    void (*correlate)(const gate *g, const double *left, const double *right, size_t size,
                      double *sums);
    /* Takes the recurrence one term on, in one chunk. `scratch` has room for all the links. */
    void (*generate)(const dense_generator *generator, const dense_recurrence *r, size_t begin,
                     dense_stream *scratch);
    /* target = Σ coefficients[j] · vectors[j] on [begin, end).
     * Returns vectors[0]'s norm2 there. */
    double (*combine)(double *const *vectors, const double *coefficients, int count, double *target,
                      size_t begin, size_t end);
} dense_kernels;

typedef struct {
    heap *heap;
    thread_pool *threads;
    const nmc_resources *resources;
    const dense_kernels *kernels;
    int32_t qubits;
    double *vector;
    size_t filled; /* the vector's later entries count as zeros, whatever they hold */
    double *tiles[MAX_WORKERS];
    double *values; /* by string */
    int reports_progress;
} dense_state;

/* The digits of the index that matter before these bound gates, if those of `later` do after. */
size_t digits_needed(const gate *gates, int32_t length, size_t later);

/* Reverses bound gates into the order of time, and fuses neighbours into blocks. If there are
 * `owners`, owners[i] becomes the number of the block that holds gate i. */
nmc_status fuse_blocks(const gate *gates, int32_t length, size_t later, const dense_state *state,
                       arena *memory, gate **blocks, int32_t *count, int32_t *owners);

/* The inner gate as it acts on the rows, or else on the columns, of the outer one's matrix. That is
 * a vector on twice the outer one's qubits, with the row index in the upper half. */
gate place_within(const gate *inner, const gate *outer, int on_rows, int32_t *qubits);

void transpose_matrix(const double *matrix, int32_t width, double *transposed);

/* Blocks that are applied together, to one tile of the vector after another. A tile is the entries
 * that differ only in the digits under `mask`. A vector that is no larger is its own tile. */
typedef struct {
    int32_t extent;
    size_t mask;      /* or 0 for a lone flow, read or wide string, which needs no tiles */
    gate *gates;      /* on the tile's own qubits; reads stay on the vector's */
    int32_t *numbers; /* of the blocks that they are */
    int32_t count;
} dense_pass;

/* Deals the blocks into passes, each of at most `most` blocks besides its reads. */
nmc_status plan_passes(const gate *blocks, int32_t count, int32_t most, arena *memory,
                       dense_pass **passes, int32_t *pass_count);

/* Takes the first `state->filled` entries of the source through a pass that is no flow, into the
 * state's vector, which may be the source. */
nmc_status run_pass(dense_state *state, const dense_pass *pass, const double *source);

/* Applies gates and reads, none of them a flow. */
nmc_status dense_apply(dense_state *state, const gate *gates, int32_t count);

/* Makes the state's vector hold the source on so many qubits, with its zeros written out. */
void fill_vector(dense_state *state, const double *source, int32_t qubits);

/* The index of the first entry of a pass's tile. */
size_t tile_base(const dense_pass *pass, size_t tile);
/* Where in the tile at `base` a read's string is, or SIZE_MAX if it is in another. */
size_t place_in_tile(const dense_pass *pass, size_t base, const gate *read);
void load_tile(const dense_pass *pass, size_t base, const double *vector, size_t filled,
               double *tile);
void store_tile(const dense_pass *pass, size_t base, const double *tile, double *vector);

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
/* About how many multiplications that spends on each entry of the vector. */
double dense_flow_work(const gate *flow, double time);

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
