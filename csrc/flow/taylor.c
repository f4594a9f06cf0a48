/* Taylor's series for polynomial waveforms. On a step of length h let f_p = Σ f_pj u^j and
 * ψ = Σ ψ_k u^k. Then (k + 1) ψ_{k+1} = -ih Σ_p A_p Σ_j f_pj ψ_{k-j}, with no approximation.
 *
 * The same rule on norms, with the rates b_j = h Σ_p |f_pj| ‖A_p‖, bounds the terms to come. */
#include <math.h>
#include <string.h>

#include "flow/series.h"

enum { MOST_TERMS = 256 };

/* The radians of one step, in single and in double precision. Terms reach about e to that power. */
static const double MOST_ANGLE[] = {4, 7};

typedef struct {
    double length; /* as a share of the interval */
    double rates[MAX_POWERS], dropped;
    int powers; /* the rates from here on are negligible, and add up to `dropped` */
} step;

void shift_polynomial(double *coefficients, double offset, double scale)
{
    int degree = MAX_POWERS - 1;
    while (degree && coefficients[degree] == 0)
        degree--;
    double power = 1;
    for (int j = 0; j <= degree; j++, power *= scale) {
        for (int i = degree - 1; i >= j; i--)
            coefficients[i] += offset * coefficients[i + 1];
        coefficients[j] *= power;
    }
}

/* The step's radians. A high power counts for more, as it slows the series' convergence. */
static double plan_step(evolution *self, double duration, double done, double length, step *plan)
{
    *plan = (step){.length = length, .powers = MAX_POWERS};
    for (int p = 0; p < self->count; p++) {
        polynomial *waveform = self->waveforms + p;
        double norm = half_width(self->parts + p, 0) + 2 * half_width(self->parts + p, 1);
        memcpy(waveform->step, waveform->whole, sizeof waveform->step);
        shift_polynomial(waveform->step, done, length);
        for (int j = 0; j < MAX_POWERS; j++)
            plan->rates[j] += duration * length * norm * fabs(waveform->step[j]);
    }
    while (plan->powers > 1 && plan->dropped + plan->rates[plan->powers - 1] < rounding_of(self))
        plan->dropped += plan->rates[--plan->powers];
    double angle = 0;
    for (int j = 0; j < plan->powers; j++)
        angle += ldexp(plan->rates[j], j) / (j + 1);
    return angle;
}

/* A bound on the sum of the norms after that of term k, or any value above `enough`. */
static double tail_after(const step *plan, double *norms, int k, double enough)
{
    double tail = 0;
    for (int next = k + 1; next <= k + 2 * MAX_POWERS && tail <= enough; next++) {
        double sum = 0;
        for (int j = 0; j < plan->powers && j < next; j++)
            sum += plan->rates[j] * norms[next - 1 - j];
        tail += norms[next] = sum / next;
    }
    return tail;
}

/* Makes term k + 1. The terms lie in a ring of powers + 1 work vectors, and one more follows it. */
static nmc_status next_term(evolution *self, int powers, double length, int k, double *norm)
{
    void *const *ring = self->work.vectors;
    void *out = ring[(k + 1) % (powers + 1)], *mixed = ring[powers + 1];
    product job = {.out = out};
    for (int p = 0; p < self->count; p++) {
        combination sum = {0};
        for (int j = 0; j < powers && j <= k; j++)
            if (self->waveforms[p].step[j] != 0)
                include(&sum, ring[(k - j) % (powers + 1)],
                        self->waveforms[p].step[j] * length / (k + 1));
        if (!sum.count)
            continue;
        /* A product waits until it is known whether it is the last, which gives the norm. */
        int has_begun = job.op != NULL;
        if (has_begun)
            TRY(multiply(&self->work, &job, NULL));
        if (sum.count > 1)
            TRY(combine(&self->work, &sum, mixed, NULL));
        job = sum.count > 1 ? centred_product(self->parts + p, 1, mixed, out)
                            : centred_product(self->parts + p, *sum.factors, *sum.vectors, out);
        if (has_begun)
            include(&job.added, out, 1);
    }
    return multiply(&self->work, &job, norm);
}

static nmc_status take_step(evolution *self, const step *plan, double duration)
{
    TRY(workspace_reserve(&self->work, plan->powers + 2));
    void *const *ring = self->work.vectors;
    double norms[MOST_TERMS + 2 * MAX_POWERS + 1], total = norms[0] = 1, tail;
    double rounding = rounding_of(self);
    combination first = {1, {self->state}, {1 / self->norm}}, due = {1, {ring[0]}, {1}};
    TRY(combine(&self->work, &first, ring[0], NULL));
    /* The terms join the state just before the ring would overwrite one of them. */
    for (int k = 0;; k++) {
        tail = tail_after(plan, norms, k, k < MOST_TERMS ? 4 * rounding : INFINITY);
        if (tail <= 4 * rounding || k == MOST_TERMS)
            break;
        if ((k + 1) % (plan->powers + 1) == 0) {
            TRY(combine(&self->work, &due, self->state, NULL));
            due = (combination){1, {self->state}, {1}};
        }
        TRY(next_term(self, plan->powers, duration * plan->length, k, &norms[k + 1]));
        include(&due, ring[(k + 1) % (plan->powers + 1)], 1);
        total += norms[k + 1];
    }
    TRY(combine(&self->work, &due, self->state, &self->norm));
    self->error += (tail + rounding * total) / self->norm + plan->dropped;
    return NMC_OK;
}

nmc_status evolve_by_taylor(evolution *self, double duration)
{
    /* Shorter steps need fewer powers, and so fewer vectors. */
    const heap *memory = &self->work.memory;
    size_t room = (memory->limit - memory->used) / (vector_bytes_of(self->work.shape) + 128);
    size_t most_vectors = room + (size_t)self->work.vector_count;
    double left = 1, steps = 1; /* so many equal ones would fill what is left of the interval */
    while (left > 0) {
        step plan;
        for (;; steps = ceil(1.1 * steps)) {
            double angle = plan_step(self, duration, 1 - left, left / steps, &plan);
            if (!isfinite(angle))
                return NMC_BAD_ARGUMENT;
            if (angle <= MOST_ANGLE[self->is_double] &&
                (plan.powers <= NMC_FEWEST_POWERS || (size_t)plan.powers + 2 <= most_vectors))
                break;
        }
        TRY(take_step(self, &plan, duration));
        left = steps > 1 ? left - plan.length : 0;
        steps = ceil(0.7 * steps - 0.5);
    }
    return NMC_OK;
}
