/* The simple update against the plain contraction of its two tensors and its gate. */
#include "plain_algebra.h"
#include "tensor/api.h"

enum { MOST = 4096, MOST_BOND = 64 };

typedef struct {
    int physical[2], new_physical[2], rest[2], bond, max_bond;
} shape;

typedef struct {
    plain_type type;
    number tensors[2][MOST], results[2][MOST], gate[256]; /* room for scalars of any type */
    double weights[MOST_BOND], new_weights[MOST_BOND];
    nmc_tensor_update update;
} example;

static void set_up(example *e, plain_type type, shape s, bool exact)
{
    uint64_t seed = 7;
    e->type = type;
    e->update = (nmc_tensor_update){.bond = s.bond,
                                    .weights = e->weights,
                                    .gate = e->gate,
                                    .max_bond = s.max_bond,
                                    .exact = exact,
                                    .floor = type & DOUBLE ? 1e-14 : 1e-6,
                                    .new_weights = e->new_weights};
    for (int b = 0; b < s.bond; b++)
        e->weights[b] = pow(0.7, b);
    for (int side = 0; side < 2; side++) {
        for (int i = 0; i < s.physical[side] * s.bond * s.rest[side]; i++)
            put(type, e->tensors[side], i,
                random_number(&seed) * e->weights[i / s.rest[side] % s.bond]);
        e->update.sides[side] =
            (nmc_tensor_side){e->tensors[side], e->results[side], s.physical[side],
                              s.new_physical[side], s.rest[side]};
    }
    for (int i = 0; i < 256; i++)
        put(type, e->gate, i, random_number(&seed));
}

/* Entry [p, x, q, y] of two tensors that are joined by these weights. */
static number joined(const example *e, bool is_new, int p, int x, int q, int y)
{
    const nmc_tensor_update *u = &e->update;
    const int bond = is_new ? u->kept : u->bond;
    const number(*pair)[MOST] = is_new ? e->results : e->tensors;
    number sum = 0;
    for (int b = 0; b < bond; b++)
        sum += get(e->type, pair[0], (p * bond + b) * u->sides[0].rest + x) *
               get(e->type, pair[1], (q * bond + b) * u->sides[1].rest + y) /
               (is_new ? e->new_weights : e->weights)[b];
    return sum;
}

/* The share of the gate's output that the results leave out. */
static double missing_share(const example *e)
{
    const nmc_tensor_side *s = e->update.sides;
    const int inputs = s[0].physical * s[1].physical,
              outputs = s[0].new_physical * s[1].new_physical;
    double missing = 0, total = 0;
    for (int face = 0; face < s[0].rest * s[1].rest; face++) {
        const int x = face / s[1].rest, y = face % s[1].rest;
        number old[16];
        for (int in = 0; in < inputs; in++)
            old[in] = joined(e, false, in / s[1].physical, x, in % s[1].physical, y);
        for (int out = 0; out < outputs; out++) {
            number truth = 0;
            for (int in = 0; in < inputs; in++)
                truth += get(e->type, e->gate, out * inputs + in) * old[in];
            const number kept =
                joined(e, true, out / s[1].new_physical, x, out % s[1].new_physical, y);
            missing += squared(truth - e->update.norm * kept), total += squared(truth);
        }
    }
    return missing / total;
}

/* Returns the loss. */
static double check_update(example *e, plain_type type, shape s, bool exact)
{
    set_up(e, type, s, exact);
    CHECK(nmc_simple_update(plain_scalars(type), &e->update) == NMC_OK);
    CHECK(e->update.kept >= 1 && e->update.kept <= s.max_bond);
    CHECK(fabs(missing_share(e) - e->update.loss) < (type & DOUBLE ? 1e-11 : 1e-5));
    double norm = 0;
    for (int b = 0; b < e->update.kept; b++) {
        CHECK(!b || e->new_weights[b] <= e->new_weights[b - 1]);
        norm += e->new_weights[b] * e->new_weights[b];
    }
    CHECK(fabs(norm - 1) < 1e-12);
    return e->update.loss;
}

static void test_failures(example *e, shape s, bool exact)
{
    const plain_type type = DOUBLE | COMPLEX;
    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (; status == NMC_NO_MEMORY; allowed++) {
        set_up(e, type, s, exact);
        fail_allocations_after(allowed);
        status = nmc_simple_update(plain_scalars(type), &e->update);
        fail_allocations_after(-1);
    }
    CHECK(status == NMC_OK && allowed > 5 && e->update.kept > 0);
    e->gate[0] = NAN;
    CHECK(nmc_simple_update(plain_scalars(type), &e->update) == NMC_OK && e->update.kept == -1);
    memset(e->gate, 0, sizeof e->gate);
    CHECK(nmc_simple_update(plain_scalars(type), &e->update) == NMC_OK && e->update.kept == 0);
    e->update.max_bond = 0;
    CHECK(nmc_simple_update(plain_scalars(type), &e->update) == NMC_BAD_ARGUMENT);
}

int main(void)
{
    static example e;
    const shape whole[] = {{{2, 2}, {2, 2}, {1, 1}, 1, 4},
                           {{2, 4}, {4, 1}, {9, 3}, 3, 16},
                           {{2, 2}, {2, 2}, {3, 20}, 4, 16}};
    const shape cut = {{2, 2}, {2, 2}, {12, 15}, 4, 3};
    const shape randomised = {{2, 2}, {2, 2}, {14, 12}, 12, 4};
    for (plain_type type = 0; type <= (DOUBLE | COMPLEX); type++) {
        for (int i = 0; i < 6; i++)
            CHECK(check_update(&e, type, whole[i / 2], i % 2) < 1e-5);
        for (int i = 0; i < 2; i++) {
            const double least = check_update(&e, type, i ? randomised : cut, true);
            const double loss = check_update(&e, type, i ? randomised : cut, false);
            CHECK(least > 1e-2 && loss > least - 1e-5 && loss < 1.05 * least);
        }
        plain_gesdd_fails = true;
        check_update(&e, type, cut, true);
        plain_gesdd_fails = false;
    }
    test_failures(&e, cut, true);
    test_failures(&e, randomised, false);
    return 0;
}
