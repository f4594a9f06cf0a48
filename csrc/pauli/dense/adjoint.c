/* The value is weights · M · state at any block M, with the weights carried back to just after it
 * and the state forward to just before it. So its derivative by M's entries is their outer product.
 * The states within a pass are computed anew, one tile at a time, and stay in the cache. */
#include <string.h>

#include "adjoint.h"

/* Each task sums its own tiles, so the order of the sums does not depend on the threads. */
enum { MOST_TASKS = 16 };

double sandwich(const gate *g, const double *left, const double *right, size_t size)
{
    double sum = 0;
    if (g->kind == NMC_OP_MATRIX) {
        size_t own = dimension(g->width), mask = digit_mask(g);
        for (size_t i = 0; i < own * own; i++) {
            if (g->matrix[i] == 0)
                continue;
            size_t to = spread_digits(g, i / own), from = spread_digits(g, i % own);
            double part = 0;
            for (size_t base = 0; base < size; base = next_outside(base, mask))
                part += left[base + to] * right[base + from];
            sum += g->matrix[i] * part;
        }
        return sum;
    }
    size_t axis = string_index(g), shift = g->kind == NMC_OP_FLIP ? 0 : axis;
    const double rates[4] = {0, shift ? -1 : -2, 0, shift ? 1 : -2};
    for (size_t a = 0; a < size; a++)
        sum += rates[product_phase(axis, a) & 3] * left[a] * right[a ^ shift];
    return sum;
}

/* Of a gate, or of a flow's term. */
static nmc_status transpose_gate(gate *g, arena *memory)
{
    if (g->kind == NMC_OP_ROTATION) {
        g->value = -g->value;
    } else if (g->kind == NMC_OP_MATRIX) {
        double *matrix;
        TAKE(memory, matrix, dimension(2 * g->width));
        transpose_matrix(g->matrix, g->width, matrix);
        g->matrix = matrix;
    } else if (g->kind == NMC_OP_FLOW) {
        const gate *terms = g->terms;
        g->is_transposed = 1;
        TAKE(memory, g->terms, g->term_count);
        for (int32_t i = 0; i < g->term_count; i++) {
            g->terms[i] = terms[i];
            TRY(transpose_gate(&g->terms[i], memory));
        }
    }
    return NMC_OK;
}

typedef struct {
    dense_adjoint *adjoint;
    const dense_pass *pass;
    const double *state;
    size_t filled, tile_size, tiles_a_task;
    gate *transposed;
    int32_t last;   /* the last gate whose derivative is wanted, or -1 */
    size_t *starts; /* by gate: where in a task's sums its slopes are */
    double *sums;   /* [task][starts[count]] */
} reversal;

/* Points states[i] at the tile as it is before gate i, for each whose derivative is wanted. */
static void recompute(const reversal *self, size_t base, double *tile, const double **states)
{
    const dense_pass *pass = self->pass;
    load_tile(pass, base, self->state, self->filled, tile);
    for (int32_t i = 0, kept = 0; i <= self->last; i++) {
        const double *before = tile;
        if (self->starts[i + 1] > self->starts[i]) {
            states[kept++] = tile;
            tile += self->tile_size;
        }
        if (i < self->last && pass->gates[i].kind != NMC_OP_READ)
            self->adjoint->observable->kernels->apply(&pass->gates[i], before, tile, 0,
                                                      self->tile_size);
    }
}

static void reverse_tile(const reversal *self, size_t base, double *tile, double *sums)
{
    const dense_pass *pass = self->pass;
    const dense_state *observable = self->adjoint->observable;
    const double *states[MOST_ADJOINT_BLOCKS];
    size_t size = self->tile_size, kept = 0, place;
    if (self->last >= 0)
        recompute(self, base, tile + size, states);
    for (int32_t i = 0; i < pass->count; i++)
        kept += self->starts[i + 1] > self->starts[i];
    load_tile(pass, base, observable->vector, observable->filled, tile);
    for (int32_t i = pass->count - 1; i >= 0; i--) {
        const gate *g = &pass->gates[i];
        int is_wanted = self->starts[i + 1] > self->starts[i];
        if (g->kind == NMC_OP_READ) {
            if ((place = place_in_tile(pass, base, g)) != SIZE_MAX)
                tile[place] += self->adjoint->weights[g->slot];
            continue;
        }
        if (is_wanted && g->kind == NMC_OP_MATRIX)
            observable->kernels->correlate(g, tile, states[--kept], size, sums + self->starts[i]);
        observable->kernels->apply(&self->transposed[i], tile, tile, 0, size);
        if (is_wanted && g->kind == NMC_OP_ROTATION) /* it commutes with its generator */
            sums[self->starts[i]] += sandwich(g, tile, states[--kept], size);
    }
    store_tile(pass, base, tile, observable->vector);
}

static nmc_status reverse_tiles(void *context, size_t task, int worker)
{
    const reversal *self = context;
    dense_state *observable = self->adjoint->observable;
    if (!observable->tiles[worker])
        ALLOCATE(observable->heap, observable->tiles[worker],
                 (MOST_ADJOINT_BLOCKS + 1) * dimension(MIN(observable->qubits, TILE_QUBITS)));
    for (size_t n = task * self->tiles_a_task; n < (task + 1) * self->tiles_a_task; n++) {
        TRY(nmc_poll(observable->resources->halt));
        reverse_tile(self, tile_base(self->pass, n), observable->tiles[worker],
                     self->sums + task * self->starts[self->pass->count]);
    }
    return NMC_OK;
}

static nmc_status reverse_in_tiles(reversal *self, arena *memory)
{
    const dense_pass *pass = self->pass;
    dense_state *observable = self->adjoint->observable;
    double **slopes = self->adjoint->slopes;
    TAKE(memory, self->starts, pass->count + 1);
    self->starts[0] = 0;
    for (int32_t i = 0; i < pass->count; i++) {
        const gate *g = &pass->gates[i];
        size_t count = g->kind == NMC_OP_MATRIX ? dimension(2 * g->width) : 1;
        self->starts[i + 1] = self->starts[i] + (slopes[pass->numbers[i]] ? count : 0);
        self->last = slopes[pass->numbers[i]] ? i : self->last;
    }
    self->tile_size = dimension(MIN(pass->extent, TILE_QUBITS));
    size_t tiles = dimension(pass->extent) / self->tile_size, stride = self->starts[pass->count];
    size_t tasks = MIN(tiles, pass->extent > TILE_QUBITS + 3 ? 4 * MOST_TASKS : MOST_TASKS);
    self->tiles_a_task = tiles / tasks;
    TAKE(memory, self->sums, tasks * stride);
    memset(self->sums, 0, tasks * stride * sizeof *self->sums);
    TRY(thread_pool_run(observable->threads, tasks, reverse_tiles, self));
    observable->filled = dimension(pass->extent);
    for (size_t task = 0; task < tasks; task++)
        for (int32_t i = 0; i < pass->count; i++)
            for (size_t n = self->starts[i]; n < self->starts[i + 1]; n++)
                slopes[pass->numbers[i]][n - self->starts[i]] += self->sums[task * stride + n];
    return NMC_OK;
}

/* A flow, a read or a wide string, on the whole vector. Each commutes with its generator. */
static nmc_status reverse_whole(reversal *self, arena *memory)
{
    dense_state *observable = self->adjoint->observable;
    dense_pass pass = *self->pass;
    const gate *g = pass.gates;
    double *slope = self->adjoint->slopes[pass.numbers[0]];
    fill_vector(observable, observable->vector, pass.extent);
    pass.gates = self->transposed;
    if (g->kind == NMC_OP_READ)
        observable->vector[string_index(g)] += self->adjoint->weights[g->slot];
    else if (g->kind == NMC_OP_FLOW)
        TRY(dense_evolve(observable, pass.gates,
                         &(dense_time_points){.times = &g->value, .time_count = 1}));
    else
        TRY(run_pass(observable, &pass, observable->vector));
    if (!slope)
        return NMC_OK;
    size_t size = dimension(pass.extent);
    const double *state = self->state;
    if (self->filled < size) {
        dense_state padded = {.filled = self->filled};
        TAKE(memory, padded.vector, size);
        fill_vector(&padded, state, pass.extent);
        state = padded.vector;
    }
    if (g->kind == NMC_OP_ROTATION)
        *slope = sandwich(g, observable->vector, state, size);
    for (const gate *term = g->terms; term < g->terms + g->term_count; term++) {
        TRY(nmc_poll(observable->resources->halt));
        *slope += (term->kind == NMC_OP_MATRIX ? 1 : term->value) *
                  sandwich(term, observable->vector, state, size);
    }
    return NMC_OK;
}

nmc_status reverse_pass(dense_adjoint *self, const dense_pass *pass, const double *state,
                        size_t filled)
{
    arena memory = {.heap = self->observable->heap};
    reversal run = {.adjoint = self, .pass = pass, .state = state, .filled = filled, .last = -1};
    TAKE(&memory, run.transposed, pass->count);
    for (int32_t i = 0; i < pass->count; i++) {
        run.transposed[i] = pass->gates[i];
        TRY(transpose_gate(&run.transposed[i], &memory));
    }
    TRY(pass->mask ? reverse_in_tiles(&run, &memory) : reverse_whole(&run, &memory));
    arena_release(&memory);
    return NMC_OK;
}
