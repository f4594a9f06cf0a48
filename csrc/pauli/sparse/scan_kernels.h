/* The passes over a shard's planes and weights. Compiled once for each instruction set.
 * Weights see only plain products, so they are the same to the last bit on every one. */
#include "shard.h"

/* A block with fewer touched particles is cheaper one by one: to scan, and to truncate. */
enum { DENSE_TO_SCAN = 2, DENSE_TO_TRUNCATE = SIMD_LANES == 8 ? 3 : 6 };

/* Three of the six rounds that transpose 64 × 64 bits in each lane, on eight rows in registers. */
HELPER void swap_bits(uint64_t *rows, size_t unit)
{
    bitvec v[8];
    for (size_t i = 0; i < 8; i++)
        v[i] = BITVEC(rows + i * unit * TILE_BLOCKS);
#pragma GCC unroll 3
    for (size_t half = 4; half; half /= 2)
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++)
            if (!(i & half)) {
                size_t shift = half * unit;
                bitvec swapped =
                    (v[i] >> shift ^ v[i + half]) & UINT64_MAX / ((UINT64_C(1) << shift) + 1);
                v[i] ^= swapped << shift;
                v[i + half] ^= swapped;
            }
    for (size_t i = 0; i < 8; i++)
        BITVEC(rows + i * unit * TILE_BLOCKS) = v[i];
}

/* So many particles, a block in each lane, are transposed at once. */
enum { STRIP = BLOCK * SIMD_LANES };

/* Enters one word of a strip's particles from `first` on in its planes: bit by bit if they are few.
 */
HELPER void update_strip(const uint64_t *rows, size_t words, size_t first, size_t end,
                         uint64_t *planes)
{
    size_t bits = count_bits(rows[first * words]) + count_bits(rows[(end - 1) * words]);
    int is_few = (end - first) * (bits / 2 + 4) < 400;
    for (size_t i = 0; (is_few ? !first : end < STRIP) && i < BLOCK; i++)
        BITVEC(planes + i * TILE_BLOCKS) = (bitvec){0};
    if (is_few) {
        for (size_t i = first; i < end; i++)
            EACH_BIT (bit, rows[i * words])
                planes[bit * TILE_BLOCKS + i / BLOCK] |= UINT64_C(1) << i % BLOCK;
        return;
    }
    for (size_t block = 0; block < end; block += BLOCK) {
        size_t count = MIN(end - block, BLOCK);
#pragma GCC unroll 8
        for (size_t i = 0; i < count; i++)
            planes[i * TILE_BLOCKS + block / BLOCK] = rows[(block + i) * words];
    }
    for (size_t i = 0; i < 8; i++)
        swap_bits(planes + i * TILE_BLOCKS, 8);
    for (size_t i = 0; i < 8; i++)
        swap_bits(planes + 8 * i * TILE_BLOCKS, 1);
}

/* A word's planes are brought up to date only when a step reads them. */
KERNEL __attribute__((noinline)) void update_planes(shard *self, const step *s)
{
    const size_t words = self->words, count = self->count;
    if (self->padded < count) {
        self->padded = (count + TILE - 1) / TILE * TILE;
        memset(self->weights + count, 0, (self->padded - count) * sizeof(double));
    }
    for (const piece *p = s->reach.pieces; p < s->reach.pieces + s->reach.count; p++)
        for (size_t w = p->word, *done = self->planed + MIN(w, words);
             w < words && *done < count;) {
            size_t first = *done / STRIP * STRIP, end = MIN(count, first + STRIP);
            uint64_t *planes = self->planes + first / TILE * plane_stride(words) + w * TILE;
            if (*done % TILE == 0 && count - first <= TILE - STRIP)
                memset(planes, 0, TILE * sizeof *planes); /* for the strips that stay empty */
            update_strip(self->rows + first * words + w, words, *done - first, end - first,
                         planes + first % TILE / BLOCK);
            *done = end;
        }
}

/* out[block] = the probe's parity for each particle. Returns whether any is odd. */
HELPER int probe_planes(const shard *self, sparse_row probe, size_t tiles, uint64_t *restrict out)
{
    size_t stride = plane_stride(self->words);
    bitvec any = {0};
    uint64_t earlier = 0; /* all ones once `out` holds something */
    for (const piece *p = probe.pieces; p < probe.pieces + probe.count && p->word < self->words;
         p++)
        EACH_BIT (bit, p->bits) {
            const uint64_t *plane = self->planes + p->word * TILE + bit * TILE_BLOCKS;
            any = (bitvec){0};
            for (size_t tile = 0; tile < tiles; tile++, plane += stride)
                for (size_t lane = 0; lane < TILE_BLOCKS; lane += SIMD_LANES) {
                    uint64_t *odd = out + tile * TILE_BLOCKS + lane;
                    any |= BITVEC(odd) = (BITVEC(odd) & earlier) ^ BITVEC(plane + lane);
                }
            earlier = UINT64_MAX;
        }
    if (!earlier)
        memset(out, 0, tiles * TILE_BLOCKS * sizeof *out);
    uint64_t found = 0;
    for (int lane = 0; lane < SIMD_LANES; lane++)
        found |= any[lane];
    return found != 0;
}

/* Fills masks[probe][block] and `touched`. Returns whether the step touches anything. */
KERNEL int mark_touched(shard *self, const step *s, size_t blocks)
{
    int any = 0;
    for (int i = 0; i < s->probe_count; i++)
        any |= probe_planes(self, s->probes[i], blocks / TILE_BLOCKS,
                            self->masks + (size_t)i * blocks);
    for (size_t block = 0; any && block < blocks; block += SIMD_LANES) {
        bitvec touched = {0};
        for (int i = 0; i < s->probe_count; i++)
            touched |= BITVEC(self->masks + (size_t)i * blocks + block);
        BITVEC(self->touched + block) = touched;
    }
    return any;
}

HELPER double only_if(int condition, double weight)
{
    uint64_t bits;
    memcpy(&bits, &weight, sizeof bits);
    bits &= -(uint64_t)condition;
    memcpy(&weight, &bits, sizeof bits);
    return weight;
}

#if SIMD_LANES > 2
/* A block's classes, for table look-ups by whole vectors. */
typedef struct {
    uint64_t masks[TABLE_PROBES];
} block_classes;

HELPER block_classes classes_of(const shard *self, size_t blocks, int probes, size_t block)
{
    block_classes classes = {{0}};
    for (int i = 0; i < MIN(probes, TABLE_PROBES); i++)
        classes.masks[i] = self->masks[(size_t)i * blocks + block];
    return classes;
}

/* With one probe every touched particle has class 1. */
HELPER vec by_class(const double *table, const block_classes *classes, int probes, int shift)
{
    return probes == 1 ? splat(table[1])
                       : lookup(table, classes->masks, MIN(probes, TABLE_PROBES), shift);
}

#define BY_VECTORS(touched, probes, least)                                                         \
    ((probes) <= TABLE_PROBES && count_bits(touched) >= least)
#endif

/* To a local table of 16, which no store to the weights can change. */
HELPER void copy_table(double *to, const double *from, int probes)
{
    memcpy(to, from, (probes == 1 ? 2 : 16) * sizeof *to);
}

HELPER void scale_touched(shard *self, const step *s, size_t blocks, int probes)
{
    double diagonal[16], *weights = self->weights;
    const uint64_t *marks = self->touched;
    copy_table(diagonal, s->diagonal, probes);
    for (size_t block = 0; block < blocks; block++, weights += BLOCK) {
        uint64_t touched = marks[block];
#if SIMD_LANES > 2
        if (BY_VECTORS(touched, probes, DENSE_TO_SCAN)) {
            block_classes classes = classes_of(self, blocks, probes, block);
#pragma GCC unroll 16
            for (int i = 0; i < BLOCK; i += SIMD_LANES) {
                vec factor = by_class(diagonal, &classes, probes, i);
                VEC(weights + i) *=
                    probes == 1 ? choose(lanes_of(touched >> i), factor, splat(1)) : factor;
            }
            continue;
        }
#endif
        EACH_BIT (i, touched)
            weights[i] *= s->diagonal[class_at(self->masks, blocks, probes, block * BLOCK + i)];
    }
}

/* Appends `first` plus each set bit. It writes in fours, with no branch that depends on one bit. */
HELPER uint32_t *list_bits(uint64_t bits, uint32_t first, uint32_t *out)
{
    uint32_t *end = out + count_bits(bits);
    for (; out < end; out += 4)
        for (int i = 0; i < 4; i++, bits &= bits - 1)
            out[i] = first + (uint32_t)__builtin_ctzll(bits | UINT64_C(1) << 63);
    return end;
}

/* Lists the touched particles that reach their class's threshold. A rotation unmarks them too. */
HELPER size_t list_active(shard *self, const step *s, size_t blocks, int probes)
{
    uint32_t *out = self->active;
    uint64_t *marks = self->touched, unmarked = s->kind == STEP_ROTATION ? UINT64_MAX : 0;
    const double *weights = self->weights;
    double threshold[16];
    copy_table(threshold, s->threshold, probes);
    for (size_t block = 0; block < blocks; block++, weights += BLOCK) {
        uint64_t touched = marks[block], large = 0, left = touched;
#if SIMD_LANES > 2
        if (BY_VECTORS(touched, probes, DENSE_TO_SCAN)) {
            block_classes classes = classes_of(self, blocks, probes, block);
#pragma GCC unroll 16
            for (int i = 0; i < BLOCK; i += SIMD_LANES)
                large |= bits_of(at_least(magnitude(VEC(weights + i)),
                                          by_class(threshold, &classes, probes, i)))
                         << i;
            left = 0;
        }
#endif
        EACH_BIT (i, left) {
            size_t a = class_at(self->masks, blocks, probes, block * BLOCK + i);
            large |= (uint64_t)(fabs(weights[i]) >= s->threshold[a]) << i;
        }
        marks[block] = touched & ~(large & unmarked);
        out = list_bits(large & touched, (uint32_t)(block * BLOCK), out);
    }
    return (size_t)(out - self->active);
}

/* The particles that are still marked keep their own branch if it reaches the cut-off, and lose the
 * others. */
HELPER loss truncate_touched(shard *self, const step *s, size_t blocks, int probes, double cutoff)
{
    loss lost = {0, 0};
    vec sums = {0}, norms2 = {0}, cut_sums = {0}, cut_norms2 = {0};
    double diagonal[16], leak_sum[16], leak_norm2[16], *weights = self->weights;
    const uint64_t *marks = self->touched;
    copy_table(diagonal, s->diagonal, probes);
    copy_table(leak_sum, s->leak_sum, probes);
    copy_table(leak_norm2, s->leak_norm2, probes);
    for (size_t block = 0; block < blocks; block++, weights += BLOCK) {
        uint64_t touched = marks[block];
#if SIMD_LANES > 2
        if (BY_VECTORS(touched, probes, DENSE_TO_TRUNCATE)) {
            block_classes classes = classes_of(self, blocks, probes, block);
#pragma GCC unroll 4
            for (int i = 0; i < BLOCK; i += SIMD_LANES) {
                lane_set marked = lanes_of(touched >> i);
                vec w = VEC(weights + i), own = only(marked, w);
                vec scaled = own * by_class(diagonal, &classes, probes, i);
                vec kept = only(at_least(magnitude(scaled), splat(cutoff)), scaled);
                vec cut = scaled - kept;
                VEC(weights + i) = choose(marked, kept, w);
                cut_sums += magnitude(cut);
                cut_norms2 = multiply_add(cut, cut, cut_norms2);
                if (probes == 1) { /* the one class's leaks multiply the totals */
                    sums += magnitude(own);
                    norms2 = multiply_add(own, own, norms2);
                    continue;
                }
                sums = multiply_add(magnitude(own), by_class(leak_sum, &classes, probes, i), sums);
                norms2 = multiply_add(own * own, by_class(leak_norm2, &classes, probes, i), norms2);
            }
            continue;
        }
#endif
        EACH_BIT (i, touched) {
            size_t a = class_at(self->masks, blocks, probes, block * BLOCK + i);
            double own = weights[i], scaled = own * s->diagonal[a];
            double cut = only_if(fabs(scaled) < cutoff, scaled);
            weights[i] = scaled - cut;
            lost.sum += fabs(own) * s->leak_sum[a] + fabs(cut);
            lost.norm2 += own * own * s->leak_norm2[a] + cut * cut;
        }
    }
    lost.sum += lane_sum(cut_sums) + lane_sum(sums) * (probes == 1 ? leak_sum[1] : 1);
    lost.norm2 += lane_sum(cut_norms2) + lane_sum(norms2) * (probes == 1 ? leak_norm2[1] : 1);
    return lost;
}

KERNEL void scale_by_mixture(shard *self, const step *s, size_t blocks)
{
    for (size_t first = 0; first < blocks; first += TILE_BLOCKS) {
        shard tile = {.words = self->words,
                      .planes = self->planes + first / TILE_BLOCKS * plane_stride(self->words)};
        double flipped[TILE] = {0};
        uint64_t odd[TILE_BLOCKS];
        for (int i = 0; i < s->probe_count; i++)
            if (probe_planes(&tile, s->probes[i], 1, odd))
                for (size_t block = 0; block < TILE_BLOCKS; block++)
                    EACH_BIT (bit, odd[block])
                        flipped[block * BLOCK + bit] += s->diagonal[i];
        for (size_t i = 0; i < TILE; i++)
            self->weights[first * BLOCK + i] *= 1 - 2 * flipped[i];
    }
}

/* Calls a pass with a constant number of probes where that is common. */
#define WITH_PROBES(pass, s)                                                                       \
    ((s)->probe_count == 1   ? pass(1)                                                             \
     : (s)->probe_count == 2 ? pass(2)                                                             \
     : (s)->probe_count == 4 ? pass(4)                                                             \
                             : pass((s)->probe_count))

KERNEL void scale_pass(shard *self, const step *s, size_t blocks)
{
#define PASS(probes) scale_touched(self, s, blocks, probes)
    s->is_uniform ? PASS(1) : WITH_PROBES(PASS, s);
#undef PASS
}

KERNEL size_t active_pass(shard *self, const step *s, size_t blocks)
{
#define PASS(probes) list_active(self, s, blocks, probes)
    return WITH_PROBES(PASS, s);
#undef PASS
}

KERNEL loss truncate_pass(shard *self, const step *s, size_t blocks, double cutoff)
{
#define PASS(probes) truncate_touched(self, s, blocks, probes, cutoff)
    return WITH_PROBES(PASS, s);
#undef PASS
}
