#include "statevector/wires.h"

#include <string.h>

/* A turn scales the norm by up to about this, which limits how many fit in a pass. */
#define MAX_TANGENT 4.0

void wires_init(wires *self, op_list *list, bits blank, arena *memory)
{
    *list = (op_list){0};
    *self = (wires){.list = list, .memory = memory, .blank = blank};
    for (int wire = 0; wire < MAX_QUBITS; wire++) {
        list->wire_of[wire] = (int8_t)wire;
        self->waiting[wire] = IDENTITY2;
        self->dense[wire] = -1;
    }
}

nmc_status wires_push(wires *self, const op *next, const void *matrix, size_t bytes)
{
    op_list *list = self->list;
    if (list->count == self->capacity) {
        self->capacity = 2 * self->capacity + 256;
        RESIZE(self->memory->heap, list->ops, list->count, self->capacity);
    }
    op *added = list->ops + list->count;
    *added = *next;
    if (matrix) {
        TRY(arena_take(self->memory, bytes, &added->matrix));
        memcpy(added->matrix, matrix, bytes);
    }
    if (next->kind != OP_PHASE && next->load < LEAST_LOAD)
        added->load = LEAST_LOAD;
    EACH_BIT (wire, next->targets | next->reads)
        self->dense[wire] = next->kind == OP_DENSE ? (ptrdiff_t)list->count : -1;
    EACH_BIT (wire, next->targets) {
        EACH_BIT (other, self->linked[wire])
            self->linked[other] &= ~BIT(wire);
        self->linked[wire] = 0;
    }
    self->blank = next->blanks ? self->blank | next->targets : self->blank & ~next->targets;
    list->count++;
    return NMC_OK;
}

/* Divides a matrix by the root mean square of its singular values. */
static void normalise(wires *self, void *matrix, int rows)
{
    double size = mean_square(matrix, rows);
    if (!size || fabs(size - 1) < ROUND_OFF)
        return;
    self->list->log_scale += log2(size) / 2;
    for (int i = 0; i < rows * rows; i++)
        ((scalar *)matrix)[i] /= sqrt(size);
}

void wires_rescale(wires *self, void *matrix, int rows)
{
    double size = mean_square(matrix, rows);
    if (size < 1e-20 || size > 1e20)
        normalise(self, matrix, rows);
}

void wires_wait(wires *self, int wire, const matrix2 *gate)
{
    self->waiting[wire] = product2(gate, self->waiting + wire);
    wires_rescale(self, self->waiting + wire, 2);
}

/* 0 for a diagonal matrix, 1 for X times one, and -1 for any other. Of a blank wire's matrix, only
 * the first column matters. */
static int flip_of(const wires *self, int wire)
{
    const matrix2 *gate = self->waiting + wire;
    double size = mean_square(gate, 2);
    for (int flip = 0; flip < 2; flip++)
        if (is_negligible(gate->m[!flip][0], size) &&
            (self->blank & BIT(wire) || is_negligible(gate->m[flip][1], size)))
            return flip;
    return -1;
}

/* Whether the gate is gate[0][0] · diag(1, after) times a turn. */
static int as_turn(const matrix2 *gate, int is_blank, op *turn, scalar *after)
{
    scalar lower = over(gate->m[1][0], gate->m[0][0]);
    double tangent = is_negligible(lower, 1) ? 0 : copysign(sqrt(squared(lower)), creal(lower));
    if (!(fabs(tangent) <= MAX_TANGENT))
        return 0;
    *after = tangent ? lower / tangent : 1;
    turn->tangent = tangent;
    turn->phase = is_blank ? 1 : over(gate->m[1][1], times(gate->m[0][0], *after));
    turn->load = log2(1 + tangent * tangent) / 2;
    scalar miss = over(gate->m[0][1], gate->m[0][0]) + tangent * turn->phase;
    return is_blank || (is_phase(turn->phase) && is_negligible(miss, 1 + tangent * tangent));
}

static nmc_status push_phase(wires *self, int wire, scalar phase)
{
    return wires_push(self, &(op){.kind = OP_TURN, .targets = BIT(wire), .phase = phase}, NULL, 0);
}

nmc_status wires_settle(wires *self, int wire, keeping keep)
{
    matrix2 *waiting = self->waiting + wire;
    int flip = flip_of(self, wire), is_blank = self->blank >> wire & 1;
    if (keep == KEEP_MONOMIAL && flip >= 0)
        return NMC_OK;
    normalise(self, waiting, 2);
    matrix2 gate = *waiting;
    if (flip == 0) {
        scalar ratio = is_blank ? 1 : over(gate.m[1][1], gate.m[0][0]);
        if (keep == KEEP_PHASE && !is_blank && is_phase(ratio))
            return NMC_OK;
        if (is_negligible(ratio - 1, 1) && gate.m[0][0] != 0) {
            self->list->log_scale += log2(squared(gate.m[0][0])) / 2;
            *waiting = IDENTITY2;
            return NMC_OK;
        }
    }
    *waiting = IDENTITY2;
    int blanks = is_negligible(gate.m[1][0], 1) && is_negligible(gate.m[1][1], 1);
    if (self->dense[wire] >= 0 && !blanks) {
        const op *last = self->list->ops + self->dense[wire];
        put_after(last->matrix, &gate, wire != lowest_bit(last->targets));
        return NMC_OK;
    }
    flip = keep == KEEP_MONOMIAL &&
           squared(gate.m[1][0]) > MAX_TANGENT * MAX_TANGENT * squared(gate.m[0][0]);
    matrix2 upright = {{{gate.m[flip][0], gate.m[flip][1]}, {gate.m[!flip][0], gate.m[!flip][1]}}};
    op next = {.kind = OP_TURN, .targets = BIT(wire)};
    scalar after;
    if (blanks || !as_turn(&upright, is_blank, &next, &after)) {
        next = (op){.kind = OP_PAIRS, .targets = BIT(wire), .mask = BIT(wire), .blanks = blanks};
        next.load = 0.5;
        return wires_push(self, &next, &gate, sizeof gate);
    }
    TRY(wires_push(self, &next, NULL, 0));
    self->list->log_scale += log2(squared(upright.m[0][0])) / 2;
    if (keep == KEEP_NOTHING)
        return is_negligible(after - 1, 1) ? NMC_OK : push_phase(self, wire, after);
    *waiting = flip ? (matrix2){{{0, after}, {1, 0}}} : (matrix2){{{1, 0}, {0, after}}};
    return NMC_OK;
}

nmc_status wires_clear(wires *self, bits targets, bits reads, bits *flipped)
{
    *flipped = 0;
    EACH_BIT (wire, targets)
        TRY(wires_settle(self, (int)wire, KEEP_NOTHING));
    EACH_BIT (wire, reads) {
        TRY(wires_settle(self, (int)wire, KEEP_MONOMIAL));
        *flipped |= (bits)flip_of(self, (int)wire) << wire;
    }
    return NMC_OK;
}

/* A diagonal gate goes before the waiting ones, which only permute its entries. */
static nmc_status apply_phases(wires *self, const int pair[2], const scalar phases[4])
{
    for (int i = 0; i < 2; i++) {
        int bit = self->blank & BIT(pair[i]) ? flip_of(self, pair[i]) : -1;
        if (bit >= 0) { /* this qubit is in a basis state */
            matrix2 rest = {{{phases[bit << i], 0}, {0, phases[bit << i | 1 << !i]}}};
            wires_wait(self, pair[!i], &rest);
            return NMC_OK;
        }
    }
    if (is_negligible(over(times(phases[0], phases[3]), times(phases[1], phases[2])) - 1, 1)) {
        wires_wait(self, pair[0], &(matrix2){{{phases[0], 0}, {0, phases[1]}}});
        wires_wait(self, pair[1], &(matrix2){{{1, 0}, {0, over(phases[2], phases[0])}}});
        return NMC_OK;
    }
    bits both = BIT(pair[0]) | BIT(pair[1]), flipped;
    TRY(wires_clear(self, 0, both, &flipped));
    int flips = (int)(flipped >> pair[0] & 1) | (int)(flipped >> pair[1] & 1) << 1;
    scalar none = phases[flips], first = phases[flips ^ 1], second = phases[flips ^ 2];
    matrix2 own[2] = {{{{none, 0}, {0, first}}}, {{{1, 0}, {0, over(second, none)}}}};
    for (int i = 0; i < 2; i++) {
        self->waiting[pair[i]] = product2(self->waiting + pair[i], own + i);
        self->linked[pair[i]] |= BIT(pair[!i]);
    }
    scalar phase = over(times(none, phases[flips ^ 3]), times(first, second));
    return wires_push(self, &(op){.kind = OP_PHASE, .reads = both, .phase = phase}, NULL, 0);
}

nmc_status wires_apply(wires *self, int first, int second, matrix4 *gate, int *swaps)
{
    int pair[2] = {first, second};
    diagonal_form form;
    *swaps = 0;
    if (diagonalise(gate, &form)) {
        for (int i = 0; i < 2; i++)
            wires_wait(self, pair[i], form.before + i);
        TRY(apply_phases(self, pair, form.phases));
        for (int i = 0; i < 2; i++)
            wires_wait(self, pair[i], form.after + i);
        *swaps = form.swaps;
        return NMC_OK;
    }
    for (int i = 0; i < 2; i++) {
        put_before(gate, self->waiting + pair[i], i);
        self->waiting[pair[i]] = IDENTITY2;
    }
    normalise(self, gate, 4);
    *gate = first < second ? *gate : mirrored(gate);
    op next = {.kind = OP_DENSE, .targets = BIT(first) | BIT(second), .load = 0.25};
    return wires_push(self, &next, gate, sizeof *gate);
}

nmc_status wires_finish(wires *self, bits phased)
{
    EACH_BIT (wire, phased)
        TRY(wires_settle(self, (int)wire, KEEP_NOTHING));
    EACH_BIT (wire, phased)
        if (self->linked[wire])
            TRY(push_phase(self, (int)wire, 1));
    return NMC_OK;
}
