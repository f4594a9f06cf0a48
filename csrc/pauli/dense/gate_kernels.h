/* The inner loops of gates on a dense vector. Compiled once for each instruction set. */
#include "flow_kernels.h"

/* A matrix without the columns that are all zero. A gate that prepares a qubit has few others. */
typedef struct {
    double entries[16][16]; /* by column */
    size_t offsets[16], count;
} columns;

HELPER void list_columns(const double *matrix, size_t size, const size_t *offsets, columns *kept)
{
    kept->count = 0;
    for (size_t b = 0; b < size; b++) {
        int acts = 0;
        for (size_t a = 0; a < size; a++)
            acts |= (kept->entries[kept->count][a] = matrix[a * size + b]) != 0;
        kept->offsets[kept->count] = offsets[b];
        kept->count += (size_t)acts;
    }
}

/* Lanes run along the vector, which needs the gate to leave the lowest digits alone. Two vectors of
 * four rows are summed at once, so that each number loaded serves several products. */
HELPER void multiply_across_lanes(const columns *matrix, size_t size, const size_t *offsets,
                                  size_t mask, const double *source, double *target, size_t begin,
                                  size_t end)
{
    const size_t count = matrix->count, skipped = mask | (SIMD_LANES - 1);
    for (size_t base = begin, twin; base < end; base = next_outside(twin, skipped)) {
        twin = next_outside(base, skipped);
        twin = twin < end ? twin : base;
        vec in[16][2];
        for (size_t b = 0; b < count; b++) {
            in[b][0] = VEC(source + base + matrix->offsets[b]);
            in[b][1] = VEC(source + twin + matrix->offsets[b]);
        }
        for (size_t a = 0; a < size; a += 4) {
            vec first[4] = {0}, second[4] = {0};
#pragma GCC unroll 4
            for (size_t b = 0; b < count; b++)
                for (size_t i = 0; i < 4; i++) {
                    vec entry = splat(matrix->entries[b][a + i]);
                    first[i] = multiply_add(entry, in[b][0], first[i]);
                    second[i] = multiply_add(entry, in[b][1], second[i]);
                }
            for (size_t i = 0; i < 4; i++) {
                VEC(target + base + offsets[a + i]) = first[i];
                VEC(target + twin + offsets[a + i]) = second[i];
            }
        }
    }
}

/* Lanes run down the columns of a two-qubit matrix, for two groups of entries at once. */
HELPER void multiply_down_columns(const columns *matrix, const size_t *offsets, size_t mask,
                                  const double *source, double *target, size_t begin, size_t end)
{
    const size_t count = matrix->count;
    for (size_t base = begin, twin; base < end; base = next_outside(twin, mask)) {
        twin = next_outside(base, mask);
        twin = twin < end ? twin : base;
        vec first[ROW_VECTORS] = {0}, second[ROW_VECTORS] = {0};
#pragma GCC unroll 4
        for (size_t b = 0; b < count; b++) {
            vec one = splat(source[base + matrix->offsets[b]]);
            vec other = splat(source[twin + matrix->offsets[b]]);
            for (size_t i = 0; i < ROW_VECTORS; i++) {
                vec column = VEC(matrix->entries[b] + i * SIMD_LANES);
                first[i] = multiply_add(column, one, first[i]);
                second[i] = multiply_add(column, other, second[i]);
            }
        }
        double out[2][16];
        for (size_t i = 0; i < ROW_VECTORS; i++) {
            VEC(out[0] + i * SIMD_LANES) = first[i];
            VEC(out[1] + i * SIMD_LANES) = second[i];
        }
        for (size_t a = 0; offsets[1] == 1 && a < 16; a += 4) {
            *(quartet *)(target + base + offsets[a]) = *(quartet *)(out[0] + a);
            *(quartet *)(target + twin + offsets[a]) = *(quartet *)(out[1] + a);
        }
        for (size_t a = 0; offsets[1] != 1 && a < 16; a++) {
            target[base + offsets[a]] = out[0][a];
            target[twin + offsets[a]] = out[1][a];
        }
    }
}

HELPER void multiply_by_rows(const double *matrix, size_t size, const size_t *offsets, size_t mask,
                             const double *source, double *target, size_t begin, size_t end)
{
    double in[1 << 2 * MAX_MATRIX_WIDTH];
    for (size_t base = begin; base < end; base = next_outside(base, mask)) {
        for (size_t b = 0; b < size; b++)
            in[b] = source[base + offsets[b]];
        for (size_t a = 0; a < size; a++) {
            const double *row = matrix + a * size;
            vec sum = {0};
            for (size_t b = 0; size > 4 && b < size; b += SIMD_LANES)
                sum = multiply_add(VEC(row + b), VEC(in + b), sum);
            target[base + offsets[a]] =
                size > 4 ? lane_sum(sum)
                         : row[0] * in[0] + row[1] * in[1] + row[2] * in[2] + row[3] * in[3];
        }
    }
}

KERNEL void apply_matrix(const gate *g, const double *source, double *target, size_t begin,
                         size_t end)
{
    size_t size = dimension(g->width), mask = digit_mask(g), offsets[1 << 2 * MAX_MATRIX_WIDTH];
    for (size_t a = 0; a < size; a++)
        offsets[a] = spread_digits(g, a);
    int has_lanes = !(mask & (SIMD_LANES - 1));
    columns matrix;
    if (size == 4 && has_lanes) {
        list_columns(g->matrix, 4, offsets, &matrix);
        multiply_across_lanes(&matrix, 4, offsets, mask, source, target, begin, end);
    } else if (size == 4) {
        multiply_by_rows(g->matrix, 4, offsets, mask, source, target, begin, end);
    } else if (size > 16) {
        multiply_by_rows(g->matrix, size, offsets, mask, source, target, begin, end);
    } else if (has_lanes) {
        list_columns(g->matrix, 16, offsets, &matrix);
        multiply_across_lanes(&matrix, 16, offsets, mask, source, target, begin, end);
    } else if (g->qubits[1] > g->qubits[0]) {
        list_columns(g->matrix, 16, offsets, &matrix);
        multiply_down_columns(&matrix, offsets, mask, source, target, begin, end);
    } else {
        /* With the rows' two digits exchanged, each run of four results is stored at once. */
        double exchanged[256];
        size_t targets[16];
        for (size_t a = 0; a < 16; a++) {
            memcpy(exchanged + 16 * a, g->matrix + 16 * (a % 4 * 4 + a / 4), 16 * sizeof(double));
            targets[a] = offsets[a % 4 * 4 + a / 4];
        }
        list_columns(exchanged, 16, offsets, &matrix);
        multiply_down_columns(&matrix, targets, mask, source, target, begin, end);
    }
}

KERNEL void apply_rotation(const gate *g, const double *source, double *target, size_t begin,
                           size_t end)
{
    size_t axis = string_index(g), top = (size_t)1 << (63 - __builtin_clzll(axis));
    double cosine = cos(g->value), sine = sin(g->value);
    const double keep[4] = {1, cosine, 1, cosine}, turn[4] = {0, -sine, 0, sine};
    for (size_t a = begin; a < end; a++) {
        if (a & top)
            continue;
        unsigned phase = product_phase(axis, a) & 3;
        double own = source[a], other = source[a ^ axis];
        target[a] = keep[phase] * own + turn[phase] * other;
        target[a ^ axis] = keep[phase] * other - turn[phase] * own;
    }
}

KERNEL void apply_mixture(const gate *g, const double *source, double *target, size_t begin,
                          size_t end)
{
    enum { RUN = 256 };
    for (size_t base = begin; base < end; base += RUN) {
        size_t count = MIN(end - base, RUN);
        double flipped[RUN] = {0};
        for (const gate *term = g->terms; term < g->terms + g->term_count; term++)
            for (size_t i = 0, string = string_index(term); i < count; i++)
                flipped[i] += term->value * anticommute(string, base + i);
        for (size_t i = 0; i < count; i++)
            target[base + i] = source[base + i] * (1 - 2 * flipped[i]);
    }
}

KERNEL void apply_dense(const gate *g, const double *source, double *target, size_t begin,
                        size_t end)
{
    if (g->kind == NMC_OP_MATRIX)
        apply_matrix(g, source, target, begin, end);
    else if (g->kind == NMC_OP_ROTATION)
        apply_rotation(g, source, target, begin, end);
    else
        apply_mixture(g, source, target, begin, end);
}

/* Two vectors are correlated a panel at a time: so many entries for each string of the gate. */
enum { PANEL = 64, FUSED_SIZE = 1 << 2 * MAX_FUSED_WIDTH };

HELPER void multiply_panels(double (*left)[PANEL], double (*right)[PANEL], size_t size, size_t used,
                            double *sums)
{
    for (size_t a = 0; a < size; a += 2)
        for (size_t b = 0; b < size; b += 4) {
            vec first[4] = {0}, second[4] = {0};
#pragma GCC unroll 2
            for (size_t n = 0; n < used; n += SIMD_LANES)
                for (size_t i = 0; i < 4; i++) {
                    vec entry = VEC(right[b + i] + n);
                    first[i] = multiply_add(VEC(left[a] + n), entry, first[i]);
                    second[i] = multiply_add(VEC(left[a + 1] + n), entry, second[i]);
                }
            add_lane_sums(first, sums + a * size + b);
            add_lane_sums(second, sums + (a + 1) * size + b);
        }
}

KERNEL void correlate(const gate *g, const double *left, const double *right, size_t end,
                      double *sums)
{
    _Alignas(64) double lefts[FUSED_SIZE][PANEL], rights[FUSED_SIZE][PANEL];
    size_t size = dimension(g->width), mask = digit_mask(g), offsets[FUSED_SIZE];
    size_t run = mask & (SIMD_LANES - 1) ? 1 : SIMD_LANES;
    for (size_t a = 0; a < size; a++)
        offsets[a] = spread_digits(g, a);
    for (size_t base = 0; base < end;) {
        size_t bases[PANEL], count = 0;
        for (; count * run < PANEL && base < end; base = next_outside(base, mask | (run - 1)))
            bases[count++] = base;
        for (size_t a = 0; a < size; a++) {
            const double *from_left = left + offsets[a], *from_right = right + offsets[a];
            for (size_t n = 0; run > 1 && n < count; n++) {
                VEC(lefts[a] + n * SIMD_LANES) = VEC(from_left + bases[n]);
                VEC(rights[a] + n * SIMD_LANES) = VEC(from_right + bases[n]);
            }
            for (size_t n = 0; run == 1 && n < count; n++) {
                lefts[a][n] = from_left[bases[n]];
                rights[a][n] = from_right[bases[n]];
            }
            for (size_t n = count * run; n % SIMD_LANES; n++)
                lefts[a][n] = rights[a][n] = 0;
        }
        multiply_panels(lefts, rights, size, count * run, sums);
    }
}
