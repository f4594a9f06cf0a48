/* exp(-itA) as a series of Faber polynomials, which are Chebyshev's if A is Hermitian.
 *
 * Let the ellipse r (u + q/u), |u| = 1, enclose the range of A, and let B = -iA / r. Then
 * exp(-itA) = Σ j_k G_k, where G_0 = 1, G_1 = B, G_2 = B² + 2q and G_{k+1} = B G_k + q G_{k-1}.
 * Each G_k has a norm of at most 2, and j_k = q^(-k/2) J_k(2rt √q) for Bessel's function J. So the
 * series takes little more than one product for each radian of the range's half-width. */
#include <math.h>

#include "flow/series.h"

enum { MOST_TERMS = 1280 };

/* Of one step, in single and in double precision: its radians, and the logarithm of the factor by
 * which its terms may exceed its result. */
static const double MOST_ANGLE[] = {400, 1024}, MOST_GROWTH[] = {4, 7};

/* Rounding errors grow fastest at the very ends of the range. */
static const double MARGIN = 1.005;

/* Fills j_k for s = rt, and returns how many to use. `tolerance` bounds what the rest would add. */
static int coefficients(double s, double q, double tolerance, double *j)
{
    /* Backward, j_{k-1} + q j_{k+1} = k j_k / s is stable. It is run on the ratios j_k / j_{k-1}.
     */
    int count = (int)(2 * s + 14 * cbrt(2 * s)) + 30;
    double ratio = 0;
    for (int k = count - 1; k > 0; k--) {
        double inverse = k / s - q * ratio;
        j[k] = ratio = 1 / (inverse != 0 ? inverse : DBL_EPSILON);
    }
    /* At A = 0 the series says that j_0 + 2 Σ q^m j_{2m} = 1. */
    double sum = j[0] = 1, power = 2, tail = 0;
    for (int k = 1; k < count; k++) {
        j[k] *= j[k - 1];
        if (k % 2 == 0)
            sum += (power *= q) * j[k];
    }
    for (int k = 0; k < count; k++)
        j[k] /= sum;
    while (count > 2 && (tail += 2 * fabs(j[count - 1])) < tolerance)
        count--;
    return count;
}

/* out = -i factor Σ f A in + added, for the constant waveforms f. */
static nmc_status multiply_by_all(evolution *self, double factor, const void *in,
                                  const combination *added, void *out, double *norm)
{
    int last = self->count - 1, has_begun = 0;
    while (self->waveforms[last].whole[0] == 0)
        last--;
    for (int p = 0; p <= last; p++) {
        if (self->waveforms[p].whole[0] == 0)
            continue;
        product job =
            centred_product(self->parts + p, factor * self->waveforms[p].whole[0], in, out);
        if (has_begun++)
            include(&job.added, out, 1);
        else
            job.added = *added;
        TRY(multiply(&self->work, &job, p == last ? norm : NULL));
    }
    return NMC_OK;
}

/* Clenshaw's rule, y_k = j_k ψ + B y_{k+1} + q y_{k+2}, writes one vector for each product. */
static nmc_status sum_series(evolution *self, const double *j, int count, double factor, double q)
{
    void *const *y = self->work.vectors;
    double scale = 1 / self->norm;
    combination top = {1, {self->state}, {scale * j[count - 1]}};
    TRY(combine(&self->work, &top, y[(count - 1) % 2], NULL));
    for (int k = count - 2; k >= 0; k--) {
        combination added = {1, {self->state}, {scale * j[k]}};
        if (k + 2 < count)
            include(&added, y[k % 2], k ? q : 2 * q);
        TRY(multiply_by_all(self, factor, y[(k + 1) % 2], &added, k ? y[k % 2] : self->state,
                            k ? NULL : &self->norm));
    }
    return NMC_OK;
}

nmc_status evolve_by_faber(evolution *self, double duration)
{
    double width = 0, height = 0; /* half those of a rectangle round the range, times the time */
    for (int p = 0; p < self->count; p++) {
        double size = fabs(self->waveforms[p].whole[0] * duration);
        width += MARGIN * size * half_width(self->parts + p, 0);
        height += size * half_width(self->parts + p, 1);
    }
    double rounding = rounding_of(self);
    if (width + height <= rounding) {
        self->error += width + height;
        return NMC_OK;
    }
    /* The semi-axes of the ellipse through its corners that has the least a + b. */
    double x = cbrt(width * width), y = cbrt(height * height);
    double a = x * sqrt(x + y), b = y * sqrt(x + y), r = (a + b) / 2, q = (a - b) / (a + b);
    double steps = ceil(
        fmax(2 * r / MOST_ANGLE[self->is_double], (b + height) / MOST_GROWTH[self->is_double]));
    if (!isfinite(steps))
        return NMC_BAD_ARGUMENT;
    double growth = exp(height / steps), j[MOST_TERMS];
    int count = coefficients(r / steps, q, 2 * rounding / growth, j);
    TRY(workspace_reserve(&self->work, 2));
    for (double step = 0; step < steps; step++) {
        TRY(sum_series(self, j, count, duration / r, q));
        self->error += rounding * (2 + count * growth / self->norm);
    }
    return NMC_OK;
}
