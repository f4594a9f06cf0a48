/* An operator echo as the overlap of two lists of strings, one from each half of the circuit. */
#include "pauli/plan/light_cone.h"
#include "sparse.h"

/* Adds Σ a · b over the strings that both have. Their rows must be equally long. */
static nmc_status add_overlap(sparse_run *run, const population *one, const population *other,
                              double *overlap)
{
    int bits = 64 - __builtin_clzll(2 * one->particles.count + 15);
    size_t mask = ((size_t)1 << bits) - 1, pages = 0;
    const particle **table;
    ALLOCATE_ZEROS(&run->heap, table, mask + 1);
    for (page *p = one->particles.first; p; p = p->next) {
        if (pages++ % 256 == 0)
            TRY(nmc_poll(run->resources->halt));
        for (size_t i = 0; i < p->count; i++) {
            const particle *a = particle_at(p, i, one->words);
            size_t slot = table_slot(a->key, bits);
            while (table[slot])
                slot = (slot + 1) & mask;
            table[slot] = a;
        }
    }
    for (page *p = other->particles.first; p; p = p->next) {
        if (pages++ % 256 == 0)
            TRY(nmc_poll(run->resources->halt));
        for (size_t i = 0; i < p->count; i++) {
            const particle *b = particle_at(p, i, other->words), *a;
            size_t slot = table_slot(b->key, bits);
            while ((a = table[slot]) && !same_row(a->row, b->row, one->words))
                slot = (slot + 1) & mask;
            *overlap += a ? a->weight * b->weight : 0;
        }
    }
    run->work += 200 * (double)(one->particles.count + other->particles.count);
    return NMC_OK;
}

static double squared_norm(const population *strings)
{
    double sum = 0;
    for (page *p = strings->particles.first; p; p = p->next)
        for (size_t i = 0; i < p->count; i++) {
            double weight = particle_at(p, i, strings->words)->weight;
            sum += weight * weight;
        }
    return sum;
}

static nmc_status meet(sparse_run *run, const nmc_plan plans[2], const double *weights,
                       nmc_outcome *outcomes, double *overlap)
{
    sparse_state states[2];
    for (int side = 0; side < 2; side++) {
        double before = run->work;
        TRY(carry_to_end(run, &plans[side], weights, 0.5, &states[side]));
        outcomes[side] = account_for(&states[side]);
        outcomes[side].value = squared_norm(&states[side].strings);
        outcomes[side].work = run->work - before;
    }
    int smaller = states[1].strings.particles.count < states[0].strings.particles.count;
    return add_overlap(run, &states[smaller].strings, &states[!smaller].strings, overlap);
}

nmc_status nmc_echo_run(const nmc_half *halves, const nmc_strings *strings, const double *weights,
                        double cutoff, const nmc_allowance *allowance,
                        const nmc_resources *resources, nmc_outcome *outcomes)
{
    nmc_plan plans[2] = {0};
    for (int side = 0; side < 2; side++) {
        heap_init(&plans[side].heap, SIZE_MAX);
        plans[side].arena.heap = &plans[side].heap;
    }
    outcomes[0] = (nmc_outcome){0};
    nmc_status status = cut_halves_to_light_cones(plans, halves, strings);
    if (status == NMC_OK) {
        sparse_run run;
        status = open_run(&run, plans[0].qubits, cutoff, allowance, resources);
        if (status == NMC_OK)
            status = meet(&run, plans, weights, outcomes + 1, &outcomes->value);
        close_run(&run, outcomes, 1);
    }
    for (int side = 0; side < 2; side++)
        heap_destroy(&plans[side].heap);
    return status;
}
