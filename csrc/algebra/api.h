/* The BLAS and LAPACK routines that the caller hands in, for all the library's linear algebra. */
#ifndef NMC_ALGEBRA_API_H
#define NMC_ALGEBRA_API_H

#include "nmc.h"

/* One scalar type and its routines, with Fortran's arguments. For a real type, herk is syrk and
 * ungqr is orgqr. The routines whose arguments differ by type are cast before they are called. */
typedef struct {
    int32_t is_double, is_complex;
    void (*gemm)(char *, char *, int *, int *, int *, void *, const void *, int *, const void *,
                 int *, void *, void *, int *);
    void (*herk)(char *, char *, int *, int *, void *, const void *, int *, void *, void *, int *);
    void (*trsm)(char *, char *, char *, char *, int *, int *, void *, const void *, int *, void *,
                 int *);
    void (*potrf)(char *, int *, void *, int *, int *);
    void (*pstrf)(char *, int *, void *, int *, int *, int *, void *, void *, int *);
    void (*geqrf)(int *, int *, void *, int *, void *, void *, int *, int *);
    void (*ungqr)(int *, int *, int *, void *, int *, void *, void *, int *, int *);
    void (*heevd)(void);
    void (*gesdd)(void);
    void (*gesvd)(void);
} nmc_scalars;

#endif
