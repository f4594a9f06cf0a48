/* Applies gates: fuses them, and then plans and makes one pass after another. */
#include <stdlib.h>

#include "statevector/pass.h"

enum { CACHE_LINE = 64, CACHED_BYTES = 4 << 20 };

typedef struct {
    schedule schedule;
    pass pass;
    workers workers;
    int task_bits; /* a task takes neighbouring tiles, so that it can fetch each in advance */
    double norms[MAX_WORKERS];
} run;

static double run_tile(const pass *now, size_t number, char *tile, char *spare)
{
    nmc_vector *vector = now->vector;
    const tiling *tiles = &now->tiles;
    size_t amplitude_bytes = vector->chunk_bytes >> vector->lane_bits;
    bits start = nth_subset(number, tiles->outside);
    lookahead ahead = {.start = (char *)vector->data +
                                next_subset(start, tiles->outside) * amplitude_bytes};
    if (amplitude_bytes << count_bits(vector->occupied) > CACHED_BYTES)
        ahead.offsets = (tiles->inside & ~tiles->fresh) * amplitude_bytes & -(bits)CACHE_LINE;
    vector->kernels->gather(vector, tiles, start, tile);
    for (size_t i = 0; i < now->count; i++) {
        bits before = ahead.offset;
        vector->kernels->sweep(now->sweeps + i, tiles->size, number << tiles->size, tile, spare,
                               &ahead);
        if (ahead.offset < before)
            ahead.offsets = 0;
    }
    return vector->kernels->scatter(vector, tiles, start, tile);
}

static nmc_status run_tiles(void *context, size_t task, int worker)
{
    run *self = context;
    size_t bytes = tile_bytes(self->pass.vector, self->pass.tiles.size);
    char *tile;
    TRY(workers_buffer(&self->workers, worker, 3 * bytes, &tile));
    unsigned mode = flush_denormals();
    nmc_status status = NMC_OK;
    for (size_t i = task << self->task_bits; i < (task + 1) << self->task_bits && !status; i++) {
        self->norms[worker] += run_tile(&self->pass, i, tile, tile + bytes);
        status = nmc_poll(self->workers.pool.halt);
    }
    restore_denormals(mode);
    return status;
}

static nmc_status make_pass(run *self)
{
    nmc_vector *vector = self->pass.vector;
    thread_pool *pool = &self->workers.pool;
    for (int worker = 0; worker < pool->size; worker++)
        self->norms[worker] = 0;
    int tile_bits = count_bits(self->pass.tiles.outside);
    self->task_bits = tile_bits / 3;
    TRY(thread_pool_run(pool, BIT(tile_bits - self->task_bits), run_tiles, self));
    double norm = 0;
    for (int worker = 0; worker < pool->size; worker++)
        norm += self->norms[worker];
    /* A power of two changes no digit, so the order of this sum changes no result. */
    int exponent;
    frexp(norm, &exponent);
    vector->log_scale -= log2(vector->gain);
    vector->gain = abs(exponent) < 4 ? 1 : ldexp(1, -exponent / 2);
    return NMC_OK;
}

static bits wires_at(const nmc_vector *vector, bits positions)
{
    bits wires = 0;
    for (int wire = 0; wire < vector->width; wire++)
        if (vector->position[wire] != ABSENT && positions & BIT(vector->position[wire]))
            wires |= BIT(wire);
    return wires;
}

/* A vector with no data only counts the work. */
static nmc_status run_ops(run *self, nmc_vector *vector, const op_list *list)
{
    schedule *plan = &self->schedule;
    pass *now = &self->pass;
    schedule_init(plan, list);
    schedule_next(plan, vector, wires_at(vector, vector->occupied),
                  wires_at(vector, BIT(vector->run_bits) - 1));
    while (plan->count) {
        TRY(nmc_poll(self->workers.pool.halt));
        pass_begin(now, plan->tile);
        TRY(pass_order(now, plan->chosen, plan->count));
        schedule_next(plan, vector, wires_at(vector, ~(bits)0), now->tile);
        TRY(pass_end(now, plan->tile));
        if (vector->data)
            TRY(make_pass(self));
        arena_release(&now->memory);
        double size = ldexp(1, now->tiles.size + count_bits(now->tiles.outside));
        vector->work.moved += size;
        vector->work.swept += size * now->work.swept;
        vector->work.multiplications += size * now->work.multiplications;
        vector->work.roundings += now->work.roundings;
    }
    nmc_vector wired = *vector;
    vector->blank = 0;
    for (int qubit = 0; qubit < vector->width; qubit++) {
        vector->position[qubit] = wired.position[list->wire_of[qubit]];
        vector->blank |= (wired.blank >> list->wire_of[qubit] & 1) << qubit;
    }
    vector->log_scale += list->log_scale;
    return NMC_OK;
}

static nmc_status check_steps(const nmc_vector *vector, const nmc_vector_circuit *circuit)
{
    const nmc_gates *gates = circuit->gates;
    for (size_t i = 0; i < circuit->count; i++) {
        int32_t gate = circuit->steps[i], targets = 0;
        if (gate < 0 || gate >= gates->sites.count)
            return NMC_BAD_ARGUMENT;
        bits seen = 0;
        for (int32_t k = gates->sites.starts[gate]; k < gates->sites.starts[gate + 1]; k++) {
            int32_t site = gates->sites.sites[k];
            if (site < 0 || site / 4 >= vector->shape.qubits || seen & BIT(site / 4))
                return NMC_BAD_ARGUMENT;
            seen |= BIT(site / 4);
            targets += gates->offsets[gate] >= 0 && site % 4 == 0;
        }
        if (targets + vector->lane_bits > vector->width ||
            targets + vector->run_bits > MAX_TILE_BITS)
            return NMC_BAD_ARGUMENT;
    }
    return NMC_OK;
}

nmc_status nmc_vector_run(nmc_vector *vector, const nmc_vector_circuit *circuit,
                          const nmc_resources *resources)
{
    TRY(check_steps(vector, circuit));
    run *self = malloc(sizeof *self);
    if (!self)
        return NMC_NO_MEMORY;
    heap memory;
    heap_init(&memory, resources->max_memory);
    workers_init(&self->workers, &memory, resources);
    pass *now = &self->pass;
    now->vector = vector, now->memory = (arena){.heap = &memory};
    now->sweeps = NULL, now->capacity = 0;
    for (int wire = 0; wire < MAX_QUBITS; wire++)
        now->linked[wire] = 0;
    op_list list;
    nmc_status status = fuse(circuit, vector, &(arena){.heap = &memory}, resources->halt, &list);
    if (status == NMC_OK)
        status = run_ops(self, vector, &list);
    thread_pool_destroy(&self->workers.pool);
    heap_destroy(&memory);
    free(self);
    return status;
}
