/* The inner loops of a flow on a dense vector. Compiled once for each instruction set. */
#include "dense.h"

enum { ROW_VECTORS = 16 / SIMD_LANES };

/* out = matrix · in on 16 entries, with lanes along the columns of the matrix. */
HELPER void multiply_columns(const double *transposed, const double *in, const size_t *offsets,
                             double *out)
{
    vec even[ROW_VECTORS] = {0}, odd[ROW_VECTORS] = {0};
    for (size_t b = 0; b < 16; b += 2) {
        vec first = splat(in[offsets ? offsets[b] : b]);
        vec second = splat(in[offsets ? offsets[b + 1] : b + 1]);
        for (size_t i = 0; i < ROW_VECTORS; i++) {
            const double *column = transposed + 16 * b + i * SIMD_LANES;
            even[i] = multiply_add(VEC(column), first, even[i]);
            odd[i] = multiply_add(VEC(column + 16), second, odd[i]);
        }
    }
    for (size_t i = 0; i < ROW_VECTORS; i++)
        VEC(out + i * SIMD_LANES) = even[i] + odd[i];
}

typedef double quartet __attribute__((vector_size(32), aligned(8), may_alias));

/* For an entry that fixes the digits `inner` within the chunk. */
HELPER void add_part(const double *restrict from, double coefficient, size_t inner, size_t chunk,
                     double *restrict to)
{
    if (inner & 3)
        for (size_t i = 0; i < chunk; i = next_outside(i, inner))
            to[i] += coefficient * from[i];
    else if (inner & (SIMD_LANES - 1))
        for (size_t i = 0; i < chunk; i = next_outside(i, inner | 3))
            *(quartet *)(to + i) += coefficient * *(const quartet *)(from + i);
    else
        for (size_t i = 0; i < chunk; i = next_outside(i, inner | (SIMD_LANES - 1)))
            VEC(to + i) = multiply_add(splat(coefficient), VEC(from + i), VEC(to + i));
}

/* Whole chunks are added several at a time, so that their cache misses overlap. */
enum { STREAMS = 8 };

typedef struct {
    const double *from[STREAMS];
    double coefficients[STREAMS];
    size_t count;
} streams;

HELPER void add_streams(streams *waiting, size_t chunk, double *target)
{
    for (size_t i = 0; waiting->count && i < chunk; i += 2 * SIMD_LANES) {
        vec low = VEC(target + i), high = VEC(target + i + SIMD_LANES);
        for (size_t n = 0; n < waiting->count; n++) {
            vec coefficient = splat(waiting->coefficients[n]);
            low = multiply_add(coefficient, VEC(waiting->from[n] + i), low);
            high = multiply_add(coefficient, VEC(waiting->from[n] + i + SIMD_LANES), high);
        }
        VEC(target + i) = low;
        VEC(target + i + SIMD_LANES) = high;
    }
    waiting->count = 0;
}

/* Returns the sum of the diagonal entries that span the chunk, which it leaves to the caller. */
HELPER double add_entries(const dense_generator *generator, const double *source, size_t begin,
                          double *target)
{
    size_t chunk = generator->chunk;
    streams waiting = {.count = 0};
    double diagonal = 0;
    for (size_t n = 0; n < generator->entry_count; n++) {
        const dense_entry *entry = generator->entries + n;
        size_t inner = entry->mask & (chunk - 1), outer = entry->mask & ~inner;
        if ((begin ^ entry->to) & outer)
            continue;
        const double *from = source + ((begin & ~outer) | entry->from);
        if (inner) {
            add_part(from, entry->coefficient, inner, chunk, target + (entry->to & inner));
        } else if (entry->to == entry->from) {
            diagonal += entry->coefficient;
        } else {
            waiting.from[waiting.count] = from;
            waiting.coefficients[waiting.count] = entry->coefficient;
            if (++waiting.count == STREAMS)
                add_streams(&waiting, chunk, target);
        }
    }
    add_streams(&waiting, chunk, target);
    return diagonal;
}

HELPER void add_string(const gate *term, const double *source, size_t begin, size_t chunk,
                       double *target)
{
    size_t axis = string_index(term), shift = term->kind == NMC_OP_FLIP ? 0 : axis;
    const double rates[4] = {0, shift ? -term->value : -2 * term->value, 0,
                             shift ? term->value : -2 * term->value};
    for (size_t i = 0; i < chunk; i++)
        target[i] += rates[product_phase(axis, begin + i) & 3] * source[(begin + i) ^ shift];
}

KERNEL void generate_chunk(const dense_generator *generator, const dense_recurrence *r,
                           size_t begin)
{
    size_t chunk = generator->chunk;
    const double *source = r->latest, *own = source + begin;
    _Alignas(64) double image[1 << 2 * CHUNK_QUBITS];
    double *next = r->earlier + begin, *sum = r->sum ? r->sum + begin : NULL;
    for (size_t i = 0; i < chunk; i += 16) {
        __builtin_prefetch(next + i, 1);
        __builtin_prefetch(next + i + 8, 1);
        multiply_columns(generator->lowest, own + i, NULL, image + i);
    }
    const double diagonal = add_entries(generator, source, begin, image);
    for (size_t i = 0; i < generator->string_count; i++)
        add_string(generator->strings[i], source, begin, chunk, image);
    const double scale = r->scale, carry = r->carry;
    const double of_own = r->coefficients[0], of_next = r->coefficients[1];
    for (size_t i = 0; i < chunk; i += SIMD_LANES) {
        vec term =
            multiply_add(VEC(generator->diagonal + i) + diagonal, VEC(own + i), VEC(image + i));
        term = VEC(next + i) = scale * term + carry * VEC(next + i);
        if (sum)
            VEC(sum + i) += of_own * VEC(own + i) + of_next * term;
    }
}
