/* The passes over a shard's planes and weights. Compiled once for each instruction set.
 * Weights see only plain products, so they are the same to the last bit on every one. */
#include "shard.h"

/* A block with fewer touched particles is cheaper one by one. */
enum { DENSE_BLOCK = SIMD_LANES == 8 ? 3 : 8 };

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

HELPER void transpose_bits(uint64_t *planes)
{
    for (size_t lane = 0; lane < TILE_BLOCKS; lane += SIMD_LANES) {
        for (size_t i = 0; i < 8; i++)
            swap_bits(planes + i * TILE_BLOCKS + lane, 8);
        for (size_t i = 0; i < 8; i++)
            swap_bits(planes + 8 * i * TILE_BLOCKS + lane, 1);
    }
}

/* Enters one word of a tile's new particles in its planes: bit by bit if they are few. */
HELPER void update_word(const shard *self, size_t w, size_t first, size_t end, uint64_t *planes)
{
    size_t words = self->words, planed = self->planed;
    const uint64_t *rows = self->rows + w;
    size_t bits = count_bits(rows[planed * words]) + count_bits(rows[(end - 1) * words]);
    int is_few = (end - planed) * (bits / 2 + 4) < (SIMD_LANES == 8 ? 500 : 900);
    if (is_few ? planed == first : end - first < TILE)
        memset(planes, 0, TILE * sizeof *planes);
    if (is_few) {
        for (size_t i = planed; i < end; i++)
            EACH_BIT (bit, rows[i * words])
                planes[bit * TILE_BLOCKS + i % TILE / BLOCK] |= UINT64_C(1) << i % BLOCK;
        return;
    }
    for (size_t block = first; block < end; block += BLOCK) {
        uint64_t *to = planes + (block - first) / BLOCK;
        size_t count = MIN(end - block, BLOCK);
#pragma GCC unroll 8
        for (size_t i = 0; i < count; i++)
            to[i * TILE_BLOCKS] = rows[(block + i) * words];
    }
    transpose_bits(planes);
}

KERNEL __attribute__((noinline)) void update_planes(shard *self)
{
    while (self->planed < self->count) {
        size_t first = self->planed / TILE * TILE, end = MIN(self->count, first + TILE);
        uint64_t *planes = self->planes + first / TILE * plane_stride(self->words);
        if (self->planed == first)
            memset(self->weights + end, 0, (first + TILE - end) * sizeof(double));
        for (size_t w = 0; w < self->words; w++)
            if (self->probed_words & word_flag(w))
                update_word(self, w, first, end, planes + w * TILE);
        self->planed = end;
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
                    uint64_t *parity = out + tile * TILE_BLOCKS + lane;
                    any |= BITVEC(parity) = (BITVEC(parity) & earlier) ^ BITVEC(plane + lane);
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

HELPER size_t class_at(const uint64_t *masks, size_t blocks, int probes, size_t index)
{
    size_t a = probes == 1;
    for (int i = 0; probes > 1 && i < probes; i++)
        a |= (masks[(size_t)i * blocks + index / BLOCK] >> index % BLOCK & 1) << i;
    return a;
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
    return probes == 1
               ? splat(table[1])
               : lookup(table, lane_indices(classes->masks, MIN(probes, TABLE_PROBES), shift));
}

#define BY_VECTORS(touched, probes) ((probes) <= TABLE_PROBES && count_bits(touched) >= DENSE_BLOCK)
#endif

HELPER void scale_touched(shard *self, const step *s, size_t blocks, int probes)
{
    double diagonal[16];
    memcpy(diagonal, s->diagonal, sizeof diagonal);
    for (size_t block = 0; block < blocks; block++) {
        double *weights = self->weights + block * BLOCK;
        uint64_t touched = self->touched[block];
#if SIMD_LANES > 2
        if (BY_VECTORS(touched, probes)) {
            block_classes classes = classes_of(self, blocks, probes, block);
            for (int i = 0; i < BLOCK; i += SIMD_LANES) {
                vec w = VEC(weights + i), scaled = w * by_class(diagonal, &classes, probes, i);
                VEC(weights + i) = probes == 1 ? choose(touched >> i, scaled, w) : scaled;
            }
            continue;
        }
#endif
        EACH_BIT (i, touched)
            weights[i] *= s->diagonal[class_at(self->masks, blocks, probes, block * BLOCK + i)];
    }
}

/* Lists the touched particles that reach their class's threshold. */
HELPER size_t list_active(shard *self, const step *s, size_t blocks, int probes)
{
    uint32_t *out = self->active;
    for (size_t block = 0; block < blocks; block++) {
        const double *weights = self->weights + block * BLOCK;
        uint64_t touched = self->touched[block];
#if SIMD_LANES > 2
        if (BY_VECTORS(touched, probes)) {
            block_classes classes = classes_of(self, blocks, probes, block);
            uint64_t large = 0;
            for (int i = 0; i < BLOCK; i += SIMD_LANES)
                large |= at_least(magnitude(VEC(weights + i)),
                                  by_class(s->threshold, &classes, probes, i))
                         << i;
            EACH_BIT (i, large & touched)
                *out++ = (uint32_t)(block * BLOCK + i);
            continue;
        }
#endif
        EACH_BIT (i, touched) {
            *out = (uint32_t)(block * BLOCK + i);
            out += fabs(weights[i]) >= s->threshold[class_at(self->masks, blocks, probes, *out)];
        }
    }
    return (size_t)(out - self->active);
}

/* The particles that are still marked keep their own branch if it reaches the cut-off, and lose the
 * others. */
HELPER loss truncate_touched(shard *self, const step *s, size_t blocks, int probes, double cutoff)
{
    loss lost = {0, 0};
    vec sums = {0}, norms2 = {0};
    double diagonal[16], leak_sum[16], leak_norm2[16];
    memcpy(diagonal, s->diagonal, sizeof diagonal);
    memcpy(leak_sum, s->leak_sum, sizeof leak_sum);
    memcpy(leak_norm2, s->leak_norm2, sizeof leak_norm2);
    for (size_t block = 0; block < blocks; block++) {
        double *weights = self->weights + block * BLOCK;
        uint64_t touched = self->touched[block];
#if SIMD_LANES > 2
        if (BY_VECTORS(touched, probes)) {
            block_classes classes = classes_of(self, blocks, probes, block);
            for (int i = 0; i < BLOCK; i += SIMD_LANES) {
                vec w = VEC(weights + i), own = choose(touched >> i, w, splat(0));
                vec scaled = own * by_class(diagonal, &classes, probes, i);
                uint64_t kept = at_least(magnitude(scaled), splat(cutoff));
                vec cut = choose(kept, splat(0), scaled);
                VEC(weights + i) = choose(touched >> i, scaled - cut, w);
                sums += multiply_add(magnitude(own), by_class(leak_sum, &classes, probes, i),
                                     magnitude(cut));
                norms2 +=
                    multiply_add(own * own, by_class(leak_norm2, &classes, probes, i), cut * cut);
            }
            continue;
        }
#endif
        EACH_BIT (i, touched) {
            size_t a = class_at(self->masks, blocks, probes, block * BLOCK + i);
            double own = weights[i], scaled = own * s->diagonal[a];
            double cut = scaled * (fabs(scaled) < cutoff);
            weights[i] = scaled - cut;
            lost.sum += fabs(own) * s->leak_sum[a] + fabs(cut);
            lost.norm2 += own * own * s->leak_norm2[a] + cut * cut;
        }
    }
    return (loss){lost.sum + lane_sum(sums), lost.norm2 + lane_sum(norms2)};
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
