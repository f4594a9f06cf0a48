#include "frames.h"

/* From this weight on, an axis is known to rounding. The frame is then set to it exactly, so that
 * small misses do not pile up. */
#define SURE_WEIGHT 0.25

static const weighted_axis NO_AXIS = {{{0, 0, 0}}, 0};

static double cost_of(weighted_axis axis, double miss)
{
    return miss * (axis.weight < SURE_WEIGHT ? axis.weight : 1);
}

/* How many rotations make it a Pauli axis. Orders the frame's axes from the nearest on. */
static int turns_needed(const frame *self, weighted_axis axis, const tolerance *allowed, vector *at,
                        int order[3])
{
    *at = coordinates(self, axis.direction);
    order_by_size(at->at, order);
    double middle = at->at[order[1]], least = at->at[order[2]];
    return !can_afford(allowed, cost_of(axis, sqrt(middle * middle + least * least))) +
           !can_afford(allowed, cost_of(axis, fabs(least)));
}

/* Takes the nearest Pauli axis for this one, and returns which that is. */
static int settle(frame *self, weighted_axis axis, tolerance *allowed)
{
    vector at = coordinates(self, axis.direction);
    int order[3];
    order_by_size(at.at, order);
    vector nearest = scaled(unit_vector(order[0]), at.at[order[0]] < 0 ? -1 : 1);
    if (axis.weight >= SURE_WEIGHT) {
        spend(allowed, length(cross(at, nearest)));
        self->basis = composed(self->basis, turn_between(nearest, at));
    }
    return order[0];
}

int frame_accept(frame *self, weighted_axis axis, tolerance *allowed)
{
    vector at;
    int order[3];
    if (turns_needed(self, axis, allowed, &at, order))
        return 0;
    self->axis = settle(self, axis, allowed);
    return 1;
}

/* A rotation about the third axis, which moves a direction's part on `from` to `into`. */
static void eliminate(frame *self, vector direction, int from, int into)
{
    vector at = coordinates(self, direction);
    int about = 3 - from - into;
    double sign = (into == (from + 1) % 3) == (at.at[into] >= 0) ? 1 : -1;
    double angle = atan2(sign * at.at[from], fabs(at.at[into]));
    self->basis = composed(self->basis, turn_about(unit_vector(about), -angle));
    self->turn_axes[self->turn_count] = about;
    self->turn_angles[self->turn_count++] = angle;
}

void frame_turn_to(frame *self, weighted_axis axis, weighted_axis following,
                   const tolerance *allowed)
{
    vector at, direction = axis.direction;
    int order[3], own = self->axis, needed = turns_needed(self, axis, allowed, &at, order);
    if (needed == 1) {
        int into = own == order[2] ? order[0] : own;
        eliminate(self, direction, order[0] + order[1] - into, into);
    }
    if (needed < 2)
        return;
    /* A turn about the frame's own axis and then a tilt, as in Euler's angles. If the axes all lie
     * in one plane, only the first of them needs that turn. Otherwise two small tilts are better
     * than a large turn. */
    int small = own == order[2] ? order[1] : order[2], large = 3 - own - small;
    double tilt = hypot(at.at[order[1]], at.at[order[2]]);
    double volume = dot(cross(unit_vector(own), at), coordinates(self, following.direction));
    int is_planar = following.weight > 0 && fabs(volume) <= 1e-6 * tilt * tilt;
    if (!is_planar && 2 * tilt * fabs(at.at[large]) < fabs(at.at[small])) {
        eliminate(self, direction, order[2], order[0]);
        eliminate(self, direction, order[1], order[0]);
    } else {
        eliminate(self, direction, small, large);
        eliminate(self, direction, large, own);
    }
}

void frame_align(frame *self, weighted_axis first, weighted_axis second, tolerance *allowed)
{
    if (first.weight < second.weight) {
        frame_align(self, second, first, allowed);
        return;
    }
    /* The weaker axis is the less certain, so it gives way. */
    vector at, normal = cross(first.direction, second.direction);
    if (length(normal) > 0.5)
        second.direction = cross(scaled(normal, 1 / length(normal)), first.direction);
    else
        second = NO_AXIS;
    int order[3], needed = turns_needed(self, first, allowed, &at, order);
    if (needed && !can_afford(allowed, second.weight)) {
        /* The whole frame is fixed, so any of its three axes may go first. */
        const weighted_axis strong = first;
        const vector others[2] = {second.direction, cross(first.direction, second.direction)};
        for (int i = 0; i < 2; i++) {
            weighted_axis other = {others[i], strong.weight};
            int fewer = turns_needed(self, other, allowed, &at, order);
            if (fewer < needed) {
                needed = fewer;
                first = other;
                second = strong;
            }
        }
    }
    frame_turn_to(self, first, NO_AXIS, allowed);
    self->axis = settle(self, first, allowed);
    if (second.weight == 0)
        return;
    if (turns_needed(self, second, allowed, &at, order)) {
        int a = (self->axis + 1) % 3, b = (a + 1) % 3,
            into = fabs(at.at[a]) < fabs(at.at[b]) ? b : a;
        eliminate(self, second.direction, a + b - into, into);
    }
    settle(self, second, allowed);
}
