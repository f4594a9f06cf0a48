/* Makes a plan: cuts the circuit to a light cone, orders its gates, and measures the result. */
#include <stdlib.h>

#include "light_cone.h"
#include "schedule.h"

static void rename_qubits(gate *g, const int32_t *places)
{
    for (int32_t site = 0; site < g->width; site++)
        g->qubits[site] = places[g->qubits[site]];
    for (int32_t i = 0; i < g->term_count; i++)
        rename_qubits(&g->terms[i], places);
}

/* Gives each qubit a place while it is in play. A dense plan then runs on the places. */
static nmc_status measure(nmc_plan *plan, int dense, nmc_plan_shape *shape)
{
    int32_t *places, *vacant, *latest, vacancies = 0;
    TAKE(&plan->arena, places, plan->qubits);
    TAKE(&plan->arena, vacant, plan->qubits);
    TAKE(&plan->arena, latest, plan->qubits); /* the last block on each qubit */
    for (int32_t q = 0; q < plan->qubits; q++)
        places[q] = latest[q] = NO_QUBIT;
    *shape = (nmc_plan_shape){.cone = plan->qubits};
    for (gate *g = plan->gates; g < plan->gates + plan->length; g++) {
        for (int32_t site = 0; site < g->width; site++)
            if (places[g->qubits[site]] == NO_QUBIT)
                places[g->qubits[site]] = vacancies ? vacant[--vacancies] : shape->width++;
        if (g->retires)
            vacant[vacancies++] = places[g->qubits[0]];
        shape->operations += !g->retires && g->kind != NMC_OP_READ;
        shape->flows += g->kind == NMC_OP_FLOW;
        if (g->width > 1 && g->kind != NMC_OP_READ) {
            int32_t block = latest[g->qubits[0]];
            if (g->width > 2 || block == NO_QUBIT || block != latest[g->qubits[1]])
                block = shape->blocks++;
            for (int32_t site = 0; site < g->width; site++)
                latest[g->qubits[site]] = block;
        }
        if (dense)
            rename_qubits(g, places);
    }
    if (dense)
        plan->qubits = shape->width;
    return NMC_OK;
}

nmc_status nmc_plan_create(const nmc_circuit *circuit, const nmc_strings *strings, int dense,
                           nmc_plan **plan, nmc_plan_shape *shape)
{
    nmc_plan *self = *plan = calloc(1, sizeof *self);
    if (!self)
        return NMC_NO_MEMORY;
    heap_init(&self->heap, SIZE_MAX);
    self->arena.heap = &self->heap;
    nmc_status status = cut_to_light_cone(self, circuit, strings, dense);
    if (status == NMC_OK)
        status = schedule(self);
    if (status == NMC_OK)
        status = measure(self, dense, shape);
    if (status != NMC_OK) {
        nmc_plan_free(self);
        *plan = NULL;
    }
    return status;
}

void nmc_plan_free(nmc_plan *plan)
{
    if (plan)
        heap_destroy(&plan->heap);
    free(plan);
}
