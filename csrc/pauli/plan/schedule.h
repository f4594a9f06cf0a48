#ifndef NMC_PAULI_PLAN_SCHEDULE_H
#define NMC_PAULI_PLAN_SCHEDULE_H

#include "pauli/support/gates.h"

/* Reorders the gates so that qubits finish early, and adds a gate that retires each. */
nmc_status schedule(nmc_plan *plan, int dense);

#endif
