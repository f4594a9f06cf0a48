#ifndef NMC_PAULI_SCHEDULE_H
#define NMC_PAULI_SCHEDULE_H

#include "gates.h"

/* Reorders the gates so that qubits finish early, and adds a gate that retires each. */
nmc_status schedule(nmc_plan *plan, int dense);

#endif
