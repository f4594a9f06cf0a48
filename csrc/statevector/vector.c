#include "statevector/sweeps.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { TASK_BITS = 16, TABLE_BITS = 8 };

static int lane_bits_of(const nmc_vector_shape *shape)
{
    return 2 + (int)shape->isa - shape->is_double;
}

static int run_bits_of(const nmc_vector_shape *shape)
{
    return lowest_bit(RUN_BYTES / 8) - shape->is_double;
}

/* A gate's qubits must all be outside the lanes. */
static int width_of(const nmc_vector_shape *shape)
{
    int widest = shape->widest > NARROW_GATE ? shape->widest : NARROW_GATE;
    int width = lane_bits_of(shape) + widest;
    return shape->qubits > width ? shape->qubits : width;
}

double nmc_vector_bytes(const nmc_vector_shape *shape)
{
    return ldexp(8, width_of(shape) + shape->is_double);
}

nmc_status nmc_vector_create(const nmc_vector_shape *shape, nmc_vector **vector)
{
    if (shape->qubits < 0 || width_of(shape) > MAX_QUBITS || shape->is_double & ~1)
        return NMC_BAD_ARGUMENT;
    nmc_vector *self = malloc(sizeof *self);
    if (!self)
        return NMC_NO_MEMORY;
    *self = (nmc_vector){.shape = *shape,
                         .variant = 2 * (int)shape->isa + shape->is_double,
                         .lane_bits = lane_bits_of(shape),
                         .run_bits = run_bits_of(shape),
                         .chunk_bytes = (size_t)32 << shape->isa,
                         .width = width_of(shape),
                         .occupied = BIT(run_bits_of(shape)) - 1,
                         .blank = BIT(width_of(shape)) - 1,
                         .gain = 1};
    for (int q = 0; q < MAX_QUBITS; q++)
        self->position[q] = (int8_t)(q < self->run_bits ? q : ABSENT);
    self->kernels = kernels_of(self->variant);
    heap_init(&self->memory, SIZE_MAX);
    if (shape->is_dry) {
        *vector = self;
        return NMC_OK;
    }
    if (heap_allocate(&self->memory, (size_t)nmc_vector_bytes(shape), 0, &self->data) != NMC_OK) {
        nmc_vector_free(self);
        return NMC_NO_MEMORY;
    }
    memset(self->data, 0, RUN_BYTES);
    if (shape->is_double)
        *(double *)self->data = 1;
    else
        *(float *)self->data = 1;
    *vector = self;
    return NMC_OK;
}

void nmc_vector_free(nmc_vector *self)
{
    if (self)
        heap_destroy(&self->memory);
    free(self);
}

nmc_vector_work nmc_vector_work_done(const nmc_vector *self) { return self->work; }

typedef struct {
    const char *from;
    char *to;
    bits starts; /* the positions that tell the stretches apart */
    int stretch_bits;
    size_t amplitude_bytes;
} copying;

static nmc_status copy_stretch(void *context, size_t task, int worker)
{
    (void)worker;
    const copying *job = context;
    size_t start = nth_subset(task, job->starts) * job->amplitude_bytes;
    memcpy(job->to + start, job->from + start, job->amplitude_bytes << job->stretch_bits);
    return NMC_OK;
}

static nmc_status copy_amplitudes(const nmc_vector *layout, const void *from, void *to,
                                  thread_pool *pool)
{
    int stretch = lowest_bit(~layout->occupied | BIT(TASK_BITS + 2));
    copying job = {from, to, layout->occupied >> stretch << stretch, stretch,
                   layout->chunk_bytes >> layout->lane_bits};
    return thread_pool_run(pool, BIT(count_bits(job.starts)), copy_stretch, &job);
}

nmc_status nmc_vector_copy(const nmc_vector *self, const nmc_resources *resources, nmc_vector *twin)
{
    if (!self->data || memcmp(&self->shape, &twin->shape, sizeof self->shape))
        return NMC_BAD_ARGUMENT;
    memcpy(twin->position, self->position, sizeof self->position);
    twin->kernels = self->kernels;
    twin->occupied = self->occupied;
    twin->blank = self->blank;
    twin->gain = self->gain;
    twin->log_scale = self->log_scale;
    twin->work = self->work;
    thread_pool pool;
    thread_pool_init(&pool, resources);
    nmc_status status = copy_amplitudes(self, self->data, twin->data, &pool);
    thread_pool_destroy(&pool);
    return status;
}

typedef struct {
    const nmc_vector *vector;
    void *to;
    int task_bits;
    int64_t low[1 << TABLE_BITS]; /* `source_of` the lowest qubits */
} arranging;

/* Where the real part of a basis state is, in reals. Negative if an absent qubit is 1 in it. */
static int64_t source_of(const nmc_vector *self, bits state)
{
    int64_t source = 0;
    EACH_BIT (q, state) {
        int position = self->position[q];
        if (position == ABSENT)
            return -(int64_t)BIT(MAX_QUBITS + 2);
        source += (int64_t)BIT(position + (position >= self->lane_bits));
    }
    return source;
}

static nmc_status arrange_stretch(void *context, size_t task, int worker)
{
    (void)worker;
    const arranging *job = context;
    const nmc_vector *self = job->vector;
    size_t lanes = BIT(self->lane_bits);
    int64_t high = 0;
    for (bits i = task << job->task_bits; i < (task + 1) << job->task_bits; i++) {
        bits low = i % BIT(TABLE_BITS);
        high = low ? high : source_of(self, i);
        int64_t source = high + job->low[low];
        for (size_t part = 0; part <= lanes; part += lanes) {
            size_t from = (size_t)source + part, to = 2 * i - (i & (lanes - 1)) + part;
            if (self->shape.is_double)
                ((double *)job->to)[to] =
                    source < 0 ? 0 : self->gain * ((double *)self->data)[from];
            else
                ((float *)job->to)[to] =
                    source < 0 ? 0 : (float)self->gain * ((float *)self->data)[from];
        }
    }
    return NMC_OK;
}

nmc_status vector_arrange(nmc_vector *self, heap *scratch, thread_pool *pool)
{
    int size = vector_arranged_bits(self), is_arranged = self->gain == 1;
    for (int q = 0; q < self->width; q++)
        is_arranged &= self->position[q] == (q < size ? q : ABSENT);
    self->blank &= ~(BIT(self->shape.qubits) - 1);
    if (is_arranged)
        return NMC_OK;
    arranging job = {.vector = self, .task_bits = size < TASK_BITS ? size : TASK_BITS};
    for (bits low = 0; low < BIT(TABLE_BITS); low++)
        job.low[low] = source_of(self, low);
    TRY(heap_allocate(scratch, self->chunk_bytes << (size - self->lane_bits), 0, &job.to));
    TRY(thread_pool_run(pool, BIT(size - job.task_bits), arrange_stretch, &job));
    for (int q = 0; q < self->width; q++)
        self->position[q] = (int8_t)(q < size ? q : ABSENT);
    self->occupied = BIT(size) - 1;
    self->gain = 1;
    TRY(copy_amplitudes(self, job.to, self->data, pool));
    heap_release(scratch, job.to);
    return NMC_OK;
}
