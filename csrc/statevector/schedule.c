#include "statevector/schedule.h"

#include <string.h>

/* The norm may grow by 2 to this power in a pass, so that its square fits in a float. */
#define MAX_LOAD 52.0

enum {
    FEWEST_OPS = 3,       /* a pass with fewer lets another wire in */
    FREE_ENTRY_BITS = 9,  /* a vector this small lets them in at once */
    DRY_EFFORT = 1 << 14, /* for a forecast, which must be quick */
    EFFORT_SHIFT = 5      /* the search looks at one op for 2^this amplitudes */
};

typedef struct {
    schedule *schedule;
    bits shared, allowed;
    int size, foreign; /* the most wires in a tile, and the most that are not shared */
    int64_t effort;
    bits wanted; /* the targets of the first op that only needs a wire let in */
} search;

void schedule_init(schedule *self, const op_list *list)
{
    self->rest = list->ops;
    self->end = list->count ? list->ops + list->count : list->ops;
    self->waiting = self->count = 0;
}

static int fits(const search *self, bits tile)
{
    return count_bits(tile) <= self->size && count_bits(tile & ~self->shared) <= self->foreign;
}

/* Lets wires into the tile in the order in which ops need them. Returns how many ops it serves. */
static int first_come(search *self, bits *tile)
{
    const schedule *all = self->schedule;
    skipped held = {0};
    double load = 0;
    int count = 0;
    self->wanted = 0;
    for (int i = 0; i < all->waiting && load < MAX_LOAD; i++) {
        const op *next = all->window[i];
        int waits = must_wait(&held, next);
        if (!waits && next->targets & ~*tile) {
            if (next->targets & ~self->allowed && !self->wanted)
                self->wanted = next->targets;
            waits = next->targets & ~self->allowed || !fits(self, *tile | next->targets);
        }
        if (waits) {
            skip(&held, next);
            if (!(self->allowed & ~held.touched) && (self->wanted || count >= FEWEST_OPS))
                break;
        } else {
            *tile |= next->targets;
            load += next->load;
            count += next->kind != OP_PHASE;
        }
    }
    return count;
}

/* How many ops a tile serves. `needs` gets the targets of those that wait for nothing else. */
static int served(search *self, bits tile, bits *needs, int *need_count)
{
    const schedule *all = self->schedule;
    skipped held = {0};
    int count = 0, i = 0;
    for (; i < all->waiting && tile & ~held.touched; i++) {
        const op *next = all->window[i];
        int waits = must_wait(&held, next);
        if (!waits && !(next->targets & ~tile)) {
            count += next->targets != 0;
            continue;
        }
        if (needs && !waits && !(next->targets & ~self->allowed))
            needs[(*need_count)++] = next->targets;
        skip(&held, next);
    }
    self->effort -= i + 1;
    return count;
}

/* Drops the least useful wires, but for those `kept`, until the tile fits. 0 if it cannot. */
static bits trimmed(search *self, bits tile, bits kept)
{
    while (tile && !fits(self, tile)) {
        int most = -1, is_foreign = count_bits(tile & ~self->shared) > self->foreign;
        bits best = 0;
        EACH_BIT (wire, tile & ~kept & ~(is_foreign ? self->shared : 0)) {
            int count = served(self, tile & ~BIT(wire), NULL, NULL);
            if (count >= most)
                most = count, best = tile & ~BIT(wire);
        }
        tile = best;
    }
    return tile;
}

/* Hill climbing: lets in the wires of an op that waits for nothing else, and drops others. */
static bits improved(search *self, bits tile)
{
    for (bits before = 0; tile != before && self->effort > 0;) {
        bits needs[MAX_QUBITS];
        int need_count = 0, most = served(self, before = tile, needs, &need_count);
        for (int k = 0; k < need_count && self->effort > 0; k++) {
            bits other = needs[k] & ~tile ? trimmed(self, tile | needs[k], needs[k]) : 0;
            int count = served(self, other, NULL, NULL);
            if (count > most)
                most = count, tile = other;
        }
    }
    return tile;
}

/* Moves the ops that the tile serves from the window to the pass. Returns the wires that they flip,
 * and in `widest` the most that one does. */
static bits take(schedule *self, bits tile, int *widest)
{
    skipped held = {0};
    double load = 0;
    bits used = 0;
    int kept = self->count = *widest = 0;
    for (int i = 0; i < self->waiting; i++) {
        const op *next = self->window[i];
        if (load >= MAX_LOAD || must_wait(&held, next) || next->targets & ~tile) {
            skip(&held, next);
            self->window[kept++] = next;
            continue;
        }
        self->chosen[self->count++] = next;
        load += next->load;
        used |= next->targets;
        *widest = count_bits(next->targets) > *widest ? count_bits(next->targets) : *widest;
    }
    self->waiting = kept;
    return used;
}

/* Adds the lowest of the candidates to the tile, until it has `size` wires among `counted`. */
static bits filled(bits tile, bits candidates, bits counted, int size)
{
    int missing = size - count_bits(tile & counted);
    return missing > 0 ? tile | nth_subset(BIT(missing) - 1, candidates & ~tile) : tile;
}

void schedule_next(schedule *self, const nmc_vector *vector, bits present, bits shared)
{
    while (self->waiting < WINDOW && self->rest != self->end)
        self->window[self->waiting++] = self->rest++;
    bits tile = 0, all = BIT(vector->width) - 1, active = present & ~vector->blank;
    int size = tile_bits_of(vector), widest;
    if (self->waiting) {
        search state = {.schedule = self, .shared = shared, .allowed = active, .size = size};
        int first = count_bits(self->window[0]->targets) + vector->run_bits;
        state.size = first > size ? first : size;
        state.foreign = state.size - vector->run_bits;
        for (;; tile = 0, state.allowed |= state.wanted) {
            int count = first_come(&state, &tile);
            if (!state.wanted ||
                (count >= FEWEST_OPS && count_bits(state.allowed | state.wanted) > FREE_ENTRY_BITS))
                break;
        }
        state.effort = (int64_t)(BIT(count_bits(state.allowed)) >> EFFORT_SHIFT);
        if (vector->shape.is_dry && state.effort > DRY_EFFORT)
            state.effort = DRY_EFFORT;
        if (count_bits(state.allowed) > state.size)
            tile = improved(&state, tile);
    }
    tile = take(self, tile, &widest);
    tile = filled(tile, shared & active, shared, vector->run_bits);
    tile = filled(tile, shared, shared, vector->run_bits);
    if (self->count) {
        tile = filled(filled(tile, shared & active, all, size), active, all, size);
        tile = filled(tile, present, all, vector->lane_bits + widest);
        tile = filled(tile, all, all, vector->lane_bits + widest);
    }
    self->tile = tile;
}
