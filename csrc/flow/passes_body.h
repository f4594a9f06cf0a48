/* The kernel of passes.c, for one variant (see statevector/variants.h). */
#define EACH_CHUNK(r) _Pragma("GCC unroll 4") for (size_t r = 0; r < BLOCK; r++)
#define CHUNK_AT(source, offset, r) (*(const chunk *)((source) + ((offset) ^ (r) * sizeof(chunk))))

KERNEL_INLINE void VARIANT(add_real)(chunk *sum, vec factor, chunk value)
{
    sum->re = mul_add(factor, value.re, sum->re);
    sum->im = mul_add(factor, value.im, sum->im);
}

KERNEL_INLINE void VARIANT(add_imaginary)(chunk *sum, vec factor, chunk value)
{
    sum->re = mul_sub(factor, value.im, sum->re);
    sum->im = mul_add(factor, value.re, sum->im);
}

/* One bit at a time, so that each permutation is a constant, and a cheap instruction. */
KERNEL_INLINE void VARIANT(flip_lanes)(chunk *sums, int flips, int bit)
{
    if (bit < LANE_BITS && flips >> bit & 1)
        EACH_CHUNK (r) {
            sums[r].re = lanes_from(sums[r].re, lane_partners(BIT(bit)));
            sums[r].im = lanes_from(sums[r].im, lane_partners(BIT(bit)));
        }
}

KERNEL_INLINE void VARIANT(add_tabled)(chunk *sums, const tabled_term *term, int is_imaginary,
                                       const char *source, size_t offset, bits block)
{
    const bits *selectors = term->selectors;
    int row = __builtin_parityll(block & selectors[0]);
    if (term->selector_count > 1)
        for (int j = 1; j < MAX_SELECTORS; j++)
            row |= __builtin_parityll(block & selectors[j]) << j;
    if (term->zero_rows >> row & 1)
        return;
    const vec *factors = (const vec *)term->table + row * BLOCK;
    offset ^= term->flips;
    EACH_CHUNK (r) {
        if (is_imaginary)
            VARIANT(add_imaginary)(sums + r, factors[r], CHUNK_AT(source, offset, r));
        else
            VARIANT(add_real)(sums + r, factors[r], CHUNK_AT(source, offset, r));
    }
}

KERNEL_INLINE void VARIANT(add_terms)(chunk *sums, const term_sweep *sweep, const char *source,
                                      size_t offset, bits block)
{
    const plain_term *plain = sweep->plain;
    const tabled_term *tabled = sweep->tabled;
    for (int g = 0; g < sweep->group_count; g++) {
        const term_group *group = sweep->groups + g;
        for (size_t left = group->plain_count; left; left--, plain++) {
            vec factor = splat(*(const real *)&plain->weight);
            EACH_CHUNK (r)
                VARIANT(add_real)(sums + r, factor, CHUNK_AT(source, offset ^ plain->flips, r));
        }
        for (size_t left = group->tabled_counts[0]; left; left--)
            VARIANT(add_tabled)(sums, tabled++, 0, source, offset, block);
        for (size_t left = group->tabled_counts[1]; left; left--)
            VARIANT(add_tabled)(sums, tabled++, 1, source, offset, block);
        int flips = group->lane_flips ^ (g + 1 < sweep->group_count ? group[1].lane_flips : 0);
        for (int bit = 0; bit < 4; bit++)
            VARIANT(flip_lanes)(sums, flips, bit);
    }
}

/* Adds (table + constant) · in, as a real or an imaginary factor. The table may be NULL. */
KERNEL_INLINE void VARIANT(add_diagonal)(chunk *sums, const vec *table, real constant,
                                         int is_imaginary, const chunk *in, size_t at)
{
    if (table || constant != 0)
        EACH_CHUNK (r) {
            vec factor = table ? table[at + r] + splat(constant) : splat(constant);
            if (is_imaginary)
                VARIANT(add_imaginary)(sums + r, factor, in[at + r]);
            else
                VARIANT(add_real)(sums + r, factor, in[at + r]);
        }
}

/* Returns the squared norm of the tile's result, if it `measures`. */
KERNEL double VARIANT(multiply_tile)(const product *job, const tile *place)
{
    const vec *re = job->op ? job->op->diagonal[0] : NULL;
    const vec *im = job->op ? job->op->diagonal[1] : NULL;
    const combination *added = &job->added;
    chunk *out = job->out, squares = {splat(0), splat(0)};
    real factors[MAX_WORK_VECTORS], factor = (real)job->factor;
    real shift_re = (real)-job->shift[0], shift_im = (real)-job->shift[1];
    for (int i = 0; i < added->count; i++)
        factors[i] = (real)added->factors[i];
    size_t offset = place->offset;
    bits subset = 0;
    do {
        bits block = place->first | subset;
        size_t at = block * BLOCK;
        chunk sums[BLOCK];
        EACH_CHUNK (r)
            sums[r] = (chunk){splat(0), splat(0)};
        if (place->sweep)
            VARIANT(add_terms)(sums, place->sweep, place->source, offset, block);
        if (job->in) {
            VARIANT(add_diagonal)(sums, re, shift_re, 0, job->in, at);
            VARIANT(add_diagonal)(sums, im, shift_im, 1, job->in, at);
            EACH_CHUNK (r)
                sums[r] = (chunk){splat(factor) * sums[r].im, splat(-factor) * sums[r].re};
        }
        for (int i = 0; i < added->count; i++)
            EACH_CHUNK (r)
                VARIANT(add_real)
                (sums + r, splat(factors[i]), ((const chunk *)added->vectors[i])[at + r]);
        if (out)
            EACH_CHUNK (r) {
                out[at + r].re = sums[r].re;
                out[at + r].im = sums[r].im;
            }
        if (place->measures)
            EACH_CHUNK (r) {
                squares.re = mul_add(sums[r].re, sums[r].re, squares.re);
                squares.im = mul_add(sums[r].im, sums[r].im, squares.im);
            }
        offset += BLOCK * sizeof(chunk);
    } while ((subset = next_subset(subset, place->inside)));
    return lane_sum(squares.re + squares.im);
}
