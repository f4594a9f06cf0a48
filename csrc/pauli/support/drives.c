#include "drives.h"

#include <math.h>

/* Weighting the higher powers by this makes the Taylor terms fall at least so fast in the end. */
#define RADIUS 1.3

int is_driven(const gate *flow)
{
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++)
        if (term->waveform)
            return 1;
    return 0;
}

nmc_status list_parts(const gate *flow, arena *memory, flow_parts *parts)
{
    TAKE(memory, parts->of_term, flow->term_count);
    TAKE(memory, parts->waveforms, flow->term_count + 1);
    parts->waveforms[0] = NULL;
    parts->count = 1;
    for (int32_t i = 0; i < flow->term_count; i++) {
        const nmc_waveform *waveform = flow->terms[i].waveform;
        if (waveform && waveform != parts->waveforms[parts->count - 1])
            parts->waveforms[parts->count++] = waveform;
        parts->of_term[i] = waveform ? parts->count - 1 : 0;
    }
    TAKE(memory, parts->factors, parts->count);
    parts->factors[0] = (polynomial){1, {1}};
    return NMC_OK;
}

/* The piece that lies just after a time, or else just before it. */
static int32_t piece_at(const nmc_waveform *waveform, double time, int after)
{
    int32_t low = 0, high = waveform->pieces - 1;
    while (low < high) {
        int32_t middle = (low + high + 1) / 2;
        if (after ? waveform->knots[middle] <= time : waveform->knots[middle] < time)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

static double value_at(const nmc_waveform *waveform, int32_t piece, double time)
{
    const double *knots = waveform->knots + piece;
    const double *row = waveform->coefficients + (size_t)piece * (size_t)waveform->powers;
    double place = (time - knots[0]) / (knots[1] - knots[0]), value = 0;
    for (int32_t j = waveform->powers - 1; j >= 0; j--)
        value = value * place + row[j];
    return value;
}

double waveform_peak(const nmc_waveform *waveform, double from, double to)
{
    enum { SAMPLES = 16 };
    double peak = 0;
    for (int32_t i = piece_at(waveform, from, 1); i <= piece_at(waveform, to, 0); i++) {
        double start = fmax(from, waveform->knots[i]), end = fmin(to, waveform->knots[i + 1]);
        for (int n = 0; n <= SAMPLES; n++)
            peak = fmax(peak, fabs(value_at(waveform, i, start + (end - start) * n / SAMPLES)));
    }
    return 1.05 * peak; /* a piece is too smooth to rise further between the samples */
}

double next_knot(const flow_parts *parts, double from, double to)
{
    int forward = to > from;
    for (int32_t k = 1; k < parts->count; k++) {
        const nmc_waveform *waveform = parts->waveforms[k];
        int32_t knot = piece_at(waveform, from, forward) + forward;
        if (0 < knot && knot < waveform->pieces)
            to = forward ? fmin(to, waveform->knots[knot]) : fmax(to, waveform->knots[knot]);
    }
    return to;
}

static polynomial expand(const nmc_waveform *waveform, double from, double to)
{
    int32_t piece = piece_at(waveform, from, to > from);
    const double *knots = waveform->knots + piece;
    double length = knots[1] - knots[0], offset = (from - knots[0]) / length, scale = 1;
    polynomial p = {.count = waveform->powers};
    for (int j = 0; j < p.count; j++)
        p.coefficients[j] = waveform->coefficients[(size_t)piece * (size_t)p.count + (size_t)j];
    for (int j = 0; j < p.count; j++, scale *= (to - from) / length) {
        for (int i = p.count - 2; i >= j; i--)
            p.coefficients[i] += offset * p.coefficients[i + 1];
        p.coefficients[j] *= scale;
    }
    return p;
}

/* Lowers the degree by subtracting Chebyshev polynomials, of which that of degree d and of leading
 * coefficient 1 is no larger than 2^(1 - 2d) on the step. */
static void economise(polynomial *p, double tolerance)
{
    for (int d = p->count - 1; d > 0; d = --p->count - 1) {
        double term = p->coefficients[d];
        if ((tolerance -= ldexp(fabs(term), 1 - 2 * d)) < 0)
            return;
        for (int k = d; k > 0; k--) {
            term *= -k * (2.0 * k - 1) / (2 * (d + k - 1) * (d - k + 1));
            p->coefficients[k - 1] -= term;
        }
    }
}

int expand_parts(flow_parts *parts, double from, double to, const double *norms, double tolerance,
                 double strengths[MAX_POWERS])
{
    int most = 1;
    for (int j = 0; j < MAX_POWERS; j++)
        strengths[j] = j ? 0 : norms[0];
    for (int32_t k = 1; k < parts->count; k++) {
        polynomial *p = &parts->factors[k];
        *p = expand(parts->waveforms[k], from, to);
        economise(p, tolerance / fmax(norms[k], 1e-300));
        for (int j = 0; j < p->count; j++)
            strengths[j] += norms[k] * fabs(p->coefficients[j]);
        most = MAX(most, p->count);
    }
    return most;
}

double effective_norm(const double strengths[MAX_POWERS])
{
    double norm = 0;
    for (int j = MAX_POWERS - 1; j >= 0; j--)
        norm = RADIUS * norm + strengths[j] / (j + 1);
    return norm;
}

double series_tail(const double *sizes, int n, const double strengths[MAX_POWERS])
{
    double tail = 0, later = 0;
    for (int j = MAX_POWERS - 1; j >= 0; j--) {
        later += strengths[j];
        tail += j <= n ? sizes[n - j] * later : 0;
    }
    return tail / (n + 1);
}
