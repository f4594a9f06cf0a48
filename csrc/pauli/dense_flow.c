/* Continuous time on a dense vector, by Taylor series summed to rounding error. */
#include <math.h>
#include <string.h>

#include "dense.h"

enum { CHUNK_QUBITS = 5, CHUNKS_A_TASK = 16, MAX_ORDER = 80 };

/* The most that norm · step may be. Long steps need fewer terms in all, but the largest term, and
 * with it the rounding error, grows as the exponential of this. */
#define STEP_SIZE 8.0
#define LAST_TERM 1e-13

typedef struct {
    dense_state *state;
    dense_generator generator;
    double *source, *target, scale;
    double largest[MAX_WORKERS];
} series;

double flow_norm(const gate *flow)
{
    double norm = 0;
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++) {
        size_t size = term->kind == NMC_OP_MATRIX ? dimension(term->width) : 0;
        double largest = size ? 0 : fabs(term->value) * (term->kind == NMC_OP_FLIP ? 2 : 1);
        for (size_t a = 0; a < size; a++) {
            double sum = 0;
            for (size_t b = 0; b < size; b++)
                sum += fabs(term->matrix[a * size + b]);
            largest = fmax(largest, sum);
        }
        norm += largest;
    }
    return norm;
}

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

static nmc_status build_generator(const gate *flow, int32_t qubits, arena *memory,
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
    memset(generator->diagonal, 0, generator->chunk * sizeof(double));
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
    series *self = context;
    size_t chunk = self->generator.chunk, begin = task * CHUNKS_A_TASK * chunk;
    size_t end = MIN(begin + CHUNKS_A_TASK * chunk, dimension(self->state->qubits));
    double largest = self->largest[worker];
    for (; begin < end; begin += chunk) {
        double *restrict target = self->target + begin, *restrict sum = self->state->vector + begin;
        largest = fmax(largest, self->state->kernels->generate(&self->generator, self->source,
                                                               self->scale, begin, target));
        for (size_t i = 0; i < chunk; i++)
            sum[i] += target[i];
    }
    self->largest[worker] = largest;
    return NMC_OK;
}

/* Advances the vector by `step`. terms[order][read] gets the series of each read. */
static nmc_status take_step(series *self, double step, const dense_stops *stops, double *terms,
                            int *orders)
{
    dense_state *state = self->state;
    size_t size = dimension(state->qubits), span = CHUNKS_A_TASK * self->generator.chunk;
    memcpy(self->source, state->vector, size * sizeof(double));
    for (int order = 0, small = 0; order < MAX_ORDER; order++) {
        for (int32_t i = 0; i < stops->read_count; i++)
            terms[order * stops->read_count + i] = self->source[string_index(&stops->reads[i])];
        *orders = order + 1;
        if (small == 2)
            break;
        self->scale = step / (order + 1);
        memset(self->largest, 0, (size_t)state->crew->size * sizeof(double));
        TRY(crew_run(state->crew, (size + span - 1) / span, add_term, self));
        double largest = 0, *next = self->target;
        for (int worker = 0; worker < state->crew->size; worker++)
            largest = fmax(largest, self->largest[worker]);
        small = largest < LAST_TERM * fmin(1, order / STEP_SIZE / 4 + 1e-3) ? small + 1 : 0;
        self->target = self->source;
        self->source = next;
    }
    return NMC_OK;
}

static void read_series(dense_state *state, const dense_stops *stops, const double *terms,
                        int orders, double fraction)
{
    for (int32_t i = 0; i < stops->read_count; i++) {
        double value = 0;
        for (int order = orders - 1; order >= 0; order--)
            value = value * fraction + terms[order * stops->read_count + i];
        state->values[stops->reads[i].slot] = value;
    }
}

nmc_status dense_evolve(dense_state *state, const gate *flow, const dense_stops *stops)
{
    arena memory = {.heap = state->heap};
    series self = {.state = state};
    double *terms, norm = flow_norm(flow), now = 0, last = stops->times[stops->time_count - 1];
    TRY(build_generator(flow, state->qubits, &memory, &self.generator));
    TAKE(&memory, self.source, dimension(state->qubits));
    TAKE(&memory, self.target, dimension(state->qubits));
    TAKE(&memory, terms, (size_t)MAX_ORDER * (size_t)stops->read_count);
    for (int32_t next = 0; next < stops->time_count;) {
        double goal = stops->reads ? last : stops->times[next], before = now;
        double steps = ceil(fabs(goal - now) * norm / STEP_SIZE);
        int orders;
        now = steps > 1 ? now + (goal - now) / steps : goal;
        TRY(take_step(&self, now - before, stops, terms, &orders));
        if (state->reports_progress)
            report_progress(state->resources, last != 0 ? now / last : 1);
        for (; next < stops->time_count && fabs(stops->times[next]) <= fabs(now); next++) {
            double fraction = now != before ? (stops->times[next] - before) / (now - before) : 0;
            read_series(state, stops, terms, orders, fraction);
            if (stops->arrive)
                TRY(stops->arrive(stops->context, next));
        }
    }
    arena_release(&memory);
    return NMC_OK;
}
