/* The sweeps that apply gates. For variants.h. */
#define SPLAT_SCALAR(x) ((chunk){splat((real)creal(x)), splat((real)cimag(x))})

/* sum + a · b. */
KERNEL_INLINE chunk VARIANT(plus_times)(chunk sum, chunk a, chunk b)
{
    return (chunk){mul_sub(a.im, b.im, mul_add(a.re, b.re, sum.re)),
                   mul_add(a.im, b.re, mul_add(a.re, b.im, sum.im))};
}

/* `yes` in the lanes where `which` is 1, and `no` where it is 0. */
KERNEL_INLINE chunk VARIANT(choose)(vec which, chunk yes, chunk no)
{
    vec others = splat(1) - which;
    return (chunk){which * yes.re + others * no.re, which * yes.im + others * no.im};
}

KERNEL_INLINE vec VARIANT(odd_lanes)(bits mask)
{
    return (splat(1) - lane_signs(mask)) * splat((real)0.5);
}

/* 1 in the lanes whose number has `value` in the bits of `mask`, and 0 in the others. */
KERNEL_INLINE vec VARIANT(matching_lanes)(bits mask, bits value)
{
    vec which = splat(1);
    for (int lane = 0; lane < LANES; lane++)
        which[lane] = ((bits)lane ^ value) & mask & (LANES - 1) ? 0 : 1;
    return which;
}

KERNEL_INLINE void VARIANT(butterflies)(vec *v, const int count, const vec *tangents)
{
    UNROLLED
    for (int k = 0; k < count; k++) {
        UNROLLED
        for (int b = 0; b < 1 << count; b++)
            if (!(b >> k & 1)) {
                vec low = v[b], high = v[b | 1 << k];
                v[b] = mul_sub(tangents[k], high, low);
                v[b | 1 << k] = mul_add(tangents[k], low, high);
            }
    }
}

/* As in a fast Fourier transform: twiddles, and then real butterflies. The slots that the twiddles
 * depend on make the outer loop. products[d] holds the twiddles of its d highest slots that are 1,
 * so each round of it takes one multiplication, and rounding does not build up. */
KERNEL_INLINE void VARIANT(turns)(const sweep *each, const int count, int tile_bits, bits base,
                                  chunk *tile, lookahead *next)
{
    const int size = 1 << count;
    size_t offsets[1 << MAX_TURNS];
    bits rest = VARIANT(locate)(each, count, tile_bits, offsets), linked = 0;
    chunk products[MAX_TILE_BITS][1 << MAX_TURNS];
    real steps[MAX_TILE_BITS][1 << MAX_TURNS][2];
    scalar common[1 << MAX_TURNS];
    for (int b = 1; b < size; b++)
        common[b] = 1, products[0][b] = SPLAT_SCALAR(1.0);
    for (int k = 0; k < each->turns.twiddle_count; k++) {
        const twiddle *own = each->turns.twiddles + k;
        if (!own->slot || own->slot & base) {
            for (int b = 1; b < size; b++)
                common[b] = times(common[b], own->phases[b]);
        } else if (own->slot < LANES) {
            vec which = VARIANT(odd_lanes)(own->slot);
            for (int b = 1; b < size; b++) {
                chunk turned = chunk_times(products[0][b], SPLAT_SCALAR(own->phases[b]));
                products[0][b] = VARIANT(choose)(which, turned, products[0][b]);
            }
        } else if (own->slot < BIT(tile_bits)) {
            for (int b = 1; b < size; b++) {
                steps[count_bits(linked)][b][0] = (real)creal(own->phases[b]);
                steps[count_bits(linked)][b][1] = (real)cimag(own->phases[b]);
            }
            linked |= own->slot >> LANE_BITS;
        }
    }
    for (int b = 1; b < size; b++)
        products[0][b] = chunk_times(products[0][b], SPLAT_SCALAR(common[b]));
    vec tangents[MAX_TURNS];
    for (int k = 0; k < count; k++)
        tangents[k] = splat((real)each->turns.tangents[k]);
    rest &= ~linked;
    chunk *twiddles = products[0];
    for (bits outer = 0, round = 1;; round++) {
        bits inner = 0;
        do {
            chunk *at = tile + padded(outer | inner);
            look_ahead(next);
            vec re[1 << MAX_TURNS] = {at->re}, im[1 << MAX_TURNS] = {at->im};
            UNROLLED
            for (int b = 1; b < size; b++) {
                chunk turned = chunk_times(at[offsets[b]], twiddles[b]);
                re[b] = turned.re, im[b] = turned.im;
            }
            VARIANT(butterflies)(re, count, tangents);
            UNROLLED
            for (int b = 0; b < size; b++)
                at[offsets[b]].re = re[b];
            VARIANT(butterflies)(im, count, tangents);
            UNROLLED
            for (int b = 0; b < size; b++)
                at[offsets[b]].im = im[b];
        } while ((inner = next_subset(inner, rest)));
        if (!(outer = next_subset(outer, linked)))
            return;
        int depth = count_bits(round), k = lowest_bit(round);
        twiddles = products[depth];
        UNROLLED
        for (int b = 1; b < size; b++)
            twiddles[b] = chunk_times(products[depth - 1][b],
                                      (chunk){splat(steps[k][b][0]), splat(steps[k][b][1])});
    }
}

/* Gauss's form of a complex product has three real ones:
 * (A + iB)(x + iy) = A(x + y) - (A + B)y + i A(x + y) + i (B - A)x. */
KERNEL_INLINE void VARIANT(dense)(const sweep *each, int tile_bits, chunk *tile, lookahead *next)
{
    size_t offsets[4];
    bits rest = VARIANT(locate)(each, 2, tile_bits, offsets), i = 0;
    vec parts[4][4][3];
    for (int k = 0; k < 16; k++) {
        double a = creal(each->dense->m[k / 4][k % 4]), b = cimag(each->dense->m[k / 4][k % 4]);
        parts[k / 4][k % 4][0] = splat((real)a);
        parts[k / 4][k % 4][1] = splat((real)(a + b));
        parts[k / 4][k % 4][2] = splat((real)(b - a));
    }
    do {
        chunk *at = tile + padded(i), v[4];
        vec sums[4];
        look_ahead(next);
        UNROLLED
        for (int k = 0; k < 4; k++)
            v[k] = at[offsets[k]], sums[k] = v[k].re + v[k].im;
        UNROLLED
        for (int row = 0; row < 4; row++) {
            vec shared = parts[row][0][0] * sums[0];
            UNROLLED
            for (int k = 1; k < 4; k++)
                shared = mul_add(parts[row][k][0], sums[k], shared);
            chunk sum = {shared, shared};
            UNROLLED
            for (int k = 0; k < 4; k++) {
                sum.re = mul_sub(parts[row][k][1], v[k].im, sum.re);
                sum.im = mul_add(parts[row][k][2], v[k].re, sum.im);
            }
            at[offsets[row]].re = sum.re, at[offsets[row]].im = sum.im;
        }
    } while ((i = next_subset(i, rest)));
}

KERNEL_INLINE void VARIANT(mix)(const chunk *matrix, chunk *low, chunk *high)
{
    chunk first = VARIANT(plus_times)(chunk_times(matrix[0], *low), matrix[1], *high);
    chunk second = VARIANT(plus_times)(chunk_times(matrix[2], *low), matrix[3], *high);
    low->re = first.re, low->im = first.im, high->re = second.re, high->im = second.im;
}

KERNEL_INLINE void VARIANT(pairs)(const sweep *each, int tile_bits, bits base, chunk *tile)
{
    bits mask = each->pairs.mask, value = each->pairs.value, all = BIT(tile_bits - LANE_BITS) - 1;
    if (((base ^ value) & mask) >> tile_bits)
        return;
    vec odd = VARIANT(odd_lanes)(each->pairs.signs), acts = VARIANT(matching_lanes)(mask, value);
    chunk matrices[2][4];
    for (int parity = 0; parity < 2; parity++)
        for (int k = 0; k < 4; k++) {
            const matrix2 *both = each->pairs.matrices;
            chunk entry = VARIANT(choose)(odd, SPLAT_SCALAR(both[!parity].m[k / 2][k % 2]),
                                          SPLAT_SCALAR(both[parity].m[k / 2][k % 2]));
            matrices[parity][k] = VARIANT(choose)(acts, entry, SPLAT_SCALAR(k % 3 ? 0.0 : 1.0));
        }
    bits flips = each->pairs.flips >> LANE_BITS, signs = each->pairs.signs >> LANE_BITS;
    bits rest = all & ~(mask >> LANE_BITS), fixed = value >> LANE_BITS & all, i = 0;
    int parity = count_bits(base & each->pairs.signs) + count_bits(fixed & signs);
    if (rest & signs) {
        do
            VARIANT(mix)
        (matrices[(parity + count_bits(i & signs)) & 1], tile + padded(i | fixed),
         tile + padded((i | fixed) ^ flips));
        while ((i = next_subset(i, rest)))
            ;
        return;
    }
    /* So that it stays in registers. */
    const chunk *same = matrices[parity & 1], matrix[4] = {same[0], same[1], same[2], same[3]};
    do
        VARIANT(mix)(matrix, tile + padded(i | fixed), tile + padded((i | fixed) ^ flips));
    while ((i = next_subset(i, rest)));
}

/* The number of the block that acts on amplitude i. */
KERNEL_INLINE size_t VARIANT(block_at)(const sweep *each, bits i)
{
    size_t block = 0;
    for (int k = 0; k < each->matrix.selectors; k++) {
        int slot = each->slots[each->count + k];
        block |= slot == ABSENT ? 0 : (i >> slot & 1) << k;
    }
    return block;
}

/* So many rows at once. With just one, each lane may have a block of its own. */
KERNEL_INLINE void VARIANT(matrix)(const sweep *each, const int rows, int tile_bits, bits base,
                                   chunk *tile, chunk *column)
{
    size_t size = BIT(each->count), *offsets = (size_t *)(void *)(column + size), lanes[LANES];
    bits rest = VARIANT(locate)(each, each->count, tile_bits, offsets), i = 0;
    for (int lane = 0; lane < LANES; lane++)
        lanes[lane] = VARIANT(block_at)(each, (bits)lane);
    const real *entries = each->matrix.entries;
    do {
        chunk *at = tile + padded(i);
        size_t block = VARIANT(block_at)(each, base | i << LANE_BITS) ^ each->matrix.flipped;
        for (size_t k = 0; k < size; k++)
            column[k].re = at[offsets[k]].re, column[k].im = at[offsets[k]].im;
        for (size_t row = 0; row < size; row += (size_t)rows) {
            chunk sums[4] = {0};
            for (size_t k = 0; k < size; k++) {
                UNROLLED
                for (int r = 0; r < rows; r++) {
#define ENTRY_(lane, part)                                                                         \
    entries[2 * (((rows > 1 ? block : block ^ lanes[lane]) * size + row + r) * size + k) + part]
                    chunk entry = {{EACH_LANE(ENTRY_, 0)}, {EACH_LANE(ENTRY_, 1)}};
                    sums[r] = VARIANT(plus_times)(sums[r], entry, column[k]);
                }
            }
            UNROLLED
            for (int r = 0; r < rows; r++)
                at[offsets[row + r]].re = sums[r].re, at[offsets[row + r]].im = sums[r].im;
        }
    } while ((i = next_subset(i, rest)));
}

KERNEL void VARIANT(sweep)(const sweep *each, int tile_bits, bits base, void *tile, void *spare,
                           lookahead *ahead)
{
    lookahead next = *ahead;
    switch (each->kind) {
    case SWEEP_TURNS:
        if (each->count == 1)
            VARIANT(turns)(each, 1, tile_bits, base, tile, &next);
        else if (each->count == 2)
            VARIANT(turns)(each, 2, tile_bits, base, tile, &next);
        else
            VARIANT(turns)(each, 3, tile_bits, base, tile, &next);
        break;
    case SWEEP_DENSE: VARIANT(dense)(each, tile_bits, tile, &next); break;
    case SWEEP_PAIRS: VARIANT(pairs)(each, tile_bits, base, tile); break;
    case SWEEP_MATRIX:
        if (each->count < 2 || VARIANT(block_at)(each, LANES - 1))
            VARIANT(matrix)(each, 1, tile_bits, base, tile, spare);
        else
            VARIANT(matrix)(each, 4, tile_bits, base, tile, spare);
        break;
    case SWEEP_EXCHANGE:
        if (each->count == LANE_BITS)
            VARIANT(exchange)(each, LANE_BITS, 0, tile_bits, tile);
        else {
            UNROLLED
            for (int lane = 0; lane < LANE_BITS; lane++)
                if (each->lane == lane)
                    VARIANT(exchange)(each, 1, lane, tile_bits, tile);
        }
    }
    *ahead = next;
}
