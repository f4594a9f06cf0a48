#include "mps/chain.h"

#include <stdlib.h>
#include <string.h>

enum { EXACT_SIDE = 96 }; /* up to here, exactness is worth the slower kind of split */

static double floor_for(const nmc_mps *state, int m, int n)
{
    const double floor = fmax(state->settings.floor, ROUNDING_WEIGHT);
    if (!state_is_exact(state))
        return floor;
    return m <= EXACT_SIDE || n <= EXACT_SIDE ? ROUNDING_WEIGHT : fmin(floor, LEAST_GRAM_FLOOR);
}

static void store_normalised(chain *c, int qubit, int left, int right, const cx *entries)
{
    if (workspace_is_sound(&c->w))
        chain_store(c, qubit, left, right, entries,
                    1 / sqrt(matrix_squared_norm(entries, 2 * (size_t)left * right)));
}

/* A truncation is a projector on all the qubits to one side of a bond. Those of one sweep are
 * nested, and commute with the gates between them, so together they are one projector: their
 * weights add. Between sweeps only the distances, which are the square roots, are sure to add. */
static void end_sweep(nmc_mps *state)
{
    state->report.distance += sqrt(state->sweep.loss);
    state->sweep.loss = 0;
}

static void note_operator(nmc_mps *state, int first, int last)
{
    if (state->sweep.way == RIGHTWARD ? first <= state->sweep.edge : last >= state->sweep.edge)
        end_sweep(state);
}

/* `qubit` is the one whose tensor became the isometry. */
static void record_loss(nmc_mps *state, int qubit, direction way, split s)
{
    nmc_mps_report *report = &state->report;
    report->splits++;
    report->bond = s.bond > report->bond ? s.bond : report->bond;
    if (s.loss < ROUNDING_WEIGHT / 10)
        return;
    if (way != state->sweep.way || (qubit - state->sweep.edge) * (int)way <= 0)
        end_sweep(state);
    state->sweep.way = way, state->sweep.edge = qubit;
    state->sweep.loss += s.loss;
    report->loss += s.loss;
    report->heaviest = fmax(report->heaviest, s.loss);
}

/* Of the last direction that was kept. The side that is no isometry holds the weights. */
static double lightest_weight(split s, direction way, int m, int n)
{
    if (way == LEFTWARD) {
        const size_t count = (size_t)m * s.bond;
        return matrix_squared_norm(s.left + count - m, m) / matrix_squared_norm(s.left, count);
    }
    double weight = 0;
    for (size_t j = 1; j <= (size_t)n; j++)
        weight += cx_square(s.right[j * s.bond - 1]);
    return weight / matrix_squared_norm(s.right, (size_t)n * s.bond);
}

static split truncate(chain *c, int qubit, direction way, int m, int n, const cx *a)
{
    const double floor = floor_for(c->state, m, n);
    split s = split_truncated(&c->w, way, m, n, a, c->state->settings.max_bond, floor);
    if (!workspace_is_sound(&c->w))
        return s;
    record_loss(c->state, qubit, way, s);
    if (s.bond == c->state->settings.max_bond && s.loss > floor)
        c->state->report.cross_loss += sqrt(s.loss * lightest_weight(s, way, m, n));
    return s;
}

/* Makes an isometry of one tensor, and passes the rest of it to its neighbour. */
static void shift(chain *c, int qubit, direction way, bool truncates)
{
    const tensor t = c->state->tensors[qubit], next = c->state->tensors[qubit + way];
    const int m = way == RIGHTWARD ? 2 * t.left : t.left, n = 2 * t.left * t.right / m;
    split s = truncates ? truncate(c, qubit, way, m, n, t.entries)
                        : split_whole(&c->w, way, m, n, t.entries, floor_for(c->state, m, n));
    if (way == RIGHTWARD) {
        cx *moved = matrix_product(&c->w, 'N', s.bond, 2 * next.right, n, s.right, next.entries);
        chain_store(c, qubit, t.left, s.bond, s.left, 1);
        store_normalised(c, qubit + 1, s.bond, next.right, moved);
    } else {
        cx *moved = matrix_product(&c->w, 'N', 2 * next.left, s.bond, m, next.entries, s.left);
        chain_store(c, qubit, s.bond, t.right, s.right, 1);
        store_normalised(c, qubit - 1, next.left, s.bond, moved);
    }
}

void chain_focus(chain *c, int first, int last)
{
    nmc_mps *state = c->state;
    for (; state->low < first && chain_goes_on(c); state->low++)
        shift(c, state->low, RIGHTWARD, false);
    state->high = state->high > state->low ? state->high : state->low;
    for (; state->high > last && chain_goes_on(c); state->high--)
        shift(c, state->high, LEFTWARD, false);
    state->low = state->low < state->high ? state->low : state->high;
}

void chain_apply_one(chain *c, int qubit, qubit_matrix matrix)
{
    nmc_mps *state = c->state;
    if (!chain_goes_on(c))
        return;
    const tensor t = state->tensors[qubit];
    bool is_unitary = qubit_make_unitary(&matrix);
    cx *mixed = matrix_mixed(&c->w, t.entries, (size_t)t.left, 2, (size_t)t.right, matrix.at, 2);
    if (is_unitary) {
        chain_store(c, qubit, t.left, t.right, mixed, 1);
        return;
    }
    note_operator(state, qubit, qubit);
    store_normalised(c, qubit, t.left, t.right, mixed);
    state->low = qubit < state->low ? qubit : state->low;
    state->high = qubit > state->high ? qubit : state->high;
}

void chain_apply_pair(chain *c, int qubit, const cx *matrix, direction way)
{
    nmc_mps *state = c->state;
    chain_focus(c, qubit, qubit + 1);
    if (!chain_goes_on(c))
        return;
    const tensor a = state->tensors[qubit], b = state->tensors[qubit + 1];
    const int m = 2 * a.left, n = 2 * b.right, centre = qubit + (way == RIGHTWARD);
    cx *pair = matrix_product(&c->w, 'N', m, n, a.right, a.entries, b.entries);
    pair = matrix_mixed(&c->w, pair, (size_t)a.left, 4, (size_t)b.right, matrix, 4);
    note_operator(state, qubit, qubit + 1);
    split s = truncate(c, centre - way, way, m, n, pair);
    if (way == RIGHTWARD) {
        chain_store(c, qubit, a.left, s.bond, s.left, 1);
        store_normalised(c, qubit + 1, s.bond, b.right, s.right);
    } else {
        store_normalised(c, qubit, a.left, s.bond, s.left);
        chain_store(c, qubit + 1, s.bond, b.right, s.right, 1);
    }
    state->low = state->high = centre;
}

/* What an operator's tensor is on a qubit that it passes over. */
static cx *passing(workspace *w, int bond)
{
    cx *matrix = workspace_take(w, 4 * (size_t)bond * bond);
    if (matrix)
        memset(matrix, 0, 4 * (size_t)bond * bond * sizeof *matrix);
    for (int row = 0; matrix && row < 2 * bond; row++)
        matrix[(size_t)row * 2 * bond + row / 2 + row % 2 * bond].re = 1;
    return matrix;
}

/* Multiplies the operator in from the left, with no loss, which leaves the centre on its last
 * qubit. The tensor in hand is [left, the operator's bond, 2, right]. Returns the squared norm. */
static double absorb(chain *c, const nmc_mps_operator *op)
{
    nmc_mps *state = c->state;
    const cx *entries = (const cx *)op->entries;
    const int last = op->qubits[op->count - 1];
    int left = state->tensors[op->qubits[0]].left;
    for (int qubit = op->qubits[0], i = 0; chain_goes_on(c); qubit++) {
        const tensor t = state->tensors[qubit];
        const bool acts = qubit == op->qubits[i];
        const int from = op->bonds[i], to = op->bonds[i += acts];
        cx *mixed = matrix_mixed(&c->w, t.entries, (size_t)left, 2 * from, (size_t)t.right,
                                 acts ? entries : passing(&c->w, from), 2 * to);
        entries += acts ? 4 * (size_t)from * to : 0;
        const int m = 2 * left, n = to * t.right;
        const double weight = mixed ? matrix_squared_norm(mixed, (size_t)m * n) : 0;
        if (qubit == last || !weight) {
            if (weight)
                chain_store(c, qubit, left, t.right, mixed, 1 / sqrt(weight));
            return weight;
        }
        const tensor next = state->tensors[qubit + 1];
        split s = split_whole(&c->w, RIGHTWARD, m, n, mixed, floor_for(state, m / 2, n / 2));
        cx *moved =
            matrix_product(&c->w, 'N', s.bond * to, 2 * next.right, t.right, s.right, next.entries);
        chain_store(c, qubit, left, s.bond, s.left, 1);
        chain_store(c, qubit + 1, s.bond * to, next.right, moved, 1);
        left = s.bond;
    }
    return 0;
}

double chain_apply_operator(chain *c, const nmc_mps_operator *op, double threshold)
{
    nmc_mps *state = c->state;
    const int first = op->qubits[0], last = op->qubits[op->count - 1];
    chain_focus(c, first, last);
    note_operator(state, first, last);
    const double weight = absorb(c, op);
    for (int qubit = last; qubit > first && weight > threshold && chain_goes_on(c); qubit--)
        shift(c, qubit, LEFTWARD, true);
    state->low = state->high = first;
    return weight;
}

nmc_status nmc_mps_jump(nmc_mps *state, const nmc_mps_operator *jump, double threshold,
                        const nmc_mps_limits *limits, double *weight)
{
    chain c;
    chain_begin(&c, state, limits);
    const int first = jump->qubits[0];
    chain_focus(&c, first, first);
    nmc_mps *trial = NULL;
    nmc_status status = chain_goes_on(&c) ? nmc_mps_copy(state, &trial) : NMC_OK;
    if (status)
        algebra_fail(&c.w.doubles, status);
    if (trial) {
        const tensor t = state->tensors[first];
        const double before = matrix_squared_norm(t.entries, 2 * (size_t)t.left * t.right);
        c.state = trial;
        *weight = chain_apply_operator(&c, jump, threshold * before) / before;
        c.state = state;
    }
    if (trial && workspace_is_sound(&c.w) && *weight > threshold) {
        *state = *trial; /* all but the tensors */
        for (int q = 0; q < state->size; q++) {
            const tensor old = state->tensors[q];
            state->tensors[q] = trial->tensors[q], trial->tensors[q] = old;
        }
    }
    nmc_mps_free(trial);
    return chain_end(&c);
}
