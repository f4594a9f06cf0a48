/* Continuous time on a dense vector, by Chebyshev series summed to rounding error. */
#include <math.h>
#include <string.h>

#include "driven.h"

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
