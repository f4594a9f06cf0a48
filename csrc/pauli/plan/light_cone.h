#ifndef NMC_PAULI_PLAN_LIGHT_CONE_H
#define NMC_PAULI_PLAN_LIGHT_CONE_H

#include "pauli/support/gates.h"

/* Fills the plan with what can change the strings' values. Qubits are numbered as the light cone
 * reaches them, so strings stay short for as long as they can. */
nmc_status cut_to_light_cone(nmc_plan *plan, const nmc_circuit *circuit, const nmc_strings *strings,
                             int with_reads);

/* Two plans that give each qubit the same number. */
nmc_status cut_halves_to_light_cones(nmc_plan plans[2], const nmc_half halves[2],
                                     const nmc_strings *strings);

#endif
