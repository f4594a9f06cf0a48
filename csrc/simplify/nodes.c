#include "nodes.h"

void nodes_restart(node_list *self)
{
    self->count = self->has_reordered = 0;
    for (int32_t q = 0; q < self->qubits; q++) {
        self->last[q] = NO_NODE;
        self->track_of[q] = q;
        self->pending[q] = NO_TURN;
    }
}

nmc_status nodes_init(node_list *self, int32_t qubits, heap *memory)
{
    *self = (node_list){.memory = memory, .qubits = qubits, .capacity = 256};
    ALLOCATE(memory, self->nodes, self->capacity);
    ALLOCATE(memory, self->last, qubits);
    ALLOCATE(memory, self->track_of, qubits);
    ALLOCATE(memory, self->pending, qubits);
    nodes_restart(self);
    return NMC_OK;
}

nmc_status nodes_push(node_list *self, const node *new)
{
    if (self->count == self->capacity) {
        RESIZE(self->memory, self->nodes, self->count, 2 * (size_t)self->capacity);
        self->capacity *= 2;
    }
    node *placed = &self->nodes[self->count];
    *placed = *new;
    for (int side = 0; side < new->width; side++) {
        placed->previous[side] = self->last[new->tracks[side]];
        self->last[new->tracks[side]] = self->count;
    }
    self->count++;
    return NMC_OK;
}

static int32_t *link_before(node_list *self, int32_t index, int32_t track)
{
    return &self->nodes[index].previous[side_of(&self->nodes[index], track)];
}

void nodes_remove(node_list *self, int32_t index)
{
    node *old = &self->nodes[index];
    for (int side = 0; side < old->width; side++) {
        int32_t *link = &self->last[old->tracks[side]];
        while (*link != index)
            link = link_before(self, *link, old->tracks[side]);
        *link = old->previous[side];
    }
    heap_release(self->memory, old->noise);
    old->noise = NULL;
    old->kind = NODE_REMOVED;
    old->width = 0;
}

void nodes_turn(node_list *self, int32_t wire, quaternion gate)
{
    self->pending[wire] = composed(gate, self->pending[wire]);
}

void nodes_turn_after(node_list *self, int32_t index, int32_t wire, quaternion gate)
{
    int32_t track = self->track_of[wire];
    for (int32_t i = self->last[track]; i != index; i = *link_before(self, i, track)) {
        quaternion *frame = &self->nodes[i].core.frames[side_of(&self->nodes[i], track)];
        *frame = composed(inverse(gate), *frame);
    }
    self->pending[wire] = composed(self->pending[wire], gate);
}

void nodes_move_back(const node_list *self, const int32_t *wires, node *new)
{
    for (int side = 0; side < new->width; side++) {
        new->tracks[side] = self->track_of[wires[side]];
        new->core.frames[side] =
            composed(inverse(self->pending[wires[side]]), new->core.frames[side]);
    }
}

nmc_status nodes_append(node_list *self, const int32_t *wires, node new)
{
    nodes_move_back(self, wires, &new);
    return nodes_push(self, &new);
}

int32_t nodes_last_block(const node_list *self, const int32_t tracks[2], node_kind passed)
{
    int32_t found[2];
    for (int side = 0; side < 2; side++) {
        int32_t index = found[side] = self->last[tracks[side]];
        if (index != NO_NODE && self->nodes[index].kind == passed && self->nodes[index].width == 1)
            found[side] = self->nodes[index].previous[0];
    }
    int is_shared = found[0] == found[1] && found[0] != NO_NODE;
    return is_shared && self->nodes[found[0]].kind == NODE_BLOCK ? found[0] : NO_NODE;
}
