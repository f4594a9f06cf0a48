/* Evolutions and jumps on a state vector, against plain complex arithmetic. */
#include <complex.h>
#include <math.h>
#include <string.h>

#include "flow/operator.h"
#include "tests/check.h"

enum { MOST_QUBITS = 18, MOST_SIZE = 1 << MOST_QUBITS, STRINGS = 40 };

typedef double complex amplitudes[MOST_SIZE];

typedef struct {
    int count;
    uint64_t x[STRINGS], z[STRINGS];
    double weights[2 * STRINGS];
} pauli_sum;

static uint64_t seed = 1;

static uint64_t draw(void) { return (seed = seed * 6364136223846793005u + 1) >> 33; }
static double uniform(void) { return (double)draw() / (1u << 30) - 1; }

/* Fields, a long diagonal, strings that share their flips, and strings of any kind. */
static pauli_sum random_sum(int qubits, int count, double imaginary)
{
    pauli_sum sum = {.count = count};
    for (int i = 0; i < count; i++) {
        sum.x[i] = i % 4 == 0 ? 0 : i % 4 == 1 ? BIT(qubits) / 2 : draw() % BIT(qubits);
        sum.z[i] = i % 4 == 2 ? 0 : draw() % BIT(qubits);
        sum.weights[2 * i] = uniform() / 4;
        sum.weights[2 * i + 1] = imaginary * uniform();
    }
    return sum;
}

static void add_product(const pauli_sum *sum, double complex factor, size_t size,
                        const amplitudes in, amplitudes out)
{
    for (int s = 0; s < sum->count; s++) {
        double complex weight = factor * (sum->weights[2 * s] + I * sum->weights[2 * s + 1]);
        for (int y = 0; y < count_bits(sum->x[s] & sum->z[s]); y++)
            weight *= I;
        for (size_t i = 0; i < size; i++)
            out[i ^ sum->x[s]] += (count_bits(i & sum->z[s]) % 2 ? -weight : weight) * in[i];
    }
}

/* The distance between the normalised states, whatever their phases. */
static double distance(const nmc_vector *vector, const amplitudes expected)
{
    static amplitudes found;
    size_t size = BIT(vector->shape.qubits), lanes = BIT(vector->lane_bits);
    double complex overlap = 0;
    double own = 0, other = 0, squares = 0;
    for (size_t i = 0; i < size; i++) {
        size_t at = 2 * i - i % lanes;
        const float *singles = vector->data;
        const double *doubles = vector->data;
        found[i] = vector->shape.is_double ? doubles[at] + I * doubles[at + lanes]
                                           : singles[at] + I * singles[at + lanes];
        overlap += conj(found[i]) * expected[i];
        own += creal(found[i] * conj(found[i]));
        other += creal(expected[i] * conj(expected[i]));
    }
    for (size_t i = 0; i < size; i++)
        squares += pow(cabs(overlap / own * found[i] - expected[i]), 2);
    return sqrt(squares / other);
}

static nmc_status prepare(const nmc_vector *vector, const pauli_sum *sum,
                          const nmc_resources *resources, nmc_operator **op, nmc_flow_part *part)
{
    nmc_pauli_sum view = {sum->count, sum->x, sum->z, sum->weights};
    TRY(nmc_operator_create(vector, &view, resources, op, &part->range));
    part->op = *op;
    return NMC_OK;
}

/* 0.7 until the time 0.2, and then a cubic. */
static const double KNOTS[] = {0, 0.2, 0.5}, ROWS[] = {0.7, 0, 0, 0, -1, 2, 0.5, -3};

/* Under A + f(t) A, whose terms commute: exp(-i A ∫(1 + f) dt), by Taylor's series. */
static void expected_evolution(const pauli_sum *sum, size_t size, amplitudes state)
{
    static amplitudes term, next;
    double area = 0.5 + 0.2 * 0.7 + 0.3 * (-1 + 2 / 2.0 + 0.5 / 3 - 3 / 4.0);
    memcpy(term, state, size * sizeof *term);
    for (int k = 1; k < 25; k++) {
        memset(next, 0, size * sizeof *next);
        add_product(sum, -I * area / k, size, term, next);
        for (size_t i = 0; i < size; i++)
            state[i] += term[i] = next[i];
    }
}

typedef struct {
    nmc_vector *vector;
    nmc_operator *flow, *jump;
    double error;
} run;

static nmc_status jump_and_evolve(run *self, const nmc_vector_shape *shape, const pauli_sum *sums,
                                  const nmc_resources *resources)
{
    nmc_flow_part parts[2] = {{0}};
    int32_t has_jumped;
    TRY(nmc_vector_create(shape, &self->vector));
    TRY(prepare(self->vector, sums, resources, &self->jump, parts));
    TRY(prepare(self->vector, sums + 1, resources, &self->flow, parts));
    TRY(nmc_vector_jump(self->vector, self->jump, 1e9, resources, &has_jumped));
    CHECK(!has_jumped);
    TRY(nmc_vector_jump(self->vector, self->jump, 0, resources, &has_jumped));
    CHECK(has_jumped);
    parts[1] = (nmc_flow_part){parts->op, parts->range, 2, 4, KNOTS, ROWS};
    return nmc_vector_evolve(self->vector, parts, 2, 0, 0.5, resources, &self->error);
}

static void release(run *self)
{
    nmc_operator_free(self->flow);
    nmc_operator_free(self->jump);
    nmc_vector_free(self->vector);
    *self = (run){0};
}

static void test_against_complex_arithmetic(int qubits, double imaginary)
{
    static amplitudes start = {1}, expected;
    pauli_sum sums[] = {random_sum(qubits, 9, 1), random_sum(qubits, STRINGS, imaginary)};
    memset(expected, 0, sizeof expected);
    add_product(sums, 1, BIT(qubits), start, expected);
    expected_evolution(sums + 1, BIT(qubits), expected);
    for (int variant = 0; variant < 2 * ((int)nmc_widest_isa() + 1); variant++) {
        nmc_vector_shape shape = {.qubits = qubits, .is_double = variant % 2, .isa = variant / 2};
        nmc_resources resources = {.threads = 3, .max_memory = SIZE_MAX};
        run made = {0};
        CHECK(jump_and_evolve(&made, &shape, sums, &resources) == NMC_OK);
        CHECK(distance(made.vector, expected) < made.error + 1e-14);
        CHECK(made.error < (shape.is_double ? 1e-13 : 3e-5));
        release(&made);
    }
}

/* On a vector of many tiles, far flips go to a second sweep. */
static void test_gathered_tiles(void)
{
    static amplitudes state = {1}, next;
    pauli_sum sum = random_sum(MOST_QUBITS, 24, 1);
    for (int i = 1; i < sum.count; i += 2)
        sum.x[i] = BIT(14 + i / 2 % 4) | BIT(draw() % MOST_QUBITS);
    nmc_vector_shape shape = {.qubits = MOST_QUBITS, .is_double = 1, .isa = nmc_widest_isa()};
    nmc_resources resources = {.threads = 3, .max_memory = SIZE_MAX};
    nmc_flow_part part;
    run made = {0};
    CHECK(nmc_vector_create(&shape, &made.vector) == NMC_OK);
    CHECK(prepare(made.vector, &sum, &resources, &made.jump, &part) == NMC_OK);
    CHECK(made.jump->sweep_count > 1);
    for (int32_t round = 0, has_jumped; round < 3; round++) {
        CHECK(nmc_vector_jump(made.vector, made.jump, 0, &resources, &has_jumped) == NMC_OK);
        memset(next, 0, sizeof next);
        add_product(&sum, 1, MOST_SIZE, state, next);
        memcpy(state, next, sizeof next);
    }
    CHECK(distance(made.vector, state) < 1e-11);
    release(&made);
}

/* Z on each of two qubits has the eigenvalues -2, 0 and 2, whose Krylov space closes in three. */
static void test_lanczos(void)
{
    nmc_resources resources = {.threads = 1, .max_memory = SIZE_MAX};
    nmc_flow_part part;
    run made = {0};
    CHECK(nmc_vector_create(&(nmc_vector_shape){.qubits = 8, .is_double = 1}, &made.vector) == 0);
    pauli_sum sum = {2, {0, 0}, {1, 64}, {1, 0, 1, 0}};
    CHECK(prepare(made.vector, &sum, &resources, &made.flow, &part) == NMC_OK);
    double a[9], b[9];
    int32_t steps = 9;
    CHECK(nmc_operator_lanczos(made.flow, &resources, &steps, a, b) == NMC_OK && steps == 3);
    for (double x = -2; x <= 2; x += 2)
        CHECK(fabs(((a[0] - x) * (a[1] - x) - b[0] * b[0]) * (a[2] - x) -
                   (a[0] - x) * b[1] * b[1]) < 1e-10);
    sum.z[1] = 256;
    CHECK(prepare(made.vector, &sum, &resources, &made.jump, &part) == NMC_BAD_ARGUMENT);
    release(&made);
}

static void test_failures(void)
{
    pauli_sum sums[] = {random_sum(7, 9, 1), random_sum(7, STRINGS, 0.1)};
    nmc_vector_shape shape = {.qubits = 7};
    nmc_resources resources = {.threads = 1, .max_memory = SIZE_MAX};
    run made = {0};
    nmc_status status = NMC_NO_MEMORY;
    for (long count = 0; status == NMC_NO_MEMORY; count++) {
        fail_allocations_after(count);
        status = jump_and_evolve(&made, &shape, sums, &resources);
        release(&made);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK);
    resources.halt = &(nmc_halt){NULL, 0};
    CHECK(jump_and_evolve(&made, &shape, sums, &resources) == NMC_OVER_TIME);
    release(&made);
    resources = (nmc_resources){.threads = 1, .max_memory = 1000};
    CHECK(jump_and_evolve(&made, &shape, sums, &resources) == NMC_OVER_MEMORY);
    release(&made);
}

int main(void)
{
    for (int qubits = 1; qubits <= 13; qubits += 3)
        test_against_complex_arithmetic(qubits, qubits % 2 ? 0.1 : 0);
    test_gathered_tiles();
    test_lanczos();
    test_failures();
    return 0;
}
