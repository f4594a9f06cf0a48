/* What is known of a qubit's state. A track's first node meets |0⟩, since all one-qubit gates have
 * been moved past it. */
#ifndef NMC_SIMPLIFY_STATES_H
#define NMC_SIMPLIFY_STATES_H

#include "nodes.h"

/* Whether a block acts on the initial state as one-qubit gates do. If so, gives those. */
int acts_locally(node_list *self, const node *block, quaternion gates[2]);

/* The value, 1 or -1, that Z in this frame has on a wire at the end, or 0 if it is not known. */
int known_sign(node_list *self, int32_t wire, quaternion frame);

#endif
