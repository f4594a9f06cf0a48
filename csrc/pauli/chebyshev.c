#include "chebyshev.h"

#include <math.h>

/* The most that a step times each half axis may be. The largest term, and with it the rounding
 * error, grows as the exponential of the first. The second keeps the series within MAX_TERMS. */
#define MOST_ACROSS 8.0
#define MOST_ALONG 100.0
#define LAST_TERM 1e-13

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

ellipse flow_ellipse(const gate *flow)
{
    rectangle sum = {0, 0, 0};
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++) {
        rectangle box = term_rectangle(term);
        sum = (rectangle){sum.left + box.left, sum.right + box.right, sum.height + box.height};
    }
    /* Through the corners. Foci that are not too close keep (radius / focus)^k within range. */
    double width = (sum.right - sum.left) / 2, focus = fmax(sum.height, fmax(width / 4, 1e-300));
    double along = (width + hypot(width, 2 * focus)) / 2, across = sqrt(width) * sqrt(along);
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
