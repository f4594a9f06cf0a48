/* Multiplies each run of gates on the same two qubits into one block, and hands on the blocks. */
#include <string.h>

#include "statevector/wires.h"

enum { POLLED_STEPS = 4096 };

typedef struct {
    wires wires;
    int8_t *wire_of;
    int partner[MAX_QUBITS];   /* in the qubit's open block, or -1 */
    matrix4 block[MAX_QUBITS]; /* kept with its lower qubit, which is its first */
    matrix2 later[MAX_QUBITS]; /* the one-qubit gates since its last two-qubit gate */
} fuser;

static nmc_status close_block(fuser *self, int qubit)
{
    int other = self->partner[qubit], swaps;
    if (other < 0)
        return NMC_OK;
    int low = qubit < other ? qubit : other, high = qubit + other - low;
    int8_t first = self->wire_of[low], second = self->wire_of[high];
    TRY(wires_apply(&self->wires, first, second, self->block + low, &swaps));
    if (swaps)
        self->wire_of[low] = second, self->wire_of[high] = first;
    wires_wait(&self->wires, self->wire_of[low], self->later + low);
    wires_wait(&self->wires, self->wire_of[high], self->later + high);
    self->partner[low] = self->partner[high] = -1;
    return NMC_OK;
}

/* The entries of a gate on one or two qubits, into a zeroed matrix. */
static void write_matrix(const nmc_gates *gates, int32_t gate, scalar *entries)
{
    const int32_t *sites = gates->sites.sites + gates->sites.starts[gate];
    int width = gates->sites.starts[gate + 1] - gates->sites.starts[gate], rows = 1 << width;
    if (gates->offsets[gate] >= 0) {
        const double *from = gates->entries + 2 * gates->offsets[gate];
        int size = 1;
        for (int i = 0; i < width; i++)
            size <<= sites[i] % 4 == 0;
        for (int row = 0; row < rows; row++)
            for (int column = 0; column < size; column++, from += 2)
                entries[row * rows + row / size * size + column] = scalar_of(from[0], from[1]);
        return;
    }
    double half = gates->angles[gate] / 2, cosine = cos(half), sine = sin(half);
    for (int column = 0; column < rows; column++) {
        int row = column;
        scalar entry = scalar_of(0, -sine);
        for (int i = 0; i < width; i++) {
            int letter = sites[i] % 4;
            row ^= (letter == 1 || letter == 2) << i;
            entry = letter > 1 && column >> i & 1 ? -entry : entry;
            entry = letter == 2 ? scalar_of(-cimag(entry), creal(entry)) : entry;
        }
        entries[column * rows + column] = cosine;
        entries[row * rows + column] += entry;
    }
}

static void add_single(fuser *self, int qubit, const matrix2 *gate)
{
    if (self->partner[qubit] < 0) {
        wires_wait(&self->wires, self->wire_of[qubit], gate);
        return;
    }
    self->later[qubit] = product2(gate, self->later + qubit);
    wires_rescale(&self->wires, self->later + qubit, 2);
}

static nmc_status add_pair(fuser *self, int first, int second, matrix4 gate)
{
    int low = first < second ? first : second, high = first + second - low;
    gate = first == low ? gate : mirrored(&gate);
    if (self->partner[low] == high) {
        put_before(&gate, self->later + low, 0);
        put_before(&gate, self->later + high, 1);
        gate = product4(&gate, self->block + low);
        wires_rescale(&self->wires, &gate, 4);
    } else {
        TRY(close_block(self, low));
        TRY(close_block(self, high));
        self->partner[low] = high, self->partner[high] = low;
    }
    self->block[low] = gate;
    self->later[low] = self->later[high] = IDENTITY2;
    return NMC_OK;
}

static bits qubits_of(const nmc_gates *gates, int32_t gate)
{
    bits qubits = 0;
    for (int32_t i = gates->sites.starts[gate]; i < gates->sites.starts[gate + 1]; i++)
        qubits |= BIT(gates->sites.sites[i] / 4);
    return qubits;
}

/* Adds the first step, and perhaps more. `count` is how many there are, and then how many it took.
 */
static nmc_status add_steps(fuser *self, const nmc_gates *gates, const int32_t *steps,
                            size_t *count)
{
    int32_t gate = steps[0];
    const int32_t *sites = gates->sites.sites + gates->sites.starts[gate];
    bits qubits = qubits_of(gates, gate);
    size_t left = *count;
    *count = 1;
    if (count_bits(qubits) == 1) {
        matrix2 matrix = {{{0}}};
        write_matrix(gates, gate, (scalar *)&matrix);
        add_single(self, sites[0] / 4, &matrix);
    } else if (count_bits(qubits) == 2) {
        matrix4 matrix = {{{0}}};
        write_matrix(gates, gate, (scalar *)&matrix);
        return add_pair(self, sites[0] / 4, sites[1] / 4, matrix);
    } else if (qubits) {
        EACH_BIT (qubit, qubits)
            TRY(close_block(self, (int)qubit));
        if (gates->offsets[gate] >= 0)
            return wires_multiply(&self->wires, gates, gate);
        while (*count < left && *count < MAX_MERGED && gates->offsets[steps[*count]] < 0 &&
               qubits_of(gates, steps[*count]) == qubits)
            ++*count;
        return wires_rotate(&self->wires, gates, steps, count);
    }
    return NMC_OK;
}

static nmc_status end_qubit(fuser *self, int qubit, const double *endings)
{
    if (endings) {
        matrix2 ending;
        memcpy(&ending, endings + 8 * qubit, sizeof ending);
        add_single(self, qubit, &ending);
    }
    TRY(close_block(self, qubit));
    return wires_settle(&self->wires, self->wire_of[qubit], KEEP_PHASE);
}

nmc_status fuse(const nmc_vector_circuit *circuit, const nmc_vector *vector, arena *memory,
                const nmc_halt *halt, op_list *list)
{
    const nmc_gates *gates = circuit->gates;
    const int32_t *steps = circuit->steps;
    fuser self;
    wires_init(&self.wires, list, vector->blank, memory);
    self.wire_of = list->wire_of;
    for (int qubit = 0; qubit < MAX_QUBITS; qubit++)
        self.partner[qubit] = -1;
    /* A qubit's last op should come early in the list, so that it may soon leave the vector. */
    size_t ends[MAX_QUBITS];
    bits all = BIT(vector->shape.qubits) - 1, used = 0, phased = 0;
    for (size_t step = circuit->count; step-- && used != all;)
        EACH_BIT (qubit, qubits_of(gates, steps[step]) & ~used)
            used |= BIT(qubit), ends[qubit] = step + 1;
    EACH_BIT (qubit, circuit->endings ? all & ~used : 0)
        TRY(end_qubit(&self, (int)qubit, circuit->endings));
    for (size_t step = 0, round = 1, taken; step < circuit->count; step += taken, round++) {
        if (round % POLLED_STEPS == 0)
            TRY(nmc_poll(halt));
        taken = circuit->count - step;
        TRY(add_steps(&self, gates, steps + step, &taken));
        EACH_BIT (qubit, qubits_of(gates, steps[step]))
            if (ends[qubit] <= step + taken)
                TRY(end_qubit(&self, (int)qubit, circuit->endings));
    }
    EACH_BIT (qubit, (circuit->endings ? all : used) & ~circuit->unphased)
        phased |= BIT(self.wire_of[qubit]);
    return wires_finish(&self.wires, phased);
}
