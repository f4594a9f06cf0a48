/* Branching and annihilation in a shard. Compiled once for each instruction set, and with the words
 * of a row as a constant where they are few.
 *
 * An orbit is treated exactly if any of its members has a move that reaches the cut-off, so weight
 * flows back to a large string from its small neighbours. Other strings only lose their branches.
 */
#include "partner_kernels.h"

/* Clears a particle's mark, and returns whether it was set. */
HELPER size_t unmark(uint64_t *marks, size_t index)
{
    uint64_t word = marks[index / BLOCK];
    marks[index / BLOCK] = word & ~(UINT64_C(1) << index % BLOCK);
    return word >> index % BLOCK & 1;
}

HELPER void truncate_all(double *weights, size_t count, double cutoff, loss *lost)
{
    size_t n = 0;
#if SIMD_LANES > 2
    vec sums = {0}, norms2 = {0};
    for (; n + SIMD_LANES <= count; n += SIMD_LANES) {
        vec w = VEC(weights + n), kept = only(at_least(magnitude(w), splat(cutoff)), w);
        VEC(weights + n) = kept;
        sums += magnitude(w - kept);
        norms2 = multiply_add(w - kept, w - kept, norms2);
    }
    lost->sum += lane_sum(sums);
    lost->norm2 += lane_sum(norms2);
#endif
    for (; n < count; n++) {
        double cut = only_if(fabs(weights[n]) < cutoff, weights[n]);
        weights[n] -= cut;
        lost->sum += fabs(cut);
        lost->norm2 += cut * cut;
    }
}

/* Each of these particles keeps a part of its weight, and gives the rest to a new one. */
HELPER void split_lone(shard *self, const step *s, const quick_move *m, const uint32_t *lone,
                       size_t count, double cutoff, size_t words, loss *lost)
{
    const double cosine = s->diagonal[1], sines[2] = {s->sine, -s->sine};
    double kept[BATCH], *restrict weights = self->weights;
    uint64_t *restrict keys = self->keys, *rows = self->rows;
    const size_t first = self->count;
    for (size_t k = 0; k < count; k++) {
        write_product(m, rows + lone[k] * words, words, rows + (first + k) * words);
        keys[first + k] = keys[lone[k]] ^ m->key;
    }
    for (size_t k = 0; k < count; k++) {
        double own = weights[lone[k]];
        kept[k] = cosine * own;
        weights[first + k] = sines[move_phase(m->by, rows + lone[k] * words) >> 1 & 1] * own;
    }
    truncate_all(kept, count, cutoff, lost);
    for (size_t k = 0; k < count; k++)
        weights[lone[k]] = kept[k];
    self->count += count;
}

HELPER void rotate_pairs(shard *self, const step *s, const quick_move *m, const uint32_t *firsts,
                         const uint32_t *seconds, size_t count, double cutoff, size_t words,
                         loss *lost)
{
    const double cosine = s->diagonal[1], sines[2] = {s->sine, -s->sine};
    double turned[2 * BATCH], *weights = self->weights;
    for (size_t k = 0; k < count; k++) {
        double sine = sines[move_phase(m->by, self->rows + firsts[k] * words) >> 1 & 1];
        turned[2 * k] = cosine * weights[firsts[k]] - sine * weights[seconds[k]];
        turned[2 * k + 1] = cosine * weights[seconds[k]] + sine * weights[firsts[k]];
    }
    truncate_all(turned, 2 * count, cutoff, lost);
    for (size_t k = 0; k < count; k++) {
        weights[firsts[k]] = turned[2 * k];
        weights[seconds[k]] = turned[2 * k + 1];
        unmark(self->touched, seconds[k]);
    }
}

/* The active particles have lost their marks. So of two partners, an active one takes the pair if
 * the other is marked, or comes later. */
HELPER void rotate_batch(shard *self, const step *s, const uint32_t *batch, size_t count,
                         double cutoff, size_t words, loss *lost)
{
    const quick_move m = spell_out(&s->moves[1]);
    uint32_t partners[BATCH], slots[BATCH], firsts[BATCH];
    uint8_t flags[BATCH];
    find_partners(self, &m, NULL, batch, count, words, partners, slots);
    for (size_t n = 0; n < count; n++)
        flags[n] = partners[n] == ABSENT;
    size_t lones = compact(batch, flags, count, firsts);
    if (shard_has_slots(self, lones)) {
        uint32_t mask = (uint32_t)((UINT64_C(1) << self->table_bits) - 1);
        compact(slots, flags, count, slots);
        for (size_t k = 0; k < lones; k++)
            enter_in_table(self->table, mask, slots[k], self->count + k);
        self->tabled += lones;
    }
    split_lone(self, s, &m, firsts, lones, cutoff, words, lost);
    size_t pairs = 0;
    for (size_t n = 0; n < count; n++) {
        uint32_t j = partners[n];
        firsts[pairs] = batch[n];
        partners[pairs] = j;
        pairs += j != ABSENT;
    }
    for (size_t k = 0; k < pairs; k++) {
        uint32_t j = partners[k];
        flags[k] = (self->touched[j / BLOCK] >> j % BLOCK & 1) | (j > firsts[k]);
    }
    compact(partners, flags, pairs, partners);
    pairs = compact(firsts, flags, pairs, firsts);
    rotate_pairs(self, s, &m, firsts, partners, pairs, cutoff, words, lost);
}
