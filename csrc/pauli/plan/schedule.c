/* Once the backward pass has done all of a qubit's gates, the qubit meets its initial state:
 * strings that miss it vanish, and the others merge. So the gates are ordered to finish one qubit
 * after another, as in the contraction of a tensor network. A shallow circuit then never has more
 * than a moving front in play.
 *
 * On one qubit, adjacent gates that commute with the same letter form a run, and may trade places.
 */
#include <stdlib.h>
#include <string.h>

#include "schedule.h"

/* The search for the best next qubit is cubic. Larger cones finish in the order of their numbers.
 */
enum { MAX_SEARCHED_QUBITS = 512, READ_AXIS = 4 };

static const double PREPARE_ZERO[16] = {1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0};

typedef struct {
    nmc_plan *plan;
    int dense;
    arena scratch;
    int32_t *starts, *listed; /* each qubit's gates, in order */
    int32_t **before;         /* [gate][site]: where in `listed` its run starts */
    int32_t *required;        /* by qubit: the end in `listed` of what is already placed */
    int32_t *unplaced;        /* by qubit */
    uint8_t *placed;
    int32_t *batch, batched;
    gate *out;
    int32_t length;
} scheduler;

static uint8_t axis_of(const gate *g, int32_t site)
{
    return g->kind == NMC_OP_READ ? READ_AXIS : g->letters[site];
}

static nmc_status list_by_qubit(scheduler *self)
{
    const nmc_plan *plan = self->plan;
    size_t qubits = (size_t)plan->qubits;
    int32_t *run;
    uint8_t *axis;
    TAKE(&self->scratch, self->starts, qubits + 1);
    TAKE(&self->scratch, self->required, qubits);
    TAKE(&self->scratch, self->unplaced, qubits);
    TAKE(&self->scratch, self->before, plan->length);
    TAKE(&self->scratch, run, qubits);
    TAKE(&self->scratch, axis, qubits);
    memset(self->unplaced, 0, qubits * sizeof(int32_t));
    memset(axis, 0, qubits);
    for (const gate *g = plan->gates; g < plan->gates + plan->length; g++)
        for (int32_t site = 0; site < g->width; site++)
            self->unplaced[g->qubits[site]]++;
    self->starts[0] = 0;
    for (size_t q = 0; q < qubits; q++) {
        self->required[q] = self->starts[q];
        self->starts[q + 1] = self->starts[q] + self->unplaced[q];
    }
    TAKE(&self->scratch, self->listed, self->starts[qubits]);
    for (int32_t i = 0; i < plan->length; i++) {
        const gate *g = &plan->gates[i];
        TAKE(&self->scratch, self->before[i], g->width);
        for (int32_t site = 0; site < g->width; site++) {
            int32_t q = g->qubits[site];
            if (!axis[q] || axis[q] != axis_of(g, site))
                run[q] = self->required[q];
            axis[q] = axis_of(g, site);
            self->before[i][site] = run[q];
            self->listed[self->required[q]++] = i;
        }
    }
    memcpy(self->required, self->starts, qubits * sizeof(int32_t));
    return NMC_OK;
}

/* needs[q]: the set of qubits that come into play on the way to finishing q. */
static nmc_status find_needs(scheduler *self, size_t words, uint64_t **needs)
{
    const nmc_plan *plan = self->plan;
    size_t qubits = (size_t)plan->qubits;
    uint64_t *closed, *all, reach[MAX_SEARCHED_QUBITS / 64];
    TAKE(&self->scratch, closed, qubits * words); /* the same for its runs before the latest */
    TAKE(&self->scratch, all, qubits * words);
    memset(all, 0, qubits * words * sizeof *all);
    for (int32_t i = 0; i < plan->length; i++) {
        const gate *g = &plan->gates[i];
        memset(reach, 0, sizeof reach);
        for (int32_t site = 0; site < g->width; site++) {
            size_t q = (size_t)g->qubits[site];
            if (self->listed[self->before[i][site]] == i)
                memcpy(closed + q * words, all + q * words, words * sizeof *all);
            for (size_t w = 0; w < words; w++)
                reach[w] |= closed[q * words + w];
            reach[q / 64] |= UINT64_C(1) << q % 64;
        }
        for (int32_t site = 0; site < g->width; site++)
            for (size_t w = 0; w < words; w++)
                all[(size_t)g->qubits[site] * words + w] |= reach[w];
    }
    *needs = all;
    return NMC_OK;
}

/* The index of the qubit's last gate that has other qubits too, or 0. */
static int32_t last_wide_gate(const scheduler *self, int32_t qubit)
{
    for (int32_t i = self->starts[qubit + 1] - 1; i >= self->starts[qubit]; i--)
        if (self->plan->gates[self->listed[i]].width > 1)
            return self->listed[i];
    return 0;
}

/* The unfinished qubit that brings the fewest new ones into play. If each brings them all, a dense
 * plan takes the one that is finished soonest, to do the least at its full width. */
static int32_t cheapest_qubit(const scheduler *self, const uint64_t *needs, size_t words,
                              uint64_t *entered)
{
    int32_t best = NO_QUBIT;
    unsigned least = 0, waiting = 0;
    for (int32_t q = 0; q < self->plan->qubits; q++)
        waiting += self->unplaced[q] && !(entered[q / 64] >> q % 64 & 1);
    for (int32_t q = 0; q < self->plan->qubits; q++) {
        unsigned cost = 0;
        for (size_t w = 0; self->unplaced[q] && w < words; w++)
            cost += count_bits(needs[(size_t)q * words + w] & ~entered[w]);
        if (!self->unplaced[q])
            continue;
        if (best == NO_QUBIT || cost < least ||
            (self->dense && least == waiting &&
             last_wide_gate(self, q) < last_wide_gate(self, best)))
            best = q, least = cost;
    }
    for (size_t w = 0; best != NO_QUBIT && w < words; w++)
        entered[w] |= needs[(size_t)best * words + w];
    return best;
}

static void require(scheduler *self, int32_t qubit, int32_t end)
{
    for (; self->required[qubit] < end; self->required[qubit]++) {
        int32_t index = self->listed[self->required[qubit]];
        if (!self->placed[index]) {
            self->placed[index] = 1;
            self->batch[self->batched++] = index;
        }
    }
}

static nmc_status retire(scheduler *self, int32_t qubit)
{
    gate *g = &self->out[self->length++];
    *g =
        (gate){.kind = NMC_OP_MATRIX, .width = 1, .matrix = PREPARE_ZERO, .slot = -1, .retires = 1};
    TAKE(&self->plan->arena, g->qubits, 1);
    g->qubits[0] = qubit;
    return NMC_OK;
}

static int ascending(const void *a, const void *b)
{
    return *(const int32_t *)a - *(const int32_t *)b;
}

static nmc_status finish_qubit(scheduler *self, int32_t qubit)
{
    const gate *gates = self->plan->gates;
    self->batched = 0;
    require(self, qubit, self->starts[qubit + 1]);
    for (int32_t i = 0; i < self->batched; i++) {
        int32_t index = self->batch[i];
        for (int32_t site = 0; site < gates[index].width; site++)
            require(self, gates[index].qubits[site], self->before[index][site]);
    }
    qsort(self->batch, (size_t)self->batched, sizeof *self->batch, ascending);
    for (int32_t i = 0; i < self->batched; i++) {
        const gate *g = &gates[self->batch[i]];
        self->out[self->length++] = *g;
        for (int32_t site = 0; site < g->width; site++)
            if (--self->unplaced[g->qubits[site]] == 0)
                TRY(retire(self, g->qubits[site]));
    }
    return NMC_OK;
}

nmc_status schedule(nmc_plan *plan, int dense)
{
    scheduler self = {.plan = plan, .dense = dense, .scratch = {.heap = &plan->heap}};
    TRY(list_by_qubit(&self));
    TAKE(&self.scratch, self.batch, plan->length);
    TAKE(&self.scratch, self.placed, plan->length);
    memset(self.placed, 0, (size_t)plan->length);
    ALLOCATE(&plan->heap, self.out, (size_t)plan->length + (size_t)plan->qubits);
    for (int32_t i = 0; i < plan->length; i++)
        if (!plan->gates[i].width)
            self.out[self.length++] = plan->gates[i];
    for (int32_t q = 0; q < plan->qubits; q++)
        if (!self.unplaced[q])
            TRY(retire(&self, q));
    if (plan->qubits <= MAX_SEARCHED_QUBITS) {
        size_t words = ((size_t)plan->qubits + 63) / 64;
        uint64_t *needs, entered[MAX_SEARCHED_QUBITS / 64] = {0};
        TRY(find_needs(&self, words, &needs));
        for (int32_t q; (q = cheapest_qubit(&self, needs, words, entered)) != NO_QUBIT;)
            TRY(finish_qubit(&self, q));
    } else {
        for (int32_t q = 0; q < plan->qubits; q++)
            TRY(finish_qubit(&self, q));
    }
    heap_release(&plan->heap, plan->gates);
    plan->gates = self.out;
    plan->length = self.length;
    arena_release(&self.scratch);
    return NMC_OK;
}
