/* Writes blocks as rotations about Pauli axes. */
#ifndef NMC_SIMPLIFY_WRITE_H
#define NMC_SIMPLIFY_WRITE_H

#include "api.h"
#include "nodes.h"

/* What an operation adds to nmc_simplified's costs, if it splits no Pauli string. */
#define PLAIN_COST 0.1

/* Fills in all of the result but the figures from before. It uses up the blocks' noise. */
nmc_status write_circuit(node_list *circuit, const int32_t *wires, int32_t sites,
                         nmc_simplified *result);

#endif
