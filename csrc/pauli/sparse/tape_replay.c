/* Reads a tape from its end. That is forward in time, and gives each string its expectation, as far
 * as the pass has followed it. A rotation's derivative pairs those with the weights that it turned.
 */
#include "tape.h"

/* What becomes of a unit weight on a string. */
typedef struct {
    double value; /* its part in the pass's value */
    double lost;  /* the part of its square that is dropped, if its branches do not interfere */
} fate;

static fate fate_of(const fate *fates, uint32_t word)
{
    if (word & TAPE_DROPPED)
        return (fate){0, 1};
    fate own = fates[word & TAPE_INDEX];
    return (fate){word & TAPE_NEGATED ? -own.value : own.value, own.lost};
}

static void replay_orbit(const step *s, const uint32_t *words, fate *fates, double *derivative,
                         double *missed_norm2)
{
    size_t size = (size_t)1 << s->rank, a = words[0];
    const uint32_t *members = words + 1;
    fate after[1 << MAX_PROBES];
    for (size_t m = 0; m < size; m++)
        after[m] = fate_of(fates, members[m]);
    if (s->slot >= 0) {
        double w[2];
        memcpy(w, members + 2, sizeof w);
        *derivative += after[1].value * w[0] - after[0].value * w[1];
        *missed_norm2 += after[1].lost * w[0] * w[0] + after[0].lost * w[1] * w[1];
    }
    for (size_t m = 0; m < size; m++) {
        if ((members[m] & TAPE_INDEX) == TAPE_ABSENT)
            continue;
        fate before = {0, 0};
        for (size_t k = 0; k < size; k++) {
            double entry = amplitude(s, a, m, k);
            before.value += entry * after[k].value;
            before.lost += entry * entry * after[k].lost;
        }
        before.value *= members[m] & TAPE_NEGATED ? -1 : 1;
        fates[members[m] & TAPE_INDEX] = before;
    }
}

static void replay_lone(const step *s, const uint32_t *words, fate *fates)
{
    double factor, leak = 0;
    if (s->kind == STEP_MIXTURE) {
        memcpy(&factor, words + 1, sizeof factor);
    } else {
        factor = s->diagonal[words[1]];
        leak = s->rank ? s->leak_norm2[words[1]] : 0;
    }
    fate after = fate_of(fates, words[0]);
    fates[words[0] & TAPE_INDEX] =
        (fate){factor * after.value, MIN(factor * factor * after.lost + leak, 1)};
}

static nmc_status replay(sparse_run *run, const tape *self, double *derivatives,
                         double *missed_norms2)
{
    fate *fates;
    ALLOCATE_ZEROS(&run->heap, fates, self->particles);
    if (self->identity != TAPE_ABSENT)
        fates[self->identity].value = 1;
    for (int32_t i = self->count - 1; i >= 0; i--) {
        const record *r = &self->records[i];
        const step *s = r->step;
        const uint32_t *lones = r->words + r->orbits * orbit_words(s);
        const uint32_t *survivors = lones + r->lones * lone_words(s);
        double derivative = 0, missed_norm2 = r->missed_norm2;
        TRY(nmc_poll(run->resources->halt));
        for (size_t n = r->survivors; n-- > 0;)
            fates[survivors[n]] = fates[n];
        for (const uint32_t *lone = lones; lone < survivors; lone += lone_words(s))
            replay_lone(s, lone, fates);
        for (const uint32_t *orbit = r->words; orbit < lones; orbit += orbit_words(s))
            replay_orbit(s, orbit, fates, &derivative, &missed_norm2);
        if (s->slot >= 0) {
            derivatives[s->slot] += derivative;
            missed_norms2[s->slot] += missed_norm2;
        }
    }
    return NMC_OK;
}

nmc_status nmc_sparse_gradient(const nmc_plan *plan, const double *weights, const double *row,
                               double cutoff, const nmc_allowance *allowance,
                               const nmc_resources *resources, nmc_outcome *outcome,
                               double *derivatives, double *missed_norms2)
{
    sparse_run run;
    tape recorded = {0};
    nmc_status status = open_run(&run, plan->qubits, cutoff, allowance, resources);
    arena memory = {.heap = &run.heap};
    if (status == NMC_OK)
        status = record_pass(&run, plan, weights, row, &memory, &recorded);
    if (status == NMC_OK)
        status = replay(&run, &recorded, derivatives, missed_norms2);
    *outcome = (nmc_outcome){.value = recorded.value, .dropped_norm2 = recorded.lost_norm2};
    close_run(&run, outcome, 1);
    return status;
}
