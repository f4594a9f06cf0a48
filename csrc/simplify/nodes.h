/* A circuit in the interaction picture, as a list of nodes.
 *
 * Every one-qubit gate and every swap has been moved to the end. So a block, the merged gates on a
 * pair of qubits, is an interaction alone, and two blocks commute if their axes on a shared qubit
 * are parallel. A *track* is the path of one qubit through the swaps, numbered by its first wire.
 */
#ifndef NMC_SIMPLIFY_NODES_H
#define NMC_SIMPLIFY_NODES_H

#include "kak.h"
#include "support/heap.h"
#include "tolerance.h"

enum { NO_NODE = -1, NO_SITE = -1 };

typedef enum {
    NODE_REMOVED,
    NODE_BLOCK,  /* an interaction on two tracks, and then its noise, if it has any */
    NODE_NOISE,  /* on one track */
    NODE_SWEPT,  /* a rotation about axis 0 of its frames, by the angle in a column of the sweep */
    NODE_PIN,    /* one track is needed in the circuit's own basis, which is frames[0] */
    NODE_KEPT,   /* a step that stays as it is. It follows a pin on each of its qubits */
    NODE_TOFFOLI /* the same, for a noiseless Toffoli gate */
} node_kind;

typedef struct {
    node_kind kind;
    int width; /* how many tracks it is on */
    int32_t tracks[2];
    int32_t previous[2]; /* the node before it on each track */
    int32_t origin;      /* the step that began it */
    int32_t site;        /* a place among the steps' wires, or a column of the sweep */
    int lost_swap;       /* a swap has been taken out of it */
    int is_ambiguous;    /* it has as many rotations with that swap as without */
    interaction core;
    double *noise;
} node;

typedef struct {
    heap *memory;
    tolerance allowed;
    double slack; /* a further error, which only the removal of small blocks may spend */
    int32_t qubits, count, capacity;
    node *nodes;
    int32_t *last;       /* by track: its last node */
    int32_t *track_of;   /* by wire */
    quaternion *pending; /* by wire: the one-qubit gates that have been moved to the end */
    int from_zero, is_rereading;
    int has_reordered; /* a block has passed others, which may have brought two more together */
} node_list;

nmc_status nodes_init(node_list *self, int32_t qubits, heap *memory);
void nodes_restart(node_list *self);

/* Puts a node, whose frames are those of these wires at the end, in the interaction picture. */
void nodes_move_back(const node_list *self, const int32_t *wires, node *new);
nmc_status nodes_push(node_list *self, const node *new);
/* Both of those. */
nmc_status nodes_append(node_list *self, const int32_t *wires, node new);
void nodes_remove(node_list *self, int32_t index);

/* Appends a one-qubit gate. */
void nodes_turn(node_list *self, int32_t wire, quaternion gate);
/* Inserts one just after a node. Only noiseless nodes may follow that on the wire's track. */
void nodes_turn_after(node_list *self, int32_t index, int32_t wire, quaternion gate);

/* The last block on both tracks, if at most one one-qubit node of this kind follows it on each. */
int32_t nodes_last_block(const node_list *self, const int32_t tracks[2], node_kind passed);

static inline int side_of(const node *each, int32_t track) { return each->tracks[0] != track; }

/* The axis of a node that is one rotation, or -1. A swept rotation has the angle 1. */
static inline int single_axis(const node *each)
{
    const double *angles = each->core.angles;
    if ((angles[0] != 0) + (angles[1] != 0) + (angles[2] != 0) != 1)
        return -1;
    return (angles[1] != 0) + 2 * (angles[2] != 0);
}

#endif
