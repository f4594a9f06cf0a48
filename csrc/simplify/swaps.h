/* Decides which swaps go back into their blocks.
 *
 * A router's swaps hide a sparse graph, and taking them out restores it. But half of all generic
 * gates also look simpler with a swap taken out, and that would turn a chain into a dense graph. */
#ifndef NMC_SIMPLIFY_SWAPS_H
#define NMC_SIMPLIFY_SWAPS_H

#include "nodes.h"

/* Leaves `lost_swap` set on just the blocks that get their swap back. Gives the wire on which each
 * track must start, for each qubit to end on its own. */
nmc_status choose_swaps(node_list *circuit, int32_t *start_wires);

#endif
