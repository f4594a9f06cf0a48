/* Copies tiles out of a vector and back, and exchanges lanes. For variants.h. */
#define RUN_CHUNKS (RUN_BYTES / (2 * VECTOR_BYTES))
#define PREFETCHED_RUNS 4

KERNEL void VARIANT(gather)(const nmc_vector *vector, const tiling *tiles, bits start, void *buffer)
{
    const chunk *data = (const chunk *)vector->data + (start >> LANE_BITS);
    bits runs = tiles->inside >> LANE_BITS & -(bits)RUN_CHUNKS, fresh = tiles->fresh >> LANE_BITS;
    bits run = 0, ahead = nth_subset(PREFETCHED_RUNS, runs), number = 0;
    vec gain = splat((real)vector->gain);
    do {
        chunk *to = (chunk *)buffer + padded(number);
        for (int byte = 0; byte < RUN_BYTES; byte += 64)
            __builtin_prefetch((const char *)(data + (ahead & ~fresh)) + byte);
        if (run & fresh)
            for (int i = 0; i < RUN_CHUNKS; i++)
                to[i].re = to[i].im = splat(0);
        else
            for (int i = 0; i < RUN_CHUNKS; i++)
                to[i].re = gain * data[run + i].re, to[i].im = gain * data[run + i].im;
        number += RUN_CHUNKS;
        ahead = next_subset(ahead, runs);
    } while ((run = next_subset(run, runs)));
}

KERNEL double VARIANT(scatter)(nmc_vector *vector, const tiling *tiles, bits start,
                               const void *buffer)
{
    chunk *data = (chunk *)vector->data + (start >> LANE_BITS);
    bits runs = nth_subset(BIT(tiles->kept) - 1, tiles->inside) >> LANE_BITS & -(bits)RUN_CHUNKS;
    size_t within[RUN_CHUNKS] = {0};
    for (int i = 1; i < RUN_CHUNKS; i++)
        within[i] = within[i & (i - 1)] +
                    padded(BIT(tiles->slots[LANE_BITS + lowest_bit((bits)i)] - LANE_BITS));
    /* Counting up flips the lowest few bits of the count, and so these bits of the source. */
    bits flips[MAX_TILE_BITS + 1] = {0};
    for (int i = 0; i < tiles->kept - vector->run_bits; i++)
        flips[i] = (i ? flips[i - 1] : 0) | BIT(tiles->slots[vector->run_bits + i] - LANE_BITS);
    bits run = 0, ahead = nth_subset(PREFETCHED_RUNS, runs), source = 0, count = 0;
    vec sums[4] = {splat(0), splat(0), splat(0), splat(0)};
    do {
        const chunk *from = (const chunk *)buffer + padded(source);
        for (int byte = 0; byte < RUN_BYTES; byte += 64)
            __builtin_prefetch((char *)(data + ahead) + byte, 1);
        UNROLLED
        for (int i = 0; i < RUN_CHUNKS; i++) {
            vec re = from[within[i]].re, im = from[within[i]].im;
            data[run + i].re = re, data[run + i].im = im;
            sums[i % 4] = mul_add(re, re, mul_add(im, im, sums[i % 4]));
        }
        source ^= flips[lowest_bit(++count)];
        ahead = next_subset(ahead, runs);
    } while ((run = next_subset(run, runs)));
    return lane_sum(sums[0] + sums[1] + sums[2] + sums[3]);
}

/* Where the states of a sweep's first targets lie in a tile. Returns the chunks' other bits. */
KERNEL_INLINE bits VARIANT(locate)(const sweep *each, const int count, int tile_bits,
                                   size_t *offsets)
{
    bits rest = BIT(tile_bits - LANE_BITS) - 1;
    offsets[0] = 0;
    for (int k = 0; k < count; k++) {
        bits target = BIT(each->slots[k] - LANE_BITS);
        rest &= ~target;
        for (size_t i = 0; i < BIT(k); i++)
            offsets[BIT(k) + i] = offsets[i] + padded(target);
    }
    return rest;
}

#define LOW_(lane, bit) ((lane) >> (bit)&1 ? LANES + ((lane) ^ 1 << (bit)) : (lane))
#define HIGH_(lane, bit) ((lane) >> (bit)&1 ? LANES + (lane) : (lane) | 1 << (bit))
#ifdef __clang__
#define SHUFFLE_(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE_(a, b, ...) __builtin_shuffle(a, b, (lane_numbers){__VA_ARGS__})
#endif
#define TRANSPOSE_(bit)                                                                            \
    case bit:                                                                                      \
        *low = SHUFFLE_(a, b, EACH_LANE(LOW_, bit % LANE_BITS));                                   \
        *high = SHUFFLE_(a, b, EACH_LANE(HIGH_, bit % LANE_BITS));                                 \
        break

/* Exchanges one bit of a lane's number with the choice between two registers. */
KERNEL_INLINE void VARIANT(transpose)(vec *low, vec *high, const int bit)
{
    vec a = *low, b = *high;
    switch (bit) {
        TRANSPOSE_(0);
        TRANSPOSE_(1);
        TRANSPOSE_(2);
        TRANSPOSE_(3);
    }
}

KERNEL_INLINE void VARIANT(exchange)(const sweep *each, const int count, const int lane,
                                     int tile_bits, chunk *tile)
{
    size_t offsets[LANES];
    bits rest = VARIANT(locate)(each, count, tile_bits, offsets), i = 0;
    do {
        vec *at = &tile[padded(i)].re, v[LANES];
        for (int part = 0; part < 2; part++, at++) {
            UNROLLED
            for (int b = 0; b < 1 << count; b++)
                v[b] = at[2 * offsets[b]];
            UNROLLED
            for (int k = 0; k < count; k++) {
                UNROLLED
                for (int b = 0; b < 1 << count; b++)
                    if (!(b >> k & 1))
                        VARIANT(transpose)(v + b, v + (b | 1 << k), lane + k);
            }
            UNROLLED
            for (int b = 0; b < 1 << count; b++)
                at[2 * offsets[b]] = v[b];
        }
    } while ((i = next_subset(i, rest)));
}
