#include "reread.h"

#include <string.h>

#include "blocks.h"
#include "states.h"

enum { MOST_PASSES = 4 };

/* If a control is known, appends what is left of the gate in place of its three pins. */
static nmc_status resolve_toffoli(node_list *self, const node *pins, int *is_resolved)
{
    int other = 1, sign = known_sign(self, pins[0].tracks[0], pins[0].core.frames[0]);
    if (!sign) {
        other = 0;
        sign = known_sign(self, pins[1].tracks[0], pins[1].core.frames[0]);
    }
    *is_resolved = sign != 0;
    if (sign >= 0)
        return NMC_OK;
    /* CX is exp(iπ (1 - Z)(1 - X) / 4). */
    const int32_t wires[2] = {pins[other].tracks[0], pins[2].tracks[0]};
    decomposition gate = kak_of_rotation(2, 0, -QUARTER_TURN);
    for (int side = 0; side < 2; side++) {
        quaternion *frame = &gate.core.frames[side];
        *frame = product(pins[side ? 2 : other].core.frames[0], *frame);
        gate.after[side] = turn_about(axis_of(*frame, 0), QUARTER_TURN);
    }
    return add_gate(self, wires, &gate, 0, pins->origin);
}

/* The old tracks are the wires now. An old node makes at most one new one, in the same array. */
static nmc_status reread_once(node_list *self)
{
    int32_t count = self->count;
    nodes_restart(self);
    for (int32_t i = 0; i < count; i++) {
        int is_resolved = 0;
        if (self->from_zero && i + 3 < count && self->nodes[i + 3].kind == NODE_TOFFOLI)
            TRY(resolve_toffoli(self, &self->nodes[i], &is_resolved));
        if (is_resolved) {
            i += 3;
            continue;
        }
        node old = self->nodes[i];
        double *noise = old.noise;
        old.noise = NULL;
        if (old.kind == NODE_BLOCK)
            TRY(add_block(self, old.tracks, old, noise != NULL));
        else if (old.kind != NODE_REMOVED && old.kind != NODE_NOISE)
            TRY(nodes_append(self, old.tracks, old));
        if (noise)
            TRY(add_noise(self, old.tracks, old.width, noise, old.origin));
        heap_release(self->memory, noise);
    }
    return NMC_OK;
}

nmc_status reread(node_list *self)
{
    int32_t *ends;
    ALLOCATE(self->memory, ends, self->qubits);
    self->is_rereading = 1;
    for (int pass = 0; !pass || (self->has_reordered && pass < MOST_PASSES); pass++) {
        memcpy(ends, self->track_of, (size_t)self->qubits * sizeof *ends);
        TRY(reread_once(self));
        for (int32_t q = 0; q < self->qubits; q++)
            ends[q] = self->track_of[ends[q]];
        memcpy(self->track_of, ends, (size_t)self->qubits * sizeof *ends);
    }
    return NMC_OK;
}
