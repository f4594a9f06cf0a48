/* Finds the axes of a circuit's gates, and so its runs.
 *
 * Seen from one qubit, a gate is a table of 2 by 2 blocks, each a sum of I, X, Y and Z with complex
 * weights. The real and the imaginary weights of X, Y and Z are two vectors. The gate commutes with
 * the Pauli operator along an axis just if all its blocks' vectors lie along that axis. */
#include "mps/circuit.h"

/* Squared, and relative to the gate. Deviations below it are taken for rounding. */
static const double TOLERANCE = 1e-27;

static double square_of(qubit_axis v) { return v.x * v.x + v.y * v.y + v.z * v.z; }

/* Writes the vectors, and returns their number. `scale` gets the blocks' squared norm. */
static int vectors_of(const circuit *self, int leg, qubit_axis *vectors, double *scale)
{
    const circuit_gate *gate = self->gates + self->legs[leg].gate;
    const cx *entries = self->entries + gate->entry;
    int width = gate->width, bit = leg - gate->leg, count = 0;
    if (gate->is_rotation)
        entries += 2 + 4 * bit, width = 1, bit = 0;
    const int across = 1 << bit, down = across << width;
    *scale = 0;
    for (int i = 0; i < 1 << 2 * width; i++) {
        *scale += cx_square(entries[i]);
        if (i & (across | down))
            continue;
        const cx x = cx_add(entries[i + across], entries[i + down]);
        const cx y = cx_subtract(entries[i + across], entries[i + down]); /* times i */
        const cx z = cx_subtract(entries[i], entries[i + across + down]);
        vectors[count++] = (qubit_axis){x.re, -y.im, z.re};
        vectors[count++] = (qubit_axis){x.im, y.re, z.im};
    }
    return count;
}

static bool lie_along(const qubit_axis *vectors, int count, double scale, qubit_axis a)
{
    double across = 0;
    for (const qubit_axis *v = vectors; v < vectors + count; v++)
        across += square_of((qubit_axis){v->y * a.z - v->z * a.y, v->z * a.x - v->x * a.z,
                                         v->x * a.y - v->y * a.x});
    return square_of(a) > 0 && across <= TOLERANCE * scale;
}

static qubit_axis axis_of(const qubit_axis *vectors, int count, double scale)
{
    qubit_axis longest = {0, 0, 1e-100};
    for (int i = 0; i < count; i++)
        longest = square_of(vectors[i]) > square_of(longest) ? vectors[i] : longest;
    const double length = sqrt(square_of(longest));
    const qubit_axis axis = {longest.x / length, longest.y / length, longest.z / length};
    return lie_along(vectors, count, scale, axis) ? axis : (qubit_axis){0, 0, 0};
}

void circuit_find_runs(circuit *self, int size)
{
    qubit_axis vectors[1 << (2 * MAX_MATRIX_QUBITS - 1)];
    for (int qubit = 0; qubit < size; qubit++) {
        circuit_run *run = NULL;
        for (int leg = self->wires[qubit].first; leg >= 0; leg = self->legs[leg].next) {
            double scale;
            const int count = vectors_of(self, leg, vectors, &scale);
            if (!run || !lie_along(vectors, count, scale, run->axis)) {
                if (run)
                    run->next = leg;
                run = self->runs + self->run_count++;
                *run = (circuit_run){axis_of(vectors, count, scale), 0, -1};
            }
            run->count++;
            self->legs[leg].run = self->run_count - 1;
        }
    }
}
