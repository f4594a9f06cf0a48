/* A flow with drives on a dense vector, by Taylor series summed to rounding error. On a step of
 * length h, part k's factor is Σ c[k][j] s^j, and the terms of the solution follow from
 *     (n + 1) x[n + 1] = h Σ_k L_k Σ_j c[k][j] x[n - j].
 * There is no product formula, and the terms give the reads at any time within the step. */
#include "driven.h"

#include <math.h>
#include <string.h>

/* What one step may leave out, relative to the vector's length. */
#define TOLERANCE 1e-13

typedef struct {
    dense_series *series;
    double *norms;                   /* by part */
    double *history[MAX_POWERS + 1]; /* the latest terms, newest first, and a spare vector */
    int depth;                       /* of the history */
    double *norms2;                  /* by task */
    double strengths[MAX_POWERS];
} taylor;

/* The most that a step times the norm may be. Rounding errors grow as the largest term, which is
 * the further below its bound the more qubits there are. */
static double most_reach(int32_t qubits) { return fmin(8 + 0.7 * qubits, 15); }

/* Sums the history into each drive's source. */
static nmc_status mix_task(void *context, size_t task, int worker)
{
    (void)worker;
    taylor *self = context;
    const dense_series *series = self->series;
    size_t chunk = series->generator.chunk;
    double total = 0, norm2 = 0;
    for (size_t at = task_start(series, task); at < task_start(series, task + 1); at += chunk) {
        for (int32_t k = 1; k < series->parts.count; k++) {
            const polynomial *p = &series->parts.factors[k];
            norm2 = series->state->kernels->combine(self->history, p->coefficients,
                                                    MIN(p->count, series->count),
                                                    series->recurrence.sources[k], at, at + chunk);
        }
        total += norm2;
    }
    self->norms2[task] = total;
    return NMC_OK;
}

static nmc_status take_step(taylor *self, double step)
{
    dense_series *series = self->series;
    dense_state *state = series->state;
    dense_recurrence *r = &series->recurrence;
    size_t size = dimension(state->qubits), tasks = count_tasks(series);
    double sizes[MAX_TERMS];
    const double pair[2] = {1, 1};
    for (int j = 0; j <= self->depth; j++)
        if (!self->history[j])
            ALLOCATE(state->heap, self->history[j], size);
    memcpy(self->history[0], state->vector, size * sizeof(double));
    memset(state->vector, 0, size * sizeof(double));
    series->count = 0;
    for (int n = 0;; n++) {
        note_term(series, self->history[0]);
        if (n + 1 == MAX_TERMS)
            return NMC_OK;
        TRY(thread_pool_run(state->threads, tasks, mix_task, self));
        double norm2 = 0;
        for (size_t task = 0; task < tasks; task++)
            norm2 += self->norms2[task];
        sizes[n] = sqrt(norm2);
        /* Terms enter the sum in pairs, so the last is an odd one. */
        if (n % 2 && step * series_tail(sizes, n, self->strengths) <= TOLERANCE * sizes[0])
            return NMC_OK;
        r->sources[0] = self->history[0];
        *r = (dense_recurrence){r->sources, self->history[self->depth],
                                n % 2 ? NULL : state->vector, step / (n + 1), 0, pair};
        TRY(next_term(series));
        memmove(self->history + 1, self->history, (size_t)self->depth * sizeof *self->history);
        self->history[0] = r->target;
    }
}

/* Sets the factors for the longest step toward `goal` that is safe, and returns its end. */
static double plan_step(taylor *self, double now, double goal)
{
    flow_parts *parts = &self->series->parts;
    const double knot = next_knot(parts, now, goal);
    const double reach = most_reach(self->series->state->qubits);
    for (double steps = 1;;) {
        double end = steps > 1 ? now + (knot - now) / steps : knot;
        end = end == now ? nextafter(now, goal) : end;
        double length = fabs(end - now);
        self->depth = expand_parts(parts, now, end, self->norms, TOLERANCE / fmax(length, 1e-300),
                                   self->strengths);
        double excess = length * effective_norm(self->strengths) / reach;
        if (!(excess > 1) || end == nextafter(now, goal))
            return end;
        steps = fmax(steps + 1, floor(steps * sqrt(excess)));
    }
}

nmc_status evolve_driven(dense_series *series, const gate *flow, arena *memory)
{
    dense_state *state = series->state;
    const dense_time_points *points = series->time_points;
    const double last = points->times[points->time_count - 1];
    taylor self = {.series = series};
    TRY(open_series(series, flow, 0, memory));
    TAKE(memory, self.norms2, count_tasks(series));
    TAKE(memory, self.norms, series->parts.count);
    memset(self.norms, 0, (size_t)series->parts.count * sizeof *self.norms);
    for (int32_t i = 0; i < flow->term_count; i++)
        self.norms[series->parts.of_term[i]] += term_norm(&flow->terms[i]);
    for (int32_t k = 1; k < series->parts.count; k++)
        TAKE(memory, series->recurrence.sources[k], dimension(state->qubits));
    ALLOCATE(state->heap, series->terms, MAX_TERMS * (size_t)points->read_count);
    /* The transpose of an evolution meets its times from the last to the first. */
    double now = flow->is_transposed ? last : 0, powers[MAX_TERMS] = {1};
    for (int32_t next = 0; next < points->time_count;) {
        double goal = flow->is_transposed ? 0 : points->reads ? last : points->times[next];
        double before = now;
        now = goal == now ? now : plan_step(&self, now, goal);
        if (now != before)
            TRY(take_step(&self, fabs(now - before)));
        else if (!series->count)
            note_term(series, state->vector);
        double elapsed = flow->is_transposed ? last - now : now;
        if (state->reports_progress)
            report_progress(state->resources, last != 0 ? elapsed / last : 1);
        for (; next < points->time_count && points->times[next] <= elapsed; next++) {
            for (int k = 1; k < series->count; k++)
                powers[k] = powers[k - 1] * (points->times[next] - before) / (now - before);
            TRY(arrive_by_terms(series, powers, next));
        }
    }
    for (int j = 0; j <= MAX_POWERS; j++)
        heap_release(state->heap, self.history[j]);
    return NMC_OK;
}

double count_driven_terms(const gate *flow, double time)
{
    double angle = 0, area = 0, pieces = 1;
    const nmc_waveform *latest = NULL;
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++) {
        const nmc_waveform *waveform = term->waveform;
        if (waveform && waveform != latest) {
            int32_t i = 0;
            for (area = 0; i < waveform->pieces && waveform->knots[i] < time; i++) {
                double start = waveform->knots[i], end = fmin(waveform->knots[i + 1], time);
                area += (end - start) * waveform_peak(waveform, start, end);
            }
            pieces = fmax(pieces, i);
            latest = waveform;
        }
        angle += term_norm(term) * (waveform ? area : time);
    }
    return 4 * angle + 12 * pieces;
}
