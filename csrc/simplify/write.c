#include "write.h"

#include <string.h>

#include "frames.h"
#include "noise.h"
#include "swaps.h"

typedef struct {
    frame frame;
    int32_t wire;
    int32_t next; /* its first node that is not yet written */
    int is_used;
} track_state;

typedef struct {
    node_list *circuit;
    nmc_simplified *result;
    track_state *tracks;
    int32_t (*next)[2]; /* by node: the one after it on each of its tracks */
    nmc_simple_op *ops;
    int32_t capacity, *relabelled;
    int32_t origin;
} writer;

static nmc_status put(writer *self, nmc_simple_op op, double cost)
{
    int32_t count = self->result->count++;
    if (count == self->capacity) {
        RESIZE(self->circuit->memory, self->ops, count, 2 * (size_t)count);
        self->capacity *= 2;
    }
    op.origin = self->origin;
    self->ops[count] = op;
    self->result->cost_after += cost;
    return NMC_OK;
}

static nmc_simple_op on_one(const track_state *track, nmc_simple_kind kind, int32_t code)
{
    return (nmc_simple_op){
        .kind = (int32_t)kind, .code = code, .first_wire = track->wire, .second_wire = -1};
}

static nmc_status put_turns(writer *self, track_state *track)
{
    frame *f = &track->frame;
    for (int i = 0; i < f->turn_count; i++) {
        if (self->circuit->from_zero && !track->is_used && f->turn_axes[i] == 2)
            continue;
        nmc_simple_op op = on_one(track, NMC_SIMPLE_ROTATION, 1 + f->turn_axes[i]);
        op.angle = f->turn_angles[i];
        track->is_used = 1;
        TRY(put(self, op, 1));
    }
    f->turn_count = 0;
    track->is_used = 1;
    return NMC_OK;
}

/* Changes to a frame that has the same Pauli axes, in any order and of any sign. */
static nmc_status put_clifford(writer *self, track_state *track, quaternion basis)
{
    quaternion gate = product(inverse(basis), track->frame.basis);
    int code = 0, moves = 0, order[3];
    for (int axis = 0; axis < 3; axis++) {
        vector image = axis_of(gate, axis);
        order_by_size(image.at, order);
        code |= (1 + order[0] + 4 * (image.at[order[0]] < 0)) << 3 * axis;
        moves |= image.at[axis] < 0.5;
    }
    track->frame.basis = basis;
    return moves ? put(self, on_one(track, NMC_SIMPLE_CLIFFORD, code), PLAIN_COST) : NMC_OK;
}

static nmc_status put_noise(writer *self, node *each, nmc_simple_op op)
{
    int width = each->width;
    quaternion back[2];
    for (int side = 0; side < width; side++)
        back[side] = inverse(self->tracks[each->tracks[side]].frame.basis);
    noise_turn(each->noise, width, back);
    if (each->lost_swap)
        noise_swap(each->noise);
    if (!noise_to_transfer_matrix(each->noise, width))
        return NMC_OK;
    op.kind = NMC_SIMPLE_NOISE;
    op.matrix = each->noise;
    return put(self, op, noise_is_diagonal(each->noise, width) ? PLAIN_COST : width);
}

static weighted_axis rotation_axis(const node *block, int side)
{
    int axis = single_axis(block);
    return (weighted_axis){axis_of(block->core.frames[side], axis), fabs(block->core.angles[axis])};
}

/* A small rotation's axis is known only roughly. So the frame turns to the axis of the largest in
 * the run of commuting rotations that begins here. */
static void align_with_run(writer *self, int32_t index, int side)
{
    const node *nodes = self->circuit->nodes;
    tolerance *allowed = &self->circuit->allowed;
    int32_t track = nodes[index].tracks[side];
    frame *f = &self->tracks[track].frame;
    const weighted_axis own = rotation_axis(&nodes[index], side), none = {.weight = 0};
    if (frame_accept(f, own, allowed))
        return;
    weighted_axis best = own, following = none;
    for (int32_t i = index; i != NO_NODE; i = self->next[i][side_of(&nodes[i], track)]) {
        if (nodes[i].kind == NODE_NOISE)
            continue;
        if (single_axis(&nodes[i]) < 0)
            break;
        weighted_axis other = rotation_axis(&nodes[i], side_of(&nodes[i], track));
        double miss = length(cross(best.direction, other.direction));
        if (!can_afford(allowed, miss * fmin(best.weight, other.weight))) {
            following = other;
            break;
        }
        if (other.weight > best.weight)
            best = other;
    }
    /* If the next run's axis is perpendicular, the two fix the whole frame. */
    if (following.weight > 0 && fabs(dot(best.direction, following.direction)) < 1e-6)
        frame_align(f, best, following, allowed);
    else
        frame_turn_to(f, best, following, allowed);
    frame_align(f, own, none, allowed);
}

/* The block is exp(-i Σ σ_a ⊗ (rows[a] · σ) / 2), with the σ_a those of one side's frame. */
static void rows_of(const node *block, int side, const frame *f, vector rows[3])
{
    memset(rows, 0, 3 * sizeof *rows);
    for (int k = 0; k < 3; k++) {
        if (block->core.angles[k] == 0)
            continue;
        vector near = coordinates(f, axis_of(block->core.frames[side], k));
        vector far = scaled(axis_of(block->core.frames[!side], k), block->core.angles[k]);
        for (int a = 0; a < 3; a++)
            for (int b = 0; b < 3; b++)
                rows[a].at[b] += near.at[a] * far.at[b];
    }
}

static weighted_axis axis_of_row(vector row)
{
    double size = length(row);
    return (weighted_axis){scaled(row, size > 0 ? 1 / size : 0), size};
}

/* If two angles are equal, one side's frame is free in their plane, and the other follows it. */
static void align_with_block(writer *self, const node *block)
{
    track_state *tracks[2] = {&self->tracks[block->tracks[0]], &self->tracks[block->tracks[1]]};
    int leader = !tracks[0]->is_used, order[3];
    const double *angles = block->core.angles;
    quaternion axes = block->core.frames[leader];
    order_by_size(angles, order);
    frame_align(
        &tracks[leader]->frame,
        (weighted_axis){axis_of(axes, order[0]), fabs(angles[order[0]]) - fabs(angles[order[1]])},
        (weighted_axis){axis_of(axes, order[2]), fabs(angles[order[1]]) - fabs(angles[order[2]])},
        &self->circuit->allowed);
    vector rows[3];
    rows_of(block, leader, &tracks[leader]->frame, rows);
    order_by_size((double[]){length(rows[0]), length(rows[1]), length(rows[2])}, order);
    frame_align(&tracks[!leader]->frame, axis_of_row(rows[order[0]]), axis_of_row(rows[order[1]]),
                &self->circuit->allowed);
}

/* Each row gives a rotation about its largest entry. The other entries are the error. */
static nmc_status put_rotations(writer *self, const node *block, nmc_simple_op *op)
{
    tolerance *allowed = &self->circuit->allowed;
    const double *angles = block->core.angles;
    vector rows[3];
    double missed = 0;
    int order[3], axes[3], count = (angles[0] != 0) + (angles[1] != 0) + (angles[2] != 0);
    rows_of(block, 0, &self->tracks[block->tracks[0]].frame, rows);
    order_by_size((double[]){length(rows[0]), length(rows[1]), length(rows[2])}, axes);
    for (int a = 0; a < 3; a++) {
        vector row = coordinates(&self->tracks[block->tracks[1]].frame, rows[a]);
        int rank = (a == axes[1]) + 2 * (a == axes[2]);
        if (rank < count) {
            order_by_size(row.at, order);
            op->code = 1 + a + 4 * (1 + order[0]);
            op->angle = row.at[order[0]];
            if (can_afford(allowed, fabs(fabs(op->angle) - QUARTER_TURN)))
                op->angle = copysign(QUARTER_TURN, op->angle);
            row.at[order[0]] -= op->angle;
            TRY(put(self, *op, 1));
            self->result->entangling_after++;
            self->result->remnants += fabs(op->angle) <= REMNANT;
            op->continues = 1;
        }
        missed += length(row);
    }
    spend(allowed, missed);
    return NMC_OK;
}

static nmc_status write_block(writer *self, int32_t index)
{
    node *block = &self->circuit->nodes[index];
    track_state *first = &self->tracks[block->tracks[0]], *second = &self->tracks[block->tracks[1]];
    const double *angles = block->core.angles;
    if (single_axis(block) >= 0) {
        align_with_run(self, index, 0);
        align_with_run(self, index, 1);
    } else if (angles[0] != 0 || angles[1] != 0) {
        align_with_block(self, block);
    }
    TRY(put_turns(self, first));
    TRY(put_turns(self, second));
    nmc_simple_op op = on_one(first, NMC_SIMPLE_ROTATION, 0);
    op.second_wire = second->wire;
    TRY(put_rotations(self, block, &op));
    if (block->lost_swap) {
        op.kind = NMC_SIMPLE_SWAP;
        TRY(put(self, op, 1));
        self->result->entangling_after++;
        op.continues = 1;
        first->wire = op.second_wire;
        second->wire = op.first_wire;
    }
    return block->noise ? put_noise(self, block, op) : NMC_OK;
}

/* A swept angle cannot change its sign, so a Pauli gate turns the frame over if need be. */
static nmc_status write_swept(writer *self, int32_t index)
{
    const node *each = &self->circuit->nodes[index];
    nmc_simple_op op = on_one(&self->tracks[each->tracks[0]], NMC_SIMPLE_SWEPT, 0);
    track_state *track = NULL;
    double sign = 1;
    for (int side = 0; side < each->width; side++) {
        track = &self->tracks[each->tracks[side]];
        align_with_run(self, index, side);
        TRY(put_turns(self, track));
        int axis = track->frame.axis;
        sign *= coordinates(&track->frame, axis_of(each->core.frames[side], 0)).at[axis];
        op.code += (1 + axis) << 2 * side;
        op.second_wire = side ? track->wire : -1;
    }
    if (sign < 0) {
        quaternion flip = {{0}};
        flip.at[1 + (track->frame.axis + 1) % 3] = 1;
        TRY(put_clifford(self, track, product(track->frame.basis, flip)));
    }
    op.angle = each->site;
    self->result->entangling_after += each->width == 2;
    return put(self, op, 1);
}

/* Rotations bring the frame within a Clifford gate of the circuit's own basis. */
static nmc_status write_pin(writer *self, const node *pin)
{
    track_state *track = &self->tracks[pin->tracks[0]];
    quaternion own = pin->core.frames[0];
    frame_align(&track->frame, (weighted_axis){axis_of(own, 2), 1},
                (weighted_axis){axis_of(own, 0), 1}, &self->circuit->allowed);
    TRY(put_turns(self, track));
    TRY(put_clifford(self, track, own));
    track->frame.axis = 2;
    if (pin->site != NO_SITE)
        self->relabelled[pin->site] = track->wire;
    return NMC_OK;
}

static nmc_status write_node(writer *self, int32_t index)
{
    node *each = &self->circuit->nodes[index];
    self->origin = each->origin;
    if (each->kind == NODE_BLOCK)
        return write_block(self, index);
    if (each->kind == NODE_PIN)
        return write_pin(self, each);
    if (each->kind == NODE_SWEPT)
        return write_swept(self, index);
    if (each->kind == NODE_KEPT || each->kind == NODE_TOFFOLI)
        return put(self, (nmc_simple_op){.kind = NMC_SIMPLE_KEPT, .code = each->site}, 1);
    if (each->kind == NODE_REMOVED)
        return NMC_OK;
    self->tracks[each->tracks[0]].is_used = 1;
    return put_noise(self, each, on_one(&self->tracks[each->tracks[0]], NMC_SIMPLE_NOISE, 0));
}

nmc_status write_circuit(node_list *circuit, const int32_t *wires, int32_t sites,
                         nmc_simplified *result)
{
    writer self = {.circuit = circuit, .result = result, .capacity = 256};
    int32_t *start_wires;
    ALLOCATE(circuit->memory, start_wires, circuit->qubits);
    ALLOCATE(circuit->memory, self.tracks, circuit->qubits);
    ALLOCATE(circuit->memory, self.next, circuit->count);
    ALLOCATE(circuit->memory, self.ops, self.capacity);
    ALLOCATE(circuit->memory, self.relabelled, sites);
    memcpy(self.relabelled, wires, (size_t)sites * sizeof *wires);
    TRY(choose_swaps(circuit, start_wires));
    for (int32_t q = 0; q < circuit->qubits; q++)
        self.tracks[q] = (track_state){{.basis = NO_TURN, .axis = 2}, start_wires[q], NO_NODE, 0};
    for (int32_t i = circuit->count - 1; i >= 0; i--)
        for (int side = 0; side < circuit->nodes[i].width; side++) {
            track_state *track = &self.tracks[circuit->nodes[i].tracks[side]];
            self.next[i][side] = track->next;
            track->next = i;
        }
    for (int32_t i = 0; i < circuit->count; i++)
        TRY(write_node(&self, i));
    result->ops = self.ops;
    result->relabelled = self.relabelled;
    result->start_wires = start_wires;
    return is_overspent(&circuit->allowed) ? NMC_GIVEN_UP : NMC_OK;
}
