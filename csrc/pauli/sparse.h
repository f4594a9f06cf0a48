/* One truncated backward pass. */
#ifndef NMC_PAULI_SPARSE_H
#define NMC_PAULI_SPARSE_H

#include "kernels.h"

/* What is copied when a sweep over time branches off. */
typedef struct {
    population strings;
    ghost_set ghosts;
    loss lost;
    double remainder; /* the part of lost.sum that series left out, which no ghost stands for */
} sparse_state;

typedef struct {
    heap heap;
    crew crew;
    page_pool pool;
    shard *shards; /* one a worker */
    const nmc_resources *resources;
    size_t full_words;
    double cutoff, work, most_work;
    size_t peak_particles;
    double progress_start, progress_span; /* of the part that is running */
} sparse_run;

nmc_status advance_steps(sparse_run *run, sparse_state *state, const step *steps, int32_t count);

/* Evolves through the times in turn, and calls `arrive` with a state of its own at each but the
 * last. `state` is left at the last. */
typedef struct {
    const double *times;
    int32_t count;
    nmc_status (*arrive)(void *context, sparse_state *state, int32_t time);
    void *context;
} sparse_stops;

nmc_status advance_flow(sparse_run *run, sparse_state *state, const gate *flow, int32_t qubits,
                        const sparse_stops *stops);

static inline nmc_status open_population(sparse_run *run, population *strings, size_t words)
{
    *strings = (population){.words = words};
    ALLOCATE_ZEROS(&run->heap, strings->support, run->full_words);
    return NMC_OK;
}

/* Ghosts cost time too, so a small population gets few. */
static inline size_t ghost_quota(const sparse_run *run)
{
    return MIN(MAX(run->peak_particles / 32, 64), 1024);
}

static inline nmc_status check_effort(const sparse_run *run)
{
    return run->work > run->most_work ? NMC_OVER_TIME : nmc_poll(run->resources->halt);
}

static inline void report_part(const sparse_run *run, double fraction)
{
    report_progress(run->resources, run->progress_start + run->progress_span * fraction);
}

#endif
