/* Rotations and matrices on three or more qubits, as ops. */
#include "statevector/wires.h"

enum { MAX_PATTERN_BITS = 4 };

/* i^quarters · X^x Z^z, on wires. */
typedef struct {
    bits x, z;
    int quarters;
} pauli;

static pauli pauli_of(const wires *self, const nmc_gates *gates, int32_t gate)
{
    pauli string = {0};
    for (int32_t i = gates->sites.starts[gate]; i < gates->sites.starts[gate + 1]; i++) {
        int32_t letter = gates->sites.sites[i] % 4;
        bits wire = BIT(self->list->wire_of[gates->sites.sites[i] / 4]);
        string.x |= letter == 1 || letter == 2 ? wire : 0;
        string.z |= letter > 1 ? wire : 0;
        string.quarters += letter == 2;
    }
    return string;
}

static nmc_status push_pairs(wires *self, bits flips, bits mask, bits value, bits signs,
                             const matrix2 *matrix)
{
    op next = {.kind = OP_PAIRS, .targets = flips, .mask = mask, .value = value, .signs = signs};
    next.reads = (mask | signs) & ~flips;
    next.load = fabs(log2(mean_square(matrix, 2)));
    return wires_push(self, &next, matrix, sizeof *matrix);
}

/* A cx from `control` to each of the targets. */
static nmc_status fan_out(wires *self, bits control, bits targets)
{
    while (targets) {
        bits some = nth_subset(BIT(NARROW_GATE) - 1, targets), mask = control | (some & -some);
        TRY(push_pairs(self, some, mask, control, 0, &(matrix2){{{0, 1}, {1, 0}}}));
        targets &= ~some;
    }
    return NMC_OK;
}

/* Rotations that flip the same wires mix each amplitude i with just one other. They do so by the
 * same matrix, up to a sign, wherever i agrees on the wires in which the strings differ. Most of
 * those matrices are the identity for the eight strings of a fermionic excitation. */
static nmc_status rotate_pairs(wires *self, const pauli *strings, const double *angles,
                               size_t count, bits differing)
{
    static const scalar POWERS[4] = {1, I, -1, -I};
    bits x = strings->x, pivot = x & -x, pattern = 0;
    differing &= ~pivot;
    matrix2 turns[MAX_MERGED];
    for (size_t k = 0; k < count; k++) {
        scalar sine = scalar_of(0, -sin(angles[k] / 2)), unit = POWERS[strings[k].quarters % 4];
        double cosine = cos(angles[k] / 2);
        turns[k] = (matrix2){{{cosine, times(sine, conj(unit))}, {times(sine, unit), cosine}}};
    }
    do {
        matrix2 all = IDENTITY2;
        for (size_t k = 0; k < count; k++) {
            matrix2 turn = turns[k];
            if (count_bits(pattern & (strings[k].z ^ strings->z)) % 2)
                turn.m[0][1] = -turn.m[0][1], turn.m[1][0] = -turn.m[1][0];
            all = product2(&turn, &all);
        }
        if (!is_negligible(all.m[0][0] - 1, 1) || !is_negligible(all.m[1][0], 1))
            TRY(push_pairs(self, x, differing | pivot, pattern, strings->z, &all));
    } while ((pattern = next_subset(pattern, differing)));
    return NMC_OK;
}

nmc_status wires_rotate(wires *self, const nmc_gates *gates, const int32_t *steps, size_t *count)
{
    pauli strings[MAX_MERGED] = {pauli_of(self, gates, steps[0])};
    double angles[MAX_MERGED];
    bits x = strings->x, differing = 0, flipped;
    TRY(wires_clear(self, x, strings->z & ~x, &flipped));
    size_t taken = 0;
    for (; taken < *count; taken++) {
        pauli next = strings[taken] = pauli_of(self, gates, steps[taken]);
        bits wider = differing | (next.z ^ strings->z);
        if (next.x != x || count_bits(wider) > MAX_PATTERN_BITS || wider & ~x)
            break;
        differing = wider;
        angles[taken] = gates->angles[steps[taken]] * (count_bits(next.z & flipped) % 2 ? -1 : 1);
    }
    *count = taken;
    if (!x) {
        double half = 0;
        for (size_t k = 0; k < taken; k++)
            half += angles[k] / 2;
        op next = {.kind = OP_PARITY, .reads = strings->z, .signs = strings->z};
        next.phase = scalar_of(cos(half), -sin(half));
        return wires_push(self, &next, NULL, 0);
    }
    /* A tile holds only so many flipped wires. Between two fans of cx, one flips for the rest. */
    bits pivot = x & -x, rest = x & ~nth_subset(BIT(NARROW_GATE) - 1, x);
    for (size_t k = 0; k < taken; k++) {
        strings[k].x &= ~rest;
        strings[k].z ^= count_bits(strings[k].z & rest) % 2 ? pivot : 0;
    }
    TRY(fan_out(self, pivot, rest));
    TRY(rotate_pairs(self, strings, angles, taken, differing));
    return fan_out(self, pivot, rest);
}

static scalar entry_of(const wide_matrix *gate, size_t row, size_t column)
{
    const double *entry = gate->entries + 2 * ((row << gate->targets) + column);
    return scalar_of(entry[0], entry[1]);
}

/* Whether the gate is `factor` times the identity on all basis states but two, as one with many
 * controls is. Of any five diagonal entries, three are then that factor. */
static int moves_two_states(const wide_matrix *gate, scalar *factor, size_t states[2])
{
    if (gate->targets != gate->count || gate->count > NARROW_GATE)
        return 0;
    for (size_t guess = 0; guess < 3; guess++) {
        *factor = entry_of(gate, guess, guess);
        bits moved = 0;
        for (size_t row = 0; row < BIT(gate->count) && count_bits(moved) < 3; row++)
            for (size_t column = 0; column < BIT(gate->count); column++)
                if (!is_negligible(entry_of(gate, row, column) - (row == column ? *factor : 0),
                                   squared(*factor)))
                    moved |= BIT(row) | BIT(column);
        if (count_bits(moved) < 3 && *factor != 0) {
            states[0] = moved ? (size_t)lowest_bit(moved) : 0;
            states[1] =
                moved & (moved - 1) ? (size_t)lowest_bit(moved & (moved - 1)) : states[0] ^ 1;
            return 1;
        }
    }
    return 0;
}

static bits wires_in(const wide_matrix *gate, bits state)
{
    bits set = 0;
    EACH_BIT (i, state)
        set |= BIT(gate->wires[i]);
    return set;
}

nmc_status wires_multiply(wires *self, const nmc_gates *gates, int32_t number)
{
    wide_matrix gate = {.entries = gates->entries + 2 * gates->offsets[number]};
    for (int32_t i = gates->sites.starts[number]; i < gates->sites.starts[number + 1]; i++) {
        gate.targets += gates->sites.sites[i] % 4 == 0;
        gate.wires[gate.count++] = self->list->wire_of[gates->sites.sites[i] / 4];
    }
    bits all = wires_in(&gate, BIT(gate.count) - 1), flipped;
    scalar factor;
    size_t states[2];
    if (moves_two_states(&gate, &factor, states)) {
        matrix2 block;
        for (int i = 0; i < 4; i++)
            block.m[i / 2][i % 2] = over(entry_of(&gate, states[i / 2], states[i % 2]), factor);
        self->list->log_scale += log2(squared(factor)) / 2;
        bits flips = wires_in(&gate, states[0] ^ states[1]);
        TRY(wires_clear(self, flips, all & ~flips, &flipped));
        return push_pairs(self, flips, all, wires_in(&gate, states[0]) ^ flipped, 0, &block);
    }
    op next = {.kind = OP_MATRIX, .targets = wires_in(&gate, BIT(gate.targets) - 1)};
    next.reads = all & ~next.targets;
    double squares = 0, count = ldexp(1, gate.count + gate.targets);
    for (size_t i = 0; i < 2 * (size_t)count; i++)
        squares += gate.entries[i] * gate.entries[i];
    /* The last term keeps one tile of a pass to milliseconds, and its matrices to megabytes. */
    next.load = 1 + fabs(log2(ldexp(squares, -gate.count))) / 2 + count / 16384;
    TRY(wires_clear(self, next.targets, next.reads, &next.value));
    return wires_push(self, &next, &gate, sizeof gate);
}
