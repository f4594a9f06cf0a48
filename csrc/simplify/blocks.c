#include "blocks.h"

#include <string.h>

#include "noise.h"
#include "states.h"
#include "swept.h"

/* How many commuting blocks a block may pass on one track. */
enum { MOST_PASSED = 512 };

static void exchange_tracks(node_list *self, const int32_t wires[2])
{
    int32_t track = self->track_of[wires[0]];
    self->track_of[wires[0]] = self->track_of[wires[1]];
    self->track_of[wires[1]] = track;
}

/* The last block on the same pair, if a rotation commutes with all that follows it on one of the
 * tracks. Adds to `cost` by how much it fails to. */
static int32_t commuting_block(node_list *self, const node *new, int side, double *cost)
{
    int own = single_axis(new);
    int32_t track = new->tracks[side], index = self->last[track];
    vector axis = scaled(axis_of(new->core.frames[side], own), new->core.angles[own]);
    for (int passed = 0; index != NO_NODE && passed < MOST_PASSED; passed++) {
        const node *old = &self->nodes[index];
        int at = side_of(old, track), other = single_axis(old);
        if (other < 0 || old->noise)
            break;
        if (old->kind == NODE_BLOCK && old->tracks[!at] == new->tracks[!side])
            return index;
        *cost += (old->kind == NODE_BLOCK ? fabs(old->core.angles[other]) : 2) *
                 length(cross(axis, axis_of(old->core.frames[at], other)));
        if (!can_afford(&self->allowed, *cost))
            break;
        index = old->previous[at];
    }
    return NO_NODE;
}

static nmc_status make_noisy(node_list *self, node *each)
{
    int size = noise_size(each->width);
    if (!each->noise)
        ALLOCATE_ZEROS(self->memory, each->noise, size * size);
    return NMC_OK;
}

static nmc_status absorb_trailing_noise(node_list *self, int32_t index)
{
    node *block = &self->nodes[index];
    for (int side = 0; side < 2; side++) {
        int32_t last = self->last[block->tracks[side]];
        if (self->nodes[last].kind == NODE_NOISE) {
            TRY(make_noisy(self, block));
            noise_append_on(block->noise, self->nodes[last].noise, side);
            nodes_remove(self, last);
        }
    }
    return NMC_OK;
}

/* Replaces a block by its product with a later interaction. wires[i] holds its track i. */
static void merge(node_list *self, int32_t index, const int32_t wires[2], const interaction *later,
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
        nodes_turn_after(self, index, wires[side ^ whole->swaps], whole->after[side]);
    block->core = whole->core;
    block->lost_swap ^= whole->swaps;
    block->is_ambiguous = whole->is_ambiguous;
}

static int is_one_rotation(const node_list *self, const decomposition *gate)
{
    int order[3];
    order_by_size(gate->core.angles, order);
    double rest = fabs(gate->core.angles[order[1]]) + fabs(gate->core.angles[order[2]]);
    return !gate->swaps && can_afford(&self->allowed, rest);
}

/* Merges the new block into an earlier one if it can, and appends it otherwise. */
static nmc_status place(node_list *self, const int32_t wires[2], const node *new, int is_noisy,
                        int32_t *placed)
{
    int32_t index = nodes_last_block(self, new->tracks, NODE_NOISE);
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
            spend(&self->allowed, cost);
            merge(self, index, (int32_t[]){wires[flip], wires[!flip]}, &later, &whole);
            self->nodes[index].lost_swap ^= new->lost_swap;
            self->has_reordered |= !is_adjacent;
            *placed = index;
            return NMC_OK;
        }
    }
    *placed = self->count;
    return nodes_push(self, new);
}

static void drop_tiny_angles(node_list *self, node *block)
{
    for (int k = 0; k < 3; k++)
        if (try_to_spend(&self->allowed, fabs(block->core.angles[k])))
            block->core.angles[k] = 0;
}

/* Removes a noiseless block if it entangles nothing, which uncovers those before it. */
static void try_to_dissolve(node_list *self, int32_t index, const int32_t wires[2])
{
    node *block = &self->nodes[index];
    const double *angles = block->core.angles;
    quaternion gates[2];
    double size = fabs(angles[0]) + fabs(angles[1]) + fabs(angles[2]);
    if (try_to_spend(&self->allowed, size)) {
        nodes_remove(self, index);
    } else if (size <= fmin(REMNANT, self->slack / 4)) {
        self->slack -= size;
        nodes_remove(self, index);
    } else if (self->is_rereading && self->from_zero && acts_locally(self, block, gates)) {
        for (int i = 0; i < 2; i++)
            nodes_turn_after(self, index, wires[i],
                             gates[side_of(block, self->track_of[wires[i]])]);
        nodes_remove(self, index);
    }
}

nmc_status add_block(node_list *self, const int32_t wires[2], node new, int is_noisy)
{
    int32_t index;
    nodes_move_back(self, wires, &new);
    if (self->is_rereading)
        drop_tiny_angles(self, &new);
    else
        TRY(uncover_quarter_turn(self, new.tracks));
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

nmc_status add_gate(node_list *self, const int32_t wires[2], const decomposition *gate,
                    int is_noisy, int32_t origin)
{
    node new = {.kind = NODE_BLOCK, .width = 2, .origin = origin, .core = gate->core};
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
static nmc_status holder_of_noise(node_list *self, const int32_t *tracks, int width, int32_t origin,
                                  node **holder)
{
    int32_t index = width == 2 ? nodes_last_block(self, tracks, NODE_NOISE) : self->last[tracks[0]];
    if (index == NO_NODE || (width == 1 && !self->nodes[index].noise)) {
        node new = {.kind = width == 2 ? NODE_BLOCK : NODE_NOISE,
                    .width = width,
                    .tracks = {tracks[0], tracks[width - 1]},
                    .origin = origin,
                    .core.frames = {NO_TURN, NO_TURN}};
        index = self->count;
        TRY(nodes_push(self, &new));
    } else if (width == 2) {
        TRY(absorb_trailing_noise(self, index));
    }
    *holder = &self->nodes[index];
    return make_noisy(self, *holder);
}

nmc_status add_noise(node_list *self, const int32_t *wires, int width, const double *noise,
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
    if (width < holder->width) {
        noise_append_on(holder->noise, moved, side);
        return NMC_OK;
    }
    if (side)
        noise_swap(moved);
    noise_append(holder->noise, moved, width);
    return NMC_OK;
}
