/* Applies a circuit's gates in sweeps to and fro, so that the centre has little way to go.
 *
 * A gate is ready once, on each of its qubits, all earlier runs are done. So the gates that are
 * ready at one time all commute. */
#include <stdlib.h>
#include <string.h>

#include "mps/chain.h"
#include "mps/operator.h"

enum { CHUNK = 1 << 16 }; /* gates that are fused at once, which bounds the memory and the delay */

static const double GATE_WORK = 1500; /* to fuse and to schedule one */

typedef struct {
    int waiting; /* how many of its legs are not in their qubits' first unfinished runs */
    int next[2]; /* in the lists of its first and its last qubit */
    bool is_taken;
} ticket;

typedef struct {
    chain *c;
    circuit circuit;
    operator_room room;
    ticket *tickets;
    /* For each qubit, the ready gates that start on it, and those that end on it. A gate that has
     * been taken stays in these lists until it is met there. */
    int (*ready)[2];
    int *members;       /* the gates in hand */
    int *singles, *end; /* ready gates on one qubit, which need no sweep */
    int left;           /* gates that are not done */
} schedule;

static int end_of(const schedule *s, int gate, int side)
{
    const circuit_gate *g = s->circuit.gates + gate;
    return s->circuit.legs[g->leg + side * (g->width - 1)].qubit;
}

static const cx *entries_of(const schedule *s, int gate)
{
    return s->circuit.entries + s->circuit.gates[gate].entry;
}

/* Opens the run that starts with this leg, if there is one. */
static void open_run(schedule *s, int leg)
{
    const circuit_leg *legs = s->circuit.legs;
    for (int run = leg < 0 ? -1 : legs[leg].run; leg >= 0 && legs[leg].run == run;
         leg = legs[leg].next) {
        const int gate = legs[leg].gate;
        if (--s->tickets[gate].waiting)
            continue;
        if (s->circuit.gates[gate].width == 1)
            *s->end++ = gate;
        else
            for (int side = 0; side < 2; side++) {
                int *head = &s->ready[end_of(s, gate, side)][side];
                s->tickets[gate].next[side] = *head, *head = gate;
            }
    }
}

static void finish(schedule *s, int gate)
{
    const circuit_gate *g = s->circuit.gates + gate;
    s->tickets[gate].is_taken = true;
    s->left--;
    for (int leg = g->leg; leg < g->leg + g->width; leg++) {
        circuit_run *run = s->circuit.runs + s->circuit.legs[leg].run;
        if (!--run->count)
            open_run(s, run->next);
    }
}

/* The first gate from this link on that is not taken, or -1. */
static int untaken(schedule *s, int *link, int side)
{
    while (*link >= 0 && s->tickets[*link].is_taken)
        *link = s->tickets[*link].next[side];
    return *link;
}

typedef struct {
    int count, longest, total; /* the last two in bonds that the gates span */
} star;

/* Puts in `members` the ready gates on pairs that have this qubit at this side. */
static star gather(schedule *s, int hub, int side)
{
    star found = {0};
    int *link = &s->ready[hub][side];
    for (int gate; (gate = untaken(s, link, side)) >= 0; link = &s->tickets[gate].next[side]) {
        if (found.count > s->c->state->size) /* the rest repeat pairs, and could underflow */
            break;
        if (s->circuit.gates[gate].width != 2)
            continue;
        const int span = end_of(s, gate, 1) - end_of(s, gate, 0);
        s->members[found.count++] = gate;
        found.total += span;
        found.longest = span > found.longest ? span : found.longest;
    }
    return found;
}

/* The gates that save the most by joining, about either qubit of this one. Sets the hub. */
static star best_star(schedule *s, int gate, int side, int *hub)
{
    const star far = gather(s, end_of(s, gate, !side), !side);
    const star near = gather(s, *hub = end_of(s, gate, side), side);
    if (far.total - far.longest <= near.total - near.longest)
        return near;
    return gather(s, *hub = end_of(s, gate, !side), !side);
}

static void apply_operator(chain *c, nmc_mps_operator op)
{
    if (workspace_is_sound(&c->w) && !(chain_apply_operator(c, &op, 0) > 0))
        algebra_fail(&c->w.doubles, NMC_BAD_ARGUMENT);
}

/* Applies this gate or others at its qubits, which the sweep has met at this side of it. */
static void apply(schedule *s, int gate, int side)
{
    int hub = 0;
    star found = {.count = 1};
    s->members[0] = gate;
    if (s->circuit.gates[gate].width == 2)
        found = best_star(s, gate, side, &hub);
    if (found.longest == 1) {
        cx matrix[16];
        memcpy(matrix, entries_of(s, s->members[0]), sizeof matrix);
        for (int i = 1; i < found.count; i++)
            circuit_multiply_pair(entries_of(s, s->members[i]), matrix);
        chain_apply_pair(s->c, end_of(s, s->members[0], 0), matrix, side ? LEFTWARD : RIGHTWARD);
    } else if (found.count > 1) {
        apply_operator(s->c, operator_of_star(&s->room, &s->circuit, hub, s->members, found.count));
    } else {
        apply_operator(s->c, operator_of_gate(&s->room, &s->c->w, &s->circuit, s->members[0]));
    }
    for (int i = 0; i < found.count; i++)
        finish(s, s->members[i]);
}

static void sweep_to_and_fro(schedule *s)
{
    const int size = s->c->state->size;
    for (int gate = 0; gate < s->circuit.gate_count; gate++)
        s->tickets[gate] = (ticket){.waiting = s->circuit.gates[gate].width};
    memset(s->ready, -1, (size_t)size * sizeof *s->ready);
    for (int qubit = 0; qubit < size; qubit++)
        open_run(s, s->circuit.wires[qubit].first);
    int side = s->c->state->low + s->c->state->high >= size, qubit = side * (size - 1);
    while (s->left && workspace_is_sound(&s->c->w)) {
        if (s->end > s->singles) {
            const int gate = *--s->end;
            const cx *m = entries_of(s, gate);
            chain_apply_one(s->c, end_of(s, gate, 0), (qubit_matrix){{m[0], m[1], m[2], m[3]}});
            finish(s, gate);
        } else if (untaken(s, &s->ready[qubit][side], side) >= 0) {
            apply(s, s->ready[qubit][side], side);
        } else if (qubit == !side * (size - 1)) {
            side = !side;
        } else {
            qubit += side ? -1 : 1;
        }
    }
    for (qubit = 0; qubit < size; qubit++)
        if (s->circuit.wires[qubit].is_turned)
            chain_apply_one(s->c, qubit, s->circuit.wires[qubit].frame);
}

/* Returns the fraction of the gates that it applied. */
static double run_chunk(chain *c, const nmc_gates *gates, const double *imaginary,
                        const int32_t *places, const int32_t *steps, int count)
{
    const int size = c->state->size;
    schedule s = {.c = c};
    nmc_status status = circuit_create(&s.circuit, size, gates, imaginary, places, steps, count);
    const size_t room = (size_t)(s.left = s.circuit.gate_count) + 1;
    s.tickets = malloc(room * sizeof *s.tickets);
    s.ready = malloc((size_t)size * sizeof *s.ready);
    s.members = malloc(room * sizeof *s.members);
    s.end = s.singles = malloc(room * sizeof *s.singles);
    if (operator_room_create(&s.room, size) || !s.tickets || !s.ready || !s.members || !s.singles)
        status = NMC_NO_MEMORY;
    c->w.work += GATE_WORK * count;
    if (status)
        algebra_fail(&c->w.doubles, status);
    else
        sweep_to_and_fro(&s);
    operator_room_free(&s.room);
    circuit_free(&s.circuit);
    free(s.tickets);
    free(s.ready);
    free(s.members);
    free(s.singles);
    return 1 - (double)s.left / (double)room;
}

nmc_status nmc_mps_run(nmc_mps *state, const nmc_gates *gates, const double *imaginary,
                       const int32_t *places, const int32_t *steps, int32_t count,
                       const nmc_mps_limits *limits)
{
    chain c;
    chain_begin(&c, state, limits);
    for (int done = 0, chunk; done < count && chain_goes_on(&c); done += chunk) {
        chunk = count - done < CHUNK ? count - done : CHUNK;
        double part = run_chunk(&c, gates, imaginary, places, steps + done, chunk);
        state->report.progress = (done + part * chunk) / count;
    }
    return chain_end(&c);
}
