/* The inner loops of a flow on a dense vector. Compiled once for each instruction set. */
#include "dense.h"

enum { ROW_VECTORS = ROW / SIMD_LANES };

typedef double quartet __attribute__((vector_size(32), aligned(8), may_alias));

#define EACH_VECTOR(i) _Pragma("GCC unroll 8") for (size_t i = 0; i < ROW_VECTORS; i++)

/* sums[i] += lanes[i] · source[(row + i) ^ shift], for the entries of a row. */
HELPER void add_lanes(const double *lanes, const double *source, size_t row, size_t shift,
                      vec *sums)
{
    size_t from = row ^ (shift & ~(size_t)(SIMD_LANES - 1));
    EACH_VECTOR (i) {
        vec entries = exchange(VEC(source + (from ^ i * SIMD_LANES)), shift % SIMD_LANES);
        sums[i] = multiply_add(VEC(lanes + i * SIMD_LANES), entries, sums[i]);
    }
}

HELPER void add_link(const dense_link *link, double *const *sources, size_t row, vec *sums)
{
    if (link->lanes) {
        add_lanes(link->lanes, sources[link->part], row, link->shift, sums);
        return;
    }
    const double *from = sources[link->part] + (row ^ link->shift);
    EACH_VECTOR (i)
        sums[i] = multiply_add(splat(link->scalar), VEC(from + i * SIMD_LANES), sums[i]);
}

KERNEL void generate_chunk(const dense_generator *generator, const dense_recurrence *recurrence,
                           size_t begin, dense_link *chosen)
{
    const dense_recurrence r = *recurrence;
    const size_t chunk = generator->chunk;
    double diagonal = 0;
    size_t count = 0;
    for (size_t n = 0; n < generator->outer_count; n++) {
        const dense_link *link = generator->outer + n;
        if ((begin ^ link->match) & link->mask & ~(chunk - 1))
            continue;
        if (link->part || link->shift || link->lanes || link->mask & (chunk - 1))
            chosen[count++] = *link;
        else
            diagonal += link->scalar;
    }
    const dense_link *inner = generator->inner;
    for (size_t place = 0, row = begin; place < chunk; place += ROW, row += ROW) {
        const double *own = r.sources[0] + row;
        vec sums[ROW_VECTORS];
        EACH_VECTOR (i)
            sums[i] = (VEC(generator->diagonal + place + i * SIMD_LANES) + diagonal) *
                      VEC(own + i * SIMD_LANES);
        for (const dense_link *end = generator->inner + generator->starts[place / ROW + 1];
             inner < end; inner++)
            add_link(inner, r.sources, row, sums);
        for (const dense_link *link = chosen; link < chosen + count; link++)
            if ((row & link->mask) == link->match)
                add_link(link, r.sources, row, sums);
        for (size_t n = 0; n < generator->string_count; n++) {
            const dense_string *string = generator->strings + n;
            add_lanes(string->lanes[product_phase(string->axis, row) & 3], r.sources[string->part],
                      row, string->shift, sums);
        }
        EACH_VECTOR (i) {
            size_t at = row + i * SIMD_LANES;
            vec term = r.scale * sums[i];
            if (r.carry != 0)
                term = multiply_add(splat(r.carry), VEC(r.target + at), term);
            VEC(r.target + at) = term;
            if (r.sum)
                VEC(r.sum + at) +=
                    r.coefficients[0] * VEC(own + i * SIMD_LANES) + r.coefficients[1] * term;
        }
    }
}

KERNEL double combine_vectors(double *const *vectors, const double *coefficients, int count,
                              double *target, size_t begin, size_t end)
{
    vec norms2 = {0};
    for (size_t row = begin; row < end; row += ROW) {
        vec sums[ROW_VECTORS] = {0};
        for (int j = 0; j < count; j++)
            EACH_VECTOR (i)
                sums[i] = multiply_add(splat(coefficients[j]),
                                       VEC(vectors[j] + row + i * SIMD_LANES), sums[i]);
        vec squares = {0};
        EACH_VECTOR (i) {
            vec first = VEC(vectors[0] + row + i * SIMD_LANES);
            squares = multiply_add(first, first, squares);
            VEC(target + row + i * SIMD_LANES) = sums[i];
        }
        norms2 += squares;
    }
    return lane_sum(norms2);
}
