#include "states.h"

static quaternion turn_from_zero(vector state)
{
    double sign = state.at[2] < 0 ? -1 : 1;
    quaternion flip = sign < 0 ? (quaternion){{0, 1, 0, 0}} : NO_TURN;
    return product(turn_between((vector){{0, 0, sign}}, scaled(state, 1 / length(state))), flip);
}

int acts_locally(node_list *self, const node *block, quaternion gates[2])
{
    int axis = single_axis(block);
    for (int side = 0; side < 2 && axis >= 0; side++) {
        if (block->previous[side] != NO_NODE)
            continue;
        vector control = axis_of(block->core.frames[side], axis);
        double angle = block->core.angles[axis];
        if (try_to_spend(&self->allowed, 2 * fabs(angle) * hypot(control.at[0], control.at[1]))) {
            gates[side] = NO_TURN;
            gates[!side] = turn_about(axis_of(block->core.frames[!side], axis),
                                      control.at[2] < 0 ? -angle : angle);
            return 1;
        }
    }
    vector states[2];
    if (block->previous[0] != NO_NODE || block->previous[1] != NO_NODE ||
        !try_to_spend(&self->allowed, kak_act_on_zeros(&block->core, states)))
        return 0;
    gates[0] = turn_from_zero(states[0]);
    gates[1] = turn_from_zero(states[1]);
    return 1;
}

int known_sign(node_list *self, int32_t wire, quaternion frame)
{
    vector axis = axis_of(product(inverse(self->pending[wire]), frame), 2);
    if (self->last[self->track_of[wire]] != NO_NODE ||
        !try_to_spend(&self->allowed, 2 * hypot(axis.at[0], axis.at[1])))
        return 0;
    return axis.at[2] < 0 ? -1 : 1;
}
