/* A state's memory, and the limits of a call on it. */
#include <stdlib.h>
#include <string.h>

#include "mps/chain.h"

static const double POLL_WORK = 2e6; /* well under a millisecond */

static size_t header_bytes(int size) { return sizeof(nmc_mps) + (size_t)size * sizeof(tensor); }

static size_t count_of(const tensor *t) { return 2 * (size_t)t->left * t->right; }

static nmc_status store(nmc_mps *state, int qubit, int left, int right, const cx *entries,
                        double factor)
{
    tensor *t = state->tensors + qubit;
    const size_t count = 2 * (size_t)left * right;
    /* An operator widens bonds only for a moment, and a large tensor gives that room back. */
    if (count > t->room || t->room > 2 * count + 4096) {
        free(t->entries);
        state->bytes += count * sizeof(cx) - t->room * sizeof(cx);
        *t = (tensor){.room = count};
        if (state->bytes > state->settings.max_memory)
            return NMC_OVER_MEMORY;
        if (!(t->entries = malloc(count * sizeof(cx))))
            return NMC_NO_MEMORY;
    }
    t->left = left, t->right = right;
    for (size_t i = 0; i < count; i++)
        t->entries[i] = cx_scale(entries[i], factor);
    return NMC_OK;
}

/* A state with the fields of `like`, and with its tensors or else those of |0…0⟩. */
static nmc_status create(const nmc_mps *like, const tensor *tensors, nmc_mps **result)
{
    nmc_mps *state = calloc(1, header_bytes(like->size));
    nmc_status status = state ? NMC_OK : NMC_NO_MEMORY;
    if (state) {
        *state = *like;
        state->bytes = header_bytes(like->size);
    }
    cx zero[2] = {{1, 0}, {0, 0}};
    for (int q = 0; !status && q < like->size; q++) {
        tensor t = tensors ? tensors[q] : (tensor){1, 1, 2, zero};
        status = store(state, q, t.left, t.right, t.entries, 1);
    }
    if (status)
        nmc_mps_free(state);
    *result = status ? NULL : state;
    return status;
}

nmc_status nmc_mps_create(int32_t size, const nmc_mps_settings *settings, nmc_mps **result)
{
    if (size < 1 || settings->max_bond < 1)
        return NMC_BAD_ARGUMENT;
    return create(&(nmc_mps){.settings = *settings, .report.bond = 1, .size = size}, NULL, result);
}

nmc_status nmc_mps_copy(const nmc_mps *state, nmc_mps **result)
{
    return create(state, state->tensors, result);
}

void nmc_mps_free(nmc_mps *state)
{
    for (int q = 0; state && q < state->size; q++)
        free(state->tensors[q].entries);
    free(state);
}

nmc_mps_report nmc_mps_report_of(const nmc_mps *state)
{
    nmc_mps_report report = state->report;
    report.distance += sqrt(state->sweep.loss);
    return report;
}

void chain_begin(chain *c, nmc_mps *state, const nmc_mps_limits *limits)
{
    c->state = state, c->limits = limits, c->next_poll = 0;
    state->report.progress = 0;
    workspace_begin(&c->w, &state->settings, limits->halt);
    chain_goes_on(c);
}

bool chain_goes_on(chain *c)
{
    const nmc_mps *state = c->state;
    const size_t most = state->settings.max_memory;
    c->w.is_rough = state->settings.singles && !state_is_exact(state);
    workspace_clear(&c->w, state->bytes < most ? most - state->bytes : 0);
    const double work = workspace_work(&c->w);
    nmc_status status = NMC_OK;
    if (work >= c->next_poll) {
        c->next_poll = work + POLL_WORK;
        status = nmc_poll(c->limits->halt);
    }
    if (!status && (work > c->limits->max_work || state->report.loss > c->limits->max_loss))
        status = NMC_GIVEN_UP;
    if (status)
        algebra_fail(&c->w.doubles, status);
    return workspace_is_sound(&c->w);
}

nmc_status chain_end(chain *c)
{
    workspace_clear(&c->w, 0);
    c->state->report.work = workspace_work(&c->w);
    return workspace_status(&c->w);
}

void chain_store(chain *c, int qubit, int left, int right, const cx *entries, double factor)
{
    if (!workspace_is_sound(&c->w))
        return;
    nmc_status status =
        isfinite(factor) ? store(c->state, qubit, left, right, entries, factor) : NMC_BAD_ARGUMENT;
    if (status)
        algebra_fail(&c->w.doubles, status);
    c->w.work += 3 * (double)count_of(c->state->tensors + qubit);
}
