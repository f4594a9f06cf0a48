/* Reads the steps into blocks, and counts what they cost as written. */
#include <stdlib.h>
#include <string.h>

#include "api.h"
#include "noise.h"
#include "write.h"

/* Noise is strong if it shrinks the mean Pauli string by more than this times its gate's angle. It
 * may then make that gate a classical step of a Markov chain, so the two stay as they are. */
#define STRONG_NOISE 0.1

typedef struct {
    decomposition gate; /* of a unitary. On one qubit it is after[0] */
    double *noise;
    double size; /* a unitary's angles, or by how much noise shrinks the mean string */
    double cost;
    int entangling;
} prepared_type;

struct nmc_simplifier {
    heap memory;
    tolerance allowed;
    blocks circuit;
    nmc_steps steps;
    prepared_type *types;
    int32_t steps_read;
    int from_zero;
    nmc_simplified result;
};

static void prepare_one_qubit(const double *u, prepared_type *prepared)
{
    /* U = phase · (w - i x X - i y Y - i z Z). These are twice the phase times w, x, y and z. */
    const double parts[4][2] = {{u[0] + u[6], u[1] + u[7]},
                                {-u[3] - u[5], u[2] + u[4]},
                                {u[4] - u[2], u[5] - u[3]},
                                {u[7] - u[1], u[0] - u[6]}};
    quaternion gate;
    int largest = 0, kept_axes = 0;
    for (int i = 1; i < 4; i++)
        if (hypot(parts[i][0], parts[i][1]) > hypot(parts[largest][0], parts[largest][1]))
            largest = i;
    for (int i = 0; i < 4; i++)
        gate.at[i] = parts[i][0] * parts[largest][0] + parts[i][1] * parts[largest][1];
    prepared->gate.after[0] = gate = normalized(gate);
    for (int axis = 0; axis < 3; axis++)
        for (int i = 0; i < 3; i++)
            kept_axes += fabs(axis_of(gate, axis).at[i]) > 1 - ROUNDING;
    prepared->size = 2 * acos(fmin(fabs(gate.at[0]), 1));
    prepared->cost = kept_axes == 3 ? PLAIN_COST : kept_axes ? 1 : 2;
}

static nmc_status prepare_two_qubits(const double *unitary, prepared_type *prepared)
{
    pair_matrix matrix = kak_from_unitary(unitary);
    if (!kak_decompose(&matrix, &prepared->gate))
        return NMC_GIVEN_UP;
    prepared->entangling = prepared->gate.swaps;
    prepared->size = prepared->gate.swaps * QUARTER_TURN;
    for (int k = 0; k < 3; k++) {
        prepared->size += fabs(prepared->gate.core.angles[k]);
        prepared->entangling += fabs(prepared->gate.core.angles[k]) > ROUNDING;
    }
    prepared->cost = prepared->entangling;
    return NMC_OK;
}

static nmc_status prepare_noise(heap *memory, const nmc_gate_type *type, prepared_type *prepared)
{
    int size = noise_size(type->width);
    ALLOCATE(memory, prepared->noise, size * size);
    memcpy(prepared->noise, type->matrix, (size_t)(size * size) * sizeof *type->matrix);
    for (int a = 0; a < size; a++)
        prepared->size -= (prepared->noise[a * (size + 1)] -= 1) / (size - 1);
    prepared->cost = noise_is_diagonal(prepared->noise, type->width) ? PLAIN_COST : type->width;
    return NMC_OK;
}

static nmc_status prepare(nmc_simplifier *self)
{
    ALLOCATE_ZEROS(&self->memory, self->types, self->steps.type_count);
    for (int32_t i = 0; i < self->steps.type_count; i++) {
        const nmc_gate_type *type = &self->steps.types[i];
        if (type->kind == NMC_GATE_NOISE)
            TRY(prepare_noise(&self->memory, type, &self->types[i]));
        else if (type->kind == NMC_GATE_UNITARY && type->width == 2)
            TRY(prepare_two_qubits(type->matrix, &self->types[i]));
        else if (type->kind == NMC_GATE_UNITARY)
            prepare_one_qubit(type->matrix, &self->types[i]);
    }
    return blocks_init(&self->circuit, self->steps.qubits, &self->memory, &self->allowed);
}

nmc_status nmc_simplifier_create(const nmc_steps *steps, int from_zero, size_t max_memory,
                                 nmc_simplifier **simplifier)
{
    nmc_simplifier *self = *simplifier = calloc(1, sizeof *self);
    if (!self)
        return NMC_NO_MEMORY;
    heap_init(&self->memory, max_memory);
    self->allowed.left = TOTAL_TOLERANCE;
    self->steps = *steps;
    self->from_zero = from_zero;
    nmc_status status = prepare(self);
    if (status != NMC_OK) {
        nmc_simplifier_free(self);
        *simplifier = NULL;
    }
    return status;
}

void nmc_simplifier_free(nmc_simplifier *self)
{
    if (self)
        heap_destroy(&self->memory);
    free(self);
}

/* Whether a step may be merged with others. Also finds whether it has noise on two qubits. */
static int may_merge(const nmc_simplifier *self, int32_t step, int *is_noisy)
{
    const nmc_steps *steps = &self->steps;
    double angle = 0, noise = 0;
    for (int32_t site = steps->wire_starts[step]; site < steps->wire_starts[step + 1]; site++)
        if (steps->wires[site] >= steps->qubits)
            return 0;
    *is_noisy = 0;
    for (int32_t i = steps->starts[step]; i < steps->starts[step + 1]; i++) {
        const nmc_gate_type *type = &steps->types[steps->type_of[i]];
        if (type->kind == NMC_GATE_OTHER || isnan(steps->angles[i]))
            return 0;
        *(type->kind == NMC_GATE_NOISE ? &noise : &angle) +=
            self->types[steps->type_of[i]].size + fabs(steps->angles[i]);
        *is_noisy |= type->kind == NMC_GATE_NOISE && type->width == 2;
    }
    return noise <= STRONG_NOISE * (angle > 0 ? fmin(angle, QUARTER_TURN) : 1);
}

static nmc_status read_operation(nmc_simplifier *self, int32_t index, int32_t step, int is_noisy)
{
    const nmc_gate_type *type = &self->steps.types[self->steps.type_of[index]];
    const prepared_type *prepared = &self->types[self->steps.type_of[index]];
    const int32_t wires[2] = {self->steps.first_wire[index], self->steps.last_wire[index]};
    double angle = self->steps.angles[index];
    self->result.cost_before += prepared->cost;
    self->result.entangling_before += prepared->entangling;
    if (type->kind == NMC_GATE_NOISE)
        return blocks_noise(&self->circuit, wires, type->width, prepared->noise, step);
    if (type->kind == NMC_GATE_UNITARY && type->width == 2)
        return blocks_gate(&self->circuit, wires, &prepared->gate, is_noisy, step);
    if (type->kind == NMC_GATE_UNITARY) {
        blocks_turn(&self->circuit, wires[0], prepared->gate.after[0]);
        return NMC_OK;
    }
    if (type->width == 2) {
        decomposition gate = kak_of_rotation(type->letters[0] - 1, type->letters[1] - 1, angle);
        self->result.cost_before++;
        self->result.entangling_before++;
        return blocks_gate(&self->circuit, wires, &gate, is_noisy, step);
    }
    double quarters = angle / QUARTER_TURN;
    self->result.cost_before += fabs(quarters - rint(quarters)) < ROUNDING ? PLAIN_COST : 1;
    blocks_turn(&self->circuit, wires[0], turn_about(unit_vector(type->letters[0] - 1), angle));
    return NMC_OK;
}

static nmc_status keep_step(nmc_simplifier *self, int32_t step)
{
    const nmc_steps *steps = &self->steps;
    for (int32_t site = steps->wire_starts[step]; site < steps->wire_starts[step + 1]; site++)
        if (steps->wires[site] < steps->qubits)
            TRY(blocks_pin(&self->circuit, steps->wires[site], step, site));
    self->result.cost_before++;
    self->result.cost_after++;
    return blocks_keep(&self->circuit, step);
}

nmc_status nmc_simplifier_read(nmc_simplifier *self, int32_t count)
{
    for (int32_t end = self->steps_read + count; self->steps_read < end; self->steps_read++) {
        int32_t step = self->steps_read;
        int is_noisy;
        if (!may_merge(self, step, &is_noisy)) {
            TRY(keep_step(self, step));
            continue;
        }
        for (int32_t i = self->steps.starts[step]; i < self->steps.starts[step + 1]; i++)
            TRY(read_operation(self, i, step, is_noisy));
    }
    return NMC_OK;
}

nmc_status nmc_simplifier_finish(nmc_simplifier *self, const int32_t *observed, int32_t count,
                                 nmc_simplified *result)
{
    for (int32_t i = 0; i < count; i++)
        TRY(blocks_pin(&self->circuit, observed[i], self->steps_read - 1, NO_SITE));
    TRY(blocks_reread(&self->circuit, self->from_zero));
    TRY(write_blocks(&self->circuit, &self->steps, self->steps_read, &self->result));
    *result = self->result;
    return NMC_OK;
}
