/* A gate on the dense vector costs 4^k, for the k qubits in play. So a qubit comes into play only
 * once every gate that can do without it is done, and the qubits in play take the lowest digits of
 * the index, so that they fill a prefix of the vector. As in a plan, time runs backward here. */
#include <math.h>
#include <stdlib.h>

#include "places.h"

/* Closing a gap costs about one gate, so it pays only for some gates on a vector of some size. */
enum { LEAST_GATES_AFTER_MOVE = 3, LEAST_MOVED_PLACE = 5 };

/* Forward in time, it hands the letter on its first qubit to its second. */
static const double MOVE[256] = {[0] = 1, [16 * 4 + 1] = 1, [16 * 8 + 2] = 1, [16 * 12 + 3] = 1};

/* The gates of one stage need the same qubits to have come into play. */
typedef struct {
    int32_t stage, index;
} turn;

static int is_wide(const gate *g) { return g->width > 1 && g->kind != NMC_OP_READ; }

static int by_stage(const void *first, const void *second)
{
    const turn *a = first, *b = second;
    return a->stage != b->stage ? a->stage - b->stage : a->index - b->index;
}

/* entries[q]: the first gate that cannot wait for q. One-qubit gates and reads can, but all the
 * qubits of a read must be in play before any of them has a gate. */
static nmc_status find_entries(const nmc_plan *plan, arena *scratch, int32_t *entries)
{
    int32_t *own;
    TAKE(scratch, own, plan->qubits);
    for (int32_t i = plan->length - 1; i >= 0; i--) {
        const gate *g = &plan->gates[i];
        for (int32_t site = 0; (is_wide(g) || g->retires) && site < g->width; site++)
            entries[g->qubits[site]] = own[g->qubits[site]] = i;
    }
    for (const gate *g = plan->gates; g < plan->gates + plan->length; g++) {
        int32_t due = plan->length;
        for (int32_t site = 0; g->kind == NMC_OP_READ && site < g->width; site++)
            due = MIN(due, own[g->qubits[site]]);
        for (int32_t site = 0; g->kind == NMC_OP_READ && site < g->width; site++)
            entries[g->qubits[site]] = MIN(entries[g->qubits[site]], due);
    }
    return NMC_OK;
}

static nmc_status sort_into_stages(const nmc_plan *plan, arena *scratch, turn *turns)
{
    int32_t *entries, *reached;
    TAKE(scratch, entries, plan->qubits);
    TAKE(scratch, reached, plan->qubits);
    TRY(find_entries(plan, scratch, entries));
    for (int32_t q = 0; q < plan->qubits; q++)
        reached[q] = entries[q];
    for (int32_t i = 0; i < plan->length; i++) {
        const gate *g = &plan->gates[i];
        const int32_t *after = g->kind == NMC_OP_READ ? entries : reached; /* reads commute */
        turns[i] = (turn){0, i};
        for (int32_t site = 0; site < g->width; site++)
            turns[i].stage = MAX(turns[i].stage, after[g->qubits[site]]);
        for (int32_t site = 0; site < g->width; site++)
            reached[g->qubits[site]] = MAX(reached[g->qubits[site]], turns[i].stage);
    }
    qsort(turns, (size_t)plan->length, sizeof *turns, by_stage);
    return NMC_OK;
}

typedef struct {
    nmc_plan *plan;
    int32_t *places, *holders; /* by qubit and by place, or NO_QUBIT */
    int32_t *latest;           /* by place: its last block */
    int32_t gap, extent;       /* the lowest free place, and one more than the highest taken */
    int32_t width, blocks;
    double entries; /* that the blocks meet, over 4^width */
    gate *out;
    int32_t length;
} layout;

static void take_place(layout *self, int32_t qubit)
{
    self->holders[self->places[qubit] = self->gap] = qubit;
    self->extent = MAX(self->extent, self->gap + 1);
    if (self->extent > self->width)
        self->width++, self->entries /= 4;
    while (self->holders[self->gap] != NO_QUBIT)
        self->gap++;
}

static void leave_place(layout *self, int32_t place)
{
    self->holders[place] = self->latest[place] = NO_QUBIT;
    self->gap = MIN(self->gap, place);
    while (self->extent && self->holders[self->extent - 1] == NO_QUBIT)
        self->extent--;
}

static void append(layout *self, const gate *g)
{
    self->out[self->length++] = *g;
    if (!is_wide(g))
        return;
    int32_t block = self->latest[g->qubits[0]];
    if (g->width > 2 || block == NO_QUBIT || block != self->latest[g->qubits[1]]) {
        block = self->blocks++;
        self->entries += ldexp(1, 2 * (self->extent - self->width));
    }
    for (int32_t site = 0; site < g->width; site++)
        self->latest[g->qubits[site]] = block;
}

/* Moves the qubit in the highest place down to the lowest free one. */
static nmc_status close_gap(layout *self)
{
    int32_t top = self->extent - 1;
    gate move = {.kind = NMC_OP_MATRIX, .width = 2, .matrix = MOVE, .slot = -1};
    TAKE(&self->plan->arena, move.qubits, 2);
    move.qubits[0] = self->gap;
    move.qubits[1] = top;
    append(self, &move);
    take_place(self, self->holders[top]);
    leave_place(self, top);
    return NMC_OK;
}

static void rename_qubits(gate *g, const int32_t *places)
{
    for (int32_t site = 0; site < g->width; site++)
        g->qubits[site] = places[g->qubits[site]];
    for (int32_t i = 0; i < g->term_count; i++)
        rename_qubits(&g->terms[i], places);
}

static nmc_status place_stage(layout *self, const turn *turns, int32_t count)
{
    int32_t wide_left = 0;
    for (int32_t i = 0; i < count; i++)
        wide_left += is_wide(&self->plan->gates[turns[i].index]);
    for (int32_t i = 0; i < count; i++) {
        gate *g = &self->plan->gates[turns[i].index];
        for (int32_t site = 0; site < g->width; site++)
            if (self->places[g->qubits[site]] == NO_QUBIT)
                take_place(self, g->qubits[site]);
        while (is_wide(g) && wide_left >= LEAST_GATES_AFTER_MOVE && self->gap < self->extent &&
               self->extent > LEAST_MOVED_PLACE)
            TRY(close_gap(self));
        wide_left -= is_wide(g);
        rename_qubits(g, self->places);
        append(self, g);
        if (g->retires)
            leave_place(self, g->qubits[0]);
    }
    return NMC_OK;
}

nmc_status assign_places(nmc_plan *plan, nmc_plan_shape *shape)
{
    arena scratch = {.heap = &plan->heap};
    layout self = {.plan = plan};
    turn *turns;
    TAKE(&scratch, turns, plan->length);
    TRY(sort_into_stages(plan, &scratch, turns));
    TAKE(&scratch, self.places, plan->qubits + 1);
    TAKE(&scratch, self.holders, plan->qubits + 1);
    TAKE(&scratch, self.latest, plan->qubits + 1);
    for (int32_t q = 0; q <= plan->qubits; q++)
        self.places[q] = self.holders[q] = self.latest[q] = NO_QUBIT;
    /* Each move fills a gap that a retired qubit has left. */
    ALLOCATE(&plan->heap, self.out, (size_t)plan->length + (size_t)plan->qubits);
    for (int32_t first = 0, end = 0; first < plan->length; first = end) {
        while (end < plan->length && turns[end].stage == turns[first].stage)
            end++;
        TRY(place_stage(&self, turns + first, end - first));
    }
    heap_release(&plan->heap, plan->gates);
    plan->gates = self.out;
    plan->length = self.length;
    plan->qubits = shape->width = self.width;
    shape->blocks = self.entries;
    arena_release(&scratch);
    return NMC_OK;
}
