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
    find_partners(self, &m, batch, count, words, partners, slots);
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

/* The new weights of one particle's orbit, through the amplitudes of the strings that the gate
 * sees. The first free place, whose weight is zero, stands in for absent members. */
HELPER void transform_orbit(const shard *self, const step *s, const quick_move *moves, size_t size,
                            size_t i, size_t a, const uint32_t *partners, size_t stride,
                            size_t words, double *restrict weights)
{
    double signs[1 << MAX_PROBES], out[1 << MAX_PROBES];
    signs[0] = 1;
    for (size_t m = 0; m < size; m++)
        out[m] = self->weights[i] * s->transfer[a * size + m];
    for (size_t m = 1; m < size; m++) {
        size_t j = partners[m * stride], shift = s->moves[m].shift;
        signs[m] =
            sign_of(move_phase(moves[m].by, self->rows + i * words) - product_phase(shift, a));
        double amplitude = signs[m] * self->weights[MIN(j, self->count)];
        const double *entries = s->transfer + (a ^ shift) * size;
        for (size_t k = 0; (size <= 4 || amplitude != 0) && k < size; k++)
            out[k] += amplitude * entries[k ^ m];
    }
    for (size_t m = 0; m < size; m++)
        weights[m] = signs[m] * out[m];
}

HELPER void transform_batch(shard *self, const step *s, size_t blocks, size_t size,
                            const uint32_t *batch, size_t count, double cutoff, size_t words,
                            loss *lost)
{
    quick_move moves[1 << MAX_PROBES];
    uint32_t partners[PARTNERS], births[PARTNERS],
        orbits[BATCH]; /* partners are [move][particle] */
    uint32_t slots[BATCH];
    uint8_t flags[PARTNERS];
    double weights[PARTNERS]; /* [orbit][move] */
    for (size_t n = 0; n < count; n++)
        flags[n] = self->touched[batch[n] / BLOCK] >> batch[n] % BLOCK & 1;
    count = compact(batch, flags, count, partners);
    for (size_t m = 1; count && m < size; m++) {
        moves[m] = spell_out(&s->moves[m]);
        find_partners(self, &moves[m], partners, count, words, partners + m * count, slots);
    }
    /* The first active member of an orbit takes it, and unmarks the others. */
    for (size_t n = 0; n < count; n++) {
        orbits[n] = (uint32_t)n;
        flags[n] = (uint8_t)unmark(self->touched, partners[n]);
        for (size_t m = 1; m < size; m++) {
            uint32_t j = partners[m * count + n];
            unmark(self->touched, j != ABSENT ? j : partners[n]);
        }
    }
    size_t taken = compact(orbits, flags, count, orbits), unused = self->count;
    self->weights[unused] = 0;
    for (size_t k = 0; k < taken; k++) {
        size_t i = partners[orbits[k]], a = class_at(self->masks, blocks, s->probe_count, i);
        transform_orbit(self, s, moves, size, i, a, partners + orbits[k], count, words,
                        weights + k * size);
    }
    truncate_all(weights, taken * size, cutoff, lost);
    for (size_t k = 0; k < taken; k++)
        for (size_t m = 0, n = k * size; m < size; m++, n++) {
            uint32_t j = partners[m * count + orbits[k]];
            self->weights[MIN(j, unused)] = weights[n];
            births[n] = (uint32_t)n;
            flags[n] = (j == ABSENT) & (weights[n] != 0);
        }
    self->weights[unused] = 0;
    size_t born = compact(births, flags, taken * size, births);
    for (const uint32_t *n = births; n < births + born; n++)
        bear(self, &moves[*n % size], partners[orbits[*n / size]], weights[*n], words);
}

/* One class at a time: its targets are distinct, and have the identity's class. */
HELPER nmc_status collapse_batch(shard *self, const step *s, size_t blocks, const uint32_t *batch,
                                 size_t count, size_t words)
{
    uint32_t partners[BATCH], sources[BATCH], slots[BATCH];
    for (const move *by = s->moves + 1; by < s->moves + ((size_t)1 << s->rank); by++) {
        const quick_move m = spell_out(by);
        double overlap = s->transfer[((size_t)by->shift << s->rank) + (size_t)(by - s->moves)];
        size_t kept = 0;
        for (size_t n = 0; overlap != 0 && n < count; n++) {
            sources[kept] = batch[n];
            kept += class_at(self->masks, blocks, s->probe_count, batch[n]) == by->shift;
        }
        TRY(shard_index(self));
        find_partners(self, &m, sources, kept, words, partners, slots);
        for (size_t n = 0; n < kept; n++) {
            size_t i = sources[n];
            double weight =
                sign_of(move_phase(by, self->rows + i * words)) * overlap * self->weights[i];
            if (partners[n] != ABSENT)
                self->weights[partners[n]] += weight;
            else if (weight != 0)
                bear(self, &m, i, weight, words);
        }
    }
    return NMC_OK;
}

/* The rarer steps, for rows of any length. */
KERNEL __attribute__((noinline)) nmc_status branch_rarely(shard *self, const step *s, size_t blocks,
                                                          const uint32_t *batch, size_t count,
                                                          double cutoff, loss *lost)
{
    if (s->kind == STEP_COLLAPSE)
        return collapse_batch(self, s, blocks, batch, count, self->words);
    transform_batch(self, s, blocks, (size_t)1 << s->rank, batch, count, cutoff, self->words, lost);
    return NMC_OK;
}
