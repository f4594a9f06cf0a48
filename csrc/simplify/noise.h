/* Weak noise on one or two qubits, moved through gates: U N = (U N U†) U.
 *
 * A channel is held as its transfer matrix less the identity, so that rounding is relative to the
 * strength of the noise. */
#ifndef NMC_SIMPLIFY_NOISE_H
#define NMC_SIMPLIFY_NOISE_H

#include "kak.h"

/* The rows of a matrix on so many qubits. */
static inline int noise_size(int width) { return width == 1 ? 4 : 16; }

/* Each of these replaces N by U N U†. `gates` has one for each qubit. */
void noise_turn(double *noise, int width, const quaternion *gates);
void noise_interact(double *noise, const interaction *core);
void noise_swap(double *noise);

/* Lets `later` follow `noise`. */
void noise_append(double *noise, const double *later, int width);
/* Lets one-qubit noise on this side follow two-qubit noise. */
void noise_append_on(double *noise, const double *later, int side);

int noise_is_diagonal(const double *noise, int width);

/* Rounds it, so that equal channels have equal bits, and adds the identity. Returns 0 if no noise
 * is left. */
int noise_to_transfer_matrix(double *noise, int width);

#endif
