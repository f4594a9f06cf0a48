/* Makes a plan: cuts the circuit to a light cone, orders its gates, and measures the result. */
#include <stdlib.h>

#include "light_cone.h"
#include "places.h"
#include "schedule.h"

static nmc_plan_shape measure(const nmc_plan *plan)
{
    nmc_plan_shape shape = {.cone = plan->qubits, .bytes = plan->heap.used};
    for (const gate *g = plan->gates; g < plan->gates + plan->length; g++) {
        shape.operations += !g->retires && g->kind != NMC_OP_READ;
        shape.flows += g->kind == NMC_OP_FLOW;
    }
    return shape;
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
        status = schedule(self, dense);
    if (status == NMC_OK)
        *shape = measure(self);
    if (status == NMC_OK && dense)
        status = assign_places(self, shape);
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
