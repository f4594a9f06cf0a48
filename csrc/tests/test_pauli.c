/* The sparse and the dense engine share no kernel, so each checks the other. */
#include <math.h>
#include <string.h>

#include "check.h"
#include "pauli/api.h"

enum { MOST = 512, TIMES = 3 };

/* Decay with probability 0.19, decay at rate 0.2 with a Z field, and CZ. */
static const double DECAY[16] = {1, 0, 0, 0, 0, 0.9, 0, 0, 0, 0, 0.9, 0, 0.19, 0, 0, 0.81};
static const double FIELD[16] = {0, 0, 0, 0, 0, -0.1, -1, 0, 0, 1, -0.1, 0, 0.2, 0, 0, -0.2};
static const int CZ_IMAGES[16] = {0, 13, 14, 3, 7, 10, -9, 4, 11, -6, 5, 8, 12, 1, 2, 15};

/* A parabola, and then a jump to a straight line. */
static const nmc_waveform RAMP = {2, 3, (const double[]){0, 0.7, 1.5},
                                  (const double[]){0.2, 1, -0.6, 1.1, -0.9, 0}};

typedef struct {
    nmc_op ops[MOST];
    double values[MOST], cz[256];
    int32_t sites[8 * MOST], count, used;
    const double *matrices[3];
    uint32_t symmetries[3];
    nmc_circuit circuit;
} builder;

/* Acts on the qubits from `first` on, with one digit of `letters` each. */
static nmc_op *add(builder *self, nmc_op_kind kind, int first, const char *letters, double value,
                   int data)
{
    int32_t width = (int32_t)strlen(letters);
    self->ops[self->count] = (nmc_op){(int32_t)kind, self->used, width, data, 0, -1};
    self->values[self->count] = value;
    for (int32_t i = 0; i < width; i++)
        self->sites[self->used++] = 4 * (first + i) + letters[i] - '0';
    return &self->ops[self->count++];
}

static void build(builder *self, int qubits, int layers, int with_flow, int with_drive)
{
    *self = (builder){.matrices = {DECAY, FIELD, self->cz}};
    for (int a = 0; a < 16; a++)
        self->cz[16 * a + abs(CZ_IMAGES[a])] = CZ_IMAGES[a] < 0 ? -1 : 1;
    for (int i = 0; i < 3; i++)
        self->symmetries[i] = nmc_matrix_symmetry(self->matrices[i], i < 2 ? 1 : 2);
    for (int layer = 0; layer < layers; layer++)
        for (int q = 0; q + 1 < qubits; q++) {
            add(self, NMC_OP_ROTATION, q, layer % 2 ? "12" : "2", 0.3 + 0.37 * q + layer, 0);
            add(self, NMC_OP_MATRIX, q, q % 3 ? "00" : "0", 0, q % 3 ? 2 : 0);
        }
    nmc_op *flow = with_flow ? add(self, NMC_OP_FLOW, 0, "0000", 0, 0) : NULL;
    nmc_op *mixture = add(self, NMC_OP_MIXTURE, 0, "0000", 0, 0);
    add(self, NMC_OP_MATRIX, 1, "00", 0, 2);
    add(self, NMC_OP_ROTATION, 0, &"123123123"[9 - qubits], 0.8, 0);
    self->circuit = (nmc_circuit){qubits,      self->count,    self->ops,        self->values,
                                  self->sites, self->matrices, self->symmetries, &RAMP};
    mixture->data = self->count;
    for (; mixture->count < 6; mixture->count++)
        add(self, NMC_OP_FLIP, mixture->count % 2, mixture->count < 3 ? "12" : "331", 0.01, 0);
    if (!flow)
        return;
    flow->data = self->count;
    flow->slot = 0;
    for (int q = 0; q < 4; q++)
        add(self, NMC_OP_MATRIX, q, "0", 0, 1);
    add(self, NMC_OP_ROTATION, 0, "111", 0.7, 0);
    add(self, NMC_OP_FLIP, 1, "232", 0.1, 0);
    if (with_drive) {
        add(self, NMC_OP_MATRIX, 2, "0", 0, 1)->slot = 0;
        add(self, NMC_OP_ROTATION, 1, "213", 0.9, 0)->slot = 0;
    }
    flow->count = self->count - flow->data;
}

/* Z on qubit 1, and X Y on qubits 2 and 3. */
static const nmc_strings STRINGS = {2, (const int32_t[]){0, 1, 3}, (const int32_t[]){7, 9, 14}};
static const double WEIGHTS[2] = {1, -0.5};

static nmc_status solve(const builder *b, int dense, const nmc_resources *resources, double *sums)
{
    nmc_plan *plan;
    nmc_plan_shape shape;
    nmc_point point = {(const double[]){0}, 0, TIMES, (const double[]){0, 0.4, 1.5}};
    double values[TIMES][2] = {{0}};
    nmc_outcome outcomes[TIMES] = {{0}};
    nmc_status status = nmc_plan_create(&b->circuit, &STRINGS, dense, &plan, &shape);
    if (status == NMC_OK && dense)
        status = nmc_dense_run(plan, &point, 1, 1, resources, values[0]);
    else if (status == NMC_OK)
        status = nmc_sparse_run(plan, WEIGHTS, &point, 1e-7, &(nmc_allowance){INFINITY, INFINITY},
                                resources, outcomes);
    nmc_plan_free(plan);
    for (int t = 0; t < TIMES; t++) {
        sums[t] = dense ? WEIGHTS[0] * values[t][0] + WEIGHTS[1] * values[t][1] : outcomes[t].value;
        sums[TIMES + t] = outcomes[t].dropped_sum;
    }
    return status;
}

static void engines_agree(const builder *b)
{
    double exact[2 * TIMES], other[2 * TIMES];
    nmc_resources resources = {1, NMC_ISA_PORTABLE, SIZE_MAX, NULL, NULL};
    CHECK(solve(b, 1, &resources, exact) == NMC_OK);
    CHECK(fabs(exact[TIMES - 1]) > 1e-3);
    resources.threads = 3;
    for (int isa = 0; isa <= (int)nmc_widest_isa(); isa++)
        for (int dense = 0; dense < 2; dense++) {
            resources.isa = (nmc_isa)isa;
            CHECK(solve(b, dense, &resources, other) == NMC_OK);
            for (int t = 0; t < TIMES; t++)
                CHECK(fabs(other[t] - exact[t]) < 1e-11 + fmin(other[TIMES + t], 1e-4));
        }
}

static void limits_end_a_run_cleanly(const builder *b)
{
    double sums[2 * TIMES];
    for (int dense = 0; dense < 2; dense++) {
        nmc_resources resources = {2, nmc_widest_isa(), SIZE_MAX, NULL, NULL};
        nmc_status status = NMC_NO_MEMORY;
        long allowed = 0;
        for (; status == NMC_NO_MEMORY; allowed++) {
            fail_allocations_after(allowed);
            status = solve(b, dense, &resources, sums);
        }
        fail_allocations_after(-1);
        CHECK(status == NMC_OK && allowed > 10);
        resources.max_memory = 20000;
        CHECK(solve(b, dense, &resources, sums) == NMC_OVER_MEMORY);
        int cancelled = 1;
        resources =
            (nmc_resources){2, NMC_ISA_PORTABLE, SIZE_MAX, &(nmc_halt){&cancelled, INFINITY}, NULL};
        CHECK(solve(b, dense, &resources, sums) == NMC_CANCELLED);
    }
}

enum { ROOM = 500, MOST_QUBITS = 9, MOST_OPERATIONS = 200 };

/* Gives the Σ |w| of the sample, with no string moved to a later stop. */
static nmc_status sample(const builder *b, const nmc_resources *resources, nmc_outcome *outcome,
                         double *sum)
{
    static double weights[ROOM], chances[ROOM];
    static uint8_t letters[ROOM * MOST_QUBITS];
    static int32_t stops[ROOM], stages[MOST_OPERATIONS], entries[MOST_QUBITS];
    memset(stages, -1, sizeof stages);
    nmc_dropped dropped = {ROOM,    b->circuit.qubits, 7,     0,      weights,
                           letters, chances,           stops, stages, entries};
    nmc_plan *plan;
    nmc_plan_shape shape;
    nmc_status status = nmc_plan_create(&b->circuit, &STRINGS, 0, &plan, &shape);
    if (status == NMC_OK)
        status = nmc_sparse_sample(plan, WEIGHTS, NULL, 1e-5, &dropped,
                                   &(nmc_allowance){INFINITY, INFINITY}, resources, outcome);
    nmc_plan_free(plan);
    *sum = 0;
    for (int32_t i = 0; i < dropped.count; i++) {
        CHECK(chances[i] > 0 && chances[i] <= 1 && (!i || stops[i - 1] <= stops[i]));
        *sum += fabs(weights[i]);
    }
    return status;
}

static void a_sample_stands_for_all_that_was_dropped(const builder *b)
{
    double exact[2 * TIMES], sum, first = 0;
    nmc_outcome outcome;
    nmc_resources resources = {2, NMC_ISA_PORTABLE, SIZE_MAX, NULL, NULL};
    CHECK(solve(b, 1, &resources, exact) == NMC_OK);
    for (int isa = 0; isa <= (int)nmc_widest_isa(); isa++) {
        resources.isa = (nmc_isa)isa;
        CHECK(sample(b, &resources, &outcome, &sum) == NMC_OK);
        CHECK(fabs(outcome.value - exact[0]) <= outcome.dropped_sum);
        CHECK(sum > 0.8 * outcome.dropped_sum && sum < 1.05 * outcome.dropped_sum);
        CHECK(sum == (first = isa ? first : sum));
    }
    resources.max_memory = 20000;
    CHECK(sample(b, &resources, &outcome, &sum) == NMC_OVER_MEMORY);
}

enum { COLUMNS = 3 };

/* The value, and its derivatives by the flow's time and by two angles that many gates share. */
static nmc_status differentiate(const builder *b, int dense, const double *row,
                                const nmc_resources *resources, double *found)
{
    nmc_plan *plan;
    nmc_plan_shape shape;
    nmc_outcome outcome = {0};
    double missed[COLUMNS] = {0};
    memset(found, 0, (1 + COLUMNS) * sizeof *found);
    nmc_status status = nmc_plan_create(&b->circuit, &STRINGS, dense, &plan, &shape);
    if (status == NMC_OK && dense)
        status = nmc_dense_gradient(plan, WEIGHTS, row, 1, COLUMNS, resources, found, found + 1);
    else if (status == NMC_OK)
        status =
            nmc_sparse_gradient(plan, WEIGHTS, row, 1e-17, &(nmc_allowance){INFINITY, INFINITY},
                                resources, &outcome, found + 1, missed);
    nmc_plan_free(plan);
    found[0] += outcome.value;
    return status;
}

static void gradients_equal_differences(builder *b, int dense)
{
    for (int i = 0; i < b->circuit.length; i++)
        if (b->ops[i].kind == NMC_OP_ROTATION && i % 3)
            b->ops[i].slot = i % 3;
    double row[COLUMNS] = {0.4, 0, 0.9}, exact[1 + COLUMNS], other[1 + COLUMNS], largest = 0;
    nmc_resources resources = {3, nmc_widest_isa(), SIZE_MAX, NULL, NULL};
    CHECK(differentiate(b, dense, row, &resources, exact) == NMC_OK);
    for (int column = 0; column < COLUMNS; column++) {
        double moved[COLUMNS], difference = 0;
        for (int sign = -1; sign <= 1; sign += 2) {
            memcpy(moved, row, sizeof row);
            moved[column] += sign * 1e-5;
            CHECK(differentiate(b, 1, moved, &resources, other) == NMC_OK);
            difference += sign * other[0] / 2e-5;
        }
        CHECK(fabs(exact[1 + column] - difference) < 1e-7);
        largest = fmax(largest, fabs(difference));
    }
    CHECK(largest > 1e-3);
    if (b->circuit.qubits > 6)
        return;
    nmc_status status = NMC_NO_MEMORY;
    for (long allowed = 0; status == NMC_NO_MEMORY; allowed++) {
        fail_allocations_after(allowed);
        status = differentiate(b, dense, row, &resources, other);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK && other[2] == exact[2]);
}

/* Four layers of rotations on the bonds of a chain, or their inverses from the last to the first.
 */
static void build_rotations(builder *self, int qubits, int inverse)
{
    *self = (builder){0};
    int count = 4 * (qubits - 1);
    for (int i = 0; i < count; i++) {
        int n = inverse ? count - 1 - i : i;
        add(self, NMC_OP_ROTATION, n % (qubits - 1), n % 3 ? "12" : "31",
            (inverse ? -1 : 1) * (0.4 + 0.3 * n), 0);
    }
    self->circuit = (nmc_circuit){qubits,      self->count,    self->ops,        self->values,
                                  self->sites, self->matrices, self->symmetries, &RAMP};
}

static nmc_status echo(const builder *forward, const builder *backward, int32_t cut, double cutoff,
                       const nmc_resources *resources, nmc_outcome outcomes[3])
{
    nmc_half halves[2] = {{&forward->circuit, forward->count - cut}, {&backward->circuit, cut}};
    return nmc_echo_run(halves, &STRINGS, WEIGHTS, cutoff, &(nmc_allowance){INFINITY, INFINITY},
                        resources, outcomes);
}

static void an_echo_is_the_same_at_every_cut(builder *forward, builder *backward)
{
    build_rotations(forward, 7, 1);
    build_rotations(backward, 7, 0);
    nmc_resources resources = {2, nmc_widest_isa(), SIZE_MAX, NULL, NULL};
    nmc_outcome exact[3], other[3];
    CHECK(echo(forward, backward, 0, 1e-17, &resources, exact) == NMC_OK);
    CHECK(fabs(exact[0].value) > 1e-3);
    for (int32_t cut = 1; cut <= backward->count; cut++) {
        CHECK(echo(forward, backward, cut, 1e-17, &resources, other) == NMC_OK);
        CHECK(fabs(other[0].value - exact[0].value) < 1e-12);
        CHECK(fabs(other[1].value - 1.25) + fabs(other[2].value - 1.25) < 1e-12);
    }
    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (; status == NMC_NO_MEMORY; allowed++) {
        fail_allocations_after(allowed);
        status = echo(forward, backward, 12, 0.05, &resources, other);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK && allowed > 10);
    CHECK(other[1].dropped_sum > 0 && other[2].dropped_sum > 0);
    CHECK(fabs(other[0].value - exact[0].value) <
          sqrt(1.25) * (other[1].dropped_sum + other[2].dropped_sum));
}

/* `count` small rotations about X on each other qubit in turn, times Z on the last. Gives the
 * value of Z on all the qubits. */
static nmc_status turn_many(int32_t qubits, int32_t count, int dense, double *value)
{
    enum { LONGEST = 3 * NMC_DENSE_WINDOW };
    static nmc_op ops[LONGEST];
    static double angles[LONGEST];
    static int32_t sites[2 * LONGEST], observed[LONGEST];
    for (int32_t i = 0; i < count; i++) {
        ops[i] = (nmc_op){NMC_OP_ROTATION, 2 * i, 2, 0, 0, -1};
        angles[i] = 0.01;
        sites[2 * i] = 4 * (i % (qubits - 1)) + 1;
        sites[2 * i + 1] = 4 * (qubits - 1) + 3;
        observed[i] = 4 * i + 3;
    }
    nmc_circuit circuit = {qubits, count, ops, angles, sites, NULL, NULL, NULL};
    nmc_strings string = {1, (const int32_t[]){0, qubits}, observed};
    nmc_resources resources = {1, nmc_widest_isa(), SIZE_MAX, NULL, NULL};
    nmc_point point = {WEIGHTS, -1, 1, NULL};
    nmc_outcome outcome = {0};
    nmc_plan *plan;
    nmc_status status = nmc_plan_create(&circuit, &string, dense, &plan, &(nmc_plan_shape){0});
    if (status == NMC_OK && dense)
        status = nmc_dense_run(plan, &point, 1, 0, &resources, &outcome.value);
    else if (status == NMC_OK)
        status = nmc_sparse_run(plan, WEIGHTS, &point, 1e-17, &(nmc_allowance){INFINITY, INFINITY},
                                &resources, &outcome);
    nmc_plan_free(plan);
    *value = outcome.value;
    return status;
}

static void long_and_wide_circuits_equal_their_closed_forms(void)
{
    double value;
    CHECK(turn_many(3, 10000, 1, &value) == NMC_OK);
    CHECK(fabs(value - pow(cos(50), 2)) < 1e-10);
    nmc_status status = NMC_NO_MEMORY;
    for (long allowed = 0; status == NMC_NO_MEMORY; allowed++) {
        fail_allocations_after(allowed);
        status = turn_many(601, 1200, 0, &value);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK && fabs(value - pow(cos(0.02), 600)) < 1e-12);
}

int main(void)
{
    static builder b, transposed;
    for (int with_drive = 0; with_drive < 2; with_drive++) {
        build(&b, 4, 2, 1, with_drive);
        engines_agree(&b);
        limits_end_a_run_cleanly(&b);
    }
    build(&b, 4, 2, 1, 0);
    gradients_equal_differences(&b, 1);
    build(&b, 6, 4, 0, 0);
    gradients_equal_differences(&b, 0);
    build(&b, 9, 4, 0, 0); /* enough for tiles and for many shards */
    engines_agree(&b);
    a_sample_stands_for_all_that_was_dropped(&b);
    gradients_equal_differences(&b, 1);
    an_echo_is_the_same_at_every_cut(&transposed, &b);
    long_and_wide_circuits_equal_their_closed_forms();
    return 0;
}
