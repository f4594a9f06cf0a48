/* The scratch memory and the arithmetic of one call. Matrices are packed, in Fortran's order. As in
 * algebra.h, a failure is remembered: later calls do nothing, and give NULL. */
#ifndef NMC_MPS_WORKSPACE_H
#define NMC_MPS_WORKSPACE_H

#include "algebra/algebra.h"
#include "mps/api.h"
#include "mps/complex.h"

typedef struct {
    algebra doubles, singles;
    bool is_rough; /* whether large matrices go to single precision */
    nmc_isa isa;
    double work; /* beyond that of the two algebras */
    max_align_t spare[(96 << 10) / sizeof(max_align_t)];
} workspace;

void workspace_begin(workspace *w, const nmc_mps_settings *settings, const nmc_halt *halt);
/* Gives back all the scratch memory, and allows so many bytes from now on. */
void workspace_clear(workspace *w, size_t allowed);
/* Whether nothing has failed. */
bool workspace_is_sound(workspace *w);
nmc_status workspace_status(workspace *w);
double workspace_work(const workspace *w);

cx *workspace_take(workspace *w, size_t count);

/* The algebra for large matrices, and copies to its scalars and back. Doubles are not copied. */
algebra *workspace_large(workspace *w);
void *workspace_narrowed(workspace *w, const cx *a, size_t count);
cx *workspace_widened(workspace *w, void *a, size_t count);

/* op(a) · b, which is m by n. The op is 'N' or 'C'. */
cx *matrix_product(workspace *w, char op, int m, int n, int k, const cx *a, const cx *b);
/* The adjoint of an m by n matrix. */
cx *matrix_adjoint(workspace *w, int m, int n, const cx *a);
/* Applies a `to` by `from` matrix, given by rows, to the middle index of a [inner, from, outer]. */
cx *matrix_mixed(workspace *w, const cx *a, size_t inner, int from, size_t outer, const cx *by,
                 int to);
double matrix_squared_norm(const cx *a, size_t count);

#endif
