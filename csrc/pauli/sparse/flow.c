/* Continuous time on a sparse population. Each step picks a set of strings and evolves within it by
 * a Taylor series, so there is no product formula: the only error is what flows out of the set, and
 * that is counted as dropped. */
#include <math.h>

#include "basis.h"

/* The set is picked anew when the fastest term has turned this far. */
#define STEP_ANGLE 0.5
/* The most that norm · time may be for one series. */
#define SERIES_SIZE 8.0
enum { MAX_ORDER = 100, DISCARDS_A_TASK = 32 };

typedef struct {
    basis basis;
    sparse_state *state;
    double time; /* of the step that the discards are taking */
} flow_run;

/* target = scale · matrix · source, which is left zero. The source is added to the weights.
 * Returns the source's size, and adds the rate at which it leaks. */
static double multiply(basis *b, double *restrict source, double *restrict target, double scale,
                       double *leak)
{
    const transition *transitions = b->generator.transitions;
    double size = 0, leaking = 0;
    for (size_t batch = 0; batch < b->batches; batch++) {
        const edge *e = b->edges[batch];
        for (size_t i = batch * BASIS_BATCH; i < MIN(b->count, (batch + 1) * BASIS_BATCH); i++) {
            const vertex *v = &b->vertices[i];
            double weight = source[i], scaled = scale * weight;
            source[i] = 0;
            b->weights[i] += weight;
            size += fabs(weight);
            leaking += fabs(weight) * v->leak_sum;
            target[i] += scaled * v->diagonal;
            for (const edge *end = e + v->edges; e < end; e++)
                target[e->target] += scaled * transitions[e->transition].rate;
        }
    }
    b->run->work += 4 * (double)b->count + 2 * (double)b->edge_count;
    *leak = leaking;
    return size;
}

/* The error of a truncated series is at most the integral of its defect: the leak of each term, and
 * the term that was left out. */
static nmc_status sum_series(basis *b, double time, double *source, double *target,
                             sparse_state *state)
{
    memcpy(source, b->weights, b->count * sizeof *source);
    memset(b->weights, 0, b->count * sizeof *source);
    memset(target, 0, b->count * sizeof *target);
    double leaked = 0;
    for (int order = 1;; order++) {
        double leak, *next = target;
        TRY(check_effort(b->run));
        double size = multiply(b, source, target, time / order, &leak);
        leaked += leak * time / order;
        target = source;
        source = next;
        double left_out = size * b->norm * time / order;
        if (left_out <= fmax(0.1 * b->run->cutoff, 1e-4 * leaked) || left_out < 1e-30 ||
            order == MAX_ORDER)
            break;
    }
    double left_out = 0;
    for (size_t i = 0; i < b->count; i++)
        left_out += fabs(source[i]);
    state->lost.sum += leaked + left_out;
    state->remainder += left_out;
    return NMC_OK;
}

/* The same for a driven step, whose next term draws on several before it: see dense/driven.c.
 * history[string][j] is the string's weight in the term j before the latest. */
static double multiply_driven(basis *b, double *restrict history, int depth, double *restrict next,
                              double scale, double *leak)
{
    const transition *transitions = b->generator.transitions;
    const polynomial *factors = b->generator.parts.factors;
    double size = 0, leaking = 0;
    for (size_t i = 0; i < b->count; i++) {
        double *own = history + i * (size_t)depth;
        for (int j = depth - 1; j > 0; j--)
            own[j] = own[j - 1];
        b->weights[i] += own[0] = next[i];
        size += fabs(own[0]);
        leaking += fabs(own[0]) * b->vertices[i].leak_sum;
        next[i] = scale * own[0] * b->vertices[i].diagonal;
    }
    const edge *e = NULL;
    for (size_t i = 0; i < b->count; i++) {
        const double *own = history + i * (size_t)depth;
        double mixed = 0;
        int32_t part = 0;
        e = i % BASIS_BATCH ? e : b->edges[i / BASIS_BATCH];
        for (const edge *end = e + b->vertices[i].edges; e < end; e++) {
            const transition *t = &transitions[e->transition];
            if (t->part && t->part != part) {
                const polynomial *p = &factors[part = t->part];
                mixed = 0;
                for (int j = 0; j < p->count; j++)
                    mixed += p->coefficients[j] * own[j];
            }
            next[e->target] += scale * t->unit_rate * (t->part ? mixed : own[0]);
        }
    }
    b->run->work += (4.0 + 2 * depth) * (double)b->count + 3 * (double)b->edge_count;
    *leak = leaking;
    return size;
}

/* Goes back from `now` toward `goal`, as far as one series reaches. */
static nmc_status sum_driven_series(basis *b, double *now, double goal, double *next,
                                    sparse_state *state)
{
    flow_parts *parts = &b->generator.parts;
    const double misfit = fmax(1e-3 * b->run->cutoff, 1e-16);
    double end = next_knot(parts, *now, goal), time, strengths[MAX_POWERS], *history;
    int depth;
    for (;; end = (end + *now) / 2) {
        time = *now - end;
        depth = expand_parts(parts, *now, end, b->part_norms, misfit / time, strengths);
        if (!(time * effective_norm(strengths) > SERIES_SIZE) || time < 1e-15 * *now)
            break;
    }
    *now = end;
    ALLOCATE_ZEROS(&b->run->heap, history, b->count * (size_t)depth);
    memcpy(next, b->weights, b->count * sizeof *next);
    memset(b->weights, 0, b->count * sizeof *next);
    double sizes[MAX_ORDER], leaked = 0, left_out;
    for (int n = 0;; n++) {
        double leak;
        TRY(check_effort(b->run));
        sizes[n] = multiply_driven(b, history, depth, next, time / (n + 1), &leak);
        leaked += leak * time / (n + 1);
        left_out = time * series_tail(sizes, n, strengths);
        if (left_out <= fmax(0.1 * b->run->cutoff, 1e-4 * leaked) || left_out < 1e-30 ||
            n + 1 == MAX_ORDER)
            break;
    }
    left_out += misfit * sizes[0] * (parts->count - 1);
    state->lost.sum += leaked + left_out;
    state->remainder += left_out;
    heap_release(&b->run->heap, history);
    return NMC_OK;
}

static nmc_status walk_task(void *context, size_t task, int worker)
{
    flow_run *self = context;
    const discard_set *discards = &self->state->discards;
    for (size_t i = task * DISCARDS_A_TASK; i < MIN(discards->count, (task + 1) * DISCARDS_A_TASK);
         i++)
        walk_flow(&self->basis.generator, discard_at(discards, i), discards->words, self->time,
                  self->basis.scratch[worker].listed);
    return NMC_OK;
}

/* From one time of the flow back to another. Without drives, only their distance matters. */
static nmc_status evolve_within(flow_run *self, double from, double to)
{
    const double time = from - to;
    basis *b = &self->basis;
    sparse_run *run = b->run;
    discard_set *discards = &self->state->discards;
    double *vectors, parts = fmax(ceil(b->norm * time / SERIES_SIZE), 1);
    ALLOCATE(&run->heap, vectors, 3 * b->count);
    double *norms2 = vectors + 2 * b->count;
    for (size_t i = 0; i < b->count; i++)
        norms2[i] = b->weights[i] * b->weights[i];
    if (b->generator.parts.count > 1)
        for (double now = from; now > to;)
            TRY(sum_driven_series(b, &now, to, vectors, self->state));
    else
        for (double part = 0; part < parts; part++)
            TRY(sum_series(b, time / parts, vectors, vectors + b->count, self->state));
    double *erased = vectors;
    for (size_t i = 0; i < b->count; i++) {
        const vertex *v = &b->vertices[i];
        double square = (norms2[i] + b->weights[i] * b->weights[i]) / 2;
        norms2[i] = square * time * v->leak_norm2;
        erased[i] = v->leak_erased ? sqrt(square) * time * v->leak_erased : 0;
    }
    self->time = time;
    TRY(thread_pool_run(&run->threads, (discards->count + DISCARDS_A_TASK - 1) / DISCARDS_A_TASK,
                        walk_task, self));
    run->work += 1000 * (double)discards->count;
    TRY(sample_basis(b, self->state, norms2, LOST_BY_TRANSITIONS));
    TRY(sample_basis(b, self->state, erased, LOST_BY_ERASURES));
    thin_discards(discards, 0, discard_quota(run));
    heap_release(&run->heap, vectors);
    return NMC_OK;
}

/* A state of its own, with the basis's strings. */
static nmc_status copy_state(const flow_run *self, sparse_state *copy)
{
    const discard_set *discards = &self->state->discards;
    *copy = (sparse_state){.discards = {.words = discards->words, .random = discards->random},
                           .lost = self->state->lost,
                           .remainder = self->state->remainder};
    size_t first;
    TRY(add_discards(&copy->discards, &self->basis.run->heap, discards->count, &first));
    if (discards->count)
        memcpy(copy->discards.data, discards->data,
               discards->count * discard_stride(discards->words) * 8);
    return basis_store(&self->basis, &copy->strings);
}

static nmc_status advance_constant(flow_run *self, const sparse_time_points *time_points)
{
    basis *b = &self->basis;
    double steps = fmax(ceil(b->duration * b->generator.fastest / STEP_ANGLE), 1), taken = 0;
    double now = 0, picked_until = 0;
    for (int32_t time = 0; time < time_points->count; time++) {
        while (now < fabs(time_points->times[time])) {
            if (now >= picked_until) {
                b->steps_left = steps - taken;
                picked_until = ++taken < steps ? b->duration * taken / steps : b->duration;
                TRY(basis_adapt(b, picked_until - now, self->state));
            }
            double next = fmin(picked_until, fabs(time_points->times[time]));
            TRY(evolve_within(self, next, now));
            now = next;
            report_part(b->run, now / b->duration);
        }
        if (time + 1 < time_points->count) {
            sparse_state copy;
            TRY(copy_state(self, &copy));
            TRY(time_points->arrive(time_points->context, &copy, time));
        }
    }
    return NMC_OK;
}

/* An observable meets the drives from the last time to the first, so no two time points share any
 * of their way. */
static nmc_status advance_driven(flow_run *self, const gate *flow, int32_t qubits,
                                 const sparse_time_points *time_points)
{
    basis *b = &self->basis;
    generator *g = &b->generator;
    for (int32_t time = 0; time + 1 < time_points->count; time++) {
        sparse_state copy;
        const sparse_time_points one = {.times = &time_points->times[time], .count = 1};
        double span = b->run->progress_span;
        b->run->progress_span = 0;
        TRY(copy_state(self, &copy));
        TRY(advance_flow(b->run, &copy, flow, qubits, &one));
        TRY(time_points->arrive(time_points->context, &copy, time));
        b->run->progress_span = span;
    }
    for (double now = b->duration, length = now; now > 0; length *= 2) {
        double earlier;
        for (length = fmin(length, now);; length *= 0.8) {
            earlier = fmin(now - length, nextafter(now, 0));
            find_peaks(g, earlier, now);
            if (!(length * g->fastest > STEP_ANGLE) || length < 1e-15 * now)
                break;
        }
        scale_rates(g);
        basis_unlink(b);
        b->run->work += 1000.0 * g->parts.count + 2 * (double)g->transition_count;
        b->steps_left = 1 + earlier * g->unit_fastest[0] / STEP_ANGLE;
        TRY(basis_adapt(b, now - earlier, self->state));
        TRY(evolve_within(self, now, earlier));
        now = earlier;
        report_part(b->run, 1 - now / b->duration);
    }
    return NMC_OK;
}

nmc_status advance_flow(sparse_run *run, sparse_state *state, const gate *flow, int32_t qubits,
                        const sparse_time_points *time_points)
{
    arena memory = {.heap = &run->heap};
    double last = time_points->times[time_points->count - 1];
    flow_run self = {.basis = {.run = run, .duration = fabs(last)}, .state = state};
    basis *b = &self.basis;
    TRY(build_sparse_generator(flow, qubits, last < 0 ? -1 : 1, &memory, &b->generator));
    TRY(basis_load(b, &state->strings, &memory));
    run->work += 500.0 * flow->term_count;
    TRY(is_driven(flow) ? advance_driven(&self, flow, qubits, time_points)
                        : advance_constant(&self, time_points));
    TRY(basis_store(b, &state->strings));
    basis_release(b);
    arena_release(&memory);
    return NMC_OK;
}
