/* Reads a table's gates into a circuit. */
#include <stdlib.h>
#include <string.h>

#include "mps/circuit.h"

enum { MOST_FACTORS = 64 }; /* a longer product of decays could underflow */

/* matrix = m · matrix, with m on one bit of the index. Or, on the right, matrix = matrix · mᵀ. */
static void multiply_bit(cx *matrix, int width, int bit, qubit_matrix m, bool on_the_right)
{
    const int stride = 1 << (bit + (on_the_right ? 0 : width));
    for (int high = 0; high < 1 << 2 * width; high += 2 * stride)
        for (cx *a = matrix + high; a < matrix + high + stride; a++) {
            const cx zero = a[0], one = a[stride];
            a[0] = cx_dot(m.at[0], zero, m.at[1], one);
            a[stride] = cx_dot(m.at[2], zero, m.at[3], one);
        }
}

void circuit_multiply_pair(const cx *factor, cx *matrix)
{
    cx product[16];
    for (int i = 0; i < 16; i++) {
        const cx *row = factor + (i & 12), *column = matrix + (i & 3);
        product[i] = cx_add(cx_dot(row[0], column[0], row[1], column[4]),
                            cx_dot(row[2], column[8], row[3], column[12]));
    }
    memcpy(matrix, product, sizeof product);
}

/* The next gate is drawn up beyond the ends of the lists: its legs' qubits, and its entries. */
static void append(circuit *self, int width, bool is_rotation)
{
    self->gates[self->gate_count] =
        (circuit_gate){width, self->leg_count, is_rotation, self->entry_count, 1};
    for (int i = 0; i < width; i++) {
        circuit_leg *leg = self->legs + self->leg_count;
        circuit_wire *wire = self->wires + leg->qubit;
        leg->gate = self->gate_count, leg->next = -1;
        *(wire->last < 0 ? &wire->first : &self->legs[wire->last].next) = self->leg_count;
        wire->last = self->leg_count++;
    }
    self->gate_count++;
    self->entry_count += is_rotation ? 2 + 4 * (size_t)width : (size_t)1 << 2 * width;
}

/* The last gate on a qubit, if there is one that may take another factor. */
static circuit_gate *open_gate(const circuit *self, int qubit)
{
    const int leg = self->wires[qubit].last;
    circuit_gate *gate = leg < 0 ? NULL : self->gates + self->legs[leg].gate;
    return gate && gate->factors < MOST_FACTORS ? gate : NULL;
}

static qubit_matrix in_frame(const circuit_wire *wire, qubit_matrix m)
{
    if (!wire->is_turned)
        return m;
    return qubit_times(qubit_adjoint(wire->frame), qubit_times(m, wire->frame));
}

static void add_one(circuit *self, int qubit, qubit_matrix m)
{
    circuit_wire *wire = self->wires + qubit;
    qubit_matrix frame = qubit_times(m, wire->frame);
    if (qubit_make_unitary(&frame)) {
        wire->frame = frame, wire->is_turned = true;
        return;
    }
    m = in_frame(wire, m);
    circuit_gate *last = open_gate(self, qubit);
    const circuit_leg *legs = last ? self->legs + last->leg : NULL;
    /* A distant gate is left alone, as it may lose an axis by which it can join others. */
    if (last && last->width <= 2 && legs[last->width - 1].qubit <= legs[0].qubit + 1) {
        multiply_bit(self->entries + last->entry, last->width, qubit - legs[0].qubit, m, false);
        last->factors++;
        return;
    }
    self->legs[self->leg_count].qubit = qubit;
    memcpy(self->entries + self->entry_count, m.at, sizeof m);
    append(self, 1, false);
}

static void add_matrix(circuit *self, int width)
{
    const circuit_leg *legs = self->legs + self->leg_count;
    circuit_gate *last = open_gate(self, legs[0].qubit);
    if (width == 2 && last && last->width == 2 && last == open_gate(self, legs[1].qubit)) {
        circuit_multiply_pair(self->entries + self->entry_count, self->entries + last->entry);
        last->factors++;
    } else {
        append(self, width, false);
    }
}

/* While a gate is drawn up, each leg's `run` holds its letter or its bit. */
static int by_qubit(const void *a, const void *b)
{
    return ((const circuit_leg *)a)->qubit - ((const circuit_leg *)b)->qubit;
}

static void read_matrix(circuit *self, int width, const cx *source)
{
    const circuit_leg *legs = self->legs + self->leg_count;
    if (width == 1) {
        add_one(self, legs[0].qubit, (qubit_matrix){{source[0], source[1], source[2], source[3]}});
        return;
    }
    cx *matrix = self->entries + self->entry_count;
    int old[1 << MAX_MATRIX_QUBITS] = {0};
    for (int index = 0; index < 1 << width; index++)
        for (int bit = 0; bit < width; bit++)
            old[index] |= (index >> bit & 1) << legs[bit].run;
    for (int i = 0; i < 1 << 2 * width; i++)
        matrix[i] = source[old[i >> width] << width | old[i & ((1 << width) - 1)]];
    for (int bit = 0; bit < width; bit++) {
        const circuit_wire *wire = self->wires + legs[bit].qubit;
        const cx *f = wire->frame.at;
        if (wire->is_turned) {
            multiply_bit(matrix, width, bit, qubit_adjoint(wire->frame), false);
            multiply_bit(matrix, width, bit, (qubit_matrix){{f[0], f[2], f[1], f[3]}}, true);
        }
    }
    add_matrix(self, width);
}

static void read_rotation(circuit *self, int width, double real, double imaginary)
{
    const circuit_leg *legs = self->legs + self->leg_count;
    /* cos(θ/2) and -i sin(θ/2), both divided by the cosh of the imaginary part. */
    const double c = cos(real / 2), s = sin(real / 2), t = imaginary ? tanh(imaginary / 2) : 0;
    const cx a = {c, -s * t}, b = {c * t, -s};
    if (width == 1) {
        qubit_matrix m = qubit_pauli(legs[0].run);
        for (int i = 0; i < 4; i++)
            m.at[i] = cx_add(cx_times(b, m.at[i]), cx_scale(a, i % 3 == 0));
        add_one(self, legs[0].qubit, m);
        return;
    }
    if (cx_square(a) < 1e-30) { /* a product of Paulis */
        for (int i = 0; i < width; i++)
            add_one(self, legs[i].qubit, qubit_pauli(legs[i].run));
        return;
    }
    cx *entries = self->entries + self->entry_count;
    qubit_matrix pair[2];
    for (int i = 0; i < width; i++) {
        pair[i % 2] = in_frame(self->wires + legs[i].qubit, qubit_pauli(legs[i].run));
        memcpy(entries + 2 + 4 * i, pair[i % 2].at, sizeof *pair);
    }
    if (width > 2) {
        entries[0] = a, entries[1] = b;
        append(self, width, true);
        return;
    }
    for (int i = 0; i < 16; i++) {
        const int row = i / 4, column = i % 4;
        cx product =
            cx_times(pair[0].at[row % 2 * 2 + column % 2], pair[1].at[(row & 2) + column / 2]);
        entries[i] = cx_add(cx_times(b, product), cx_scale(a, row == column));
    }
    add_matrix(self, 2);
}

static nmc_status allocate(circuit *self, int size, const nmc_gates *gates, const int32_t *steps,
                           int count)
{
    size_t legs = 1, entries = 1;
    for (int i = 0; i < count; i++) {
        const size_t width =
            (size_t)(gates->sites.starts[steps[i] + 1] - gates->sites.starts[steps[i]]);
        const bool is_matrix = gates->offsets[steps[i]] >= 0;
        if (is_matrix && width > MAX_MATRIX_QUBITS)
            return NMC_BAD_ARGUMENT;
        legs += width;
        entries += is_matrix || width < 2 ? (size_t)1 << 2 * width : 8 + 4 * width;
    }
    self->gates = malloc(legs * sizeof *self->gates);
    self->legs = malloc(legs * sizeof *self->legs);
    self->runs = malloc(legs * sizeof *self->runs);
    self->wires = malloc((size_t)size * sizeof *self->wires);
    self->entries = malloc(entries * sizeof *self->entries);
    if (!self->gates || !self->legs || !self->runs || !self->wires || !self->entries)
        return NMC_NO_MEMORY;
    for (int q = 0; q < size; q++)
        self->wires[q] = (circuit_wire){qubit_pauli(0), false, -1, -1};
    return NMC_OK;
}

nmc_status circuit_create(circuit *self, int size, const nmc_gates *gates, const double *imaginary,
                          const int32_t *places, const int32_t *steps, int count)
{
    *self = (circuit){0};
    nmc_status status = allocate(self, size, gates, steps, count);
    for (const int32_t *step = steps; !status && step < steps + count; step++) {
        const int32_t *sites = gates->sites.sites + gates->sites.starts[*step];
        const int64_t offset = gates->offsets[*step];
        circuit_leg *legs = self->legs + self->leg_count;
        int width = 0;
        bool ascends = true;
        for (int i = 0; i < gates->sites.starts[*step + 1] - gates->sites.starts[*step]; i++) {
            if (offset < 0 && sites[i] % 4 == 0)
                continue;
            legs[width] =
                (circuit_leg){.qubit = places[sites[i] / 4], .run = offset < 0 ? sites[i] % 4 : i};
            ascends &= !width || legs[width - 1].qubit < legs[width].qubit;
            width++;
        }
        if (!ascends)
            qsort(legs, (size_t)width, sizeof *legs, by_qubit);
        if (width && offset >= 0)
            read_matrix(self, width, (const cx *)gates->entries + offset);
        else if (width)
            read_rotation(self, width, gates->angles[*step], imaginary ? imaginary[*step] : 0);
    }
    if (!status)
        circuit_find_runs(self, size);
    return status;
}

void circuit_free(circuit *self)
{
    free(self->gates);
    free(self->legs);
    free(self->runs);
    free(self->wires);
    free(self->entries);
}
