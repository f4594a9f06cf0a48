/* Random circuits against a plain loop, on every instruction set and on an emulated AVX-512, and
 * the ways in which a run can stop. */
#include <string.h>

#include "check.h"
#include "statevector/sweeps.h"

#define EMULATE_AVX512
#define KERNEL_BODY "statevector/kernels_body.h"
#include "statevector/variants.h"

enum { GATES = 60, TERMS = 12, SHOTS = 2000, MOST_QUBITS = 16, MOST_ENTRIES = 2 * 64 };

static int32_t starts[GATES + 1], sites[GATES * MOST_QUBITS], steps[GATES];
static double angles[GATES], entries[GATES * MOST_ENTRIES];
static int64_t offsets[GATES];
static const nmc_gates gates = {{GATES, starts, sites}, angles, offsets, entries};
static const nmc_vector_circuit circuit = {.gates = &gates, .steps = steps, .count = GATES};
static nmc_vector_term terms[TERMS];
static scalar state[1 << MOST_QUBITS], image[1 << MOST_QUBITS];
static double expected[TERMS];

static uint64_t draw(uint64_t below)
{
    static uint64_t seed = 1;
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (seed >> 33) % below;
}

static double draw_real(void) { return (double)draw(2001) / 1000 - 1; }

/* Rotations of any width, and matrices near the identity on up to three qubits. */
static void draw_gates(int qubits)
{
    for (int32_t gate = 0; gate < GATES; gate++) {
        int is_matrix = gate >= qubits && draw(4) == 0, is_diagonal = draw(3) == 0;
        int width = 1 + (int)draw(is_matrix ? 3 : draw(5) ? 2 : (uint64_t)qubits);
        width = gate < qubits ? 1 : width < qubits ? width : qubits;
        int targets = draw(2) ? width : (int)draw((uint64_t)width);
        bits unused = BIT(qubits) - 1;
        for (int k = 0; k < width; k++) {
            bits qubit = nth_subset(BIT(draw((uint64_t)count_bits(unused))), unused);
            int letter = is_matrix ? 3 * (k >= targets) : is_diagonal ? 3 : 1 + (int)draw(3);
            sites[starts[gate] + k] = gate < qubits ? 4 * gate + 2 : 4 * lowest_bit(qubit) + letter;
            unused ^= qubit;
        }
        starts[gate + 1] = starts[gate] + width;
        steps[gate] = gate;
        angles[gate] = draw(8) ? draw_real() : 3;
        offsets[gate] = is_matrix ? gate * MOST_ENTRIES / 2 : -1;
        for (int i = 0, size = 1 << targets; is_matrix && i < 2 * size << width; i++)
            entries[gate * MOST_ENTRIES + i] =
                draw_real() / 4 + (i % 2 == 0 && i / 2 % size == i / 2 / size % size);
    }
    for (int t = 0; t < TERMS; t++) {
        bits flips = t ? BIT(draw((uint64_t)qubits)) * draw(2) : BIT(qubits) - 1;
        bits signs = BIT(draw((uint64_t)qubits)), mask = BIT(draw((uint64_t)qubits)) * draw(2);
        terms[t] = (nmc_vector_term){flips, signs, mask, mask * draw(2), draw(4)};
    }
}

static scalar plain_amplitude(int32_t gate, bits i)
{
    const int32_t *own = sites + starts[gate];
    bits row = 0, rest = i, size = 1;
    scalar sum = 0, factor = scalar_of(0, -sin(angles[gate] / 2));
    for (int k = 0; k < starts[gate + 1] - starts[gate]; k++) {
        bits bit = i >> own[k] / 4 & 1;
        int letter = own[k] % 4;
        row |= bit << k;
        size <<= letter == 0;
        rest ^= letter == 0 ? bit << own[k] / 4 : letter < 3 ? BIT(own[k] / 4) : 0;
        factor = letter == 2 ? times(factor, bit ? I : -I) : letter == 3 && bit ? -factor : factor;
    }
    if (offsets[gate] < 0)
        return cos(angles[gate] / 2) * state[i] + times(factor, state[rest]);
    for (bits column = 0; column < size; column++) {
        const double *entry = entries + 2 * ((bits)offsets[gate] + row * size + column);
        bits source = rest;
        EACH_BIT (k, column)
            source |= BIT(own[k] / 4);
        sum += times(scalar_of(entry[0], entry[1]), state[source]);
    }
    return sum;
}

/* Fills `expected`, and returns log2 of the norm. */
static double run_plainly(int qubits)
{
    static const scalar POWERS[4] = {1, I, -1, -I};
    memset(state, 0, sizeof *state << qubits);
    state[0] = 1;
    for (int32_t gate = 0; gate < GATES; gate++) {
        for (bits i = 0; i < BIT(qubits); i++)
            image[i] = plain_amplitude(gate, i);
        memcpy(state, image, sizeof *state << qubits);
    }
    double norm = 0;
    for (bits i = 0; i < BIT(qubits); i++)
        norm += squared(state[i]);
    for (int t = 0; t < TERMS; t++) {
        scalar sum = 0;
        for (bits i = 0; i < BIT(qubits); i++)
            if ((i & terms[t].mask) == terms[t].value)
                sum += times(conj(state[i ^ terms[t].flips]), state[i]) *
                       (count_bits(i & terms[t].signs) % 2 ? -1 : 1);
        expected[t] = creal(times(sum, POWERS[terms[t].quarters])) / norm;
    }
    return log2(norm) / 2;
}

static nmc_status arrange(nmc_vector *vector, const nmc_resources *resources)
{
    heap scratch;
    thread_pool pool;
    heap_init(&scratch, resources->max_memory);
    thread_pool_init(&pool, resources);
    nmc_status status = vector_arrange(vector, &scratch, &pool);
    thread_pool_destroy(&pool);
    heap_destroy(&scratch);
    return status;
}

/* Each bit's mean, and that of its parity with the next, are within five standard errors. The shots
 * are the same on one thread. */
static nmc_status check_shots(const nmc_vector *vector, const nmc_resources *resources)
{
    static uint8_t found[MOST_QUBITS * SHOTS], again[MOST_QUBITS * SHOTS];
    const int count = vector->shape.qubits;
    int32_t qubits[MOST_QUBITS];
    for (int i = 0; i < count; i++)
        qubits[i] = count - 1 - i;
    nmc_resources alone = *resources;
    alone.threads = 1;
    TRY(nmc_vector_sample(vector, &(nmc_shots){qubits, count, SHOTS, 7, found}, resources));
    TRY(nmc_vector_sample(vector, &(nmc_shots){qubits, count, SHOTS, 7, again}, &alone));
    CHECK(!memcmp(found, again, (size_t)count * SHOTS));
    for (int i = 0; i < count; i++)
        for (int pairs = 0; pairs <= (i + 1 < count); pairs++) {
            double chance = 0, total = 0, ones = 0;
            for (bits k = 0; k < BIT(count); k++) {
                total += squared(state[k]);
                if ((k >> qubits[i] ^ (pairs ? k >> qubits[i + 1] : 0)) & 1)
                    chance += squared(state[k]);
            }
            for (int shot = 0; shot < SHOTS; shot++)
                ones += found[i * SHOTS + shot] ^ (pairs && found[(i + 1) * SHOTS + shot]);
            CHECK(is_binomial(ones, SHOTS, chance / total));
        }
    qubits[0] = count;
    CHECK(nmc_vector_sample(vector, &(nmc_shots){qubits, 1, 1, 7, found}, resources) ==
          NMC_BAD_ARGUMENT);
    return NMC_OK;
}

/* Runs the circuit, and checks both the vector and an arranged copy of it. */
static nmc_status check_run(nmc_vector_shape shape, const nmc_resources *resources, double norm)
{
    nmc_vector *vectors[2] = {NULL, NULL};
    nmc_status status = nmc_vector_create(&shape, vectors);
    if (!status && shape.isa > nmc_widest_isa())
        vectors[0]->kernels = shape.is_double ? &KERNELS_64_64 : &KERNELS_64_32;
    status = status ? status : nmc_vector_run(vectors[0], &circuit, resources);
    status = status ? status : nmc_vector_create(&shape, vectors + 1);
    status = status ? status : nmc_vector_copy(vectors[0], resources, vectors[1]);
    status = status ? status : arrange(vectors[1], resources);
    status = status ? status : check_shots(vectors[0], resources);
    for (int k = 0; k < 2; k++) {
        double values[TERMS], log_norm, tolerance = shape.is_double ? 1e-12 : 1e-5;
        if (!status)
            status = nmc_vector_read(vectors[k], terms, TERMS, resources, values, &log_norm);
        for (int t = 0; t < TERMS && !status; t++)
            CHECK(fabs(values[t] - expected[t]) < tolerance);
        CHECK(status || k || fabs(log_norm - norm) < tolerance);
        nmc_vector_free(vectors[k]);
    }
    return status;
}

int main(void)
{
    static const int SIZES[] = {MOST_QUBITS, 1, 2, 3, 5, 7, 8, 9, 10, 11, 12, 6};
    nmc_resources resources = {.threads = 2, .max_memory = SIZE_MAX};
    nmc_vector_shape shape;
    double norm = 0;
    for (size_t i = 0; i < sizeof SIZES / sizeof *SIZES; i++) {
        draw_gates(SIZES[i]);
        norm = run_plainly(SIZES[i]);
        for (int variant = 5; variant >= 0; variant--) {
            shape = (nmc_vector_shape){SIZES[i], 3, variant % 2, (nmc_isa)(variant / 2), 0};
            if (shape.isa != NMC_ISA_AVX2 || nmc_widest_isa() != NMC_ISA_PORTABLE)
                CHECK(check_run(shape, &resources, norm) == NMC_OK);
        }
    }

    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (; status == NMC_NO_MEMORY; allowed++) {
        fail_allocations_after(allowed);
        status = check_run(shape, &resources, norm);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK && allowed > 10);

    int cancelled = 1;
    resources.halt = &(nmc_halt){&cancelled, INFINITY};
    CHECK(check_run(shape, &resources, norm) == NMC_CANCELLED);
    resources.halt = &(nmc_halt){NULL, 0};
    CHECK(check_run(shape, &resources, norm) == NMC_OVER_TIME);
    resources = (nmc_resources){.threads = 1, .max_memory = 1000};
    CHECK(check_run(shape, &resources, norm) == NMC_OVER_MEMORY);
    resources.max_memory = SIZE_MAX;
    shape.qubits--;
    CHECK(check_run(shape, &resources, norm) == NMC_BAD_ARGUMENT);
    shape.qubits = MAX_QUBITS + 1;
    CHECK(check_run(shape, &resources, norm) == NMC_BAD_ARGUMENT);
    return 0;
}
