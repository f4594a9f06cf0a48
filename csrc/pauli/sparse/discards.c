#include "discards.h"

#include <math.h>
#include <string.h>

nmc_status add_discards(discard_set *set, heap *memory, size_t count, size_t *first)
{
    size_t stride = discard_stride(set->words);
    if (set->count + count > set->capacity || !set->data) {
        set->capacity = 2 * set->count + count;
        RESIZE(memory, set->data, set->count * stride, set->capacity * stride);
    }
    memset(set->data + set->count * stride, 0, count * stride * sizeof *set->data);
    *first = set->count;
    set->count += count;
    return NMC_OK;
}

void thin_discards(discard_set *set, size_t first, size_t most)
{
    double totals[SAMPLES] = {0};
    size_t kept = first, living[SAMPLES] = {0};
    for (size_t i = first; i < set->count; i++) {
        const discard *g = discard_at(set, i);
        totals[g->sample] += g->amount * g->damping;
        living[g->sample] += g->amount * g->damping > 0;
    }
    const double start = draw_uniform(&set->random);
    double positions[SAMPLES] = {start, start};
    for (size_t i = first; i < set->count; i++) {
        discard *g = discard_at(set, i);
        double share = g->amount * g->damping, *position = &positions[g->sample];
        double spacing = living[g->sample] > most ? totals[g->sample] / (double)most : 0;
        if (!(share > 0))
            continue;
        if (share < spacing) {
            if ((*position += share / spacing) < 1)
                continue;
            *position -= 1;
            g->amount = spacing / g->damping;
        }
        memmove(discard_at(set, kept++), g, discard_stride(set->words) * sizeof *set->data);
    }
    set->count = kept;
}

/* Picks a move for class a, from move `first` on, and returns the amplitude that survives the step.
 * Branches compete by their squares, but relaxation adds in phase, so an erasure counts in full. */
static double pick_move(const step *s, size_t a, size_t first, discard *g)
{
    size_t count = (size_t)1 << s->rank;
    const double *entries = s->transfer + a * count;
    double squares = 0, erased = 0;
    for (size_t m = first; m < count; m++)
        if (m && is_erasure(a, a ^ s->moves[m].shift))
            erased += fabs(entries[m]);
        else
            squares += entries[m] * entries[m];
    double norm = sqrt(squares), left = draw_uniform(&g->random) * (norm + erased);
    for (size_t m = first; m < count; m++) {
        if (entries[m] == 0)
            continue;
        left -= m && is_erasure(a, a ^ s->moves[m].shift) ? fabs(entries[m])
                                                          : entries[m] * entries[m] / norm;
        if (left < 0) {
            toggle_row(g->row, s->moves[m].row);
            break;
        }
    }
    return fmin(norm + erased, 1);
}

void jump_within_orbit(const step *s, discard *g)
{
    if (s->kind == STEP_ROTATION)
        toggle_row(g->row, s->moves[1].row);
    else
        pick_move(s, class_of(s, g->row), 1, g);
}

double take_erasure(const step *s, discard *g)
{
    size_t a = class_of(s, g->row), count = (size_t)1 << s->rank, chosen = 0;
    double sum = 0;
    for (size_t m = 1; m < count; m++) {
        double size = is_erasure(a, a ^ s->moves[m].shift) ? move_size(s, a, m) : 0;
        sum += size;
        chosen = draw_uniform(&g->random) * sum < size ? m : chosen;
    }
    toggle_row(g->row, s->moves[chosen].row);
    return sum;
}

/* A channel that all but erases a letter prepares a mixed state. The few strings that pass it may
 * be just those that the circuit brings back in phase, so this counts as a miss and not as damping.
 */
static void damp(discard *g, double factor)
{
    if (fabs(factor) < 0.5)
        g->misses += 1 - factor * factor;
    else
        g->damping *= fabs(factor);
}

static void collapse(discard *g, const step *s, size_t a)
{
    size_t count = (size_t)1 << s->rank, nearest = 0;
    for (size_t m = 1; m < count; m++)
        if (s->moves[m].shift == a)
            nearest = m;
    double overlap = nearest ? s->transfer[a * count + nearest] : 0;
    g->misses += 1 - overlap * overlap;
    toggle_row(g->row, s->moves[nearest].row);
}

static void take_class(discard *g, const step *s, size_t a)
{
    if (s->kind == STEP_SCALE)
        damp(g, s->diagonal[a]);
    else if (s->kind == STEP_COLLAPSE)
        collapse(g, s, a);
    else if (s->kind == STEP_ORBIT)
        damp(g, pick_move(s, a, 0, g));
    else if (draw_uniform(&g->random) < s->sine * s->sine)
        toggle_row(g->row, s->moves[1].row);
}

/* Marks the discards that have a bit under one of the step's probes. The others stay as they are.
 */
static uint64_t overlapping(const discard_set *set, size_t first, size_t count, const step *s)
{
    uint64_t marks = 0;
    for (size_t n = 0; n < s->reach.count; n++) {
        const piece p = s->reach.pieces[n];
        for (size_t i = 0; i < count; i++)
            marks |= (uint64_t)((discard_at(set, first + i)->row[p.word] & p.bits) != 0) << i;
    }
    return marks;
}

void walk_steps(const discard_set *set, size_t first, const step *steps, int32_t count)
{
    size_t walkers = MIN(set->count - first, DISCARDS_A_WALK);
    for (int32_t index = 0; index < count; index++) {
        const step *s = steps + index;
        EACH_BIT (i, overlapping(set, first, walkers, s)) {
            discard *g = discard_at(set, first + i);
            size_t a;
            if (g->next > index)
                continue;
            if (s->kind == STEP_MIXTURE)
                damp(g, mixture_factor(s, g->row));
            else if ((a = class_of(s, g->row)))
                take_class(g, s, a);
        }
    }
    for (size_t i = 0; i < walkers; i++)
        discard_at(set, first + i)->next = 0;
}

void sum_discards(const discard_set *set, nmc_outcome *outcome)
{
    for (size_t i = 0; i < set->count; i++) {
        const discard *g = discard_at(set, i);
        double damped = g->amount * g->damping;
        if (g->sample == ERASURES) {
            outcome->erased_sum += damped * exp(-3 * g->misses);
        } else {
            outcome->damped_norm2 += damped;
            outcome->near_norm2 += damped * exp(-0.8 * g->misses);
        }
    }
}
