#include <math.h>

#include "flow/series.h"

static int fits(const nmc_operator *op, const nmc_vector *vector)
{
    return op->variant == vector->variant && op->size_bits == vector_arranged_bits(vector);
}

/* The piece that holds a time. The last one takes all later times. */
static int piece_at(const nmc_flow_part *part, double time)
{
    int low = 0, high = part->pieces;
    while (high - low > 1) {
        int middle = low + (high - low) / 2;
        *(part->knots[middle] <= time ? &low : &high) = middle;
    }
    return low;
}

static double next_knot(const evolution *self, double time, double end)
{
    for (const nmc_flow_part *part = self->parts; part < self->parts + self->count; part++) {
        int next = piece_at(part, time) + 1;
        if (next < part->pieces)
            end = fmin(end, part->knots[next]);
    }
    return end;
}

/* Between two times with no knot between them. Returns whether any waveform varies. */
static int expand_waveforms(evolution *self, double start, double end)
{
    int varies = 0;
    for (int p = 0; p < self->count; p++) {
        const nmc_flow_part *part = self->parts + p;
        self->waveforms[p] = (polynomial){.whole = {1}};
        if (!part->pieces)
            continue;
        int piece = piece_at(part, start);
        double *row = self->waveforms[p].whole;
        for (int j = 0; j < part->powers; j++) {
            row[j] = part->coefficients[(size_t)piece * (size_t)part->powers + (size_t)j];
            varies |= j && row[j] != 0;
        }
        double length = part->knots[piece + 1] - part->knots[piece];
        shift_polynomial(row, (start - part->knots[piece]) / length, (end - start) / length);
    }
    return varies;
}

static nmc_status evolve(evolution *self, nmc_vector *vector, double time, double end)
{
    TRY(vector_arrange(vector, &self->work.memory, &self->work.pool));
    ALLOCATE(&self->work.memory, self->waveforms, self->count);
    self->state = vector->data;
    TRY(combine(&self->work, &(combination){1, {self->state}, {1}}, NULL, &self->norm));
    while (time != end) {
        double stop = next_knot(self, time, end);
        int varies = expand_waveforms(self, time, stop);
        TRY((varies ? evolve_by_taylor : evolve_by_faber)(self, stop - time));
        time = stop;
    }
    return NMC_OK;
}

nmc_status nmc_vector_evolve(nmc_vector *vector, const nmc_flow_part *parts, int32_t count,
                             double start, double end, const nmc_resources *resources,
                             double *error)
{
    *error = 0;
    for (int p = 0; p < count; p++)
        if (!fits(parts[p].op, vector) || parts[p].powers > MAX_POWERS ||
            (parts[p].pieces && end < start) || !isfinite(end - start))
            return NMC_BAD_ARGUMENT;
    if (count <= 0)
        return NMC_OK;
    evolution self = {.is_double = vector->shape.is_double, .parts = parts, .count = count};
    workspace_init(&self.work, parts->op, resources);
    nmc_status status = evolve(&self, vector, start, end);
    workspace_destroy(&self.work);
    *error = self.error;
    return status;
}

static nmc_status jump(workspace *work, nmc_vector *vector, double threshold, int32_t *has_jumped)
{
    TRY(vector_arrange(vector, &work->memory, &work->pool));
    TRY(workspace_reserve(work, 1));
    const nmc_operator *op = work->shape;
    double before, after;
    TRY(combine(work, &(combination){1, {vector->data}, {1}}, NULL, &before));
    product job = {.op = op, .in = vector->data, .out = work->vectors[0], .factor = 1 / before};
    TRY(multiply(work, &job, &after));
    *has_jumped = after > 0 && after * after > threshold;
    if (*has_jumped)
        TRY(combine(work, &(combination){1, {job.out}, {1 / after}}, vector->data, NULL));
    return NMC_OK;
}

nmc_status nmc_vector_jump(nmc_vector *vector, const nmc_operator *op, double threshold,
                           const nmc_resources *resources, int32_t *has_jumped)
{
    if (!fits(op, vector))
        return NMC_BAD_ARGUMENT;
    workspace work;
    workspace_init(&work, op, resources);
    nmc_status status = jump(&work, vector, threshold, has_jumped);
    workspace_destroy(&work);
    return status;
}
