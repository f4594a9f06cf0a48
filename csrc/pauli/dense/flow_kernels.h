/* The inner loops of a flow on a dense vector. Compiled once for each instruction set. */
#include "dense.h"

enum { ROW_VECTORS = ROW / SIMD_LANES };

#define EACH_VECTOR(i) _Pragma("GCC unroll 8") for (size_t i = 0; i < ROW_VECTORS; i++)

/* sums[i] += lanes[i] · source[(place + i) ^ shift], for the entries of a row. */
HELPER void add_lanes(const vec *lanes, const double *source, size_t place, size_t shift,
                      double *sums)
{
    size_t from = place ^ (shift & ~(size_t)(SIMD_LANES - 1));
    EACH_VECTOR (i) {
        vec entries = exchange(VEC(source + (from ^ i * SIMD_LANES)), shift % SIMD_LANES);
        VEC(sums + i * SIMD_LANES) = multiply_add(lanes[i], entries, VEC(sums + i * SIMD_LANES));
    }
}

/* Adds a link to those rows of a chunk that it acts on. `source` is the chunk that it reads. */
HELPER void add_link(const dense_link *link, const double *source, size_t chunk, double *sums)
{
    const size_t skipped = (link->mask & (chunk - 1)) | (ROW - 1);
    const size_t match = link->match & (chunk - 1), shift = link->shift & (chunk - 1);
    vec lanes[ROW_VECTORS];
    EACH_VECTOR (i)
        lanes[i] = link->lanes ? VEC(link->lanes + i * SIMD_LANES) : splat(link->scalar);
    if (shift % ROW) {
        for (size_t at = 0; at < chunk; at = next_outside(at, skipped))
            add_lanes(lanes, source, at | match, shift, sums + (at | match));
        return;
    }
    for (size_t at = 0; at < chunk; at = next_outside(at, skipped)) {
        const double *from = source + ((at | match) ^ shift);
        double *to = sums + (at | match);
        EACH_VECTOR (i)
            VEC(to + i * SIMD_LANES) =
                multiply_add(lanes[i], VEC(from + i * SIMD_LANES), VEC(to + i * SIMD_LANES));
    }
}

/* Adds the streams to a chunk's sums, which gives its share of the next term. All that comes from
 * far memory is read in this one loop, so that the waits overlap. */
HELPER void finish_chunk(const dense_recurrence *recurrence, size_t begin, size_t chunk,
                         const double *sums, const dense_stream *streams, size_t count)
{
    const dense_recurrence r = *recurrence;
    const double *own = r.sources[0] + begin;
    const double first = r.sum ? r.coefficients[0] : 0, second = r.sum ? r.coefficients[1] : 0;
    for (size_t place = 0; place < chunk; place += ROW) {
        vec row[ROW_VECTORS];
        EACH_VECTOR (i)
            row[i] = VEC(sums + place + i * SIMD_LANES);
        for (const dense_stream *stream = streams; stream < streams + count; stream++)
            EACH_VECTOR (i)
                row[i] = multiply_add(splat(stream->scalar),
                                      VEC(stream->source + place + i * SIMD_LANES), row[i]);
        EACH_VECTOR (i) {
            size_t at = place + i * SIMD_LANES;
            vec term = r.scale * row[i];
            if (r.carry != 0)
                term = multiply_add(splat(r.carry), VEC(r.target + begin + at), term);
            VEC(r.target + begin + at) = term;
            if (r.sum)
                VEC(r.sum + begin + at) += first * VEC(own + at) + second * term;
        }
    }
}

KERNEL void generate_chunk(const dense_generator *generator, const dense_recurrence *r,
                           size_t begin, dense_stream *streams)
{
    const size_t chunk = generator->chunk, outside = ~(chunk - 1);
    const dense_link *const end = generator->links + generator->link_count;
    const double *own = r->sources[0] + begin, *diagonals = generator->diagonal;
    _Alignas(64) double sums[1 << 2 * CHUNK_QUBITS];
    double diagonal = 0;
    size_t count = 0;
    for (const dense_link *link = generator->links; link < generator->partial; link++) {
        if ((begin & link->mask) != link->match)
            continue;
        if (link->part || link->shift)
            streams[count++] =
                (dense_stream){r->sources[link->part] + (begin ^ link->shift), link->scalar};
        else
            diagonal += link->scalar;
    }
    for (size_t place = 0; place < chunk; place += ROW)
        EACH_VECTOR (i) {
            size_t at = place + i * SIMD_LANES;
            VEC(sums + at) = (VEC(diagonals + at) + diagonal) * VEC(own + at);
        }
    for (const dense_link *link = generator->partial; link < end; link++)
        if (!((begin ^ link->match) & link->mask & outside))
            add_link(link, r->sources[link->part] + ((begin ^ link->shift) & outside), chunk, sums);
    for (size_t n = 0; n < generator->string_count; n++) {
        const dense_string *string = generator->strings + n;
        const size_t axis = string->axis, shift = string->shift;
        const double *source = r->sources[string->part];
        for (size_t place = 0; place < chunk; place += ROW)
            add_lanes((const vec *)string->lanes[product_phase(axis, begin + place) & 3], source,
                      begin + place, shift, sums + place);
    }
    finish_chunk(r, begin, chunk, sums, streams, count);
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
