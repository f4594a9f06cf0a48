/* Reads the steps into blocks, and counts what they cost as written. */
#include <stdlib.h>
#include <string.h>

#include "api.h"
#include "blocks.h"
#include "noise.h"
#include "reread.h"
#include "swept.h"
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

/* A place in the steps' arrays. */
typedef struct {
    int32_t step, operation, site, angle;
} cursor;

struct nmc_simplifier {
    heap memory;
    node_list circuit;
    nmc_steps steps;
    prepared_type *types;
    cursor at;
    double slack;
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
    return nodes_init(&self->circuit, self->steps.qubits, &self->memory);
}

nmc_status nmc_simplifier_create(const nmc_steps *steps, int from_zero, double slack,
                                 size_t max_memory, nmc_simplifier **simplifier)
{
    nmc_simplifier *self = *simplifier = calloc(1, sizeof *self);
    if (!self)
        return NMC_NO_MEMORY;
    heap_init(&self->memory, max_memory);
    self->steps = *steps;
    nmc_status status = prepare(self);
    self->circuit.from_zero = from_zero;
    self->circuit.slack = self->slack = slack;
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

static int has_angle(const nmc_gate_type *type)
{
    return type->kind == NMC_GATE_ROTATION || type->kind == NMC_GATE_SWEPT;
}

static void pass_operation(const nmc_gate_type *type, cursor *at)
{
    at->operation++;
    at->site += type->width;
    at->angle += has_angle(type);
}

typedef struct {
    cursor end;
    int may_merge, has_pair_noise;
} step_survey;

static step_survey survey_step(const nmc_simplifier *self)
{
    const nmc_steps *steps = &self->steps;
    step_survey found = {self->at, 1, 0};
    double angle = 0, noise = 0;
    int is_swept = 0, is_noisy = 0;
    for (int32_t number; (number = steps->type_of[found.end.operation]) >= 0;) {
        const nmc_gate_type *type = &steps->types[number];
        found.may_merge &= type->kind < NMC_GATE_RESET;
        found.has_pair_noise |= type->kind == NMC_GATE_NOISE && type->width == 2;
        is_swept |= type->kind == NMC_GATE_SWEPT;
        is_noisy |= type->kind == NMC_GATE_NOISE;
        *(type->kind == NMC_GATE_NOISE ? &noise : &angle) +=
            has_angle(type) ? fabs(steps->angles[found.end.angle]) : self->types[number].size;
        pass_operation(type, &found.end);
    }
    for (int32_t site = self->at.site; site < found.end.site; site++)
        found.may_merge &= steps->wires[site] < steps->qubits;
    found.may_merge &= !(is_swept && is_noisy) &&
                       noise <= STRONG_NOISE * (angle > 0 ? fmin(angle, QUARTER_TURN) : 1);
    return found;
}

static nmc_status read_rotation(nmc_simplifier *self, const nmc_gate_type *type, int is_noisy)
{
    const int32_t *wires = self->steps.wires + self->at.site, *letters = type->letters;
    double angle = self->steps.angles[self->at.angle], quarters = angle / QUARTER_TURN;
    int is_single = type->kind == NMC_GATE_ROTATION && type->width == 1;
    int is_plain = is_single && fabs(quarters - rint(quarters)) < ROUNDING;
    self->result.cost_before += is_plain ? PLAIN_COST : 1;
    self->result.entangling_before += type->width == 2;
    if (type->kind == NMC_GATE_SWEPT)
        return add_swept(&self->circuit, wires, type->width, letters, (int32_t)angle,
                         self->at.step);
    if (is_single) {
        nodes_turn(&self->circuit, wires[0], turn_about(unit_vector(letters[0] - 1), angle));
        return NMC_OK;
    }
    decomposition gate = kak_of_rotation(letters[0] - 1, letters[1] - 1, angle);
    return add_gate(&self->circuit, wires, &gate, is_noisy, self->at.step);
}

static nmc_status read_operation(nmc_simplifier *self, int32_t number, int is_noisy)
{
    const nmc_gate_type *type = &self->steps.types[number];
    const prepared_type *prepared = &self->types[number];
    const int32_t *wires = self->steps.wires + self->at.site;
    if (has_angle(type))
        return read_rotation(self, type, is_noisy);
    self->result.cost_before += prepared->cost;
    self->result.entangling_before += prepared->entangling;
    if (type->kind == NMC_GATE_NOISE)
        return add_noise(&self->circuit, wires, type->width, prepared->noise, self->at.step);
    if (type->width == 2)
        return add_gate(&self->circuit, wires, &prepared->gate, is_noisy, self->at.step);
    nodes_turn(&self->circuit, wires[0], prepared->gate.after[0]);
    return NMC_OK;
}

static nmc_status pin(nmc_simplifier *self, int32_t wire, int32_t origin, int32_t site)
{
    node new = {.kind = NODE_PIN, .width = 1, .origin = origin, .site = site};
    new.core.frames[0] = NO_TURN;
    return nodes_append(&self->circuit, &wire, new);
}

static nmc_status keep_step(nmc_simplifier *self, cursor end)
{
    const nmc_steps *steps = &self->steps;
    node_list *circuit = &self->circuit;
    cursor at = self->at;
    int is_alone = end.operation == at.operation + 1;
    for (int32_t site = at.site; site < end.site; site++)
        is_alone &= steps->wires[site] < steps->qubits;
    int32_t kind = is_alone ? steps->types[steps->type_of[at.operation]].kind : NMC_GATE_OTHER;
    int32_t wire = steps->wires[at.site];
    if (kind == NMC_GATE_RESET && circuit->from_zero &&
        circuit->last[circuit->track_of[wire]] == NO_NODE) {
        circuit->pending[wire] = NO_TURN;
        return NMC_OK;
    }
    for (int32_t site = at.site; site < end.site; site++)
        if (steps->wires[site] < steps->qubits)
            TRY(pin(self, steps->wires[site], at.step, site));
    self->result.cost_before++;
    node_kind kept = kind == NMC_GATE_TOFFOLI ? NODE_TOFFOLI : NODE_KEPT;
    return nodes_push(circuit, &(node){.kind = kept, .origin = at.step, .site = at.site});
}

nmc_status nmc_simplifier_read(nmc_simplifier *self, int32_t count)
{
    for (cursor *at = &self->at; count--; at->operation++, at->step++) {
        step_survey found = survey_step(self);
        if (!found.may_merge) {
            TRY(keep_step(self, found.end));
            *at = found.end;
        }
        for (int32_t number; (number = self->steps.type_of[at->operation]) >= 0;) {
            TRY(read_operation(self, number, found.has_pair_noise));
            pass_operation(&self->steps.types[number], at);
        }
    }
    return NMC_OK;
}

nmc_status nmc_simplifier_finish(nmc_simplifier *self, const int32_t *observed, int32_t count,
                                 nmc_simplified *result)
{
    for (int32_t i = 0; i < count; i++)
        TRY(pin(self, observed[i], self->at.step - 1, NO_SITE));
    TRY(reread(&self->circuit));
    TRY(write_circuit(&self->circuit, self->steps.wires, self->at.site, &self->result));
    self->result.error = self->slack - self->circuit.slack;
    *result = self->result;
    return NMC_OK;
}
