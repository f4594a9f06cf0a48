/* The steps whose orbits have more than two members, and collapses. Compiled as branch_kernels.h
 * is.
 */
#include "branch_kernels.h"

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

/* The moves of an orbit of four, one in each lane. */
typedef struct {
    four_words bits[FIXED_WORDS];
    four_words phases[1 << TABLE_PROBES]; /* by class: the part that no row changes */
    size_t shifts[4];
} four_moves;

HELPER void fill_lanes(const step *s, const quick_move *moves, size_t words, four_moves *lanes)
{
    for (size_t m = 0; m < 4; m++) {
        const move *by = &s->moves[m];
        lanes->shifts[m] = by->shift;
        for (size_t w = 0; w < words; w++)
            lanes->bits[w][m] = m ? moves[m].bits[w] : 0;
        for (size_t a = 0; a < (size_t)1 << s->probe_count; a++)
            lanes->phases[a][m] = (by->phase - product_phase(by->shift, a)) & 3;
    }
}

/* As transform_orbit, to the last bit, with the four members in the lanes of one vector. */
HELPER void transform_four(const shard *self, const step *s, const four_moves *moves, size_t i,
                           size_t a, const uint32_t *partners, size_t stride, size_t words,
                           double *restrict weights)
{
    /* As in product_phase, each letter adds 1 or 3 to the phase. These hold the sums over the words
     * modulo 4, in the two bits of each letter. */
    four_words low = {0}, high = {0};
    for (size_t w = 0; w < words; w++) {
        const uint64_t word = self->rows[i * words + w];
        four_words x = moves->bits[w], y = {word, word, word, word};
        four_words product = x ^ y, crossed = x & y >> 1, unlike = crossed ^ (x >> 1 & y);
        high ^= unlike & ~(product ^ product >> 1 ^ crossed ^ low);
        low ^= unlike;
    }
    const uint64_t two_of_four = UINT64_MAX / 5;
    four_words phase = (low & LOW_BITS) | (high & LOW_BITS) << 1;
    phase = (phase & two_of_four) + (phase >> 2 & two_of_four);
    phase = (phase + (phase >> 32)) & two_of_four;
    phase += phase >> 16;
    phase += phase >> 8;
    const four_words signs = (phase + (phase >> 4) + moves->phases[a]) >> 1 << 63;

    const double *all = self->weights, *transfer = s->transfer;
    quartet in = {all[i], all[MIN(partners[stride], self->count)],
                  all[MIN(partners[2 * stride], self->count)],
                  all[MIN(partners[3 * stride], self->count)]};
    in = (quartet)((four_words)in ^ signs);
    quartet out = in[0] * *(const quartet *)(transfer + 4 * a);
#pragma GCC unroll 3
    for (size_t m = 1; m < 4; m++) {
        const quartet entries = *(const quartet *)(transfer + 4 * (a ^ moves->shifts[m]));
        out += in[m] * (quartet){entries[m], entries[1 ^ m], entries[2 ^ m], entries[3 ^ m]};
    }
    *(quartet *)weights = (quartet)((four_words)out ^ signs);
}

/* Fills partners[move][particle] for a one-qubit step that moves no weight to the identity. The
 * member with that letter then takes no part, and is not looked for. */
HELPER void find_two_partners(const shard *self, const step *s, const quick_move *moves,
                              const uint16_t *classes, size_t count, size_t words,
                              uint32_t *partners)
{
    uint8_t erasing[4] = {0}, which[BATCH];
    uint32_t found[BATCH], slots[BATCH];
    for (uint8_t m = 1; m < 4; m++)
        erasing[s->moves[m].shift] = m;
    memset(partners + count, 0xFF, 3 * count * sizeof *partners); /* ABSENT */
    for (size_t round = 1; round < 3; round++) {
        uint8_t by_class[4];
        for (size_t a = 0; a < 4; a++)
            by_class[a] = (uint8_t)((erasing[a] + round - 1) % 3 + 1);
        for (size_t n = 0; n < count; n++)
            which[n] = by_class[classes[n]];
        find_partners(self, moves, which, partners, count, words, found, slots);
        for (size_t n = 0; n < count; n++)
            partners[which[n] * count + n] = found[n];
    }
}

HELPER void transform_batch(shard *self, const step *s, size_t blocks, size_t size,
                            const uint32_t *batch, size_t count, double cutoff, size_t words,
                            loss *lost)
{
    quick_move moves[1 << MAX_PROBES];
    uint32_t partners[PARTNERS], births[PARTNERS]; /* partners are [move][particle] */
    uint32_t orbits[BATCH], slots[BATCH];
    uint16_t classes[BATCH];
    uint8_t flags[PARTNERS];
    double weights[PARTNERS]; /* [orbit][move] */
    for (size_t n = 0; n < count; n++)
        flags[n] = self->touched[batch[n] / BLOCK] >> batch[n] % BLOCK & 1;
    if (!(count = compact(batch, flags, count, partners)))
        return;
    for (size_t m = 1; m < size; m++)
        moves[m] = spell_out(&s->moves[m]);
    if (size == 4 && s->probe_count == 2)
        for (size_t n = 0; n < count; n++)
            classes[n] = (uint16_t)class_at(self->masks, blocks, 2, partners[n]);
    else
        for (size_t n = 0; n < count; n++)
            classes[n] = (uint16_t)class_at(self->masks, blocks, s->probe_count, partners[n]);
    if (size == 4 && s->probe_count == 2 && s->largest_erasure == 0)
        find_two_partners(self, s, moves, classes, count, words, partners);
    else
        for (size_t m = 1; m < size; m++)
            find_partners(self, &moves[m], NULL, partners, count, words, partners + m * count,
                          slots);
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
    /* Filling the lanes takes as long as an orbit for each class. */
    if (size == 4 && words <= FIXED_WORDS && s->probe_count <= TABLE_PROBES &&
        taken >> s->probe_count) {
        four_moves lanes;
        fill_lanes(s, moves, words, &lanes);
        for (size_t k = 0; k < taken; k++)
            transform_four(self, s, &lanes, partners[orbits[k]], classes[orbits[k]],
                           partners + orbits[k], count, words, weights + 4 * k);
    } else {
        for (size_t k = 0; k < taken; k++)
            transform_orbit(self, s, moves, size, partners[orbits[k]], classes[orbits[k]],
                            partners + orbits[k], count, words, weights + k * size);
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
        find_partners(self, &m, NULL, sources, kept, words, partners, slots);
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
