/* Gates on a dense vector: fused into blocks, and applied in passes over cache-sized tiles. */
#include <string.h>

#include "dense.h"

/* A tile holds 4^8 entries, 512 KB. It always has the two lowest qubits, so it copies in runs
 * of 16. */
enum { TILE_QUBITS = 8, RUN = 16, LOOKAHEAD = 512, NO_BLOCK = -1 };

/* outer = inner · outer if `inner` is later in time, and else outer · inner. The matrix is a vector
 * on twice its qubits, with the row index in the upper half. */
static void absorb(const dense_state *state, const gate *outer, double *product, const gate *inner,
                   int later)
{
    int32_t qubits[MAX_MATRIX_WIDTH];
    double transposed[256];
    gate placed = *inner;
    placed.qubits = qubits;
    for (int32_t site = 0; site < inner->width; site++)
        for (int32_t place = 0; place < outer->width; place++)
            if (outer->qubits[place] == inner->qubits[site])
                qubits[site] = later ? place + outer->width : place;
    if (!later) {
        size_t size = dimension(inner->width);
        for (size_t i = 0; i < size * size; i++)
            transposed[i] = inner->matrix[i % size * size + i / size];
        placed.matrix = transposed;
    }
    state->kernels->apply(&placed, product, 0, dimension(2 * outer->width));
}

/* A copy of the gate's matrix that may be multiplied into; NULL for a gate that is not fused. */
static nmc_status own_matrix(gate *g, arena *memory, double **product)
{
    int fuses =
        g->kind == NMC_OP_MATRIX ? g->width <= 3 : g->kind == NMC_OP_ROTATION && g->width <= 2;
    *product = NULL;
    if (!fuses)
        return NMC_OK;
    TAKE(memory, *product, dimension(2 * g->width));
    if (g->kind == NMC_OP_ROTATION)
        rotation_matrix(g, *product);
    else
        memcpy(*product, g->matrix, dimension(2 * g->width) * sizeof **product);
    g->kind = NMC_OP_MATRIX;
    g->matrix = *product;
    return NMC_OK;
}

static int is_latest(const gate *g, const int32_t *latest, int32_t block)
{
    for (int32_t site = 0; site < g->width; site++)
        if (latest[g->qubits[site]] != block)
            return 0;
    return 1;
}

nmc_status fuse_blocks(const gate *gates, int32_t length, const dense_state *state, arena *memory,
                       gate **blocks, int32_t *count)
{
    int32_t latest[MAX_DENSE_QUBITS], made = 0;
    double **products;
    gate *out;
    TAKE(memory, out, length);
    TAKE(memory, products, length);
    for (int32_t q = 0; q < MAX_DENSE_QUBITS; q++)
        latest[q] = NO_BLOCK;
    for (int32_t i = length - 1; i >= 0; i--) {
        gate g = gates[i];
        double *product;
        TRY(own_matrix(&g, memory, &product));
        int32_t host = product ? latest[g.qubits[0]] : NO_BLOCK;
        if (host != NO_BLOCK && products[host] && is_latest(&g, latest, host)) {
            absorb(state, &out[host], products[host], &g, 1);
            continue;
        }
        for (int32_t site = 0; site < g.width; site++) {
            int32_t guest = latest[g.qubits[site]];
            if (product && guest != NO_BLOCK && products[guest] && out[guest].width == 1) {
                absorb(state, &g, product, &out[guest], 0);
                out[guest].width = -1;
            }
            latest[g.qubits[site]] = made;
        }
        products[made] = product;
        out[made++] = g;
    }
    *blocks = out;
    *count = 0;
    for (int32_t i = 0; i < made; i++)
        if (out[i].width >= 0)
            out[(*count)++] = out[i];
    return NMC_OK;
}

typedef struct {
    dense_state *state;
    size_t mask; /* the tile's digits */
    gate *gates; /* on the tile's own qubits; reads stay on the vector's */
    int32_t count;
} pass;

/* Moves the low bits of `packed` to the places of the mask's bits. */
static size_t deposit(size_t packed, size_t mask)
{
    size_t index = 0;
    EACH_BIT (bit, mask)
        index |= (packed & 1) << bit, packed >>= 1;
    return index;
}

static size_t extract(size_t index, size_t mask)
{
    size_t packed = 0, place = 0;
    EACH_BIT (bit, mask)
        packed |= (index >> bit & 1) << place++;
    return packed;
}

static nmc_status run_tile(void *context, size_t task, int worker)
{
    const pass *self = context;
    dense_state *state = self->state;
    size_t size = dimension(TILE_QUBITS), outside = (dimension(state->qubits) - 1) & ~self->mask;
    size_t base = deposit(task, outside), skipped = outside | (RUN - 1);
    if (!state->tiles[worker])
        ALLOCATE(state->heap, state->tiles[worker], size);
    double *tile = state->tiles[worker], *home = state->vector + base;
    for (size_t i = 0, at = 0; i < size; i += RUN, at = next_outside(at, skipped))
        memcpy(tile + i, home + at, RUN * sizeof *tile);
    for (const gate *g = self->gates; g < self->gates + self->count; g++)
        if (g->kind != NMC_OP_READ)
            state->kernels->apply(g, tile, 0, size);
        else if ((string_index(g) & outside) == base)
            state->values[g->slot] = tile[extract(string_index(g), self->mask)];
    for (size_t i = 0, at = 0; i < size; i += RUN, at = next_outside(at, skipped))
        memcpy(home + at, tile + i, RUN * sizeof *tile);
    return NMC_OK;
}

/* A Pauli string too wide for a tile. */
static nmc_status run_slice(void *context, size_t task, int worker)
{
    (void)worker;
    const pass *self = context;
    size_t size = dimension(TILE_QUBITS);
    self->state->kernels->apply(self->gates, self->state->vector, task * size, (task + 1) * size);
    return NMC_OK;
}

static nmc_status move_into_tile(gate *g, size_t mask, arena *memory)
{
    const int32_t *qubits = g->qubits;
    const gate *terms = g->terms;
    TAKE(memory, g->qubits, g->width);
    TAKE(memory, g->terms, g->term_count);
    for (int32_t site = 0; site < g->width; site++)
        g->qubits[site] = (int32_t)count_bits(mask & (dimension(qubits[site]) - 1)) / 2;
    for (int32_t i = 0; i < g->term_count; i++) {
        g->terms[i] = terms[i];
        TRY(move_into_tile(&g->terms[i], mask, memory));
    }
    return NMC_OK;
}

/* Takes, in order, every waiting gate that fits the tile and depends on none that does not. */
static void gather_pass(pass *self, const gate *gates, int32_t count, uint8_t *done)
{
    size_t blocked = 0, all = dimension(self->state->qubits) - 1;
    self->mask = RUN - 1;
    self->count = 0;
    for (int32_t i = 0; i < MIN(count, LOOKAHEAD) && blocked != all; i++) {
        if (done[i])
            continue;
        size_t own = digit_mask(&gates[i]);
        size_t mask = gates[i].kind == NMC_OP_READ ? self->mask : self->mask | own;
        if (own & blocked || count_bits(mask) > 2 * TILE_QUBITS) {
            blocked |= own;
            continue;
        }
        self->mask = mask;
        self->gates[self->count++] = gates[i];
        done[i] = 1;
    }
    while (count_bits(self->mask) < 2 * TILE_QUBITS)
        self->mask |= self->mask + 1;
}

static nmc_status apply_in_tiles(dense_state *state, const gate *gates, int32_t count)
{
    size_t tasks = dimension(state->qubits - TILE_QUBITS);
    pass self = {.state = state};
    uint8_t *done;
    ALLOCATE_ZEROS(state->heap, done, count);
    ALLOCATE(state->heap, self.gates, LOOKAHEAD);
    for (int32_t first = 0; first < count; first++) {
        if (done[first])
            continue;
        if (state->reports_progress)
            report_progress(state->resources, (double)first / count);
        if (gates[first].kind == NMC_OP_READ) {
            state->values[gates[first].slot] = state->vector[string_index(&gates[first])];
        } else if (count_bits(digit_mask(&gates[first]) | (RUN - 1)) > 2 * TILE_QUBITS) {
            self.gates[0] = gates[first];
            TRY(thread_pool_run(state->threads, tasks, run_slice, &self));
        } else {
            arena memory = {.heap = state->heap};
            gather_pass(&self, gates + first, count - first, done + first);
            for (gate *g = self.gates; g < self.gates + self.count; g++)
                if (g->kind != NMC_OP_READ)
                    TRY(move_into_tile(g, self.mask, &memory));
            TRY(thread_pool_run(state->threads, tasks, run_tile, &self));
            arena_release(&memory);
        }
    }
    heap_release(state->heap, self.gates);
    heap_release(state->heap, done);
    return NMC_OK;
}

nmc_status dense_apply(dense_state *state, const gate *gates, int32_t count)
{
    if (state->qubits > TILE_QUBITS)
        return apply_in_tiles(state, gates, count);
    for (int32_t i = 0; i < count; i++) {
        if (i % 16 == 0)
            TRY(nmc_poll(state->resources->halt));
        if (gates[i].kind == NMC_OP_READ)
            state->values[gates[i].slot] = state->vector[string_index(&gates[i])];
        else
            state->kernels->apply(&gates[i], state->vector, 0, dimension(state->qubits));
    }
    return NMC_OK;
}
