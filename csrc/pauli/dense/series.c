#include "series.h"

#include <math.h>
#include <string.h>

enum { CHUNKS_A_TASK = 16 };

nmc_status open_series(dense_series *self, const gate *flow, double centre, arena *memory)
{
    const dense_state *state = self->state;
    TRY(list_parts(flow, memory, &self->parts));
    TRY(build_dense_generator(flow, &self->parts, state->qubits, centre, memory, &self->generator));
    for (int worker = 0; worker < state->threads->size; worker++)
        TAKE(memory, self->scratch[worker], self->generator.link_count + 4);
    TAKE(memory, self->recurrence.sources, self->parts.count);
    return NMC_OK;
}

size_t task_start(const dense_series *self, size_t task)
{
    return MIN(task * CHUNKS_A_TASK * self->generator.chunk, dimension(self->state->qubits));
}

size_t count_tasks(const dense_series *self)
{
    return dimension(self->state->qubits) / task_start(self, 1);
}

static nmc_status generate_task(void *context, size_t task, int worker)
{
    const dense_series *self = context;
    for (size_t begin = task_start(self, task); begin < task_start(self, task + 1);
         begin += self->generator.chunk)
        self->state->kernels->generate(&self->generator, &self->recurrence, begin,
                                       self->scratch[worker]);
    return NMC_OK;
}

nmc_status next_term(dense_series *self)
{
    return thread_pool_run(self->state->threads, count_tasks(self), generate_task, self);
}

void note_term(dense_series *self, const double *term)
{
    const dense_time_points *points = self->time_points;
    double *noted = self->terms + (size_t)self->count++ * (size_t)points->read_count;
    for (int32_t i = 0; i < points->read_count; i++)
        noted[i] = term[string_index(&points->reads[i])];
}

nmc_status arrive_by_terms(const dense_series *self, const double *coefficients, int32_t time)
{
    const dense_time_points *points = self->time_points;
    for (int32_t i = 0; i < points->read_count; i++) {
        double value = 0;
        for (int k = self->count - 1; k >= 0; k--)
            value += coefficients[k] * self->terms[(size_t)k * (size_t)points->read_count + i];
        self->state->values[points->reads[i].slot] = value;
    }
    return points->arrive ? points->arrive(points->context, time) : NMC_OK;
}
