#include "blocks.h"

#include <string.h>

#include "noise.h"

/* How many commuting blocks a block may pass on one track, and how often all are read again. */
enum { MOST_PASSED = 512, MOST_REREADINGS = 4 };

static void restart(blocks *self)
{
    self->count = self->changes = 0;
    for (int32_t q = 0; q < self->qubits; q++) {
        self->last[q] = NO_NODE;
        self->track_of[q] = q;
        self->pending[q] = NO_TURN;
    }
}

nmc_status blocks_init(blocks *self, int32_t qubits, heap *memory, tolerance *allowed)
{
    *self = (blocks){.memory = memory, .allowed = allowed, .qubits = qubits, .capacity = 256};
    ALLOCATE(memory, self->nodes, self->capacity);
    ALLOCATE(memory, self->last, qubits);
    ALLOCATE(memory, self->track_of, qubits);
    ALLOCATE(memory, self->pending, qubits);
    restart(self);
    return NMC_OK;
}

static nmc_status push(blocks *self, const node *new)
{
    if (self->count == self->capacity) {
        RESIZE(self->memory, self->nodes, self->count, 2 * (size_t)self->capacity);
        self->capacity *= 2;
    }
    node *placed = &self->nodes[self->count];
    *placed = *new;
    for (int side = 0; side < node_width(new); side++) {
        placed->previous[side] = self->last[new->tracks[side]];
        self->last[new->tracks[side]] = self->count;
    }
    self->count++;
    return NMC_OK;
}

static int32_t *link_before(blocks *self, int32_t index, int32_t track)
{
    return &self->nodes[index].previous[side_of(&self->nodes[index], track)];
}

static void remove_node(blocks *self, int32_t index)
{
    node *old = &self->nodes[index];
    for (int side = 0; side < node_width(old); side++) {
        int32_t *link = &self->last[old->tracks[side]];
        while (*link != index)
            link = link_before(self, *link, old->tracks[side]);
        *link = old->previous[side];
    }
    heap_release(self->memory, old->noise);
    old->noise = NULL;
    old->kind = NODE_REMOVED;
    self->changes++;
}

void blocks_turn(blocks *self, int32_t wire, quaternion gate)
{
    self->pending[wire] = composed(gate, self->pending[wire]);
}

/* Moves a gate from just after a node to the end of its wire. */
static void move_to_end(blocks *self, int32_t index, int32_t wire, quaternion gate)
{
    int32_t track = self->track_of[wire];
    for (int32_t i = self->last[track]; i != index; i = *link_before(self, i, track)) {
        quaternion *frame = &self->nodes[i].core.frames[side_of(&self->nodes[i], track)];
        *frame = composed(inverse(gate), *frame);
    }
    self->pending[wire] = composed(self->pending[wire], gate);
}

static void exchange_tracks(blocks *self, const int32_t wires[2])
{
    int32_t track = self->track_of[wires[0]];
    self->track_of[wires[0]] = self->track_of[wires[1]];
    self->track_of[wires[1]] = track;
}

/* The last block on both tracks, if only one-qubit noise follows it. */
static int32_t adjacent_block(const blocks *self, const int32_t tracks[2])
{
    int32_t found[2];
    for (int side = 0; side < 2; side++) {
        int32_t index = self->last[tracks[side]];
        int is_noise = index != NO_NODE && self->nodes[index].kind == NODE_NOISE;
        found[side] = is_noise ? self->nodes[index].previous[0] : index;
    }
    return found[0] == found[1] ? found[0] : NO_NODE;
}

/* The last block on the same pair, if a rotation commutes with all that follows it on one of the
 * tracks. Adds to `cost` by how much it fails to. */
static int32_t commuting_block(blocks *self, const node *new, int side, double *cost)
{
    int own = single_axis(new);
    int32_t track = new->tracks[side], index = self->last[track];
    vector axis = scaled(axis_of(new->core.frames[side], own), new->core.angles[own]);
    for (int passed = 0; index != NO_NODE && passed < MOST_PASSED; passed++) {
        const node *old = &self->nodes[index];
        int at = side_of(old, track), other = single_axis(old);
        if (other < 0 || old->noise)
            break;
        if (old->tracks[!at] == new->tracks[!side])
            return index;
        *cost += fabs(old->core.angles[other]) *
                 length(cross(axis, axis_of(old->core.frames[at], other)));
        if (!can_afford(self->allowed, *cost))
            break;
        index = old->previous[at];
    }
    return NO_NODE;
}

static nmc_status make_noisy(blocks *self, node *each)
{
    int size = noise_size(node_width(each));
    if (!each->noise)
        ALLOCATE_ZEROS(self->memory, each->noise, size * size);
    return NMC_OK;
}

static nmc_status absorb_trailing_noise(blocks *self, int32_t index)
{
    node *block = &self->nodes[index];
    for (int side = 0; side < 2; side++) {
        int32_t last = self->last[block->tracks[side]];
        if (self->nodes[last].kind == NODE_NOISE) {
            TRY(make_noisy(self, block));
            noise_append_on(block->noise, self->nodes[last].noise, side);
            remove_node(self, last);
        }
    }
    return NMC_OK;
}

/* Replaces a block by its product with a later interaction. wires[i] holds its track i. */
static void merge(blocks *self, int32_t index, const int32_t wires[2], const interaction *later,
                  const decomposition *whole)
{
    node *block = &self->nodes[index];
    if (block->noise) {
        noise_interact(block->noise, later);
        if (whole->swaps)
            noise_swap(block->noise);
        noise_turn(block->noise, 2,
                   (quaternion[]){inverse(whole->after[0]), inverse(whole->after[1])});
    }
    if (whole->swaps)
        exchange_tracks(self, wires);
    for (int side = 0; side < 2; side++)
        move_to_end(self, index, wires[side ^ whole->swaps], whole->after[side]);
    block->core = whole->core;
    block->lost_swap ^= whole->swaps;
    block->is_ambiguous = whole->is_ambiguous;
    self->changes++;
}

static int is_one_rotation(const blocks *self, const decomposition *gate)
{
    int order[3];
    order_by_size(gate->core.angles, order);
    double rest = fabs(gate->core.angles[order[1]]) + fabs(gate->core.angles[order[2]]);
    return !gate->swaps && can_afford(self->allowed, rest);
}

/* Merges the new block into an earlier one if it can, and appends it otherwise. */
static nmc_status place(blocks *self, const int32_t wires[2], const node *new, int is_noisy,
                        int32_t *placed)
{
    int32_t index = adjacent_block(self, new->tracks);
    int is_adjacent = index != NO_NODE;
    double cost = 0;
    if (is_adjacent) {
        TRY(absorb_trailing_noise(self, index));
    } else if (self->is_rereading && !is_noisy && single_axis(new) >= 0) {
        index = commuting_block(self, new, 0, &cost);
        if (index != NO_NODE && commuting_block(self, new, 1, &cost) != index)
            index = NO_NODE;
    }
    if (index != NO_NODE) {
        int flip = side_of(new, self->nodes[index].tracks[0]);
        interaction later = new->core;
        later.frames[0] = new->core.frames[flip];
        later.frames[1] = new->core.frames[!flip];
        pair_matrix matrix = kak_product(&later, &self->nodes[index].core);
        decomposition whole;
        if (!kak_decompose(&matrix, &whole))
            return NMC_GIVEN_UP;
        if (is_adjacent || is_one_rotation(self, &whole)) {
            spend(self->allowed, cost);
            merge(self, index, (int32_t[]){wires[flip], wires[!flip]}, &later, &whole);
            self->nodes[index].lost_swap ^= new->lost_swap;
            *placed = index;
            return NMC_OK;
        }
    }
    *placed = self->count;
    return push(self, new);
}

static void drop_tiny_angles(blocks *self, node *block)
{
    for (int k = 0; k < 3; k++)
        if (try_to_spend(self->allowed, fabs(block->core.angles[k])))
            block->core.angles[k] = 0;
}

static quaternion turn_from_zero(vector state)
{
    double sign = state.at[2] < 0 ? -1 : 1;
    quaternion flip = sign < 0 ? (quaternion){{0, 1, 0, 0}} : NO_TURN;
    return product(turn_between((vector){{0, 0, sign}}, scaled(state, 1 / length(state))), flip);
}

/* Whether the block acts on the initial state as these one-qubit gates do. A track's first node
 * meets |0⟩, since all one-qubit gates have been moved past it. */
static int acts_locally(blocks *self, const node *block, quaternion gates[2])
{
    int axis = single_axis(block);
    for (int side = 0; side < 2 && axis >= 0; side++) {
        if (block->previous[side] != NO_NODE)
            continue;
        vector control = axis_of(block->core.frames[side], axis);
        double angle = block->core.angles[axis];
        if (try_to_spend(self->allowed, 2 * fabs(angle) * hypot(control.at[0], control.at[1]))) {
            gates[side] = NO_TURN;
            gates[!side] = turn_about(axis_of(block->core.frames[!side], axis),
                                      control.at[2] < 0 ? -angle : angle);
            return 1;
        }
    }
    vector states[2];
    if (block->previous[0] != NO_NODE || block->previous[1] != NO_NODE ||
        !try_to_spend(self->allowed, kak_act_on_zeros(&block->core, states)))
        return 0;
    gates[0] = turn_from_zero(states[0]);
    gates[1] = turn_from_zero(states[1]);
    return 1;
}

/* Removes a noiseless block if it entangles nothing, which uncovers those before it. */
static void try_to_dissolve(blocks *self, int32_t index, const int32_t wires[2])
{
    node *block = &self->nodes[index];
    const double *angles = block->core.angles;
    quaternion gates[2];
    if (try_to_spend(self->allowed, fabs(angles[0]) + fabs(angles[1]) + fabs(angles[2]))) {
        remove_node(self, index);
    } else if (self->from_zero && acts_locally(self, block, gates)) {
        for (int i = 0; i < 2; i++)
            move_to_end(self, index, wires[i], gates[side_of(block, self->track_of[wires[i]])]);
        remove_node(self, index);
    }
}

static nmc_status add_block(blocks *self, const int32_t wires[2], node new, int is_noisy)
{
    int32_t index;
    for (int side = 0; side < 2; side++) {
        new.tracks[side] = self->track_of[wires[side]];
        new.core.frames[side] =
            composed(inverse(self->pending[wires[side]]), new.core.frames[side]);
    }
    TRY(place(self, wires, &new, is_noisy, &index));
    node *block = &self->nodes[index];
    if (self->is_rereading)
        drop_tiny_angles(self, block);
    if (is_noisy)
        return make_noisy(self, block);
    if (!block->noise)
        try_to_dissolve(self, index, wires);
    return NMC_OK;
}

nmc_status blocks_gate(blocks *self, const int32_t wires[2], const decomposition *gate,
                       int is_noisy, int32_t origin)
{
    node new = {.kind = NODE_BLOCK, .origin = origin, .core = gate->core};
    new.lost_swap = gate->swaps;
    new.is_ambiguous = gate->is_ambiguous;
    TRY(add_block(self, wires, new, is_noisy));
    quaternion gates[2];
    for (int side = 0; side < 2; side++)
        gates[side] = composed(gate->after[side], self->pending[wires[side]]);
    for (int side = 0; side < 2; side++)
        self->pending[wires[side ^ gate->swaps]] = gates[side];
    if (gate->swaps)
        exchange_tracks(self, wires);
    return NMC_OK;
}

/* The node that takes noise on these tracks: the last one if it can, and otherwise a new one. */
static nmc_status holder_of_noise(blocks *self, const int32_t *tracks, int width, int32_t origin,
                                  node **holder)
{
    int32_t index = width == 2 ? adjacent_block(self, tracks) : self->last[tracks[0]];
    if (index == NO_NODE || (width == 1 && !self->nodes[index].noise)) {
        node new = {.kind = width == 2 ? NODE_BLOCK : NODE_NOISE,
                    .tracks = {tracks[0], tracks[width - 1]},
                    .origin = origin,
                    .core.frames = {NO_TURN, NO_TURN}};
        index = self->count;
        TRY(push(self, &new));
    } else if (width == 2) {
        TRY(absorb_trailing_noise(self, index));
    }
    *holder = &self->nodes[index];
    return make_noisy(self, *holder);
}

nmc_status blocks_noise(blocks *self, const int32_t *wires, int width, const double *noise,
                        int32_t origin)
{
    int32_t tracks[2] = {0, 0};
    quaternion back[2];
    double moved[256];
    node *holder;
    for (int side = 0; side < width; side++) {
        tracks[side] = self->track_of[wires[side]];
        back[side] = inverse(self->pending[wires[side]]);
    }
    memcpy(moved, noise, (size_t)(noise_size(width) * noise_size(width)) * sizeof *moved);
    noise_turn(moved, width, back);
    TRY(holder_of_noise(self, tracks, width, origin, &holder));
    int side = side_of(holder, tracks[0]);
    if (width < node_width(holder)) {
        noise_append_on(holder->noise, moved, side);
        return NMC_OK;
    }
    if (side)
        noise_swap(moved);
    noise_append(holder->noise, moved, width);
    return NMC_OK;
}

static nmc_status add_pin(blocks *self, int32_t wire, node pin)
{
    pin.tracks[0] = self->track_of[wire];
    pin.core.frames[0] = composed(inverse(self->pending[wire]), pin.core.frames[0]);
    return push(self, &pin);
}

nmc_status blocks_pin(blocks *self, int32_t wire, int32_t origin, int32_t site)
{
    node pin = {.kind = NODE_PIN, .origin = origin, .site = site, .core.frames = {NO_TURN}};
    return add_pin(self, wire, pin);
}

nmc_status blocks_keep(blocks *self, int32_t step)
{
    return push(self, &(node){.kind = NODE_KEPT, .origin = step});
}

/* The old tracks are the wires now. An old node makes at most one new one, so they share an array.
 */
static nmc_status reread_nodes(blocks *self)
{
    int32_t count = self->count;
    restart(self);
    for (int32_t i = 0; i < count; i++) {
        node old = self->nodes[i];
        double *noise = old.noise;
        old.noise = NULL;
        if (old.kind == NODE_PIN) {
            TRY(add_pin(self, old.tracks[0], old));
        } else if (old.kind == NODE_KEPT) {
            TRY(push(self, &old));
        } else if (old.kind == NODE_BLOCK) {
            drop_tiny_angles(self, &old);
            TRY(add_block(self, old.tracks, old, noise != NULL));
        }
        if (noise)
            TRY(blocks_noise(self, old.tracks, node_width(&old), noise, old.origin));
        heap_release(self->memory, noise);
    }
    return NMC_OK;
}

nmc_status blocks_reread(blocks *self, int from_zero)
{
    int32_t *ends;
    ALLOCATE(self->memory, ends, self->qubits);
    self->is_rereading = 1;
    self->from_zero = from_zero;
    for (int pass = 0; !pass || (self->changes && pass < MOST_REREADINGS); pass++) {
        memcpy(ends, self->track_of, (size_t)self->qubits * sizeof *ends);
        TRY(reread_nodes(self));
        for (int32_t q = 0; q < self->qubits; q++)
            ends[q] = self->track_of[ends[q]];
        memcpy(self->track_of, ends, (size_t)self->qubits * sizeof *ends);
    }
    return NMC_OK;
}
