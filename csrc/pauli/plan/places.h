/* The layout of a dense plan: which digit of the vector's index each qubit takes, and when. */
#ifndef NMC_PAULI_PLAN_PLACES_H
#define NMC_PAULI_PLAN_PLACES_H

#include "pauli/support/gates.h"

/* Reorders a scheduled plan, and renames its qubits to their places. Sets the shape's `width` and
 * `blocks`. */
nmc_status assign_places(nmc_plan *plan, nmc_plan_shape *shape);

#endif
