/* The diagonal of a sum of Z strings is the Walsh-Hadamard transform of its weights. */
#include <math.h>

#include "flow/operator.h"

enum { TILE_BITS = 11, TILE = 1 << TILE_BITS };

typedef struct {
    const nmc_operator *op;
    const summand *summands;
    size_t count;
    int tile_bits;
    void *table;
    double low[MAX_WORKERS], high[MAX_WORKERS];
} tabulation;

static nmc_status tabulate_tile(void *context, size_t tile, int worker)
{
    tabulation *job = context;
    size_t size = BIT(job->tile_bits), start = tile * size;
    double values[TILE] = {0}, other[TILE], *from = values, *to = other;
    for (const summand *each = job->summands; each < job->summands + job->count; each++)
        values[each->z & (size - 1)] +=
            __builtin_parityll(each->z & start) ? -each->value : each->value;
    /* Each stage has the same shape, which lets the compiler vectorise them all. */
    for (int stage = 0; stage < job->tile_bits; stage++) {
        for (size_t i = 0; i < size / 2; i++) {
            to[i] = from[2 * i] + from[2 * i + 1];
            to[i + size / 2] = from[2 * i] - from[2 * i + 1];
        }
        double *done = to;
        to = from;
        from = done;
    }
    double low = job->low[worker], high = job->high[worker];
    for (size_t i = 0; i < size; i++) {
        store_real(job->op, job->table, start + i, from[i]);
        low = from[i] < low ? from[i] : low;
        high = from[i] > high ? from[i] : high;
    }
    job->low[worker] = low;
    job->high[worker] = high;
    return NMC_OK;
}

nmc_status tabulate_diagonal(nmc_operator *op, const summand *summands, size_t count, int part,
                             thread_pool *pool, nmc_range *range)
{
    TRY(heap_allocate(&op->memory, vector_bytes_of(op) / 2, 0, &op->diagonal[part]));
    tabulation job = {.op = op,
                      .summands = summands,
                      .count = count,
                      .tile_bits = op->size_bits < TILE_BITS ? op->size_bits : TILE_BITS,
                      .table = op->diagonal[part]};
    for (int worker = 0; worker < pool->size; worker++) {
        job.low[worker] = INFINITY;
        job.high[worker] = -INFINITY;
    }
    TRY(thread_pool_run(pool, BIT(op->size_bits - job.tile_bits), tabulate_tile, &job));
    for (int worker = 1; worker < pool->size; worker++) {
        job.low[0] = fmin(job.low[0], job.low[worker]);
        job.high[0] = fmax(job.high[0], job.high[worker]);
    }
    range->low[part] += job.low[0];
    range->high[part] += job.high[0];
    return NMC_OK;
}
