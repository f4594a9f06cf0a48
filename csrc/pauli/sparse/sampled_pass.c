/* A pass that samples what it drops, and gives those strings as they are on the circuit's qubits.
 *
 * Whoever reads them must halt a state wherever there are some. So they are carried on through the
 * steps that do not branch, to one stop before the next that does. */
#include "dropped.h"
#include "sparse.h"

/* Moving strings by so many steps in all costs about as much as one more stop. */
enum { STEPS_A_STOP = 100000 };

typedef struct {
    const nmc_plan *plan;
    dropped_sample sample;
    nmc_dropped *out;
    int32_t step_count;
    int32_t steps;     /* that have been passed */
    size_t first, end; /* the strings that are on their way to a stop */
    double walked, work;
    uint64_t *row;
    int32_t *reached;
} gatherer;

/* Through a step that gives each string at most one branch. A collapse erases its letters. */
static void carry(dropped_string *d, const step *s)
{
    if (s->kind == STEP_MIXTURE) {
        d->weight *= mixture_factor(s, d->row);
        return;
    }
    const size_t a = class_of(s, d->row);
    for (size_t m = 1; a && m < (size_t)1 << s->rank; m++)
        if (move_size(s, a, m) > 0) {
            d->weight *= move_size(s, a, m) * take_move(s, a, m, d->row);
            return;
        }
    d->weight *= s->diagonal[a];
}

static void write_out(gatherer *self, const tableau *frame, int32_t stage)
{
    nmc_dropped *out = self->out;
    for (; self->first < self->end; self->first++) {
        const dropped_string *d = dropped_at(&self->sample, self->first);
        if (d->weight == 0)
            continue;
        const size_t n = (size_t)out->count++;
        const uint64_t *row = frame->turned ? self->row : d->row;
        out->weights[n] = d->weight;
        if (frame->turned) {
            int32_t count = tableau_reach(frame, d->row, self->reached);
            out->weights[n] *=
                tableau_load(frame, self->reached, count, d->row, frame->words, self->row);
        }
        for (int32_t q = 0; q < frame->qubits; q++)
            out->letters[n * (size_t)out->qubits + (size_t)self->plan->wires[q].qubit] =
                (uint8_t)letter_at(row, q);
        out->stops[n] = stage;
        out->chances[n] = d->chance;
        self->work += frame->qubits * (frame->turned ? 4 + 3 * (double)frame->words : 1);
    }
    self->work += 5 * self->walked;
    self->walked = 0;
}

static void pass_gate(void *context, const segment *part, int32_t stage, int is_last)
{
    gatherer *self = context;
    dropped_sample *sample = &self->sample;
    for (; self->steps < part->count; self->steps++) {
        const step *s = &part->steps[self->steps];
        self->walked += (double)(self->end - self->first);
        for (size_t i = self->first; i < self->end; i++)
            carry(dropped_at(sample, i), s);
        while (self->end < sample->count && dropped_at(sample, self->end)->step == self->steps)
            self->end++;
    }
    const int branches =
        self->steps < self->step_count && sample->steps[self->steps].largest_move > 0;
    if (is_last || branches || self->walked > STEPS_A_STOP)
        write_out(self, &part->tableau, stage);
}

/* Shards take an epoch's steps one after another, so the strings come out of order. */
static nmc_status sort_by_step(dropped_sample *sample, int32_t steps, arena *memory)
{
    const size_t stride = dropped_stride(sample->words);
    size_t *starts;
    TAKE(memory, starts, steps + 1);
    memset(starts, 0, (size_t)(steps + 1) * sizeof *starts);
    for (size_t i = 0; i < sample->count; i++)
        starts[dropped_at(sample, i)->step + 1]++;
    for (int32_t i = 0; i < steps; i++)
        starts[i + 1] += starts[i];
    uint64_t *sorted = sample->data + sample->most * stride;
    for (size_t i = 0; i < sample->count; i++)
        memcpy(sorted + starts[dropped_at(sample, i)->step]++ * stride, dropped_at(sample, i),
               stride * sizeof *sorted);
    sample->data = sorted;
    return NMC_OK;
}

/* A fused run of one-qubit gates has the origin of its first, and the others follow that. */
static nmc_status note_stages(const nmc_plan *plan, const gate *gates, int32_t length,
                              arena *memory, nmc_dropped *out)
{
    int32_t *latest;
    TAKE(memory, latest, plan->qubits);
    for (int32_t stage = 0; stage < length; stage++)
        if (!gates[stage].retires)
            out->stages[gates[stage].origin] = stage;
    for (const gate *g = plan->gates; g < plan->gates + plan->length; g++)
        if (!g->retires) {
            if (out->stages[g->origin] < 0)
                out->stages[g->origin] = latest[g->qubits[0]];
            latest[g->qubits[0]] = out->stages[g->origin];
        }
    for (int32_t q = 0; q < plan->qubits; q++)
        out->entries[plan->wires[q].qubit] = plan->wires[q].entry;
    return NMC_OK;
}

static nmc_status sample_pass(sparse_run *run, const nmc_plan *plan, const double *weights,
                              const double *row, nmc_dropped *out, nmc_outcome *outcome)
{
    arena memory = {.heap = &run->heap};
    gatherer self = {
        .plan = plan,
        .out = out,
        .sample = {.words = run->full_words, .most = (size_t)out->most, .random = out->seed}};
    sparse_state state = {.discards = {.words = run->full_words}};
    gate *gates;
    segment *part;
    int32_t length;
    TAKE(&memory, self.sample.data, (2 * self.sample.most + 1) * dropped_stride(run->full_words));
    TAKE(&memory, self.row, run->full_words);
    TAKE(&memory, self.reached, plan->qubits);
    TRY(bind_gates(plan, &(nmc_point){.row = row}, &memory, &gates, &length));
    TRY(load_observable(run, plan, weights, &state.strings));
    TRY(compile_segments(gates, length, plan->qubits, run->cutoff, 0, run->resources->halt, NULL,
                         &memory, &part));
    if (part->flow)
        return NMC_BAD_ARGUMENT;
    run->work += 800.0 * length;
    run->sample = &self.sample;
    self.sample.steps = part->steps;
    self.step_count = part->count;
    TRY(advance_steps(run, &state, part->steps, part->count));
    conclude(run, &state, outcome);
    thin_dropped(&self.sample);
    TRY(sort_by_step(&self.sample, part->count, &memory));
    /* Only a tableau's last form is kept, so the gates are compiled again to see the others. */
    TRY(compile_segments(gates, length, plan->qubits, run->cutoff, 0, run->resources->halt,
                         &(gate_observer){pass_gate, &self}, &memory, &part));
    run->work += self.work;
    return note_stages(plan, gates, length, &memory, out);
}

nmc_status nmc_sparse_sample(const nmc_plan *plan, const double *weights, const double *row,
                             double cutoff, nmc_dropped *dropped, const nmc_allowance *allowance,
                             const nmc_resources *resources, nmc_outcome *outcome)
{
    if (dropped->most < 16)
        return NMC_BAD_ARGUMENT;
    nmc_resources alone = *resources;
    alone.threads = 1;
    dropped->count = 0;
    sparse_run run;
    nmc_status status = open_run(&run, plan->qubits, cutoff, allowance, &alone);
    if (status == NMC_OK)
        status = sample_pass(&run, plan, weights, row, dropped, outcome);
    close_run(&run, outcome, 1);
    return status;
}
