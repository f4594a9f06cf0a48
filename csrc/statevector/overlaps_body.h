/* The kernel that reads. For variants.h. */

/* One part of Σ ± conj(partner[i ^ flips]) · tile[i], over the chunks i = fixed | a subset of
 * `rest`. Only short runs are summed in the vector's precision. */
KERNEL_INLINE vec VARIANT(fold)(const chunk *tile, const chunk *partner, bits fixed, bits rest,
                                const overlap *group, const int flips_lanes)
{
    static const real SIGNS[2] = {1, -1};
    bits flips = group->flips >> LANE_BITS, signs = group->signs >> LANE_BITS, i = 0;
    lane_numbers from = lane_partners(group->flips);
    int part = group->is_imaginary;
    double total[LANES] = {0};
    for (int is_long = 0;; is_long = 1) {
        vec straight = splat(0), crossed = splat(0);
        int left = 32;
        do {
            const chunk *own = tile + padded(i | fixed);
            const vec *other = &partner[padded((i | fixed) ^ flips)].re;
            vec re = other[0], im = other[1], sign = splat(SIGNS[count_bits(i & signs) & 1]);
            if (flips_lanes)
                re = lanes_from(re, from), im = lanes_from(im, from);
            straight = mul_add(sign * re, (&own->re)[part], straight);
            crossed = mul_add(sign * im, (&own->re)[!part], crossed);
        } while ((i = next_subset(i, rest)) && --left);
        vec sum = part ? straight - crossed : straight + crossed;
        if (!i && !is_long)
            return sum;
        for (int lane = 0; lane < LANES; lane++)
            total[lane] += sum[lane];
#define TOTAL_(lane, x) (real) x[lane]
        if (!i)
            return (vec){EACH_LANE(TOTAL_, total)};
    }
}

KERNEL_INLINE void VARIANT(walsh_hadamard)(vec *v, size_t size)
{
    size_t step = 1;
    for (; 4 * step <= size; step *= 4)
        for (bits i = 0; i < size; i = ((i | 3 * step) + 1) & ~(3 * step)) {
            vec *at = v + i, a = at[0] + at[step], b = at[0] - at[step];
            vec c = at[2 * step] + at[3 * step], d = at[2 * step] - at[3 * step];
            at[0] = a + c, at[step] = b + d, at[2 * step] = a - c, at[3 * step] = b - d;
        }
    for (size_t i = 0; step < size && i < step; i++) {
        vec low = v[i], high = v[i + step];
        v[i] = low + high, v[i + step] = low - high;
    }
}

/* The products are summed over the slots in which the signs agree, and a Walsh-Hadamard transform
 * over the other slots then gives every pattern of signs at once. */
KERNEL void VARIANT(overlaps)(const overlap *group, size_t count, int tile_bits, bits base,
                              const void *tile, const void *partner, void *spare, double *sums)
{
    if (((base ^ group->value) & group->mask) >> tile_bits)
        return;
    overlap shared = *group;
    shared.flips &= BIT(tile_bits) - 1;
    bits all = BIT(tile_bits - LANE_BITS) - 1, free = all & ~(group->mask >> LANE_BITS);
    bits fixed = group->value >> LANE_BITS & all, varying = 0, pattern = 0;
    for (size_t k = 1; k < count; k++)
        varying |= (group[k].signs ^ group->signs) >> LANE_BITS & free;
    vec *bins = spare, acts = VARIANT(matching_lanes)(group->mask, group->value);
    size_t size = 0;
    do
        bins[size++] =
            shared.flips % LANES
                ? VARIANT(fold)(tile, partner, fixed | pattern, free & ~varying, &shared, 1)
                : VARIANT(fold)(tile, partner, fixed | pattern, free & ~varying, &shared, 0);
    while ((pattern = next_subset(pattern, varying)));
    VARIANT(walsh_hadamard)(bins, size);
    for (size_t k = 0; k < count; k++) {
        bits signs = group[k].signs;
        size_t bin = 0;
        EACH_BIT (slot, signs >> LANE_BITS & varying)
            bin |= BIT(count_bits(varying & (BIT(slot) - 1)));
        double sum = lane_sum(bins[bin] * acts * lane_signs(signs));
        sums[group[k].number] += count_bits(signs & (base | fixed << LANE_BITS)) % 2 ? -sum : sum;
    }
}
