/* Continuous time on a dense vector, by Chebyshev series summed to rounding error. */
#include "dense_flow.h"

#include <math.h>
#include <string.h>

enum { CHUNKS_A_TASK = 16 };

nmc_status open_series(dense_series *self, const gate *flow, double centre, arena *memory)
{
    const dense_state *state = self->state;
    TRY(list_parts(flow, memory, &self->parts));
    TRY(build_dense_generator(flow, &self->parts, state->qubits, centre, memory, &self->generator));
    for (int worker = 0; worker < state->threads->size; worker++)
        TAKE(memory, self->scratch[worker], self->generator.outer_count + 2);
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

/* Advances the vector by `step`, and keeps the series of each read. */
static nmc_status take_step(dense_series *self, const ellipse *range, double step)
{
    dense_state *state = self->state;
    dense_recurrence *r = &self->recurrence;
    size_t bytes = dimension(state->qubits) * sizeof(double);
    double coefficients[MAX_TERMS], q = pow(range->focus / range->radius, 2);
    int count = chebyshev_coefficients(range, step, state->qubits, coefficients);
    count += count % 2;
    heap_release(state->heap, self->terms);
    ALLOCATE(state->heap, self->terms, (size_t)count * (size_t)self->time_points->read_count);
    memcpy(r->sources[0], state->vector, bytes);
    memset(state->vector, 0, bytes);
    r->scale = 2 / range->radius;
    self->count = 0;
    note_term(self, r->sources[0]);
    for (int k = 1; k < count; k++) {
        /* Terms enter the sum in pairs, which halves its trips through the memory. */
        r->sum = k % 2 ? state->vector : NULL;
        r->coefficients = coefficients + k - 1;
        r->carry = MIN(k - 1, 1) * (k == 2 ? 2 * q : q);
        TRY(next_term(self));
        double *next = r->target;
        r->target = r->sources[0];
        note_term(self, r->sources[0] = next);
    }
    return NMC_OK;
}

static nmc_status evolve_constant(dense_series *self, const gate *flow, arena *memory)
{
    dense_state *state = self->state;
    const dense_time_points *points = self->time_points;
    const ellipse range = flow_ellipse(flow);
    double now = 0, last = points->times[points->time_count - 1], coefficients[MAX_TERMS];
    TRY(open_series(self, flow, range.centre, memory));
    TAKE(memory, self->recurrence.sources[0], dimension(state->qubits));
    TAKE(memory, self->recurrence.target, dimension(state->qubits));
    for (int32_t next = 0; next < points->time_count;) {
        double goal = points->reads ? last : points->times[next], before = now;
        double steps = count_steps(&range, goal - now);
        now = steps > 1 ? now + (goal - now) / steps : goal;
        TRY(take_step(self, &range, now - before));
        if (state->reports_progress)
            report_progress(state->resources, last != 0 ? now / last : 1);
        for (; next < points->time_count && fabs(points->times[next]) <= fabs(now); next++) {
            if (points->read_count)
                chebyshev_coefficients(&range, points->times[next] - before, state->qubits,
                                       coefficients);
            TRY(arrive_by_terms(self, coefficients, next));
        }
    }
    return NMC_OK;
}

nmc_status dense_evolve(dense_state *state, const gate *flow, const dense_time_points *time_points)
{
    arena memory = {.heap = state->heap};
    dense_series self = {.state = state, .time_points = time_points};
    TRY((is_driven(flow) ? evolve_driven : evolve_constant)(&self, flow, &memory));
    heap_release(state->heap, self.terms);
    arena_release(&memory);
    return NMC_OK;
}

double dense_flow_work(const gate *flow, double time)
{
    double entries = 16;
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++) {
        size_t size = term->kind == NMC_OP_MATRIX ? dimension(term->width) : 0;
        entries += size ? 0 : 4;
        for (size_t j = 0; j < size * size; j++)
            entries += term->matrix[j] != 0 && j % (size + 1) ? 2.0 / (double)size : 0;
    }
    if (is_driven(flow))
        return (entries + 40) * count_driven_terms(flow, time);
    ellipse range = flow_ellipse(flow);
    return entries * count_terms(&range, time);
}
