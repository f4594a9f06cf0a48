/* All the kernels of one variant. For variants.h. */
#include "statevector/tiles_body.h"

#include "statevector/gates_body.h"

#include "statevector/overlaps_body.h"

static const sweep_kernels VARIANT(KERNELS) = {VARIANT(gather), VARIANT(scatter), VARIANT(sweep),
                                               VARIANT(overlaps)};
