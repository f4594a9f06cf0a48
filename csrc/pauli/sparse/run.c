/* Takes an observable through a plan's segments and flows, until only the identity is left. */
#include "few_strings.h"

typedef struct {
    sparse_run *run;
    const nmc_plan *plan;
    const nmc_point *point;
    const segment *next;   /* after the swept flow */
    nmc_outcome *outcomes; /* or NULL, to keep the strings that are left at the end */
} traversal;

static void close_population(sparse_run *run, population *strings)
{
    release_chain(&run->shards->cache, &strings->particles);
    heap_release(&run->heap, strings->support);
}

/* A flow or an overlap needs the strings as they are on the circuit's qubits. */
static nmc_status leave_tableau(sparse_run *run, sparse_state *state, const tableau *f)
{
    population old = state->strings;
    page_cache *cache = &run->shards->cache;
    uint64_t *row;
    int32_t *qubits;
    ALLOCATE(&run->heap, row, f->words);
    ALLOCATE(&run->heap, qubits, f->qubits);
    int32_t count = tableau_reach(f, old.support, qubits);
    TRY(open_population(run, &state->strings, f->words));
    while (old.particles.first) {
        page *p = old.particles.first;
        TRY(nmc_poll(run->resources->halt));
        for (size_t i = 0; i < p->count; i++) {
            const particle *from = particle_at(p, i, old.words);
            double sign = tableau_load(f, qubits, count, from->row, old.words, row);
            TRY(add_particle(&state->strings, cache, sign * from->weight, row_key(row, f->words),
                             row));
        }
        old.particles.first = p->next;
        release_page(cache, p);
    }
    for (size_t i = 0; i < state->discards.count; i++)
        for (size_t w = 0; w < f->words; w++)
            old.support[w] |= discard_at(&state->discards, i)->row[w];
    count = tableau_reach(f, old.support, qubits);
    for (size_t i = 0; i < state->discards.count; i++) {
        discard *g = discard_at(&state->discards, i);
        tableau_load(f, qubits, count, g->row, f->words, row);
        memcpy(g->row, row, f->words * sizeof *row);
    }
    close_population(run, &old);
    heap_release(&run->heap, row);
    heap_release(&run->heap, qubits);
    return NMC_OK;
}

nmc_outcome account_for(const sparse_state *state)
{
    nmc_outcome outcome = {.dropped_sum = state->lost.sum,
                           .remainder = state->remainder,
                           .dropped_norm2 = state->lost.norm2};
    sum_discards(&state->discards, &outcome);
    return outcome;
}

void conclude(sparse_run *run, sparse_state *state, nmc_outcome *outcome)
{
    *outcome = account_for(state);
    /* Every qubit has retired, so the one string that can be left is the identity. */
    if (state->strings.particles.count)
        outcome->value =
            particle_at(state->strings.particles.first, 0, state->strings.words)->weight;
    close_population(run, &state->strings);
    heap_release(&run->heap, state->discards.data);
}

static nmc_status arrive(void *context, sparse_state *state, int32_t time);

/* Follows the segments to the end, for outcomes[first] to outcomes[last]. */
static nmc_status follow(traversal *self, sparse_state *state, const segment *part, int32_t first,
                         int32_t last)
{
    sparse_run *run = self->run;
    for (;; part++) {
        TRY(advance_steps(run, state, part->steps, part->count));
        run->progress_start += part->count ? run->progress_span : 0;
        if (!part->flow)
            break;
        if (part->tableau.turned)
            TRY(leave_tableau(run, state, &part->tableau));
        sparse_time_points time_points = {.times = &part->flow->value, .count = 1};
        if (is_swept(part->flow, self->point)) {
            self->next = part + 1;
            time_points =
                (sparse_time_points){self->point->times, self->point->time_count, arrive, self};
            first = last;
        }
        TRY(advance_flow(run, state, part->flow, self->plan->qubits, &time_points));
        run->progress_start += run->progress_span;
    }
    if (!self->outcomes)
        return leave_tableau(run, state, &part->tableau);
    conclude(run, state, &self->outcomes[first]);
    for (int32_t time = first + 1; time <= last; time++)
        self->outcomes[time] = self->outcomes[first];
    return NMC_OK;
}

static nmc_status arrive(void *context, sparse_state *state, int32_t time)
{
    traversal *self = context;
    double span = self->run->progress_span;
    self->run->progress_span = 0;
    TRY(follow(self, state, self->next, time, time));
    self->run->progress_span = span;
    return NMC_OK;
}

nmc_status load_observable(sparse_run *run, const nmc_plan *plan, const double *weights,
                           population *strings)
{
    int32_t qubits = 0;
    uint64_t *row;
    for (const gate *g = plan->strings; g < plan->strings + plan->string_count; g++)
        for (int32_t site = 0; site < g->width; site++)
            qubits = MAX(qubits, g->qubits[site] + 1);
    TRY(open_population(run, strings, words_for(qubits)));
    ALLOCATE(&run->heap, row, strings->words);
    for (int32_t i = 0; i < plan->string_count; i++) {
        const gate *g = &plan->strings[i];
        memset(row, 0, strings->words * sizeof *row);
        for (int32_t site = 0; site < g->width; site++)
            toggle_letter(row, g->qubits[site], g->letters[site]);
        TRY(add_particle(strings, &run->shards->cache, weights[i], row_key(row, strings->words),
                         row));
    }
    run->peak_particles = MAX(run->peak_particles, strings->particles.count);
    return NMC_OK;
}

static nmc_status propagate(traversal *self, const double *weights, double share,
                            sparse_state *state)
{
    sparse_run *run = self->run;
    const nmc_plan *plan = self->plan;
    arena memory = {.heap = &run->heap};
    gate *gates;
    segment *segments;
    int32_t length, done = 0, parts = 0;
    *state = (sparse_state){.discards = {.words = run->full_words}};
    TRY(bind_gates(plan, self->point, &memory, &gates, &length));
    TRY(load_observable(run, plan, weights, &state->strings));
    if (plan->qubits >= MANY_QUBITS && plan->string_count <= FEW_STRINGS)
        TRY(carry_few_strings(run, &state->strings, gates, length, &done));
    /* If only the identity's weight is left to read, the tableau needs no qubits. */
    int32_t qubits = done == length && self->outcomes ? 0 : plan->qubits;
    TRY(compile_segments(gates + done, length - done, qubits, run->cutoff, 0, run->resources->halt,
                         NULL, &memory, &segments));
    for (const segment *part = segments; parts += part->count > 0, part->flow; part++)
        parts++;
    run->progress_span = share / MAX(parts, 1);
    run->work += 400.0 * length;
    return follow(self, state, segments, 0, self->point->time_count - 1);
}

nmc_status carry_to_end(sparse_run *run, const nmc_plan *plan, const double *weights, double share,
                        sparse_state *state)
{
    const nmc_point point = {.time_slot = -1, .time_count = 1};
    return propagate(&(traversal){run, plan, &point, NULL, NULL}, weights, share, state);
}

nmc_status open_run(sparse_run *run, int32_t qubits, double cutoff, const nmc_allowance *allowance,
                    const nmc_resources *resources)
{
    *run = (sparse_run){.resources = resources,
                        .full_words = words_for(qubits),
                        .cutoff = cutoff,
                        .allowance = *allowance};
    heap_init(&run->heap, resources->max_memory);
    thread_pool_init(&run->threads, resources);
    pool_init(&run->pool, &run->heap, run->full_words);
    ALLOCATE(&run->heap, run->shards, run->threads.size);
    for (int worker = 0; worker < run->threads.size; worker++)
        run->shards[worker] = (shard){.heap = &run->heap, .cache = {.pool = &run->pool}};
    return NMC_OK;
}

void close_run(sparse_run *run, nmc_outcome *outcomes, int32_t count)
{
    for (nmc_outcome *outcome = outcomes; outcome < outcomes + count; outcome++) {
        outcome->work = run->work;
        outcome->peak_particles = run->peak_particles;
        outcome->peak_bytes = run->heap.peak;
    }
    thread_pool_destroy(&run->threads);
    pool_destroy(&run->pool);
    heap_destroy(&run->heap);
}

nmc_status nmc_sparse_run(const nmc_plan *plan, const double *weights, const nmc_point *point,
                          double cutoff, const nmc_allowance *allowance,
                          const nmc_resources *resources, nmc_outcome *outcomes)
{
    sparse_run run;
    sparse_state state;
    nmc_status status = open_run(&run, plan->qubits, cutoff, allowance, resources);
    if (status == NMC_OK)
        status = propagate(&(traversal){&run, plan, point, NULL, outcomes}, weights, 1, &state);
    close_run(&run, outcomes, point->time_count);
    return status;
}
