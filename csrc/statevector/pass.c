#include "statevector/pass.h"

#include <limits.h>
#include <string.h>

void pass_begin(pass *self, bits tile)
{
    nmc_vector *vector = self->vector;
    tiling *tiles = &self->tiles;
    *tiles = (tiling){.size = count_bits(tile)};
    EACH_BIT (wire, tile) {
        if (vector->position[wire] == ABSENT) {
            vector->position[wire] = (int8_t)lowest_bit(~(vector->occupied | tiles->fresh));
            tiles->fresh |= BIT(vector->position[wire]);
        }
        tiles->inside |= BIT(vector->position[wire]);
    }
    tiles->outside = vector->occupied & ~tiles->inside;
    for (int8_t wire = 0; wire < vector->width; wire++) {
        int position = vector->position[wire];
        self->slot_of[wire] = position == ABSENT ? ABSENT : (int8_t)slot_at(tiles, position);
        if (position != ABSENT)
            self->wire_in[self->slot_of[wire]] = wire;
    }
    self->tile = tile;
    self->count = 0;
    self->work = (nmc_vector_work){.moved = 1};
}

static bits lane_wires(const pass *self)
{
    bits wires = 0;
    for (int lane = 0; lane < self->vector->lane_bits; lane++)
        wires |= BIT(self->wire_in[lane]);
    return wires;
}

/* Takes the wires `needed` out of the lanes, and others if that pays. Of the `candidates`, those
 * with the latest `use` go in. There must be enough of them. */
static nmc_status free_lanes(pass *self, bits needed, bits candidates, const int *use)
{
    int lane_bits = self->vector->lane_bits, slots[MAX_LANE_BITS], count = 0, eager = 0;
    for (; count < lane_bits && candidates; count++) {
        int latest = lowest_bit(candidates);
        EACH_BIT (wire, candidates)
            latest = use[wire] > use[latest] ? (int)wire : latest;
        slots[count] = self->slot_of[latest];
        candidates &= ~BIT(latest);
    }
    EACH_BIT (wire, lane_wires(self))
        eager += needed & BIT(wire) || use[wire] < use[self->wire_in[slots[count - 1]]];
    if (count == lane_bits && eager > 1)
        return emit_exchange(self, 0, slots, count);
    count = 0;
    EACH_BIT (wire, needed)
        TRY(emit_exchange(self, self->slot_of[wire], slots + count++, 1));
    return NMC_OK;
}

/* Round after round, takes the ops that wait for no other. Turns go three to a sweep, so one or two
 * are put off while anything else can be done. */
nmc_status pass_order(pass *self, const op **ops, int count)
{
    while (count) {
        const op *turns[MAX_TURNS], *stuck = NULL; /* the first that needs a wire in a lane */
        int places[MAX_TURNS], turn_count = 0, progress = 0, seen = 0;
        bits lanes = lane_wires(self), turning = 0;
        skipped held = {0};
        for (; seen < count && self->tile & ~held.flipped; seen++) {
            const op *next = ops[seen];
            if (must_wait(&held, next) || next->targets & lanes) {
                stuck = stuck || must_wait(&held, next) ? stuck : next;
                skip(&held, next);
            } else if (next->kind != OP_TURN) {
                TRY(emit_op(self, next));
                ops[seen] = NULL, progress |= next->kind != OP_PHASE;
            } else {
                skip(&held, next);
                turning |= next->targets;
                places[turn_count] = seen, turns[turn_count++] = next;
                if (turn_count == MAX_TURNS) {
                    TRY(emit_turns(self, turns, turn_count));
                    while (turn_count)
                        ops[places[--turn_count]] = NULL;
                    progress = 1;
                }
            }
        }
        bits needed = stuck ? stuck->targets & lanes : 0;
        bits candidates = stuck ? self->tile & ~(lanes | turning | stuck->targets) : 0;
        if (!progress && stuck && count_bits(candidates) >= count_bits(needed)) {
            int use[MAX_QUBITS];
            bits unused = self->tile;
            for (int i = 0; i < count && unused; i++)
                EACH_BIT (wire, ops[i] ? ops[i]->targets & unused : 0)
                    use[wire] = i, unused &= ~BIT(wire);
            EACH_BIT (wire, unused)
                use[wire] = INT_MAX;
            TRY(free_lanes(self, needed, candidates, use));
        } else if (!progress && turn_count) {
            TRY(emit_turns(self, turns, turn_count));
            while (turn_count)
                ops[places[--turn_count]] = NULL;
        }
        int start = seen;
        while (seen--)
            if (ops[seen])
                ops[--start] = ops[seen];
        ops += start, count -= start;
    }
    return NMC_OK;
}

nmc_status pass_end(pass *self, bits next)
{
    nmc_vector *vector = self->vector;
    tiling *tiles = &self->tiles;
    bits lanes = lane_wires(self);
    if (lanes & ~next) {
        int use[MAX_QUBITS];
        EACH_BIT (wire, self->tile)
            use[wire] = next >> wire & 1;
        TRY(free_lanes(self, lanes & ~next, self->tile & next & ~lanes, use));
    }
    bits leaving = self->tile & vector->blank & ~next, positions = tiles->inside;
    for (int is_late = 0; is_late < 2; is_late++)
        for (int8_t slot = 0; slot < tiles->size; slot++) {
            int wire = self->wire_in[slot];
            if (BIT(wire) & (is_late ? ~next & ~leaving : next)) {
                tiles->slots[tiles->kept++] = slot;
                vector->position[wire] = (int8_t)lowest_bit(positions);
                positions &= positions - 1;
            }
        }
    EACH_BIT (wire, leaving)
        vector->position[wire] = ABSENT;
    vector->occupied = (vector->occupied | tiles->inside) & ~positions;
    return NMC_OK;
}
