#ifndef NMC_PAULI_DENSE_DRIVEN_H
#define NMC_PAULI_DENSE_DRIVEN_H

#include "series.h"

/* dense_evolve for a flow with drives, and about how many terms that takes. */
nmc_status evolve_driven(dense_series *self, const gate *flow, arena *memory);
double count_driven_terms(const gate *flow, double time);

#endif
