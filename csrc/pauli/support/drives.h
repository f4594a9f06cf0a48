/* The terms of a flow that depend on time, and their waveforms as polynomials on one step. */
#ifndef NMC_PAULI_SUPPORT_DRIVES_H
#define NMC_PAULI_SUPPORT_DRIVES_H

#include "gates.h"

enum { MAX_POWERS = 17 };

/* Σ coefficients[j] s^j, where s runs from 0 to 1 over a step. */
typedef struct {
    int count;
    double coefficients[MAX_POWERS];
} polynomial;

/* Part 0 of a flow is its constant terms. Each later part is the terms of one waveform. */
typedef struct {
    int32_t count;
    int32_t *of_term;
    const nmc_waveform **waveforms; /* by part; the first is NULL */
    polynomial *factors;            /* by part, on the current step */
} flow_parts;

int is_driven(const gate *flow);
nmc_status list_parts(const gate *flow, arena *memory, flow_parts *parts);

/* The first knot of any waveform on the way from one time to another, or else that other. */
double next_knot(const flow_parts *parts, double from, double to);

/* Sets the factors for a step, forward or backward, that crosses no knot. Part k's is within
 * tolerance / norms[k] of its waveform. Returns the most coefficients that any has, and sets
 * strengths[j] to Σ norms[k] |coefficient j of part k|. */
int expand_parts(flow_parts *parts, double from, double to, const double *norms, double tolerance,
                 double strengths[MAX_POWERS]);

/* What ‖L‖ is to a constant step: the Taylor terms grow at most as the exponential of this. */
double effective_norm(const double strengths[MAX_POWERS]);

/* Taylor terms 0 to n have these sizes. Returns what they still add to the later terms, for a step
 * of unit length. */
double series_tail(const double *sizes, int n, const double strengths[MAX_POWERS]);

/* A waveform's largest size between two times, from above. */
double waveform_peak(const nmc_waveform *waveform, double from, double to);

#endif
