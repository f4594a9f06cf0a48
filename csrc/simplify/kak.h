/* The KAK decomposition: a two-qubit gate is one-qubit gates around rotations about XX, YY and ZZ.
 *
 * Matrices are in the magic basis, where a state is a complex quaternion x. One-qubit gates p and q
 * then map x to p x q*, the rotations are diagonal, and a swap negates the first coordinate. */
#ifndef NMC_SIMPLIFY_KAK_H
#define NMC_SIMPLIFY_KAK_H

#include "quaternion.h"

/* exp(-i Σ angles[k] A_k ⊗ B_k / 2), where A_k and B_k are axis k of the two frames. */
typedef struct {
    quaternion frames[2];
    double angles[3];
} interaction;

/* The interaction, then a gate on each qubit, and then perhaps a swap. */
typedef struct {
    interaction core;
    quaternion after[2];
    int swaps;
    int is_ambiguous; /* with the other choice of `swaps` it has as many rotations */
} decomposition;

typedef struct {
    double real[4][4], imaginary[4][4];
} pair_matrix;

/* From the usual basis, by rows, each real part before its imaginary part. */
pair_matrix kak_from_unitary(const double *entries);
pair_matrix kak_product(const interaction *later, const interaction *earlier);

/* Chooses the swap that leaves the fewest rotations, or else the smallest. No angle exceeds a
 * quarter turn. Returns 0 if the eigenvectors did not converge. */
int kak_decompose(const pair_matrix *matrix, decomposition *result);

/* exp(-i angle A ⊗ B / 2) for these two axes. */
decomposition kak_of_rotation(int first_axis, int second_axis, double angle);

/* The Bloch vectors that the interaction makes of |00⟩. Returns their error, which is 0 if it
 * leaves a product state. */
double kak_act_on_zeros(const interaction *core, vector states[2]);

#endif
