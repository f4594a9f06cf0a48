/* A second look at a finished circuit. */
#ifndef NMC_SIMPLIFY_REREAD_H
#define NMC_SIMPLIFY_REREAD_H

#include "nodes.h"

/* Appends the nodes anew. Blocks now also merge across those that
 * commute with them, and go if they leave a known state pure. That would spoil the axes of a block
 * that is not yet whole. Nothing may be appended afterwards. */
nmc_status reread(node_list *self);

#endif
