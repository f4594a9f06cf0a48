#include "swept.h"

nmc_status add_swept(node_list *self, const int32_t *wires, int width, const int32_t *letters,
                     int32_t column, int32_t origin)
{
    node new = {.kind = NODE_SWEPT, .width = width, .origin = origin, .site = column};
    new.core.angles[0] = 1;
    for (int side = 0; side < width; side++)
        new.core.frames[side] = frame_along(letters[side] - 1);
    return nodes_append(self, wires, new);
}

/* Moves a rotation about n in front of a quarter turn about m ⊗ k. If n is parallel to m, it stays.
 * If it is perpendicular, it becomes ∓(m × n) ⊗ k. Returns how far n is from either. */
static double move_in_front(node *rotation, const node *block, int axis)
{
    int side = side_of(block, rotation->tracks[0]);
    vector m = axis_of(block->core.frames[side], axis), n = axis_of(rotation->core.frames[0], 0);
    if (fabs(dot(m, n)) > 0.5)
        return length(cross(m, n));
    quaternion *frames = rotation->core.frames;
    frames[0] = composed(turn_about(m, -block->core.angles[axis]), frames[0]);
    frames[1] = composed(block->core.frames[!side], frame_along(axis));
    rotation->tracks[1] = block->tracks[!side];
    rotation->width = 2;
    return fabs(dot(m, n));
}

nmc_status uncover_quarter_turn(node_list *self, const int32_t tracks[2])
{
    int32_t index = nodes_last_block(self, tracks, NODE_SWEPT), moved[2];
    if (index == NO_NODE || self->nodes[index].noise)
        return NMC_OK;
    node block = self->nodes[index], rotations[2];
    const double *angles = block.core.angles;
    int order[3], count = 0;
    order_by_size(angles, order);
    double miss = fabs(QUARTER_TURN - fabs(angles[order[0]])) + fabs(angles[order[1]]) +
                  fabs(angles[order[2]]);
    for (int side = 0; side < 2; side++) {
        if ((moved[count] = self->last[tracks[side]]) == index)
            continue;
        rotations[count] = self->nodes[moved[count]];
        miss += move_in_front(&rotations[count++], &block, order[0]);
    }
    if (!count || !try_to_spend(&self->allowed, 4 * miss))
        return NMC_OK;
    nodes_remove(self, index);
    for (int i = 0; i < count; i++)
        nodes_remove(self, moved[i]);
    for (int i = 0; i < count; i++)
        TRY(nodes_push(self, &rotations[i]));
    return nodes_push(self, &block);
}
