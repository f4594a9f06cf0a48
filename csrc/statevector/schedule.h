/* Divides a list of ops into passes through memory. A pass takes the wires of one tile, and applies
 * every op that flips no other wire and waits for no op that does. */
#ifndef NMC_STATEVECTOR_SCHEDULE_H
#define NMC_STATEVECTOR_SCHEDULE_H

#include "statevector/sweeps.h"

enum { WINDOW = 2048 }; /* how many ops ahead a pass looks */

typedef struct {
    const op *rest, *end; /* not yet in the window */
    const op *window[WINDOW];
    int waiting;
    /* The chosen pass. */
    bits tile;
    const op *chosen[WINDOW];
    int count;
} schedule;

void schedule_init(schedule *self, const op_list *list);
/* Chooses the next pass, for a vector that has these wires `present`. Its tile holds at least
 * `run_bits` of the wires `shared`, as those of a run are in every tile. With no op left, that is
 * all it holds. */
void schedule_next(schedule *self, const nmc_vector *vector, bits present, bits shared);

/* The state of a scan through ops in order, of which some are skipped. */
typedef struct {
    bits flipped, touched; /* by the skipped ones */
} skipped;

static inline int must_wait(const skipped *self, const op *next)
{
    return (next->reads & self->flipped) | (next->targets & self->touched) ? 1 : 0;
}

static inline void skip(skipped *self, const op *next)
{
    self->flipped |= next->targets;
    self->touched |= next->targets | next->reads;
}

#endif
