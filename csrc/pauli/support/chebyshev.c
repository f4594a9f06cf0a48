#include "chebyshev.h"

#include <math.h>
#include <string.h>

/* The most that a step times each half axis may be. The largest term, and with it the rounding
 * error, grows as the exponential of the first. The second keeps the series within MAX_TERMS. */
#define MOST_ACROSS 9.0
#define MOST_ALONG 100.0
#define LAST_TERM 1e-13
/* From so many qubits, a term of the series costs more than a finer bound on the norm. */
enum { WIDE_FLOW = 6 };

/* Holds a numerical range: of the symmetric part from left to right, and of the other in height. */
typedef struct {
    double left, right, height;
} rectangle;

/* By Gershgorin's discs. */
static rectangle term_rectangle(const gate *term)
{
    if (term->kind == NMC_OP_FLIP)
        return (rectangle){fmin(-2 * term->value, 0), fmax(-2 * term->value, 0), 0};
    if (term->kind == NMC_OP_ROTATION)
        return (rectangle){0, 0, fabs(term->value)};
    rectangle box = {0, 0, 0};
    size_t size = dimension(term->width);
    for (size_t a = 0; a < size; a++) {
        double symmetric = 0, antisymmetric = 0, diagonal = term->matrix[a * size + a];
        for (size_t b = 0; b < size; b++) {
            double there = term->matrix[a * size + b], back = term->matrix[b * size + a];
            symmetric += a == b ? 0 : fabs(there + back) / 2;
            antisymmetric += fabs(there - back) / 2;
        }
        box = (rectangle){fmin(box.left, diagonal - symmetric),
                          fmax(box.right, diagonal + symmetric), fmax(box.height, antisymmetric)};
    }
    return box;
}

double term_norm(const gate *term)
{
    rectangle box = term_rectangle(term);
    return hypot(fmax(-box.left, box.right), box.height);
}

/* A bound on the 2-norm of an antisymmetric matrix on two qubits: ‖A‖^64 = ‖A^64‖ ≤ ‖A^64‖∞. */
static double spectral_norm(double *matrix)
{
    double bound = 1, root = 1;
    for (int squarings = 0; squarings <= 6; squarings++, root /= 2) {
        double norm = 1e-300, square[256] = {0};
        for (int a = 0; a < 256; a += 16) {
            double sum = 0;
            for (int b = 0; b < 16; b++)
                sum += fabs(matrix[a + b]);
            norm = fmax(norm, sum);
        }
        bound *= pow(norm, root);
        for (int i = 0; i < 256; i++)
            matrix[i] /= norm;
        for (int i = 0; i < 256; i++)
            for (int b = 0; matrix[i] != 0 && b < 16; b++)
                square[i / 16 * 16 + b] += matrix[i] * matrix[i % 16 * 16 + b];
        memcpy(matrix, square, sizeof square);
    }
    return bound;
}

/* Terms that do not commute have a smaller norm together, so each one-qubit term is shared among
 * the pairs of its qubit. */
static double shared_height(const gate *flow)
{
    enum { MOST_QUBITS = 32 };
    const gate *end = flow->terms + flow->term_count;
    double fields[MOST_QUBITS][16] = {{0}}, degrees[MOST_QUBITS] = {0}, height = 0;
    for (const gate *term = flow->terms; term < end; term++)
        for (int site = 0; term->kind == NMC_OP_MATRIX && term->width == 2 && site < 2; site++)
            degrees[term->qubits[site]]++;
    for (const gate *term = flow->terms; term < end; term++)
        if (term->kind == NMC_OP_MATRIX && term->width == 1 && degrees[term->qubits[0]])
            for (int i = 0; i < 16; i++)
                fields[term->qubits[0]][i] += term->matrix[i] / degrees[term->qubits[0]];
        else if (term->kind != NMC_OP_MATRIX || term->width != 2)
            height += term_rectangle(term).height;
    for (const gate *term = flow->terms; term < end; term++) {
        if (term->kind != NMC_OP_MATRIX || term->width != 2)
            continue;
        double whole[16][16], antisymmetric[256];
        for (int a = 0; a < 16; a++)
            for (int b = 0; b < 16; b++)
                whole[a][b] = term->matrix[16 * a + b] +
                              (a / 4 == b / 4) * fields[term->qubits[0]][a % 4 * 4 + b % 4] +
                              (a % 4 == b % 4) * fields[term->qubits[1]][a / 4 * 4 + b / 4];
        for (int i = 0; i < 256; i++)
            antisymmetric[i] = (whole[i / 16][i % 16] - whole[i % 16][i / 16]) / 2;
        height += spectral_norm(antisymmetric);
    }
    return height;
}

ellipse flow_ellipse(const gate *flow)
{
    rectangle sum = {0, 0, 0};
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++) {
        rectangle box = term_rectangle(term);
        sum = (rectangle){sum.left + box.left, sum.right + box.right, sum.height + box.height};
    }
    if (flow->width >= WIDE_FLOW)
        sum.height = fmin(sum.height, shared_height(flow));
    /* Through the corners. Foci a little beyond them make it much thinner, and foci that are not
     * too close keep (radius / focus)^k within range. */
    double width = (sum.right - sum.left) / 2;
    double focus = fmax(sum.height + fmin(1.2 * width, sum.height / 10), fmax(width / 4, 1e-300));
    double along = (hypot(width, focus + sum.height) + hypot(width, focus - sum.height)) / 2;
    double across = sqrt(fmax(along - focus, 0)) * sqrt(along + focus);
    return (ellipse){(sum.left + sum.right) / 2, focus, along + across,
                     1 / fmax(across / MOST_ACROSS, along / MOST_ALONG)};
}

double count_steps(const ellipse *range, double time)
{
    return ceil(fabs(time) / range->longest_step);
}

double count_terms(const ellipse *range, double time)
{
    return 12 + 1.3 * range->radius * fabs(time) + 30 * fabs(time) / range->longest_step;
}

/* Coefficient k is exp(t · centre) (radius / focus)^k J_k(t · focus). The Bessel functions come
 * from the continued fraction for their ratios, and from J_0 + 2 Σ J_2k = 1. */
int chebyshev_coefficients(const ellipse *range, double time, int32_t qubits, double *coefficients)
{
    double x = time * range->focus, ratio = 0, sum = 1;
    for (int k = MAX_TERMS - 1; k > 0; k--) {
        double denominator = 2 * k - x * ratio;
        coefficients[k] = ratio = x / (denominator != 0 ? denominator : 1e-100);
    }
    coefficients[0] = 1;
    for (int k = 1; k < MAX_TERMS; k++) {
        coefficients[k] *= coefficients[k - 1];
        sum += k % 2 ? 0 : 2 * coefficients[k];
    }
    /* The vector's length is at most 2^(qubits / 2). */
    double scale = exp(time * range->centre) / sum, least = ldexp(LAST_TERM, -qubits / 2);
    int count = 1;
    for (int k = 0; k < MAX_TERMS; k++, scale *= range->radius / range->focus) {
        coefficients[k] *= scale;
        if (fabs(coefficients[k]) > least)
            count = k + 1;
    }
    return count;
}
