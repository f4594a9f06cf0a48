#include "flow/passes.h"

#include <math.h>
#include <string.h>

/* The blocks that one call of a kernel makes: `first`, with each subset of the bits `inside`. */
typedef struct {
    const term_sweep *sweep; /* or NULL */
    const char *source;      /* what the terms read */
    size_t offset;           /* of the first block in `source`, where the others follow it */
    bits first, inside;
    int measures;
} tile;

#define KERNEL_BODY "flow/passes_body.h"
#include "statevector/variants.h"

typedef double (*tile_kernel)(const product *job, const tile *place);
static const tile_kernel KERNELS[] = EACH_VARIANT(multiply_tile);

/* A task has about 2^WORK_BITS terms times blocks, which take some tens of microseconds. */
enum { WORK_BITS = 15, MOST_TASK_BITS = 16 };

void workspace_init(workspace *self, const nmc_operator *shape, const nmc_resources *resources)
{
    self->shape = shape;
    self->vector_count = 0;
    self->tiles = NULL;
    self->partial_sums = NULL;
    heap_init(&self->memory, resources->max_memory);
    thread_pool_init(&self->pool, resources);
}

void workspace_destroy(workspace *self)
{
    thread_pool_destroy(&self->pool);
    heap_destroy(&self->memory);
}

nmc_status workspace_reserve(workspace *self, int count)
{
    for (; self->vector_count < count; self->vector_count++)
        TRY(heap_allocate(&self->memory, vector_bytes_of(self->shape), 0,
                          &self->vectors[self->vector_count]));
    return NMC_OK;
}

typedef struct {
    const workspace *work;
    const product *job;
    const term_sweep *sweep;
    bits inside, outside; /* the bits of a block's number that vary within a tile, and the others */
    size_t tiles;         /* of a task */
    int gathers, measures;
} pass;

static void gather(const pass *self, bits first, char *to)
{
    size_t block_bytes = BLOCK * self->work->shape->chunk_bytes;
    int run_bits = lowest_bit(~self->inside);
    bits starts = self->inside >> run_bits << run_bits, start = 0;
    do {
        const char *from = (const char *)self->job->in + (first | start) * block_bytes;
        memcpy(to, from, block_bytes << run_bits);
        to += block_bytes << run_bits;
    } while ((start = next_subset(start, starts)));
}

static nmc_status run_task(void *context, size_t task, int worker)
{
    const pass *self = context;
    const workspace *work = self->work;
    double sum = 0;
    for (size_t done = 0; done < self->tiles; done++) {
        if (done)
            TRY(nmc_poll(work->pool.halt));
        bits first = nth_subset(task * self->tiles + done, self->outside);
        tile place = {self->sweep, self->job->in, first * BLOCK * work->shape->chunk_bytes,
                      first,       self->inside,  self->measures};
        if (self->gathers) {
            char *buffer = work->tiles + (size_t)worker * TILE_BYTES;
            gather(self, first, buffer);
            place.source = buffer;
            place.offset = 0;
        }
        sum += KERNELS[work->shape->variant](self->job, &place);
    }
    work->partial_sums[task] = sum;
    return NMC_OK;
}

static nmc_status run_sweep(workspace *self, const product *job, const term_sweep *sweep,
                            double *norm)
{
    const nmc_operator *shape = self->shape;
    int block_bits = shape->size_bits - shape->lane_bits - BLOCK_BITS;
    int task_bits = block_bits < MOST_TASK_BITS ? block_bits : MOST_TASK_BITS;
    if (!self->partial_sums)
        ALLOCATE(&self->memory, self->partial_sums, BIT(task_bits));
    pass each = {self, job, sweep, .gathers = sweep && sweep->inside, .measures = norm != NULL};
    if (each.gathers && !self->tiles)
        ALLOCATE(&self->memory, self->tiles, (size_t)self->pool.size * TILE_BYTES);
    each.inside = each.gathers ? sweep->inside : BIT(block_bits) - 1;
    size_t work = 8 + (sweep ? sweep->term_count : 0);
    while (!each.gathers && each.inside && work * each.inside > BIT(WORK_BITS))
        each.inside /= 2;
    each.outside = (BIT(block_bits) - 1) ^ each.inside;
    task_bits = count_bits(each.outside) < task_bits ? count_bits(each.outside) : task_bits;
    each.tiles = BIT(count_bits(each.outside) - task_bits);
    TRY(thread_pool_run(&self->pool, BIT(task_bits), run_task, &each));
    if (norm) {
        double sum = 0;
        for (size_t task = 0; task < BIT(task_bits); task++)
            sum += self->partial_sums[task];
        *norm = sqrt(sum);
    }
    return NMC_OK;
}

nmc_status multiply(workspace *self, const product *job, double *norm)
{
    const nmc_operator *op = job->op;
    int last = op ? op->sweep_count - 1 : 0;
    TRY(run_sweep(self, job, op ? op->sweeps : NULL, last ? NULL : norm));
    for (int s = 1; s <= last; s++) {
        product more = {.in = job->in, .out = job->out, .factor = job->factor};
        include(&more.added, job->out, 1);
        TRY(run_sweep(self, &more, op->sweeps + s, s == last ? norm : NULL));
    }
    return NMC_OK;
}

nmc_status combine(workspace *self, const combination *sum, void *out, double *norm)
{
    return multiply(self, &(product){.out = out, .added = *sum}, norm);
}
