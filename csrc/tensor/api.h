/* The simple update of a tensor network: a gate on two neighbouring tensors, and the truncation of
 * their bond. All linear algebra is done by the BLAS and LAPACK routines that the caller hands in.
 */
#ifndef NMC_TENSOR_API_H
#define NMC_TENSOR_API_H

#include "algebra/api.h"

/* A tensor [physical, bond, rest] in C order, and room for its successor [new_physical, kept,
 * rest]. Each tensor includes the weights of all its bonds, so its environment is the identity. */
typedef struct {
    const void *tensor;
    void *result;
    int32_t physical, new_physical, rest;
} nmc_tensor_side;

typedef struct {
    nmc_tensor_side sides[2];
    int32_t bond;
    const double *weights; /* the pair is sides[0] · diag(1 / weights) · sides[1] */
    const void *gate;      /* [new physical 0, new physical 1, physical 0, physical 1] */
    int32_t max_bond;      /* the results have room for so many values */
    double floor;          /* values go while their share of the squared norm is below this */
    int32_t exact;         /* whether to use QR and SVD, which do not square the condition number */

    double *new_weights; /* of norm 1, as the results are */
    int32_t kept;        /* 0 if the pair is zero, and -1 if it is not finite or LAPACK failed */
    double norm;         /* what was divided out */
    double loss;         /* the discarded share of the squared norm */
    double multiplications,
        decomposed; /* the work: in products, and in entries of decompositions */
} nmc_tensor_update;

nmc_status nmc_simple_update(const nmc_scalars *scalars, nmc_tensor_update *update);

#endif
