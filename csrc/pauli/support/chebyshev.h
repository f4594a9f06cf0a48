/* exp(t L) as a Chebyshev series. It takes little more than one term for each unit of |t| · ‖L‖,
 * where Taylor steps take four or five.
 *
 * L's numerical range lies in an ellipse about `centre`, whose foci are ± i · `focus` from it.
 * With M = 2 (L - centre) / radius and q = (focus / radius)², the polynomials
 *     Q[0] = 1,  Q[1] = M,  Q[2] = M Q[1] + 2q,  Q[k + 1] = M Q[k] + q Q[k - 1]
 * are the ellipse's Faber polynomials, so none has a norm above 2, even if L is not normal. */
#ifndef NMC_PAULI_SUPPORT_CHEBYSHEV_H
#define NMC_PAULI_SUPPORT_CHEBYSHEV_H

#include "gates.h"

enum { MAX_TERMS = 256 };

typedef struct {
    double centre, focus;
    double radius; /* the sum of the half axes */
    double longest_step;
} ellipse;

/* Of a flow with no drives, on the places of a dense plan. */
ellipse flow_ellipse(const gate *flow);

/* About the 2-norm of one term, from above. */
double term_norm(const gate *term);

/* How many equal steps this time takes. */
double count_steps(const ellipse *range, double time);

/* About how many terms they have in all. */
double count_terms(const ellipse *range, double time);

/* Writes the MAX_TERMS coefficients of the Q[k], for a time within one step. Returns how many
 * matter for a vector of expectations on so many qubits. */
int chebyshev_coefficients(const ellipse *range, double time, int32_t qubits, double *coefficients);

#endif
