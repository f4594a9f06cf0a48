/* What the two series for a flow on a dense vector share. */
#ifndef NMC_PAULI_DENSE_SERIES_H
#define NMC_PAULI_DENSE_SERIES_H

#include "pauli/support/chebyshev.h"
#include "dense.h"

typedef struct {
    dense_state *state;
    const dense_time_points *time_points;
    flow_parts parts;
    dense_generator generator;
    dense_recurrence recurrence;
    dense_stream *scratch[MAX_WORKERS];
    double *terms; /* [term][read], of the last step */
    int count;     /* of those terms */
} dense_series;

/* Builds the generator of the flow less `centre`. */
nmc_status open_series(dense_series *self, const gate *flow, double centre, arena *memory);
/* The tasks of a pass over the vector, and the first entry of one. */
size_t count_tasks(const dense_series *self);
size_t task_start(const dense_series *self, size_t task);
/* Takes the recurrence one term on. */
nmc_status next_term(dense_series *self);
/* Keeps the reads of term number `count`, and counts it. */
void note_term(dense_series *self, const double *term);
/* Arrives at a time point, where the reads are these multiples of their terms. */
nmc_status arrive_by_terms(const dense_series *self, const double *coefficients, int32_t time);

#endif
