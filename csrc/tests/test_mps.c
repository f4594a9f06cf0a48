/* The matrix product state against a vector of all the amplitudes. */
#include "mps/api.h"
#include "plain_algebra.h"

enum { MOST_QUBITS = 10, MOST_GATES = 160, STRINGS = 24 };

typedef struct {
    int size, count;
    int32_t starts[MOST_GATES + 1], sites[MOST_GATES * MOST_QUBITS], steps[MOST_GATES];
    int64_t offsets[MOST_GATES];
    double angles[MOST_GATES], imaginary[MOST_GATES];
    number entries[MOST_GATES * 1024];
    number vector[1 << MOST_QUBITS]; /* what the gates make of |0…0⟩ */
} circuit;

static const int32_t PLACES[MOST_QUBITS] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9};
static const nmc_mps_limits NO_LIMITS = {NULL, INFINITY, INFINITY};

static int below(uint64_t *seed, int count) { return (int)((uniform(seed) + 1) / 2 * count); }

/* A letter as in nmc_mps_read. */
static void apply_letter(number *vector, int size, int qubit, int letter)
{
    for (int i = 0, bit = 1 << qubit; i < 1 << size; i++) {
        if (i & bit)
            continue;
        const number zero = vector[i], one = vector[i | bit];
        const number images[4][2] = {{zero, one}, {one, zero}, {-I * one, I * zero}, {zero, -one}};
        const double own = letter < 4 ? 0 : 0.5, share = letter < 4 ? 1 : letter < 8 ? 0.5 : -0.5;
        vector[i] = own * zero + share * images[letter % 4][0];
        vector[i | bit] = own * one + share * images[letter % 4][1];
    }
}

static void apply_gate(circuit *c, int gate)
{
    const int32_t *sites = c->sites + c->starts[gate];
    const int width = c->starts[gate + 1] - c->starts[gate];
    number old[1 << MOST_QUBITS];
    memcpy(old, c->vector, sizeof old);
    for (int j = 0; j < width; j++)
        apply_letter(old, c->size, sites[j] / 4, sites[j] % 4);
    const number half = (c->angles[gate] + I * c->imaginary[gate]) / 2;
    const number cosine = ccos(half), sine = csin(half);
    for (int i = 0; i < 1 << c->size; i++) {
        c->vector[i] = c->offsets[gate] < 0 ? cosine * c->vector[i] - I * sine * old[i] : 0;
        for (int column = 0; c->offsets[gate] >= 0 && column < 1 << width; column++) {
            int row = 0, from = i;
            for (int j = 0; j < width; j++) {
                row |= (i >> sites[j] / 4 & 1) << j;
                from = (from & ~(1 << sites[j] / 4)) | (column >> j & 1) << sites[j] / 4;
            }
            c->vector[i] += c->entries[c->offsets[gate] + (row << width) + column] * old[from];
        }
    }
}

/* Most rotations are about Z, so that many commute. Unless it `is_unitary`, it has matrices too. */
static void draw_circuit(circuit *c, int size, int count, bool is_unitary, uint64_t seed)
{
    c->size = size, c->count = count, c->starts[0] = 0;
    memset(c->vector, 0, sizeof c->vector);
    c->vector[0] = 1;
    for (int gate = 0; gate < count; gate++) {
        const int kind = gate < size ? 0 : below(&seed, is_unitary ? 8 : 11);
        int width = kind < 2 ? 1 : kind < 7 ? 2 : 1 + below(&seed, kind < 9 ? size : 5), taken = 0;
        width = width < size ? width : size;
        c->starts[gate + 1] = c->starts[gate] + width;
        for (int j = 0; j < width; j++) {
            int qubit = gate < size ? gate : below(&seed, size);
            while (taken >> qubit & 1)
                qubit = (qubit + 1) % size;
            taken |= 1 << qubit;
            const int letter = kind < 2 ? 1 + kind : kind < 6 ? 3 : 1 + below(&seed, 3);
            c->sites[c->starts[gate] + j] = 4 * qubit + (kind < 9 ? letter : 0);
        }
        c->steps[gate] = gate, c->offsets[gate] = kind < 9 ? -1 : 1024 * gate;
        c->angles[gate] = 2 * uniform(&seed), c->imaginary[gate] = kind == 8 ? uniform(&seed) : 0;
        for (int i = 0; kind >= 9 && i < 1 << 2 * width; i++)
            c->entries[1024 * gate + i] = random_number(&seed) + 4 * (i % ((1 << width) + 1) == 0);
        apply_gate(c, gate);
    }
}

static nmc_status run(nmc_mps *state, const circuit *c, const nmc_mps_limits *limits)
{
    const nmc_gates gates = {
        {c->count, c->starts, c->sites}, c->angles, c->offsets, (const double *)c->entries};
    return nmc_mps_run(state, &gates, c->imaginary, PLACES, c->steps, c->count, limits);
}

static nmc_mps_settings settings_of(int bond, double floor, bool is_single)
{
    return (nmc_mps_settings){plain_scalars(DOUBLE | COMPLEX),
                              is_single ? plain_scalars(COMPLEX) : NULL,
                              bond,
                              floor,
                              SIZE_MAX,
                              nmc_widest_isa()};
}

static nmc_mps *state_after(const circuit *c, nmc_mps_settings settings)
{
    nmc_mps *state;
    CHECK(nmc_mps_create(c->size, &settings, &state) == NMC_OK);
    CHECK(run(state, c, &NO_LIMITS) == NMC_OK);
    return state;
}

static double expectation(const circuit *c, const int32_t *site, const int32_t *end)
{
    number ket[1 << MOST_QUBITS], sum = 0;
    memcpy(ket, c->vector, sizeof ket);
    for (; site < end; site++)
        apply_letter(ket, c->size, *site / 16, *site % 16);
    double norm = 0;
    for (int i = 0; i < 1 << c->size; i++)
        sum += conj(c->vector[i]) * ket[i], norm += squared(c->vector[i]);
    return creal(sum) / norm;
}

/* The largest error of some strings. Each differs from the last on one qubit, to share its work. */
static nmc_status read_error(nmc_mps *state, const circuit *c, double *error)
{
    int32_t starts[STRINGS + 1] = {0}, sites[STRINGS * MOST_QUBITS], letters[MOST_QUBITS] = {0};
    uint64_t seed = 3;
    for (int i = 0; i < STRINGS; i++) {
        starts[i + 1] = starts[i];
        for (int qubit = 0; qubit < c->size; qubit++)
            if (letters[qubit] % 4)
                sites[starts[i + 1]++] = 16 * qubit + letters[qubit];
        const int qubit = below(&seed, c->size);
        letters[qubit] = letters[qubit] ? 0 : below(&seed, 12);
    }
    double values[STRINGS];
    nmc_status status =
        nmc_mps_read(state, &(nmc_strings){STRINGS, starts, sites}, &NO_LIMITS, values);
    *error = 0;
    for (int i = 0; !status && i < STRINGS; i++) {
        CHECK(isfinite(values[i]));
        *error = fmax(*error,
                      fabs(values[i] - expectation(c, sites + starts[i], sites + starts[i + 1])));
    }
    return status;
}

static double error_of(nmc_mps *state, const circuit *c)
{
    double error;
    CHECK(read_error(state, c, &error) == NMC_OK);
    return error;
}

/* Every outcome of these qubits, in more shots than one batch, is within five standard errors. */
static nmc_status check_shots(nmc_mps *state, const circuit *c, const int32_t *qubits, int count)
{
    enum { SHOTS = 2500, MOST = 4 };
    uint8_t bits[MOST * SHOTS];
    const nmc_status status =
        nmc_mps_sample(state, &(nmc_shots){qubits, count, SHOTS, 11, bits}, &NO_LIMITS);
    double chances[1 << MOST] = {0}, counts[1 << MOST] = {0}, total = 0;
    for (int i = 0; i < 1 << c->size; i++) {
        int outcome = 0;
        for (int k = 0; k < count; k++)
            outcome |= (i >> qubits[k] & 1) << k;
        const double weight = pow(cabs(c->vector[i]), 2);
        chances[outcome] += weight, total += weight;
    }
    for (int shot = 0; !status && shot < SHOTS; shot++) {
        int outcome = 0;
        for (int k = 0; k < count; k++)
            outcome |= bits[k * SHOTS + shot] << k;
        counts[outcome]++;
    }
    for (int outcome = 0; !status && outcome < 1 << count; outcome++)
        CHECK(is_binomial(counts[outcome], SHOTS, chances[outcome] / total));
    return status;
}

/* A lone qubit brings the centre to one end, so that the next sweep starts from that side. */
static void test_shots(circuit *c)
{
    for (int seed = 0; seed < 4; seed++) {
        draw_circuit(c, 7, 40, seed % 2, (uint64_t)seed);
        nmc_mps *state = state_after(c, settings_of(8, 0, false));
        for (int32_t end = 0; end < 7; end += 6) {
            CHECK(check_shots(state, c, &end, 1) == NMC_OK);
            CHECK(check_shots(state, c, (int32_t[]){4, 2, 5}, 3) == NMC_OK);
            CHECK(check_shots(state, c, (int32_t[]){6, 0, 3, 1}, 4) == NMC_OK);
        }
        CHECK(error_of(state, c) < 1e-10);
        CHECK(check_shots(state, c, (int32_t[]){2, 2}, 2) == NMC_BAD_ARGUMENT);
        nmc_mps_free(state);
    }
}

static void test_exact(circuit *c)
{
    for (int seed = 0; seed < 40; seed++) {
        draw_circuit(c, 1 + seed % 7, 10 + seed, seed % 3 == 0, (uint64_t)seed);
        nmc_mps_settings settings = settings_of(8, 0, false);
        settings.isa = seed % 2 ? settings.isa : NMC_ISA_PORTABLE;
        nmc_mps *state = state_after(c, settings);
        CHECK(error_of(state, c) < 1e-10 && nmc_mps_report_of(state).distance < 1e-11);
        nmc_mps_free(state);
    }
}

/* The bond 30 takes the route of Gram matrices. */
static void test_truncated(circuit *c)
{
    draw_circuit(c, 10, 70, true, 5);
    nmc_mps *exact = state_after(c, settings_of(32, 0, false));
    CHECK(nmc_mps_report_of(exact).bond == 32 && error_of(exact, c) < 1e-10);
    const nmc_mps_settings settings[] = {
        settings_of(12, 1e-12, false), settings_of(30, 1e-12, false), settings_of(30, 1e-9, true)};
    for (int i = 0; i < 3; i++) {
        nmc_mps *state = state_after(c, settings[i]);
        const nmc_mps_report report = nmc_mps_report_of(state);
        double fidelity;
        CHECK(nmc_mps_fidelity(exact, state, &NO_LIMITS, &fidelity) == NMC_OK);
        CHECK(report.bond == settings[i].max_bond && report.heaviest <= report.loss);
        CHECK(sqrt(1 - fidelity) <= report.distance + 1e-5 && 1 - fidelity > report.loss / 3);
        CHECK(error_of(state, c) <= 2 * sqrt(1 - fidelity));
        /* By Cauchy and Schwarz, as the lightest weight kept is at most 1 / bond. */
        CHECK(report.cross_loss > 0 &&
              report.cross_loss <= sqrt(report.splits * report.loss / report.bond));
        nmc_mps_free(state);
    }
    nmc_mps_free(exact);
}

/* X on qubit 1 plus Z on qubit 4. */
static nmc_status jump(nmc_mps *state, double threshold, double *weight)
{
    const number entries[] = {0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0, 0, 0, 1, -1};
    const nmc_mps_operator sum = {2, (int32_t[]){1, 4}, (int32_t[]){1, 2, 1},
                                  (const double *)entries};
    return nmc_mps_jump(state, &sum, threshold, &NO_LIMITS, weight);
}

static void test_jumps(circuit *c)
{
    draw_circuit(c, 6, 30, false, 1);
    nmc_mps *state = state_after(c, settings_of(8, 0, false));
    const int32_t both[] = {16 * 1 + 1, 16 * 4 + 3};
    const double truth = 2 + 2 * expectation(c, both, both + 2);
    double weight;
    CHECK(jump(state, truth + 1e-9, &weight) == NMC_OK && fabs(weight - truth) < 1e-11);
    CHECK(error_of(state, c) < 1e-10);
    CHECK(jump(state, truth - 1e-9, &weight) == NMC_OK && error_of(state, c) > 1e-2);
    number flipped[1 << MOST_QUBITS];
    memcpy(flipped, c->vector, sizeof flipped);
    apply_letter(flipped, 6, 1, 1), apply_letter(c->vector, 6, 4, 3);
    for (int i = 0; i < 1 << 6; i++)
        c->vector[i] += flipped[i];
    CHECK(error_of(state, c) < 1e-10);
    nmc_mps_free(state);
}

static nmc_status status_within(const circuit *c, nmc_mps_limits limits, size_t max_memory)
{
    nmc_mps_settings settings = settings_of(4, 1e-12, false);
    settings.max_memory = max_memory;
    nmc_mps *state;
    CHECK(nmc_mps_create(c->size, &settings, &state) == NMC_OK);
    const nmc_status status = run(state, c, &limits);
    CHECK((nmc_mps_report_of(state).progress == 1) == (status == NMC_OK));
    nmc_mps_free(state);
    return status;
}

static void test_limits(circuit *c)
{
    draw_circuit(c, 8, 100, false, 2);
    const nmc_halt cancelled = {&(int){1}, INFINITY}, late = {NULL, 0};
    CHECK(status_within(c, NO_LIMITS, SIZE_MAX) == NMC_OK);
    CHECK(status_within(c, NO_LIMITS, 2000) == NMC_OVER_MEMORY);
    CHECK(status_within(c, (nmc_mps_limits){&cancelled, INFINITY, INFINITY}, SIZE_MAX) ==
          NMC_CANCELLED);
    CHECK(status_within(c, (nmc_mps_limits){&late, INFINITY, INFINITY}, SIZE_MAX) == NMC_OVER_TIME);
    CHECK(status_within(c, (nmc_mps_limits){NULL, 3e5, INFINITY}, SIZE_MAX) == NMC_GIVEN_UP);
    CHECK(status_within(c, (nmc_mps_limits){NULL, INFINITY, 0.1}, SIZE_MAX) == NMC_GIVEN_UP);
    memset(c->entries, 0, sizeof c->entries);
    CHECK(status_within(c, NO_LIMITS, SIZE_MAX) == NMC_BAD_ARGUMENT);
}

static void test_failed_allocations(circuit *c)
{
    draw_circuit(c, 6, 24, false, 4);
    const nmc_mps_settings settings = settings_of(8, 0, false);
    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (double error, weight; status == NMC_NO_MEMORY; allowed++) {
        nmc_mps *state = NULL, *copy = NULL;
        fail_allocations_after(allowed);
        (void)((status = nmc_mps_create(c->size, &settings, &state)) ||
               (status = run(state, c, &NO_LIMITS)) || (status = nmc_mps_copy(state, &copy)) ||
               (status = jump(state, 0, &weight)) || (status = read_error(copy, c, &error)) ||
               (status = check_shots(copy, c, (int32_t[]){3}, 1)));
        fail_allocations_after(-1);
        CHECK(status || error < 1e-10);
        nmc_mps_free(state), nmc_mps_free(copy);
    }
    CHECK(status == NMC_OK && allowed > 30);
}

static void test_order(void)
{
    const int32_t path[6] = {0, 2, 1, 3, 5, 4};
    double weights[36] = {0}, cost;
    for (int i = 0; i < 5; i++)
        weights[6 * path[i] + path[i + 1]] = weights[6 * path[i + 1] + path[i]] = 2;
    int32_t order[6] = {0, 1, 2, 3, 4, 5};
    CHECK(nmc_mps_improve_order(6, weights, 0, order, &cost) == NMC_OK &&
          cost == 4 + 36 + 4 + 4 + 16);
    CHECK(nmc_mps_improve_order(6, weights, 9, order, &cost) == NMC_OK && cost == 5 * 4);
    CHECK(!memcmp(order, path, sizeof path));
}

int main(void)
{
    static circuit c;
    test_exact(&c);
    test_truncated(&c);
    test_shots(&c);
    test_jumps(&c);
    test_limits(&c);
    test_failed_allocations(&c);
    test_order();
    return 0;
}
