/* Puts numbers in a plan's slots, and fuses each run of one-qubit gates. */
#include <math.h>
#include <string.h>

#include "pauli/support/gates.h"

typedef struct {
    gate first;
    double *product; /* of the run so far, once it holds two gates */
} pending;

void rotation_matrix(const gate *rotation, double *matrix)
{
    size_t size = dimension(rotation->width), axis = 0;
    for (int32_t site = 0; site < rotation->width; site++)
        axis |= (size_t)rotation->letters[site] << 2 * site;
    double cosine = cos(rotation->value), sine = sin(rotation->value);
    memset(matrix, 0, size * size * sizeof *matrix);
    for (size_t a = 0; a < size; a++) {
        unsigned phase = product_phase(axis, a);
        matrix[a * size + a] = phase & 1 ? cosine : 1;
        if (phase & 1)
            matrix[a * size + (a ^ axis)] = sine * sign_of(phase + 1);
    }
}

static const double *matrix_of(const gate *g, double *buffer)
{
    if (g->kind == NMC_OP_MATRIX)
        return g->matrix;
    rotation_matrix(g, buffer);
    return buffer;
}

/* `earlier` comes before the run in time, so it multiplies from the right. */
static nmc_status extend(pending *run, const gate *earlier, arena *memory)
{
    double buffer[16], left[16];
    if (!run->product) {
        TAKE(memory, run->product, 16);
        memcpy(run->product, matrix_of(&run->first, buffer), sizeof left);
        run->first.kind = NMC_OP_MATRIX;
        run->first.matrix = run->product;
    }
    const double *right = matrix_of(earlier, buffer);
    memcpy(left, run->product, sizeof left);
    for (int a = 0; a < 16; a += 4)
        for (int b = 0; b < 4; b++)
            run->product[a + b] = left[a] * right[b] + left[a + 1] * right[4 + b] +
                                  left[a + 2] * right[8 + b] + left[a + 3] * right[12 + b];
    return NMC_OK;
}

static void flush(pending *run, gate *gates, int32_t *length)
{
    if (run->first.width)
        gates[(*length)++] = run->first;
    run->first.width = 0;
    run->product = NULL;
}

nmc_status bind_gates(const nmc_plan *plan, const nmc_point *point, arena *memory, gate **gates,
                      int32_t *length)
{
    pending *runs;
    TAKE(memory, runs, plan->qubits);
    TAKE(memory, *gates, plan->length);
    memset(runs, 0, (size_t)plan->qubits * sizeof *runs);
    *length = 0;
    for (int32_t i = 0; i < plan->length; i++) {
        gate g = plan->gates[i];
        if (g.kind != NMC_OP_READ && g.slot >= 0)
            g.value = point->row[g.slot];
        if (g.width == 1 && (g.kind == NMC_OP_MATRIX || g.kind == NMC_OP_ROTATION)) {
            pending *run = &runs[g.qubits[0]];
            if (run->first.width)
                TRY(extend(run, &g, memory));
            else
                run->first = g;
            if (g.retires)
                flush(run, *gates, length);
            continue;
        }
        for (int32_t site = 0; site < g.width; site++)
            flush(&runs[g.qubits[site]], *gates, length);
        (*gates)[(*length)++] = g;
    }
    for (int32_t q = 0; q < plan->qubits; q++)
        flush(&runs[q], *gates, length);
    return NMC_OK;
}

nmc_status bind_gates_apart(const nmc_plan *plan, const double *row, arena *memory, gate **gates)
{
    TAKE(memory, *gates, plan->length);
    for (int32_t i = 0; i < plan->length; i++) {
        gate *g = *gates + i;
        *g = plan->gates[i];
        if (g->kind != NMC_OP_READ && g->slot >= 0)
            g->value = row[g->slot];
    }
    return NMC_OK;
}
