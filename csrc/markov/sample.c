/* Takes groups of trajectories through a chain's stages, and adds up what they measure. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "markov/population.h"

enum { GATES_AT_ONCE = 4096, EVENTS_AT_ONCE = 128 };

typedef struct {
    const nmc_markov_chain *chain;
    const lane_kernel *kernel;
    pacer clock;
    lanes group;
    lane_states *saved;
    population particles;
    double *sums; /* [cell] over the present group */
    uint64_t events;
} sampler;

static const lane_kernel *kernel_for(nmc_isa isa)
{
#if NMC_X86
    if (isa != NMC_ISA_PORTABLE)
        return isa == NMC_ISA_AVX2 ? &nmc_lanes_avx2 : &nmc_lanes_avx512;
#endif
    (void)isa;
    return &nmc_lanes_portable;
}

static void seed_lanes(lanes *group, uint64_t *stream)
{
    for (int word = 0; word < 4; word += 2)
        for (int i = 0; i < GENERATORS; i++) {
            uint64_t bits = random_seed(stream);
            group->generators[word][i] = (uint32_t)bits;
            group->generators[word + 1][i] = (uint32_t)(bits >> 32);
        }
    group->schedule = random_seed(stream);
    group->ties = random_seed(stream);
    uint64_t branch = ~*stream; /* a draw from `stream` would change what earlier releases drew */
    group->shuffles = random_seed(&branch);
}

static nmc_status move(sampler *run, const layer *from, const site *sites, uint32_t count)
{
    const lane_kernel *kernel = run->group.used == 1 ? &nmc_lanes_portable : run->kernel;
    kernel->move(&run->group, &run->chain->tables, sites, count, from == run->chain->layers);
    return pace(&run->clock, (uint64_t)count + 16);
}

static nmc_status apply_in_order(sampler *run, const layer *gates)
{
    nmc_status status = NMC_OK;
    for (uint32_t first = 0; !status && first < gates->count; first += GATES_AT_ONCE) {
        uint32_t left = gates->count - first;
        status =
            move(run, gates, gates->sites + first, left < GATES_AT_ONCE ? left : GATES_AT_ONCE);
    }
    return status;
}

/* Drawing the sites and applying them are two short loops, which the processor pipelines well. */
__attribute__((noinline)) static uint64_t draw_sites(layer flow, uint64_t stream, site *sites,
                                                     uint32_t count)
{
    uint64_t fraction;
    if (flow.is_even)
        for (site *at = sites; at < sites + count; at++)
            *at = flow.sites[random_index(random_next(&stream), flow.count, &fraction)];
    else
        for (site *at = sites; at < sites + count; at++)
            *at = flow.sites[alias_draw(flow.schedule, flow.count, random_next(&stream))];
    return stream;
}

static nmc_status apply_at_random(sampler *run, const layer *flow, uint32_t count)
{
    site sites[EVENTS_AT_ONCE];
    nmc_status status = NMC_OK;
    for (uint32_t now; !status && count; count -= now) {
        now = count < EVENTS_AT_ONCE ? count : EVENTS_AT_ONCE;
        run->group.schedule = draw_sites(*flow, run->group.schedule, sites, now);
        status = move(run, flow, sites, now);
    }
    return status;
}

/* With drives each event needs its time, and the waits between events are exponential. */
static nmc_status apply_in_time(sampler *run, const layer *flow, double start, double time)
{
    site sites[EVENTS_AT_ONCE];
    uint64_t *stream = &run->group.schedule;
    const double mean_wait = 1 / flow->rate;
    nmc_status status = NMC_OK;
    for (double now = 0; !status && now < time;) {
        uint32_t count = 0, tried = 0;
        for (; tried < EVENTS_AT_ONCE; tried++) {
            if (!((now -= mean_wait * log(unit_interval(random_next(stream)))) < time))
                break;
            uint32_t index = alias_draw(flow->schedule, flow->count, random_next(stream));
            count += (uint32_t)site_at_time(flow, index, start + now, stream, &sites[count]);
        }
        run->events += (uint64_t)tried * run->group.used;
        status = move(run, flow, sites, count);
    }
    return status;
}

/* The initial state's tables have the row 0 only. Unused lanes of wide blocks keep the state 0. */
static nmc_status draw_initial(sampler *run, uint32_t used)
{
    const nmc_markov_chain *chain = run->chain;
    lanes *group = &run->group;
    group->used = used;
    memset(group->states, 0, chain->num_qubits * sizeof(lane_states));
    for (const block *wide = chain->blocks; wide < chain->blocks + chain->num_blocks; wide++)
        for (uint32_t lane = 0; lane < used; lane++) {
            uint32_t outcome = alias_draw(wide->matrix->outcomes, wide->matrix->num_outcomes,
                                          random_next(&group->schedule));
            for (uint32_t i = 0; i < wide->width; i++, outcome /= chain->tables.num_states)
                group->states[wide->qubits[i]][lane] =
                    (uint8_t)(outcome % chain->tables.num_states);
        }
    nmc_status status = pace(&run->clock, (uint64_t)chain->num_blocks * used);
    return status ? status : apply_in_order(run, &chain->layers[0]);
}

static nmc_status read_cells(sampler *run, const nmc_markov_stage *is, const int8_t *signs)
{
    const nmc_markov_chain *chain = run->chain;
    const nmc_markov_observable_table *table = &chain->observables;
    nmc_status status = NMC_OK;
    for (uint32_t cell = is->first; !status && cell < is->end; cell++) {
        uint32_t column = table->columns[cell];
        run->sums[cell] += (chain->has_unit_readings ? run->kernel->count : run->kernel->read)(
            &run->group, chain, column, signs);
        status = pace(&run->clock, 1 + table->term_starts[column + 1] - table->term_starts[column]);
    }
    return status;
}

static nmc_status classical_stage(sampler *run, const stage *step)
{
    const nmc_markov_chain *chain = run->chain;
    const nmc_markov_stage *is = &step->is;
    lanes *group = &run->group;
    nmc_status status = NMC_OK;
    switch (is->action) {
    case NMC_MARKOV_GATES:
        run->events += (uint64_t)chain->layers[is->first].count * group->used;
        return apply_in_order(run, &chain->layers[is->first]);
    case NMC_MARKOV_FLOW:
        if (step->num_slices && chain->layers[is->first].drives)
            return apply_in_time(run, &chain->layers[is->first], is->start, is->time);
        for (uint64_t slice = 0; !status && slice < step->num_slices; slice++) {
            uint32_t count = nmc_poisson_draw(&step->events, &group->schedule);
            run->events += (uint64_t)count * group->used;
            status = apply_at_random(run, &chain->layers[is->first], count);
        }
        break;
    case NMC_MARKOV_READ: {
        int8_t signs[LANES];
        for (uint32_t lane = 0; lane < LANES; lane++)
            signs[lane] = lane < group->used;
        return read_cells(run, is, signs);
    }
    case NMC_MARKOV_COUNT:
        run->sums[is->first] += group->used;
        break;
    case NMC_MARKOV_SAVE:
        memcpy(run->saved, group->states, chain->num_qubits * sizeof(lane_states));
        break;
    case NMC_MARKOV_RESTORE:
        memcpy(group->states, run->saved, chain->num_qubits * sizeof(lane_states));
        break;
    }
    return status;
}

static nmc_status signed_stage(sampler *run, const stage *step)
{
    const nmc_markov_chain *chain = run->chain;
    const nmc_markov_stage *is = &step->is;
    population *all = &run->particles;
    nmc_status status = NMC_OK;
    switch (is->action) {
    case NMC_MARKOV_GATES:
        return nmc_population_gates(all, &chain->tables, &chain->layers[is->first], &run->clock);
    case NMC_MARKOV_FLOW:
        return nmc_population_flow(all, &chain->tables, &chain->layers[is->first], is->start,
                                   is->time, &run->clock);
    case NMC_MARKOV_READ:
        for (uint32_t first = 0; !status && first < all->count; first += LANES) {
            int8_t signs[LANES];
            nmc_population_unpack(all, chain, first, &run->group, signs);
            status = read_cells(run, is, signs);
        }
        break;
    case NMC_MARKOV_COUNT:
        run->sums[is->first] += all->count;
        break;
    case NMC_MARKOV_SAVE:
        return nmc_population_save(all);
    case NMC_MARKOV_RESTORE:
        nmc_population_restore(all);
        break;
    }
    return status;
}

static nmc_status run_group(sampler *run, uint64_t seed, uint64_t index, uint32_t size)
{
    const nmc_markov_chain *chain = run->chain;
    uint64_t key = random_seed(&seed) + index, stream = random_seed(&key);
    seed_lanes(&run->group, &stream);
    nmc_population_clear(&run->particles, random_seed(&stream));
    memset(run->sums, 0, chain->observables.num_cells * sizeof(double));
    run->events = 0;

    nmc_status status = NMC_OK;
    for (uint32_t drawn = 0; !status && drawn < size; drawn += run->group.used) {
        status = draw_initial(run, size - drawn < LANES ? size - drawn : LANES);
        if (!status && chain->is_signed)
            status = nmc_population_add(&run->particles, &run->group, chain->num_qubits);
    }
    for (uint32_t i = 0; !status && i < chain->num_stages; i++)
        status = (chain->is_signed ? signed_stage : classical_stage)(run, &chain->stages[i]);
    return status;
}

static void record(const sampler *run, const double *centres, uint32_t size,
                   nmc_markov_tally *tally)
{
    const nmc_markov_chain *chain = run->chain;
    for (size_t cell = 0; cell < chain->observables.num_cells; cell++) {
        double x = run->sums[cell] - size * centres[cell], *moments = tally->moments + 4 * cell;
        moments[0] += x;
        moments[1] += x * x;
        moments[2] += x * x * x;
        moments[3] += x * x * (x * x);
    }
    for (uint32_t lane = 0; tally->states && lane < size; lane++)
        for (size_t qubit = 0; qubit < chain->num_qubits; qubit++)
            tally->states[(tally->shots + lane) * chain->num_qubits + qubit] =
                run->group.states[qubit][lane];
    tally->groups++;
    tally->shots += size;
    tally->events += run->events + run->particles.events;
    tally->particles += chain->is_signed ? run->particles.count : size;
}

nmc_status nmc_markov_sample(const nmc_markov_chain *chain, const nmc_markov_batch *batch,
                             const nmc_halt *halt, nmc_markov_tally *tally)
{
    if (batch->group_size < 1 || batch->isa > nmc_widest_isa() ||
        (chain->is_signed ? tally->states != NULL : batch->group_size > LANES))
        return NMC_BAD_ARGUMENT;
    sampler run = {
        .chain = chain,
        .kernel = kernel_for(batch->isa),
        .clock = {halt, 0},
        .group.states = calloc((size_t)chain->num_qubits + 1, sizeof(lane_states)),
        .saved = calloc((size_t)chain->num_qubits + 1, sizeof(lane_states)),
        .sums = calloc((size_t)chain->observables.num_cells + 1, sizeof(double)),
    };
    nmc_status status = run.group.states && run.saved && run.sums ? nmc_poll(halt) : NMC_NO_MEMORY;
    if (!status && chain->is_signed)
        status = nmc_population_create(&run.particles, chain->num_qubits, batch->max_bytes);

    uint64_t index = batch->first_group;
    for (uint64_t left = batch->shots; !status && left; index++) {
        uint32_t size = left < batch->group_size ? (uint32_t)left : batch->group_size;
        if (!(status = run_group(&run, batch->seed, index, size)))
            record(&run, batch->centres, size, tally);
        left -= size;
    }
    nmc_population_free(&run.particles);
    free(run.group.states);
    free(run.saved);
    free(run.sums);
    return status;
}
