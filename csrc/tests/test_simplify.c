/* Random circuits against a plain density matrix, a mirror, and the ways to run out of memory. */
#include <complex.h>
#include <math.h>
#include <string.h>

#include "check.h"
#include "simplify/api.h"

enum { QUBITS = 3, SIZE = 1 << 2 * QUBITS, MOST = 400, CX = 15, NOISE, OTHER, TYPES };

/* Control first. Types 0 to 14 are the rotations about the strings 1 to 15. */
static const double CX_UNITARY[32] = {[0] = 1, [14] = 1, [20] = 1, [26] = 1};
static const double DECAY[16] = {1, [5] = 0.99, [10] = 0.99, [12] = 0.0199, [15] = 0.9801};

typedef struct {
    nmc_gate_type types[TYPES];
    int32_t type_of[2 * MOST], wires[2 * MOST], steps, sites, rotations;
    double angles[MOST];
    double state[SIZE]; /* the expectation of each Pauli string */
} circuit;

static unsigned draw(unsigned count)
{
    static uint64_t seed = 1;
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (unsigned)(seed >> 33) % count;
}

static void start_in_zero(double *state)
{
    for (int s = 0; s < SIZE; s++)
        state[s] = ((s ^ s >> 1) & 0x15) == 0;
}

static void rotate(double *state, int code, const int32_t wires[2], double angle)
{
    int string = (code & 3) << 2 * wires[0] | (code > 3 ? code >> 2 << 2 * wires[1] : 0);
    double old[SIZE];
    memcpy(old, state, sizeof old);
    for (int s = 0; s < SIZE; s++) {
        double complex phase = I;
        for (int shift = 0; shift < 2 * QUBITS; shift += 2) {
            int a = string >> shift & 3, b = s >> shift & 3;
            phase *= !a || !b || a == b ? 1 : b == a % 3 + 1 ? I : -I;
        }
        if (cimag(phase) == 0)
            state[s] = cos(angle) * old[s] + sin(angle) * creal(phase) * old[s ^ string];
    }
}

static void transfer(double *state, const double *matrix, const int32_t wires[2], int width)
{
    double old[SIZE];
    int size = 1 << 2 * width, low = 2 * wires[0], high = 2 * wires[width - 1];
    memcpy(old, state, sizeof old);
    for (int s = 0; s < SIZE; s++) {
        int row = ((s >> low & 3) | (s >> high & 3) << 2) % size,
            rest = s & ~(3 << low | 3 << high);
        state[s] = 0;
        for (int b = 0; b < size; b++)
            state[s] += matrix[row * size + b] * old[rest | (b & 3) << low | b >> 2 << high];
    }
}

static void start(circuit *self)
{
    memset(self, 0, sizeof *self);
    for (int code = 1; code < 16; code++)
        self->types[code - 1] =
            (nmc_gate_type){NMC_GATE_ROTATION, 1 + (code > 3), {code & 3, code >> 2}, NULL};
    self->types[CX] = (nmc_gate_type){NMC_GATE_UNITARY, 2, {0}, CX_UNITARY};
    self->types[NOISE] = (nmc_gate_type){NMC_GATE_NOISE, 1, {0}, DECAY};
    self->types[OTHER] = (nmc_gate_type){NMC_GATE_OTHER, 1, {0}, NULL};
    start_in_zero(self->state);
}

static void append(circuit *self, int type, const int32_t wires[2], double angle)
{
    self->type_of[2 * self->steps] = type;
    self->type_of[2 * self->steps++ + 1] = -1;
    for (int i = 0; i < self->types[type].width; i++)
        self->wires[self->sites++] = wires[i];
    if (type < CX) {
        rotate(self->state, type + 1, wires, self->angles[self->rotations++] = angle);
    } else if (type == CX) {
        rotate(self->state, 3 + 4, wires, -M_PI / 2);
        rotate(self->state, 3, wires, M_PI / 2);
        rotate(self->state, 1, (int32_t[]){wires[1], 0}, M_PI / 2);
    } else {
        transfer(self->state, DECAY, wires, 1);
    }
}

static void run_result(const nmc_simplified *result, double *state)
{
    start_in_zero(state);
    for (const nmc_simple_op *op = result->ops; op < result->ops + result->count; op++) {
        int32_t wires[2] = {op->first_wire, op->second_wire};
        double matrix[256] = {1};
        if (op->kind == NMC_SIMPLE_ROTATION) {
            rotate(state, op->code, wires, op->angle);
        } else if (op->kind == NMC_SIMPLE_KEPT) {
            transfer(state, DECAY, (int32_t[]){result->relabelled[op->code], 0}, 1);
        } else if (op->kind == NMC_SIMPLE_NOISE) {
            transfer(state, op->matrix, wires, wires[1] < 0 ? 1 : 2);
        } else if (op->kind == NMC_SIMPLE_SWAP) {
            for (int a = 0; a < 16; a++)
                matrix[16 * a + a / 4 + a % 4 * 4] = 1;
            transfer(state, matrix, wires, 2);
        } else {
            for (int a = 1, code = op->code; a < 4; a++, code >>= 3)
                matrix[4 * (code & 3) + a] = code & 4 ? -1 : 1;
            transfer(state, matrix, wires, 1);
        }
    }
}

/* Checks the values, and gives the number of entangling gates that are left. */
static nmc_status simplify(const circuit *self, size_t max_memory, int *entangling)
{
    nmc_steps steps = {QUBITS, TYPES, self->types, self->type_of, self->wires, self->angles};
    nmc_simplifier *simplifier;
    nmc_simplified result;
    double state[SIZE];
    nmc_status status = nmc_simplifier_create(&steps, 1, 0, max_memory, &simplifier);
    if (status == NMC_OK)
        status = nmc_simplifier_read(simplifier, self->steps);
    if (status == NMC_OK)
        status = nmc_simplifier_finish(simplifier, (int32_t[]){0, 1, 2}, QUBITS, &result);
    if (status == NMC_OK) {
        run_result(&result, state);
        for (int s = 0; s < SIZE; s++)
            CHECK(fabs(state[s] - self->state[s]) < 1e-9);
        *entangling = result.entangling_after;
    }
    nmc_simplifier_free(simplifier);
    return status;
}

static void append_random(circuit *self, int is_noisy)
{
    static const int types[] = {0, 1, 2, 2, 4, 9, 14, 14, 6, CX, CX, CX, NOISE, NOISE, OTHER};
    static const double angles[] = {0.3, 0.3, -0.3, 2, M_PI / 2, M_PI / 4, M_PI, 1e-7, 1e-10};
    int32_t wires[2] = {(int32_t)draw(QUBITS)};
    wires[1] = (wires[0] + 1 + (int32_t)draw(2)) % QUBITS;
    for (unsigned run = 1 + draw(4); run--;)
        append(self, types[draw(is_noisy ? 15 : 12)], wires, angles[draw(9)]);
}

static void append_inverse(circuit *self)
{
    int32_t site = self->sites, rotation = self->rotations;
    for (int32_t step = self->steps - 1; step >= 0; step--) {
        int type = self->type_of[2 * step];
        site -= self->types[type].width;
        int32_t wires[2] = {self->wires[site], self->wires[site + 1]};
        append(self, type, wires, type < CX ? -self->angles[--rotation] : 0);
    }
}

int main(void)
{
    static circuit test;
    int entangling;
    for (int trial = 0; trial < 900; trial++) {
        start(&test);
        for (unsigned length = 1 + draw(40); length--;)
            append_random(&test, trial % 3 == 2);
        if (trial % 3 == 0)
            append_inverse(&test);
        CHECK(simplify(&test, SIZE_MAX, &entangling) == NMC_OK);
        CHECK(trial % 3 || entangling == 0);
    }
    CHECK(simplify(&test, 1000, &entangling) == NMC_OVER_MEMORY);
    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (; status == NMC_NO_MEMORY; allowed++) {
        fail_allocations_after(allowed);
        status = simplify(&test, SIZE_MAX, &entangling);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK && allowed > 10);
    return 0;
}
