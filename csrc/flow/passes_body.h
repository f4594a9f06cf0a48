/* The kernels of passes.c (see statevector/variants.h). Each works on the blocks from `first` to
 * before `last`, and returns the squared norm of its result there. */
#define EACH_CHUNK(r) _Pragma("GCC unroll 4") for (size_t r = 0; r < BLOCK; r++)
#define AT(base, offset) (*(const chunk *)(const void *)((const char *)(base) + (offset)))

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
KERNEL_INLINE void VARIANT(flip_lanes)(chunk *sums, int flips)
{
    _Pragma("GCC unroll 4") for (int bit = 0; bit < LANE_BITS; bit++)
    {
        if (flips >> bit & 1)
            EACH_CHUNK(r)
            {
                sums[r].re = lanes_from(sums[r].re, lane_partners(BIT(bit)));
                sums[r].im = lanes_from(sums[r].im, lane_partners(BIT(bit)));
            }
    }
}

KERNEL_INLINE void VARIANT(add_tabled)(chunk *sums, const tabled_term *term, const void *in,
                                       size_t block)
{
    size_t row = 0, from = block * BLOCK * sizeof(chunk) ^ term->flips;
    for (int j = 0; j < term->selector_count; j++)
        row |= (size_t)__builtin_parityll(block & term->selectors[j]) << j;
    if (term->zero_rows >> row & 1)
        return;
    const vec *factors = (const vec *)term->table + row * term->row_length;
    size_t last = term->row_length - 1u;
    if (term->is_imaginary)
        EACH_CHUNK(r)
    VARIANT(add_imaginary)(sums + r, factors[r & last], AT(in, from ^ r * sizeof(chunk)));
    else EACH_CHUNK(r)
        VARIANT(add_real)(sums + r, factors[r & last], AT(in, from ^ r * sizeof(chunk)));
}

KERNEL_INLINE void VARIANT(add_terms)(chunk *sums, const nmc_operator *op, const void *in,
                                      size_t block)
{
    const plain_term *plain = op->plain;
    const tabled_term *tabled = op->tabled;
    for (int g = 0; g < op->group_count; g++) {
        const term_group *group = op->groups + g;
        for (const plain_term *end = plain + group->plain_count; plain < end; plain++) {
            size_t from = block * BLOCK * sizeof(chunk) ^ plain->flips;
            vec factor = splat(*(const real *)&plain->weight);
            EACH_CHUNK(r)
            VARIANT(add_real)(sums + r, factor, AT(in, from ^ r * sizeof(chunk)));
        }
        for (const tabled_term *end = tabled + group->tabled_count; tabled < end; tabled++)
            VARIANT(add_tabled)(sums, tabled, in, block);
        int next = g + 1 < op->group_count ? group[1].lane_flips : 0;
        VARIANT(flip_lanes)(sums, group->lane_flips ^ next);
    }
}

/* Adds the combination, stores the block, and adds its squares to `squares`. */
KERNEL_INLINE void VARIANT(finish_block)(chunk *sums, const combination *added, const real *factors,
                                         chunk *out, size_t block, chunk *squares)
{
    for (int i = 0; i < added->count; i++) {
        const chunk *vector = (const chunk *)added->vectors[i] + block * BLOCK;
        EACH_CHUNK(r)
        VARIANT(add_real)(sums + r, splat(factors[i]), vector[r]);
    }
    if (out)
        EACH_CHUNK(r)
        {
            out[block * BLOCK + r].re = sums[r].re;
            out[block * BLOCK + r].im = sums[r].im;
        }
    if (squares)
        EACH_CHUNK(r)
        {
            squares->re = mul_add(sums[r].re, sums[r].re, squares->re);
            squares->im = mul_add(sums[r].im, sums[r].im, squares->im);
        }
}

KERNEL double VARIANT(multiply_blocks)(const product *job, size_t first, size_t last, int measures)
{
    const nmc_operator *op = job->op;
    const chunk *in = job->in;
    const vec *re = op ? op->diagonal[0] : NULL, *im = op ? op->diagonal[1] : NULL;
    real factors[MAX_WORK_VECTORS], factor = (real)job->factor;
    real shift_re = (real)-job->shift[0], shift_im = (real)-job->shift[1];
    for (int i = 0; i < job->added.count; i++)
        factors[i] = (real)job->added.factors[i];
    chunk squares = {splat(0), splat(0)};
    for (size_t block = first; block < last; block++) {
        chunk sums[BLOCK];
        size_t at = block * BLOCK;
        EACH_CHUNK(r)
        sums[r] = (chunk){splat(0), splat(0)};
        if (op)
            VARIANT(add_terms)(sums, op, in, block);
        if (in) {
            if (re)
                EACH_CHUNK(r)
            VARIANT(add_real)(sums + r, re[at + r] + splat(shift_re), in[at + r]);
            else if (shift_re != 0) EACH_CHUNK(r)
                VARIANT(add_real)(sums + r, splat(shift_re), in[at + r]);
            if (im)
                EACH_CHUNK(r)
            VARIANT(add_imaginary)(sums + r, im[at + r] + splat(shift_im), in[at + r]);
            else if (shift_im != 0) EACH_CHUNK(r)
                VARIANT(add_imaginary)(sums + r, splat(shift_im), in[at + r]);
            EACH_CHUNK(r)
            sums[r] = (chunk){splat(factor) * sums[r].im, splat(-factor) * sums[r].re};
        }
        VARIANT(finish_block)
        (sums, &job->added, factors, job->out, block, measures ? &squares : NULL);
    }
    return lane_sum(squares.re + squares.im);
}
