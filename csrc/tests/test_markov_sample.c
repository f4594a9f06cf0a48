/* A small chain with every kind of stage, sampled on every kernel and under every fault. */
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "check.h"
#include "markov/api.h"

enum { QUBITS = 20, CELLS = 4 };

typedef struct {
    nmc_markov_tally tally;
    double moments[CELLS][4];
} result;

static double flips[4], still[4], quick_flips[4], step[16];
static const double up[] = {1, 0}, agreeing[] = {0.5, 0, 0, 0, 0, 0, 0, 0.5};
static const nmc_markov_matrix matrices[] = {
    {NMC_MARKOV_DISTRIBUTION, 1, up},
    {NMC_MARKOV_DISTRIBUTION, 3, agreeing},
    {NMC_MARKOV_RATES, 1, flips},
    {NMC_MARKOV_STEP, 2, step},
    {NMC_MARKOV_RATES, 1, still},
    {NMC_MARKOV_RATES, 1, quick_flips},
};
static uint32_t initial[QUBITS - 2] = {1}, qubits[QUBITS];
static const uint32_t flipping[] = {2, 2, 2}, flipped[] = {0, 17, 19}, stepping[] = {3};
/* From the time 1 to 1.5, the weight of the quick flips is 0 and then u², for a mean of 1/6. */
static double knots[] = {1, 1.25, 1.5}, shares[] = {1, 1, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1};
static uint32_t cells[2], driving[] = {2, 4, 2}, mixing[] = {0, 1, 0};
static const nmc_markov_mixture ramp = {2, 1, 2, 3, knots, cells, shares};
static const nmc_markov_layer layers[] = {
    {QUBITS - 2, initial, qubits, NULL, 0, 0},
    {3, flipping, flipped, NULL, 0, 0},
    {1, stepping, flipped + 1, NULL, 0, 0},
    {3, driving, flipped, mixing, 1, 1.5},
};
static nmc_markov_stage stages[] = {
    {NMC_MARKOV_FLOW, 1, 0, 0.5, 0},  {NMC_MARKOV_SAVE, 0, 0, 0, 0},
    {NMC_MARKOV_GATES, 2, 0, 0, 0},   {NMC_MARKOV_READ, 0, 1, 0, 0},
    {NMC_MARKOV_RESTORE, 0, 0, 0, 0}, {NMC_MARKOV_FLOW, 3, 0, 0.5, 1},
    {NMC_MARKOV_READ, 1, 3, 0, 0},    {NMC_MARKOV_COUNT, 3, 0, 0, 0},
};
static const uint32_t columns[CELLS] = {0, 0, 1}, term_starts[] = {0, 1, 2};
static const uint32_t factor_starts[] = {0, 1, 3}, factors[] = {4 * 17 + 3, 4 * 0 + 3, 4 * 2 + 3};
static const double weights[] = {1, 0.7}, centres[CELLS];
static const float readings[4 * NMC_MARKOV_MAX_STATES] = {[48] = 1, [49] = -1};
static const nmc_markov_spec spec = {
    QUBITS, 2, 6, 4, 8, matrices, layers, stages,
    {CELLS, 2, columns, term_starts, factor_starts, factors, weights, readings}, 1, &ramp};

/* Spins flip at `rate`, and the gate flips its first one with the probability `rate`. */
static void set_rate(double rate)
{
    flips[1] = flips[2] = rate;
    quick_flips[1] = quick_flips[2] = 6 * rate;
    for (int from = 0; from < 4; from++) {
        step[4 * from + from] = 1 - rate;
        step[4 * (from ^ 1) + from] = rate;
    }
}

static nmc_markov_batch batch_of(uint64_t shots, uint32_t size)
{
    return (nmc_markov_batch){7, 0, shots, size, nmc_widest_isa(), 1 << 24, centres};
}

static nmc_status sample(const nmc_markov_chain *chain, nmc_markov_batch batch,
                         const nmc_halt *halt, result *into)
{
    memset(into, 0, sizeof *into);
    into->tally.moments = &into->moments[0][0];
    return nmc_markov_sample(chain, &batch, halt, &into->tally);
}

static int same(const result *a, const result *b)
{
    return !memcmp(a->moments, b->moments, sizeof a->moments) && a->tally.events == b->tally.events;
}

static void test_means_and_kernels(const nmc_markov_chain *chain, double rate, uint32_t size)
{
    const double exact[] = {exp(-rate) * (1 - 2 * rate), exp(-2 * rate), 0.7 * exp(-2 * rate)};
    nmc_markov_batch batch = batch_of(400 * size + 1, size);
    result widest, other;
    CHECK(!sample(chain, batch, NULL, &widest));
    CHECK(widest.tally.shots == batch.shots && widest.tally.groups == 401);
    for (int cell = 0; cell < 3; cell++) {
        double sum = widest.moments[cell][0], spread = widest.moments[cell][1] - sum * sum / 401;
        CHECK(fabs(sum - exact[cell] * (double)batch.shots) < 5 * sqrt(spread));
    }
    CHECK(widest.moments[3][0] == (double)widest.tally.particles);
    CHECK((widest.tally.particles > batch.shots) == (rate < 0));
    for (batch.isa = NMC_ISA_PORTABLE; batch.isa < nmc_widest_isa(); batch.isa++)
        CHECK(!sample(chain, batch, NULL, &other) && same(&widest, &other));
}

static void *sample_in_thread(void *chain)
{
    result *into = malloc(sizeof *into);
    CHECK(!sample(chain, batch_of(3200, 16), NULL, into));
    return into;
}

static void test_threads_share_a_chain(nmc_markov_chain *chain)
{
    pthread_t threads[2];
    void *results[2];
    for (int i = 0; i < 2; i++)
        CHECK(!pthread_create(&threads[i], NULL, sample_in_thread, chain));
    for (int i = 0; i < 2; i++)
        CHECK(!pthread_join(threads[i], &results[i]));
    CHECK(same(results[0], results[1]));
    free(results[0]);
    free(results[1]);
}

static void test_failed_allocations(void)
{
    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (; status == NMC_NO_MEMORY; allowed++) {
        nmc_markov_chain *chain;
        result into;
        fail_allocations_after(allowed);
        if (!(status = nmc_markov_create(&spec, 1 << 24, &chain)))
            status = sample(chain, batch_of(160, 16), NULL, &into);
        fail_allocations_after(-1);
        nmc_markov_free(chain);
    }
    CHECK(status == NMC_OK && allowed > 15);
}

static void *cancel(void *flag)
{
    for (double start = nmc_now(); nmc_now() < start + 0.02;) {
    }
    nmc_cancel(flag);
    return NULL;
}

/* One trajectory that would never end, or never fit. */
static void test_stopping(double rate)
{
    nmc_markov_chain *chain;
    result into;
    int cancelled = 0;
    pthread_t thread;
    stages[0].time = 1e15;
    CHECK(!nmc_markov_create(&spec, 1 << 24, &chain));
    stages[0].time = 0.5;
    nmc_markov_batch batch = batch_of(1, 1);
    batch.max_bytes = (size_t)1 << 30;
    CHECK(sample(chain, batch, &(nmc_halt){NULL, nmc_now() + 0.02}, &into) == NMC_OVER_TIME);
    CHECK(!pthread_create(&thread, NULL, cancel, &cancelled));
    CHECK(sample(chain, batch, &(nmc_halt){&cancelled, INFINITY}, &into) == NMC_CANCELLED);
    CHECK(!pthread_join(thread, NULL));
    batch.max_bytes = 1 << 16;
    CHECK(rate > 0 || sample(chain, batch, NULL, &into) == NMC_OVER_MEMORY);
    CHECK(into.tally.groups == 0 && into.moments[0][1] == 0);
    nmc_markov_free(chain);
}

#define CHECK_REFUSED(place, value, type)                                       \
    do {                                                                        \
        type before = (place);                                                  \
        (place) = (value);                                                      \
        CHECK(nmc_markov_create(&spec, 1 << 24, &chain) == NMC_BAD_ARGUMENT);   \
        (place) = before;                                                       \
    } while (0)

static void test_bad_descriptions(void)
{
    nmc_markov_chain *chain;
    CHECK(nmc_markov_create(&spec, 100, &chain) == NMC_OVER_MEMORY && !chain);
    CHECK_REFUSED(flips[1], NAN, double);
    CHECK_REFUSED(stages[0].time, -1, double);
    CHECK_REFUSED(stages[0].time, INFINITY, double);
    CHECK_REFUSED(stages[0].first, 4, uint32_t);
    CHECK_REFUSED(stages[5].start, 1.1, double);
    CHECK_REFUSED(knots[1], 1, double);
    CHECK_REFUSED(shares[3], -0.1, double);
    CHECK_REFUSED(cells[1], 1, uint32_t);
    CHECK_REFUSED(mixing[1], 2, uint32_t);
    CHECK_REFUSED(driving[1], 5, uint32_t);
    CHECK_REFUSED(stages[1].action, NMC_MARKOV_RESTORE, nmc_markov_action);
    CHECK_REFUSED(stages[3].end, CELLS + 1, uint32_t);
    CHECK_REFUSED(qubits[5], QUBITS, uint32_t);
    CHECK_REFUSED(qubits[5], 9, uint32_t);
    CHECK_REFUSED(initial[1], 2, uint32_t);
}

int main(void)
{
    for (uint32_t qubit = 0; qubit < QUBITS; qubit++)
        qubits[qubit] = qubit;
    const double rates[] = {0.3, -0.4};
    for (int i = 0; i < 2; i++) {
        nmc_markov_chain *chain;
        set_rate(rates[i]);
        CHECK(!nmc_markov_create(&spec, 1 << 24, &chain));
        test_means_and_kernels(chain, rates[i], 5);
        test_means_and_kernels(chain, rates[i], rates[i] > 0 ? 16 : 40);
        test_threads_share_a_chain(chain);
        nmc_markov_free(chain);
        test_failed_allocations();
        test_stopping(rates[i]);
    }
    test_bad_descriptions();
    return 0;
}
