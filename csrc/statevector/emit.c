/* The sweeps of each kind of op, and the work that they take. */
#include "statevector/pass.h"

/* Adds a sweep that touches a `share` of the amplitudes, with so many multiplications for each. */
static nmc_status add_sweep(pass *self, sweep_kind kind, double share, double multiplications,
                            sweep **added)
{
    if (self->count == self->capacity) {
        self->capacity = 2 * self->capacity + 64;
        RESIZE(self->memory.heap, self->sweeps, self->count, self->capacity);
    }
    *added = self->sweeps + self->count++;
    (*added)->kind = kind;
    self->work.swept += share;
    self->work.multiplications += share * multiplications;
    return NMC_OK;
}

static bits slots_of(const pass *self, bits wires)
{
    bits slots = 0;
    EACH_BIT (wire, wires)
        slots |= self->slot_of[wire] == ABSENT ? 0 : BIT(self->slot_of[wire]);
    return slots;
}

static scalar link_of(const pass *self, int wire, int other)
{
    return self->linked[wire] & BIT(other) ? self->links[wire][other] : 1;
}

nmc_status emit_turns(pass *self, const op *const *turns, int count)
{
    int wires[MAX_TURNS];
    bits targets = 0, others = 0;
    for (int k = 0; k < count; k++) {
        wires[k] = lowest_bit(turns[k]->targets);
        targets |= BIT(wires[k]);
        others |= self->linked[wires[k]];
    }
    bits slots = slots_of(self, others & ~targets);
    twiddle *twiddles, *next;
    TAKE(&self->memory, twiddles, 1 + count_bits(slots));
    (next = twiddles)->slot = 0;
    next->phases[0] = 1;
    for (int k = 0; k < count; k++)
        for (int b = 0; b < 1 << k; b++) {
            scalar phase = times(next->phases[b], turns[k]->phase);
            EACH_BIT (j, (bits)b)
                phase = times(phase, link_of(self, wires[k], wires[j]));
            next->phases[b | 1 << k] = phase;
        }
    EACH_BIT (slot, slots) {
        (++next)->slot = BIT(slot);
        next->phases[0] = 1;
        for (int k = 0; k < count; k++)
            for (int b = 0; b < 1 << k; b++)
                next->phases[b | 1 << k] =
                    times(next->phases[b], link_of(self, wires[k], self->wire_in[slot]));
    }
    EACH_BIT (other, others)
        self->linked[other] &= ~targets;
    int lane_bits = self->vector->lane_bits, chunk_bits = self->tiles.size - lane_bits;
    int unlinked = chunk_bits - count - count_bits(slots >> lane_bits & (BIT(chunk_bits) - 1));
    double twiddling = (4 - 4.0 / (1 << count)) * (1 + 1.0 / (1 << unlinked));
    sweep *added;
    TRY(add_sweep(self, SWEEP_TURNS, 1, twiddling + 2 * count, &added));
    added->count = count;
    added->turns.twiddles = twiddles;
    added->turns.twiddle_count = 1 + count_bits(slots);
    for (int k = 0; k < count; k++) {
        added->slots[k] = self->slot_of[wires[k]];
        added->turns.tangents[k] = turns[k]->tangent;
        self->linked[wires[k]] = 0;
    }
    self->vector->blank &= ~targets;
    self->work.roundings += count;
    return NMC_OK;
}

/* Applies the phases that wait on these wires, by turns through no angle. */
static nmc_status unlink(pass *self, bits wires)
{
    op turns[MAX_TURNS];
    const op *group[MAX_TURNS];
    int count = 0;
    EACH_BIT (wire, wires) {
        if (!self->linked[wire])
            continue;
        turns[count] = (op){.targets = BIT(wire), .phase = 1};
        group[count] = turns + count;
        if (++count == MAX_TURNS) {
            TRY(emit_turns(self, group, count));
            count = 0;
        }
    }
    return count ? emit_turns(self, group, count) : NMC_OK;
}

/* `where` has the masks of an OP_PAIRS. */
static nmc_status emit_pairs(pass *self, const op *where, const matrix2 *even, const matrix2 *odd)
{
    bits value = slots_of(self, where->value), mask = slots_of(self, where->mask);
    if (count_bits(value) < count_bits(where->value)) /* it waits for a 1 on a blank wire */
        return NMC_OK;
    matrix2 *matrices;
    TAKE(&self->memory, matrices, 2);
    matrices[0] = *even, matrices[1] = *odd;
    sweep *added;
    TRY(add_sweep(self, SWEEP_PAIRS, ldexp(2, -count_bits(mask >> self->vector->lane_bits)), 8,
                  &added));
    added->pairs.flips = slots_of(self, where->targets);
    added->pairs.mask = mask;
    added->pairs.value = value;
    added->pairs.signs = slots_of(self, where->signs);
    added->pairs.matrices = matrices;
    return NMC_OK;
}

/* Any wire serves to pair the amplitudes. */
static nmc_status emit_parity(pass *self, const op *next)
{
    bits wire = BIT(self->wire_in[self->tiles.size - 1]);
    scalar own = next->phase, other = next->signs & wire ? conj(own) : own;
    matrix2 even = {{{own, 0}, {0, other}}}, odd = {{{conj(own), 0}, {0, conj(other)}}};
    return emit_pairs(self, &(op){.targets = wire, .mask = wire, .signs = next->signs}, &even,
                      &odd);
}

/* A gate that keeps parity is two small ones, and one of those is often the identity. */
static nmc_status emit_dense(pass *self, const op *next)
{
    const matrix4 *gate = next->matrix;
    bits first = next->targets & -next->targets;
    if (!only_flips(gate, 3)) {
        sweep *added;
        TRY(add_sweep(self, SWEEP_DENSE, 1, 12, &added));
        added->slots[0] = self->slot_of[lowest_bit(first)];
        added->slots[1] = self->slot_of[lowest_bit(next->targets ^ first)];
        added->dense = gate;
        return NMC_OK;
    }
    scalar unit = is_phase(gate->m[0][0]) ? gate->m[0][0] : 1;
    for (int state = 0; state < 2; state++) {
        matrix2 block;
        int acts = 0;
        for (int i = 0; i < 4; i++) {
            block.m[i / 2][i % 2] = over(gate->m[state ^ i / 2 * 3][state ^ i % 2 * 3], unit);
            acts |= !is_negligible(block.m[i / 2][i % 2] - (i % 3 == 0), 1);
        }
        op where = {.targets = next->targets, .mask = next->targets, .value = state ? first : 0};
        if (acts)
            TRY(emit_pairs(self, &where, &block, &block));
    }
    return NMC_OK;
}

static nmc_status emit_matrix(pass *self, const op *next)
{
    const wide_matrix *gate = next->matrix;
    sweep *added;
    /* Entries that differ from lane to lane are loaded one by one. */
    TRY(add_sweep(self, SWEEP_MATRIX, 2, ldexp(gate->targets < 2 ? 12 : 2, gate->targets), &added));
    added->count = gate->targets;
    added->matrix.selectors = gate->count - gate->targets;
    added->matrix.flipped = 0;
    for (int k = 0; k < gate->count; k++) {
        added->slots[k] = self->slot_of[gate->wires[k]];
        if (next->value & BIT(gate->wires[k]))
            added->matrix.flipped |= BIT(k - gate->targets);
    }
    added->matrix.entries = gate->entries;
    self->work.roundings += sqrt(ldexp(1, gate->targets));
    if (!self->vector->shape.is_double && self->vector->data) {
        size_t count = BIT(1 + gate->count + gate->targets);
        float *entries;
        TAKE(&self->memory, entries, count);
        for (size_t i = 0; i < count; i++)
            entries[i] = (float)gate->entries[i];
        added->matrix.entries = entries;
    }
    return NMC_OK;
}

nmc_status emit_op(pass *self, const op *next)
{
    if (next->kind == OP_PHASE) {
        int a = lowest_bit(next->reads), b = lowest_bit(next->reads & ~BIT(a));
        self->links[a][b] = self->links[b][a] = times(link_of(self, a, b), next->phase);
        self->linked[a] |= BIT(b), self->linked[b] |= BIT(a);
        self->work.roundings += 0.5;
        return NMC_OK;
    }
    TRY(unlink(self, next->targets));
    bits *blank = &self->vector->blank;
    *blank = next->blanks ? *blank | next->targets : *blank & ~next->targets;
    self->work.roundings += 1;
    switch (next->kind) {
    case OP_PARITY: return emit_parity(self, next);
    case OP_DENSE: return emit_dense(self, next);
    case OP_MATRIX: return emit_matrix(self, next);
    default: {
        matrix2 odd = *(const matrix2 *)next->matrix;
        odd.m[0][1] = -odd.m[0][1], odd.m[1][0] = -odd.m[1][0];
        return emit_pairs(self, next, next->matrix, &odd);
    }
    }
}

nmc_status emit_exchange(pass *self, int lane, const int *slots, int count)
{
    sweep *added;
    TRY(add_sweep(self, SWEEP_EXCHANGE, 1, 0, &added));
    added->count = count;
    added->lane = lane;
    for (int k = 0; k < count; k++, lane++) {
        int8_t leaving = self->wire_in[lane], entering = self->wire_in[slots[k]];
        self->wire_in[lane] = entering, self->slot_of[entering] = (int8_t)lane;
        self->wire_in[slots[k]] = leaving;
        added->slots[k] = self->slot_of[leaving] = (int8_t)slots[k];
    }
    return NMC_OK;
}
