/* Applies fused blocks to a dense vector, in passes over cache-sized tiles. */
#include <string.h>

#include "dense.h"

/* A tile always has the two lowest qubits, so it copies in runs of 16. */
enum { RUN = 16, LOOKAHEAD = 512, POLLED_BLOCKS = 32 };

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

size_t tile_base(const dense_pass *pass, size_t tile)
{
    return deposit(tile, (dimension(pass->extent) - 1) & ~pass->mask);
}

size_t place_in_tile(const dense_pass *pass, size_t base, const gate *read)
{
    size_t index = string_index(read);
    return (index & ~pass->mask) == base ? extract(index, pass->mask) : SIZE_MAX;
}

void load_tile(const dense_pass *pass, size_t base, const double *vector, size_t filled,
               double *tile)
{
    size_t size = (size_t)1 << count_bits(pass->mask), skipped = ~pass->mask | (RUN - 1), i = 0;
    for (size_t at = 0; i < size && base + at + RUN <= filled; at = next_outside(at, skipped)) {
        memcpy(tile + i, vector + base + at, RUN * sizeof *tile);
        i += RUN;
    }
    memset(tile + i, 0, (size - i) * sizeof *tile);
    if (!base && filled < RUN)
        memcpy(tile, vector, filled * sizeof *tile);
}

void store_tile(const dense_pass *pass, size_t base, const double *tile, double *vector)
{
    size_t size = (size_t)1 << count_bits(pass->mask), skipped = ~pass->mask | (RUN - 1);
    for (size_t i = 0, at = 0; i < size; i += RUN, at = next_outside(at, skipped))
        memcpy(vector + base + at, tile + i, RUN * sizeof *tile);
}

void fill_vector(dense_state *state, const double *source, int32_t qubits)
{
    size_t size = dimension(qubits), kept = MIN(state->filled, size);
    if (source != state->vector)
        memcpy(state->vector, source, kept * sizeof *source);
    memset(state->vector + kept, 0, (size - kept) * sizeof *source);
    state->filled = size;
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

/* Takes, in order, every waiting block of the first one's extent that fits the tile and depends on
 * none that does not. If the first itself fits no tile, it is the whole pass. */
static void gather_pass(dense_pass *self, const gate *blocks, int32_t first, int32_t end,
                        int32_t most, uint8_t *done)
{
    size_t blocked = 0, all = dimension(self->extent) - 1;
    unsigned bits = 2 * (unsigned)MIN(self->extent, TILE_QUBITS);
    self->mask = RUN - 1;
    for (int32_t i = first; i < MIN(end, first + LOOKAHEAD) && blocked != all; i++) {
        if (done[i])
            continue;
        const gate *g = &blocks[i];
        int is_read = g->kind == NMC_OP_READ;
        size_t own = digit_mask(g), mask = is_read ? self->mask : self->mask | own;
        int fits = g->kind != NMC_OP_FLOW && count_bits(mask) <= bits;
        if (i > first && (g->extent != self->extent || g->kind == NMC_OP_FLOW))
            break;
        if (i > first && (own & blocked || !fits)) {
            blocked |= own;
            continue;
        }
        if (!is_read && !most--)
            break;
        self->mask = mask;
        self->numbers[self->count] = i;
        self->gates[self->count++] = *g;
        done[i] = 1;
        if (!fits || (i == first && is_read && self->extent > TILE_QUBITS)) {
            self->mask = 0;
            return;
        }
    }
    while (count_bits(self->mask) < bits)
        self->mask |= self->mask + 1;
}

nmc_status plan_passes(const gate *blocks, int32_t count, int32_t most, arena *memory,
                       dense_pass **passes, int32_t *pass_count)
{
    uint8_t *done;
    gate *gates;
    int32_t *numbers;
    TAKE(memory, done, count);
    TAKE(memory, gates, count);
    TAKE(memory, numbers, count);
    TAKE(memory, *passes, count);
    memset(done, 0, (size_t)count);
    *pass_count = 0;
    for (int32_t first = 0; first < count; first++) {
        if (done[first])
            continue;
        dense_pass *pass = &(*passes)[(*pass_count)++];
        *pass = (dense_pass){.extent = blocks[first].extent, .gates = gates, .numbers = numbers};
        gather_pass(pass, blocks, first, count, most, done);
        for (int32_t i = 0; pass->mask && pass->extent > TILE_QUBITS && i < pass->count; i++)
            if (gates[i].kind != NMC_OP_READ)
                TRY(move_into_tile(&gates[i], pass->mask, memory));
        gates += pass->count;
        numbers += pass->count;
    }
    return NMC_OK;
}

typedef struct {
    dense_state *state;
    const dense_pass *pass;
    const double *source;
} pass_run;

static void apply_to_tile(const pass_run *self, size_t base, double *tile)
{
    const dense_pass *pass = self->pass;
    size_t place, size = dimension(MIN(pass->extent, TILE_QUBITS));
    for (const gate *g = pass->gates; g < pass->gates + pass->count; g++)
        if (g->kind != NMC_OP_READ)
            self->state->kernels->apply(g, tile, tile, 0, size);
        else if ((place = place_in_tile(pass, base, g)) != SIZE_MAX)
            self->state->values[g->slot] = tile[place];
}

static nmc_status run_tile(void *context, size_t task, int worker)
{
    const pass_run *self = context;
    dense_state *state = self->state;
    size_t base = tile_base(self->pass, task);
    if (!state->tiles[worker])
        ALLOCATE(state->heap, state->tiles[worker], dimension(TILE_QUBITS));
    load_tile(self->pass, base, self->source, state->filled, state->tiles[worker]);
    apply_to_tile(self, base, state->tiles[worker]);
    store_tile(self->pass, base, state->tiles[worker], state->vector);
    return NMC_OK;
}

/* A Pauli string too wide for a tile. */
static nmc_status run_slice(void *context, size_t task, int worker)
{
    (void)worker;
    const pass_run *self = context;
    double *vector = self->state->vector;
    size_t size = dimension(TILE_QUBITS);
    self->state->kernels->apply(self->pass->gates, vector, vector, task * size, (task + 1) * size);
    return NMC_OK;
}

nmc_status run_pass(dense_state *state, const dense_pass *pass, const double *source)
{
    pass_run self = {state, pass, source};
    if (pass->extent <= TILE_QUBITS) {
        fill_vector(state, source, pass->extent);
        apply_to_tile(&self, 0, state->vector);
        return nmc_poll(state->resources->halt);
    }
    size_t tasks = dimension(pass->extent - TILE_QUBITS);
    if (pass->mask) {
        TRY(thread_pool_run(state->threads, tasks, run_tile, &self));
        state->filled = dimension(pass->extent);
        return NMC_OK;
    }
    fill_vector(state, source, pass->extent);
    if (pass->gates->kind != NMC_OP_READ)
        return thread_pool_run(state->threads, tasks, run_slice, &self);
    state->values[pass->gates->slot] = state->vector[string_index(pass->gates)];
    return NMC_OK;
}

nmc_status dense_apply(dense_state *state, const gate *gates, int32_t count)
{
    arena memory = {.heap = state->heap};
    dense_pass *passes;
    int32_t pass_count;
    TRY(plan_passes(gates, count, POLLED_BLOCKS, &memory, &passes, &pass_count));
    double total = 0, finished = 0;
    for (const dense_pass *pass = passes; pass < passes + pass_count; pass++)
        total += (double)dimension(pass->extent) * pass->count;
    for (const dense_pass *pass = passes; pass < passes + pass_count; pass++) {
        if (state->reports_progress && pass->extent > TILE_QUBITS)
            report_progress(state->resources, finished / total);
        TRY(run_pass(state, pass, state->vector));
        finished += (double)dimension(pass->extent) * pass->count;
    }
    arena_release(&memory);
    return NMC_OK;
}
