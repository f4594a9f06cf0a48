/* The kernel that reads. For variants.h. */

/* One part of conj(other) · own, with the lanes of `other` permuted if `from` is given. */
KERNEL_INLINE vec VARIANT(product)(const chunk *own, const chunk *other, const lane_numbers *from,
                                   const int is_imaginary)
{
    vec re = from ? lanes_from(other->re, *from) : other->re;
    vec im = from ? lanes_from(other->im, *from) : other->im;
    return is_imaginary ? mul_sub(im, own->re, re * own->im) : mul_add(im, own->im, re * own->re);
}

/* A bin for each subset of the chunks' bits `varying`: the signed sum of the products over all the
 * subsets of `rest`. Only short runs of those are summed in the vector's precision. */
KERNEL_INLINE void VARIANT(fold)(const chunk *tile, const chunk *partner, bits flips, bits signs,
                                 bits fixed, bits varying, bits rest, const lane_numbers *from,
                                 const int is_imaginary, vec *bins)
{
    static const real SIGNS[2] = {1, -1};
    bits pattern = 0, unrolled = nth_subset(3, rest);
    if (count_bits(unrolled) < 2) {
        do {
            vec sum = splat(0);
            bits i = 0;
            do {
                bits at = i | fixed | pattern;
                vec term = VARIANT(product)(tile + padded(at), partner + padded(at ^ flips), from,
                                            is_imaginary);
                sum = mul_add(splat(SIGNS[count_bits(i & signs) & 1]), term, sum);
            } while ((i = next_subset(i, rest)));
            *bins++ = sum;
        } while ((pattern = next_subset(pattern, varying)));
        return;
    }
    bits first = unrolled & -unrolled, second = unrolled ^ first;
    vec low_sign = splat(signs & first ? -1 : 1), high_sign = splat(signs & second ? -1 : 1);
    ptrdiff_t low = (ptrdiff_t)padded(first), high = (ptrdiff_t)padded(second);
    /* A flipped bit moves the other way in the partner. */
    ptrdiff_t other_low = flips & first ? -low : low, other_high = flips & second ? -high : high;
    rest &= ~unrolled;
    do {
        double total[LANES] = {0};
        bits i = 0;
        do {
            vec sum = splat(0);
            int left = 16;
            do {
                bits at = i | fixed | pattern;
                const chunk *own = tile + padded(at), *other = partner + padded(at ^ flips);
#define PRODUCT_(a, b)                                                                             \
    VARIANT(product)                                                                               \
    (own + (a * low + b * high), other + (a * other_low + b * other_high), from, is_imaginary)
                vec term = mul_add(high_sign, mul_add(low_sign, PRODUCT_(1, 1), PRODUCT_(0, 1)),
                                   mul_add(low_sign, PRODUCT_(1, 0), PRODUCT_(0, 0)));
                sum = mul_add(splat(SIGNS[count_bits(i & signs) & 1]), term, sum);
            } while ((i = next_subset(i, rest)) && --left);
            for (int lane = 0; lane < LANES; lane++)
                total[lane] += sum[lane];
        } while (i);
#define TOTAL_(lane, x) (real) x[lane]
        *bins++ = (vec){EACH_LANE(TOTAL_, total)};
    } while ((pattern = next_subset(pattern, varying)));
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
    bits all = BIT(tile_bits - LANE_BITS) - 1, free = all & ~(group->mask >> LANE_BITS);
    bits fixed = group->value >> LANE_BITS & all, varying = 0;
    for (size_t k = 1; k < count; k++)
        varying |= (group[k].signs ^ group->signs) >> LANE_BITS & free;
    vec *bins = spare, acts = VARIANT(matching_lanes)(group->mask, group->value);
    lane_numbers from = lane_partners(group->flips);
#define FOLD_(from, is_imaginary)                                                                  \
    VARIANT(fold)                                                                                  \
    (tile, partner, group->flips >> LANE_BITS & all, group->signs >> LANE_BITS, fixed, varying,    \
     free & ~varying, from, is_imaginary, bins)
    if (group->flips % LANES)
        group->is_imaginary ? FOLD_(&from, 1) : FOLD_(&from, 0);
    else
        group->is_imaginary ? FOLD_(NULL, 1) : FOLD_(NULL, 0);
    VARIANT(walsh_hadamard)(bins, BIT(count_bits(varying)));
    for (size_t k = 0; k < count; k++) {
        bits signs = group[k].signs;
        size_t bin = 0;
        EACH_BIT (slot, signs >> LANE_BITS & varying)
            bin |= BIT(count_bits(varying & (BIT(slot) - 1)));
        double sum = lane_sum(bins[bin] * acts * lane_signs(signs));
        sums[group[k].number] += count_bits(signs & (base | fixed << LANE_BITS)) % 2 ? -sum : sum;
    }
}
