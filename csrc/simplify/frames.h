/* Turns one qubit's frame, by as few rotations as it can, until given axes are Pauli axes of it. */
#ifndef NMC_SIMPLIFY_FRAMES_H
#define NMC_SIMPLIFY_FRAMES_H

#include "quaternion.h"
#include "tolerance.h"

/* An axis that is missed by a small angle costs that angle times its weight. The caller spends
 * that, unless the frame is moved to meet the axis. */
typedef struct {
    vector direction;
    double weight;
} weighted_axis;

enum { MOST_TURNS = 8 };

typedef struct {
    quaternion basis;
    int axis; /* the one that its last interaction was about */
    /* The rotations that have been made, in order, until the caller clears them. */
    int turn_count, turn_axes[MOST_TURNS];
    double turn_angles[MOST_TURNS];
} frame;

static inline vector coordinates(const frame *self, vector direction)
{
    return turned(inverse(self->basis), direction);
}

/* Whether the axis is a Pauli axis already, as far as the tolerance allows.
 */
int frame_accept(frame *self, weighted_axis axis, tolerance *allowed);

/* `following` is the axis that will be wanted next, or has weight 0. */
void frame_turn_to(frame *self, weighted_axis axis, weighted_axis following,
                   const tolerance *allowed);

/* For two perpendicular axes, of which either may have no weight. */
void frame_align(frame *self, weighted_axis first, weighted_axis second, tolerance *allowed);

#endif
