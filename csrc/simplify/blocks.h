/* A circuit as blocks: the gates on a pair of qubits, merged.
 *
 * It is held in the interaction picture. Every one-qubit gate and every swap has been moved to the
 * end, so a block is an interaction alone, and two blocks commute if their axes on a shared qubit
 * are parallel. A *track* is the path of one qubit through the swaps, numbered by its first wire.
 */
#ifndef NMC_SIMPLIFY_BLOCKS_H
#define NMC_SIMPLIFY_BLOCKS_H

#include "kak.h"
#include "support/heap.h"
#include "tolerance.h"

enum { NO_NODE = -1, NO_SITE = -1 };

typedef enum {
    NODE_REMOVED,
    NODE_BLOCK, /* an interaction on two tracks, and then its noise, if it has any */
    NODE_NOISE, /* on one track */
    NODE_PIN,   /* one track is needed in the circuit's own basis, which is frames[0] */
    NODE_KEPT   /* a step that stays as it is. It follows a pin on each of its qubits */
} node_kind;

typedef struct {
    node_kind kind;
    int32_t tracks[2];
    int32_t previous[2]; /* the node before it on each track */
    int32_t origin;      /* the step that began it */
    int32_t site;        /* of a pin: its place among the steps' wires; NO_SITE at the end */
    int lost_swap;       /* a swap has been taken out of it */
    int is_ambiguous;    /* it has as many rotations with that swap as without */
    interaction core;
    double *noise;
} node;

typedef struct {
    heap *memory;
    tolerance *allowed;
    int32_t qubits, count, capacity;
    node *nodes;
    int32_t *last;       /* by track: its last node */
    int32_t *track_of;   /* by wire */
    quaternion *pending; /* by wire: the one-qubit gates that have been moved to the end */
    int is_rereading, from_zero;
    int32_t changes; /* blocks that have merged or gone */
} blocks;

nmc_status blocks_init(blocks *self, int32_t qubits, heap *memory, tolerance *allowed);

/* Each of these appends to the circuit. Noise is in the form of noise.h. */
void blocks_turn(blocks *self, int32_t wire, quaternion gate);
/* With `is_noisy` the block stays even if it entangles nothing, to take the noise that follows. */
nmc_status blocks_gate(blocks *self, const int32_t wires[2], const decomposition *gate,
                       int is_noisy, int32_t origin);
nmc_status blocks_noise(blocks *self, const int32_t *wires, int width, const double *noise,
                        int32_t origin);
nmc_status blocks_pin(blocks *self, int32_t wire, int32_t origin, int32_t site);
nmc_status blocks_keep(blocks *self, int32_t step);

/* Goes over the finished blocks again. Now they also merge across those that commute with them,
 * and with `from_zero` a block goes if it leaves a qubit's known state pure. Nothing may be
 * appended afterwards. */
nmc_status blocks_reread(blocks *self, int from_zero);

static inline int node_width(const node *each)
{
    return each->kind == NODE_BLOCK ? 2 : each->kind == NODE_NOISE || each->kind == NODE_PIN;
}

static inline int side_of(const node *each, int32_t track) { return each->tracks[0] != track; }

/* The axis of a block that is one rotation, or -1. */
static inline int single_axis(const node *each)
{
    const double *angles = each->core.angles;
    if (each->kind != NODE_BLOCK || (angles[0] != 0) + (angles[1] != 0) + (angles[2] != 0) != 1)
        return -1;
    return (angles[1] != 0) + 2 * (angles[2] != 0);
}

#endif
