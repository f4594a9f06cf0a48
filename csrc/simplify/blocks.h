/* Appends two-qubit gates and noise to a circuit, and merges them into its blocks. */
#ifndef NMC_SIMPLIFY_BLOCKS_H
#define NMC_SIMPLIFY_BLOCKS_H

#include "nodes.h"

/* With `is_noisy` the block stays even if it entangles nothing, to take the noise that follows. */
nmc_status add_gate(node_list *self, const int32_t wires[2], const decomposition *gate,
                    int is_noisy, int32_t origin);
/* The same for a block whose frames are those of these wires at the end. */
nmc_status add_block(node_list *self, const int32_t wires[2], node new, int is_noisy);
/* The noise is in the form of noise.h. */
nmc_status add_noise(node_list *self, const int32_t *wires, int width, const double *noise,
                     int32_t origin);

#endif
