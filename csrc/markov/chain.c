/* Checks a chain's description and compiles it into tables. */
#include "markov/chain.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double SLICE_EVENTS = 512; /* exp(-SLICE_EVENTS) must not underflow */

#define ALLOCATE(array, count) ((array) = calloc((size_t)(count) + 1, sizeof *(array)))

static nmc_status compile_matrix(nmc_markov_chain *chain, const nmc_markov_matrix *matrix,
                                 compiled_matrix *into)
{
    int initial = matrix->kind == NMC_MARKOV_DISTRIBUTION;
    if (matrix->width < 1 || matrix->width > (initial ? MAX_BLOCK_QUBITS : 2))
        return NMC_BAD_ARGUMENT;
    size_t size = 1;
    for (uint32_t i = 0; i < (initial ? 1 : 2) * matrix->width; i++)
        size *= chain->tables.num_states;
    if (size > UINT32_MAX || size * (sizeof(alias_slot) + sizeof(double)) > chain->tables.max_bytes)
        return NMC_OVER_MEMORY;
    double total = 0;
    for (size_t i = 0; i < size; i++) {
        if (initial && matrix->entries[i] < 0)
            return NMC_BAD_ARGUMENT;
        total += fabs(matrix->entries[i]);
    }
    if (!isfinite(total) || (initial && total == 0))
        return NMC_BAD_ARGUMENT;

    if (matrix->width <= 2) {
        nmc_status status = nmc_tables_add(&chain->tables, matrix, 1, &into->positive);
        return status ? status : nmc_tables_add(&chain->tables, matrix, -1, &into->negative);
    }
    double *weights;
    if (!ALLOCATE(into->outcomes, size) || !ALLOCATE(weights, size))
        return NMC_NO_MEMORY;
    into->num_outcomes = (uint32_t)size;
    nmc_alias_fill(into->outcomes, memcpy(weights, matrix->entries, size * sizeof(double)),
                   into->num_outcomes);
    free(weights);
    return NMC_OK;
}

static void add_site(layer *into, const matrix_part *part, const matrix_part *negative,
                     const uint32_t *qubits, uint32_t width)
{
    into->negatives[into->count] = negative;
    site *at = &into->sites[into->count++];
    *at = part->place;
    at->a = qubits[0];
    at->b = qubits[width - 1];
}

/* What compiling the layers needs for a while. */
typedef struct {
    double *rates;     /* [site] of one layer */
    drive (*known)[2]; /* [first matrix][sign] in one layer, so that each bound is found once */
} scratch;

static nmc_status add_driven_sites(nmc_markov_chain *chain, const nmc_markov_spec *spec,
                                   uint32_t index, uint32_t entry, const uint32_t *qubits,
                                   scratch work)
{
    const nmc_markov_layer *from = &spec->layers[index];
    layer *into = &chain->layers[index];
    uint32_t first = from->matrices[entry], width = spec->matrices[first].width;
    if (from->mixtures[entry] > spec->num_mixtures)
        return NMC_BAD_ARGUMENT;
    const mixture *weights = &chain->mixtures[from->mixtures[entry] - 1];
    drive *links = work.known[first];
    if (links->weights != weights) {
        uint64_t end = first + (uint64_t)weights->is.num_cells * weights->is.num_vertices;
        for (uint64_t i = first; i < end; i++)
            if (i >= spec->num_matrices || spec->matrices[i].kind != NMC_MARKOV_RATES ||
                spec->matrices[i].width != width)
                return NMC_BAD_ARGUMENT;
        for (int i = 0; i < 2; i++) {
            links[i] = (drive){weights, &chain->matrices[first], 1 - 2 * i, 0};
            links[i].bound = nmc_drive_bound(&links[i], from->start, from->end);
        }
    }
    for (const drive *link = links; link < links + 2; link++)
        if (link->bound > 0) {
            const matrix_part *negative = link->sign < 0 ? &link->matrices->negative : NULL;
            chain->is_signed |= negative != NULL;
            into->drives[into->count] = *link;
            into->rate += work.rates[into->count] = link->bound;
            add_site(into, &link->matrices->positive, negative, qubits, width);
        }
    return NMC_OK;
}

static nmc_status compile_layer(nmc_markov_chain *chain, const nmc_markov_spec *spec,
                                uint32_t index, scratch work)
{
    const nmc_markov_layer *from = &spec->layers[index];
    layer *into = &chain->layers[index];
    const uint32_t *qubits = from->qubits;
    size_t most = 2 * (size_t)from->count;
    double *rates = work.rates;
    if (!ALLOCATE(into->sites, most) || !ALLOCATE(into->negatives, most) ||
        (from->mixtures && !ALLOCATE(into->drives, most)))
        return NMC_NO_MEMORY;
    if (from->mixtures)
        memset(work.known, 0, spec->num_matrices * sizeof *work.known);

    for (uint32_t i = 0; i < from->count; i++) {
        if (from->matrices[i] >= spec->num_matrices)
            return NMC_BAD_ARGUMENT;
        const nmc_markov_matrix *given = &spec->matrices[from->matrices[i]];
        const compiled_matrix *matrix = &chain->matrices[from->matrices[i]];
        const matrix_part *negative = matrix->negative.rate > 0 ? &matrix->negative : NULL;
        if (given->kind != spec->matrices[from->matrices[0]].kind ||
            (given->kind == NMC_MARKOV_DISTRIBUTION) != (index == 0))
            return NMC_BAD_ARGUMENT;
        for (uint32_t j = 0; j < given->width; j++)
            if (qubits[j] >= spec->num_qubits || (j && qubits[j] == qubits[j - 1]))
                return NMC_BAD_ARGUMENT;
        int driven = from->mixtures && from->mixtures[i];
        chain->is_signed |= negative && !driven;

        if (driven) {
            nmc_status status = add_driven_sites(chain, spec, index, i, qubits, work);
            if (status)
                return status;
        } else if (matrix->outcomes) {
            block *wide = &chain->blocks[chain->num_blocks++];
            *wide = (block){.matrix = matrix, .width = given->width};
            memcpy(wide->qubits, qubits, given->width * sizeof *qubits);
        } else if (given->kind != NMC_MARKOV_RATES) {
            add_site(into, &matrix->positive, negative, qubits, given->width);
        } else {
            if (matrix->positive.rate > 0) {
                into->rate += rates[into->count] = matrix->positive.rate;
                add_site(into, &matrix->positive, NULL, qubits, given->width);
            }
            if (negative) {
                into->rate += rates[into->count] = negative->rate;
                add_site(into, negative, negative, qubits, given->width);
            }
        }
        qubits += given->width;
    }
    if (into->rate > 0) {
        if (!ALLOCATE(into->schedule, into->count))
            return NMC_NO_MEMORY;
        into->is_even = 1;
        for (uint32_t i = 0; i < into->count; i++)
            into->is_even &= rates[i] == rates[0];
        nmc_alias_fill(into->schedule, rates, into->count);
    }
    return NMC_OK;
}

/* A qubit drawn twice would index its table by a state that is not 0. */
static int covers_each_qubit_once(const nmc_markov_chain *chain, const nmc_markov_spec *spec,
                                  uint32_t *seen)
{
    size_t count = 0;
    for (uint32_t i = 0; i < spec->layers[0].count; i++)
        count += spec->matrices[spec->layers[0].matrices[i]].width;
    for (size_t i = 0; i < count; i++)
        if (seen[spec->layers[0].qubits[i]]++)
            return 0;
    return count == chain->num_qubits;
}

static nmc_status compile_stages(nmc_markov_chain *chain, const nmc_markov_spec *spec)
{
    int saved = 0;
    for (uint32_t i = 0; i < spec->num_stages; i++) {
        nmc_markov_stage is = chain->stages[i].is = spec->stages[i];
        int valid = is.first > 0 && is.first < spec->num_layers;
        switch (is.action) {
        case NMC_MARKOV_GATES:
            valid = valid && !chain->layers[is.first].schedule;
            break;
        case NMC_MARKOV_FLOW: {
            double events = valid ? chain->layers[is.first].rate * is.time : -1;
            const nmc_markov_layer *span = valid ? &spec->layers[is.first] : NULL;
            if (span && span->mixtures &&
                !(span->start <= is.start && is.time <= span->end - is.start))
                return NMC_BAD_ARGUMENT;
            if ((valid = events >= 0 && events < 0x1p63) && events > 0) {
                double slices = ceil(events / SLICE_EVENTS);
                chain->stages[i].num_slices = (uint64_t)slices;
                chain->stages[i].events = nmc_poisson(events / slices);
            }
            break;
        }
        case NMC_MARKOV_READ:
            valid = is.first <= is.end && is.end <= spec->observables.num_cells;
            for (uint32_t cell = is.first; valid && cell < is.end; cell++)
                valid = spec->observables.columns[cell] < spec->observables.num_observables;
            break;
        case NMC_MARKOV_COUNT:
            valid = is.first < spec->observables.num_cells;
            break;
        case NMC_MARKOV_SAVE:
            valid = saved = 1;
            break;
        default:
            valid = saved && is.action == NMC_MARKOV_RESTORE;
        }
        if (!valid)
            return NMC_BAD_ARGUMENT;
    }
    return NMC_OK;
}

static nmc_status find_observed(nmc_markov_chain *chain)
{
    const nmc_markov_observable_table *table = &chain->observables;
    memset(chain->observed, 0, chain->num_qubits * sizeof *chain->observed);
    for (uint32_t i = 0; i < table->factor_starts[table->term_starts[table->num_observables]];
         i++) {
        if (table->factors[i] / 4 >= chain->num_qubits)
            return NMC_BAD_ARGUMENT;
        chain->observed[table->factors[i] / 4] = 1;
    }
    for (uint32_t qubit = 0; qubit < chain->num_qubits; qubit++)
        if (chain->observed[qubit])
            chain->observed[chain->num_observed++] = qubit;
    return NMC_OK;
}

static void find_unit_readings(nmc_markov_chain *chain)
{
    chain->has_unit_readings = 1;
    for (int letter = 0; letter < 4; letter++)
        for (int state = 0; state < NMC_MARKOV_MAX_STATES; state++) {
            float reading = chain->observables.readings[letter * NMC_MARKOV_MAX_STATES + state];
            chain->unit_readings[letter][state] = (int8_t)((reading > 0) - (reading < 0));
            chain->has_unit_readings &= reading == chain->unit_readings[letter][state];
        }
}

static nmc_status find_runs(nmc_markov_chain *chain)
{
    const nmc_markov_observable_table *table = &chain->observables;
    if (!ALLOCATE(chain->run_starts, table->num_observables) ||
        !ALLOCATE(chain->runs, table->term_starts[table->num_observables]))
        return NMC_NO_MEMORY;
    uint32_t count = 0;
    for (uint32_t observable = 0; observable < table->num_observables; observable++) {
        term_run *run = NULL;
        for (uint32_t term = table->term_starts[observable];
             term < table->term_starts[observable + 1]; term++) {
            uint32_t first = table->factor_starts[term];
            uint32_t length = table->factor_starts[term + 1] - first;
            if (!run || !length || run->length != length || run->weight != table->weights[term] ||
                run->count == INT8_MAX) {
                run = &chain->runs[count++];
                *run = (term_run){table->factors + first, 0, length, table->weights[term]};
            }
            run->count++;
        }
        chain->run_starts[observable + 1] = count;
    }
    return NMC_OK;
}

static nmc_status compile(nmc_markov_chain *chain, const nmc_markov_spec *spec)
{
    size_t longest = 0;
    for (uint32_t i = 0; i < spec->num_layers; i++)
        longest = spec->layers[i].count > longest ? spec->layers[i].count : longest;
    scratch work = {0};
    nmc_status status = NMC_OK;
    if (!ALLOCATE(chain->matrices, spec->num_matrices) ||
        !ALLOCATE(chain->mixtures, spec->num_mixtures) ||
        !ALLOCATE(work.known, spec->num_matrices) ||
        !ALLOCATE(chain->layers, spec->num_layers) || !ALLOCATE(chain->stages, spec->num_stages) ||
        !ALLOCATE(chain->blocks, spec->layers[0].count) ||
        !ALLOCATE(chain->observed, spec->num_qubits) || !ALLOCATE(work.rates, 2 * longest))
        status = NMC_NO_MEMORY;

    find_unit_readings(chain);
    for (uint32_t i = 0; i < spec->num_stages; i++)
        chain->tables.shuffles_start |= spec->stages[i].action == NMC_MARKOV_FLOW;
    for (uint32_t i = 0; !status && i < spec->num_mixtures; i++)
        status = nmc_mixture_create(&spec->mixtures[i], &chain->mixtures[i]);
    for (uint32_t i = 0; !status && i < spec->num_matrices; i++)
        status = compile_matrix(chain, &spec->matrices[i], &chain->matrices[i]);
    for (uint32_t i = 0; !status && i < spec->num_layers; i++)
        status = compile_layer(chain, spec, i, work);
    free(work.rates);
    free(work.known);
    if (!status && !covers_each_qubit_once(chain, spec, chain->observed))
        status = NMC_BAD_ARGUMENT;
    if (!status)
        status = compile_stages(chain, spec);
    if (!status)
        status = find_runs(chain);
    return status ? status : find_observed(chain);
}

nmc_status nmc_markov_create(const nmc_markov_spec *spec, size_t max_bytes,
                             nmc_markov_chain **result)
{
    *result = NULL;
    if (spec->num_states < 2 || spec->num_states > NMC_MARKOV_MAX_STATES || spec->num_layers < 1)
        return NMC_BAD_ARGUMENT;
    nmc_markov_chain *chain = malloc(sizeof *chain);
    if (!chain)
        return NMC_NO_MEMORY;
    *chain = (nmc_markov_chain){
        .num_qubits = spec->num_qubits,
        .num_matrices = spec->num_matrices,
        .num_layers = spec->num_layers,
        .num_stages = spec->num_stages,
        .num_mixtures = spec->num_mixtures,
        .tables = {.num_states = spec->num_states, .max_bytes = max_bytes},
        .observables = spec->observables,
    };
    nmc_status status = compile(chain, spec);
    if (status)
        nmc_markov_free(chain);
    else
        *result = chain;
    return status;
}

void nmc_markov_free(nmc_markov_chain *chain)
{
    if (!chain)
        return;
    for (uint32_t i = 0; chain->matrices && i < chain->num_matrices; i++) {
        free(chain->matrices[i].negative.sums);
        free(chain->matrices[i].outcomes);
    }
    for (uint32_t i = 0; chain->layers && i < chain->num_layers; i++) {
        free(chain->layers[i].sites);
        free(chain->layers[i].negatives);
        free(chain->layers[i].drives);
        free(chain->layers[i].schedule);
    }
    for (uint32_t i = 0; chain->mixtures && i < chain->num_mixtures; i++)
        nmc_mixture_free(&chain->mixtures[i]);
    free(chain->mixtures);
    nmc_tables_free(&chain->tables);
    free(chain->matrices);
    free(chain->layers);
    free(chain->blocks);
    free(chain->stages);
    free(chain->observed);
    free(chain->runs);
    free(chain->run_starts);
    free(chain);
}
