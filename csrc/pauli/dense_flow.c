/* Continuous time on a dense vector, by Chebyshev series summed to rounding error. */
#include <math.h>
#include <string.h>

#include "chebyshev.h"
#include "dense.h"

enum { CHUNKS_A_TASK = 16 };

typedef struct {
    dense_state *state;
    ellipse range;
    dense_generator generator;
    dense_recurrence recurrence;
    double *terms; /* [term][read] */
    int count;     /* of the last step's terms */
} series;

static void add_entry(dense_generator *generator, dense_entry entry)
{
    if (entry.to == entry.from && entry.mask < generator->chunk)
        for (size_t i = 0; i < generator->chunk; i = next_outside(i, entry.mask))
            generator->diagonal[i | entry.to] += entry.coefficient;
    else if (entry.mask < 16)
        for (size_t i = 0; i < 16; i = next_outside(i, entry.mask))
            generator->lowest[16 * (i | entry.from) + (i | entry.to)] += entry.coefficient;
    else
        generator->entries[generator->entry_count++] = entry;
}

static nmc_status build_generator(const gate *flow, int32_t qubits, double centre, arena *memory,
                                  dense_generator *generator)
{
    const gate *end = flow->terms + flow->term_count;
    size_t entries = 0;
    for (const gate *term = flow->terms; term < end; term++)
        for (size_t i = 0; term->kind == NMC_OP_MATRIX && i < dimension(2 * term->width); i++)
            entries += term->matrix[i] != 0;
    *generator = (dense_generator){.chunk = dimension(MIN(qubits, CHUNK_QUBITS))};
    TAKE(memory, generator->entries, entries);
    TAKE(memory, generator->strings, flow->term_count);
    TAKE(memory, generator->diagonal, generator->chunk);
    for (size_t i = 0; i < generator->chunk; i++)
        generator->diagonal[i] = -centre;
    for (const gate *term = flow->terms; term < end; term++) {
        if (term->kind != NMC_OP_MATRIX) {
            generator->strings[generator->string_count++] = term;
            continue;
        }
        size_t size = dimension(term->width);
        for (size_t i = 0; i < size * size; i++)
            if (term->matrix[i] != 0)
                add_entry(generator, (dense_entry){digit_mask(term), spread_digits(term, i / size),
                                                   spread_digits(term, i % size), term->matrix[i]});
    }
    return NMC_OK;
}

static nmc_status add_term(void *context, size_t task, int worker)
{
    (void)worker;
    const series *self = context;
    size_t chunk = self->generator.chunk, begin = task * CHUNKS_A_TASK * chunk;
    size_t end = MIN(begin + CHUNKS_A_TASK * chunk, dimension(self->state->qubits));
    for (; begin < end; begin += chunk)
        self->state->kernels->generate(&self->generator, &self->recurrence, begin);
    return NMC_OK;
}

/* Advances the vector by `step`, and keeps the series of each read. */
static nmc_status take_step(series *self, double step, const dense_time_points *time_points)
{
    dense_state *state = self->state;
    dense_recurrence *r = &self->recurrence;
    size_t size = dimension(state->qubits), span = CHUNKS_A_TASK * self->generator.chunk;
    double coefficients[MAX_TERMS], q = pow(self->range.focus / self->range.radius, 2);
    self->count = chebyshev_coefficients(&self->range, step, state->qubits, coefficients);
    self->count += self->count % 2;
    heap_release(state->heap, self->terms);
    ALLOCATE(state->heap, self->terms, (size_t)self->count * (size_t)time_points->read_count);
    memcpy(r->latest, state->vector, size * sizeof(double));
    memset(r->earlier, 0, size * sizeof(double));
    memset(state->vector, 0, size * sizeof(double));
    r->scale = 2 / self->range.radius;
    for (int k = 0; k < self->count; k++) {
        if (k) {
            /* Terms enter the sum in pairs, which halves its trips through the memory. */
            r->sum = k % 2 ? state->vector : NULL;
            r->coefficients = coefficients + k - 1;
            r->carry = k == 2 ? 2 * q : q;
            TRY(thread_pool_run(state->threads, (size + span - 1) / span, add_term, self));
            double *next = r->earlier;
            r->earlier = r->latest;
            r->latest = next;
        }
        for (int32_t i = 0; i < time_points->read_count; i++)
            self->terms[k * time_points->read_count + i] =
                r->latest[string_index(&time_points->reads[i])];
    }
    return NMC_OK;
}

/* At a time since the start of the last step. */
static void read_series(const series *self, const dense_time_points *time_points, double time)
{
    double coefficients[MAX_TERMS];
    if (time_points->read_count)
        chebyshev_coefficients(&self->range, time, self->state->qubits, coefficients);
    for (int32_t i = 0; i < time_points->read_count; i++) {
        double value = 0;
        for (int k = self->count - 1; k >= 0; k--)
            value += coefficients[k] * self->terms[k * time_points->read_count + i];
        self->state->values[time_points->reads[i].slot] = value;
    }
}

nmc_status dense_evolve(dense_state *state, const gate *flow, const dense_time_points *time_points)
{
    arena memory = {.heap = state->heap};
    series self = {.state = state, .range = flow_ellipse(flow)};
    double now = 0, last = time_points->times[time_points->time_count - 1];
    TRY(build_generator(flow, state->qubits, self.range.centre, &memory, &self.generator));
    TAKE(&memory, self.recurrence.latest, dimension(state->qubits));
    TAKE(&memory, self.recurrence.earlier, dimension(state->qubits));
    for (int32_t next = 0; next < time_points->time_count;) {
        double goal = time_points->reads ? last : time_points->times[next], before = now;
        double steps = count_steps(&self.range, goal - now);
        now = steps > 1 ? now + (goal - now) / steps : goal;
        TRY(take_step(&self, now - before, time_points));
        if (state->reports_progress)
            report_progress(state->resources, last != 0 ? now / last : 1);
        for (; next < time_points->time_count && fabs(time_points->times[next]) <= fabs(now);
             next++) {
            read_series(&self, time_points, time_points->times[next] - before);
            if (time_points->arrive)
                TRY(time_points->arrive(time_points->context, next));
        }
    }
    heap_release(state->heap, self.terms);
    arena_release(&memory);
    return NMC_OK;
}
