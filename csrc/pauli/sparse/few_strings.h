/* Carries a few strings through the gates directly, with no tableau, and drops nothing.
 *
 * A tableau holds 4n² bits, and each step that it conjugates may be n bits wide. On thousands of
 * qubits that dwarfs the work of following the one string of a stabiliser. */
#ifndef NMC_PAULI_SPARSE_FEW_STRINGS_H
#define NMC_PAULI_SPARSE_FEW_STRINGS_H

#include "sparse.h"

enum { FEW_STRINGS = 64, MANY_QUBITS = 512 };

/* Replaces a population of at most FEW_STRINGS by what it is after the first `*done` gates. It
 * stops at a flow, and before a gate that would make more strings than that. */
nmc_status carry_few_strings(sparse_run *run, population *strings, const gate *gates,
                             int32_t length, int32_t *done);

#endif
