/* One truncated backward pass. */
#ifndef NMC_PAULI_SPARSE_H
#define NMC_PAULI_SPARSE_H

#include "pauli/kernels.h"

/* What is copied when a sweep over time branches off. */
typedef struct {
    population strings;
    discard_set discards;
    loss lost;
    double remainder; /* the part of lost.sum that series left out, which no discard stands for */
} sparse_state;

typedef struct {
    heap heap;
    thread_pool threads;
    page_pool pool;
    shard *shards; /* one a worker */
    const nmc_resources *resources;
    size_t full_words;
    double cutoff, work;
    nmc_allowance allowance;
    dropped_sample *sample; /* or NULL. With one, the run has one thread and keeps no discards */
    size_t peak_particles;
    double progress_start, progress_span; /* of the part that is running */
} sparse_run;

/* The run must be closed even if this fails. */
nmc_status open_run(sparse_run *run, int32_t qubits, double cutoff, const nmc_allowance *allowance,
                    const nmc_resources *resources);
/* Notes its cost in the outcomes, and frees all that it holds. */
void close_run(sparse_run *run, nmc_outcome *outcomes, int32_t count);

/* Leaves Σ weights[i] · string i as it is after a plan with no slots, in full rows. That is the
 * `share` of the run's progress. */
nmc_status carry_to_end(sparse_run *run, const nmc_plan *plan, const double *weights, double share,
                        sparse_state *state);
nmc_status load_observable(sparse_run *run, const nmc_plan *plan, const double *weights,
                           population *strings);
/* Reads a state whose qubits have all retired, and frees it. */
void conclude(sparse_run *run, sparse_state *state, nmc_outcome *outcome);
/* What a state has dropped. */
nmc_outcome account_for(const sparse_state *state);

nmc_status advance_steps(sparse_run *run, sparse_state *state, const step *steps, int32_t count);

/* Evolves through the times in turn, and calls `arrive` with a state of its own at each but the
 * last. `state` is left at the last. */
typedef struct {
    const double *times;
    int32_t count;
    nmc_status (*arrive)(void *context, sparse_state *state, int32_t time);
    void *context;
} sparse_time_points;

nmc_status advance_flow(sparse_run *run, sparse_state *state, const gate *flow, int32_t qubits,
                        const sparse_time_points *time_points);

static inline nmc_status open_population(sparse_run *run, population *strings, size_t words)
{
    *strings = (population){.words = words};
    ALLOCATE_ZEROS(&run->heap, strings->support, run->full_words);
    return NMC_OK;
}

/* Discards cost time too, so a small population gets few. */
static inline size_t discard_quota(const sparse_run *run)
{
    return MIN(MAX(run->peak_particles / 32, 64), 1024);
}

static inline nmc_status check_effort(const sparse_run *run)
{
    if (run->work > run->allowance.most_work ||
        (double)run->peak_particles > run->allowance.most_particles)
        return NMC_GIVEN_UP;
    return nmc_poll(run->resources->halt);
}

/* Whether a large pass that drops nothing should end now, and not once it has filled
 * the memory. `work_left` is what the rest would take at its present size, and `doublings_left` how
 * often it would still double at its present rate. It may yet level off, so both get a wide margin.
 */
static inline int is_hopeless(const sparse_run *run, double work_left, double doublings_left)
{
    const nmc_halt *halt = run->resources->halt;
    if (run->cutoff >= 1e-16 || !halt || doublings_left <= 0)
        return 0;
    double budgets = 1e-9 * work_left / run->threads.size / (halt->deadline - nmc_now());
    return budgets > 5 || (budgets > 0.01 && doublings_left > 10);
}

static inline void report_part(const sparse_run *run, double fraction)
{
    report_progress(run->resources, run->progress_start + run->progress_span * fraction);
}

#endif
