#include "flow/passes.h"

#include <math.h>

#define KERNEL_BODY "flow/passes_body.h"
#include "statevector/variants.h"

typedef double (*block_kernel)(const product *job, size_t first, size_t last, int measures);
static const block_kernel KERNELS[] = EACH_VARIANT(multiply_blocks);

/* A task has about 2^WORK_BITS terms times blocks, which take some tens of microseconds. */
enum { WORK_BITS = 15, MOST_TASK_BITS = 16 };

void workspace_init(workspace *self, const nmc_operator *shape, const nmc_resources *resources)
{
    self->shape = shape;
    self->vector_count = 0;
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
    const product *job;
    block_kernel kernel;
    const nmc_halt *halt;
    size_t blocks, blocks_per_poll; /* of a task */
    double *sums;                   /* or NULL */
} pass;

static nmc_status run_task(void *context, size_t task, int worker)
{
    (void)worker;
    const pass *self = context;
    double sum = 0;
    for (size_t done = 0; done < self->blocks; done += self->blocks_per_poll) {
        size_t first = task * self->blocks + done;
        if (done)
            TRY(nmc_poll(self->halt));
        sum += self->kernel(self->job, first, first + self->blocks_per_poll, self->sums != NULL);
    }
    if (self->sums)
        self->sums[task] = sum;
    return NMC_OK;
}

nmc_status multiply(workspace *self, const product *job, double *norm)
{
    const nmc_operator *shape = self->shape;
    int block_bits = shape->size_bits - shape->lane_bits - BLOCK_BITS;
    int most = block_bits < MOST_TASK_BITS ? block_bits : MOST_TASK_BITS;
    if (!self->partial_sums)
        ALLOCATE(&self->memory, self->partial_sums, BIT(most));
    size_t work = 8 + (job->op ? job->op->term_count : 0);
    int poll_bits = block_bits;
    while (poll_bits && work << poll_bits > BIT(WORK_BITS))
        poll_bits--;
    int task_bits = block_bits - poll_bits < most ? block_bits - poll_bits : most;
    pass each = {job,
                 KERNELS[shape->variant],
                 self->pool.halt,
                 BIT(block_bits - task_bits),
                 BIT(poll_bits),
                 norm ? self->partial_sums : NULL};
    TRY(thread_pool_run(&self->pool, BIT(task_bits), run_task, &each));
    if (norm) {
        double sum = 0;
        for (size_t task = 0; task < BIT(task_bits); task++)
            sum += each.sums[task];
        *norm = sqrt(sum);
    }
    return NMC_OK;
}

nmc_status combine(workspace *self, const combination *sum, void *out, double *norm)
{
    return multiply(self, &(product){.out = out, .added = *sum}, norm);
}
