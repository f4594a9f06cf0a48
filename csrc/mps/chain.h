/* The tensors of a state, and the operators that can be applied to them. */
#ifndef NMC_MPS_CHAIN_H
#define NMC_MPS_CHAIN_H

#include "mps/qubit.h"
#include "mps/split.h"

/* [left, 2, right], in Fortran's order. */
typedef struct {
    int left, right;
    size_t room;
    cx *entries;
} tensor;

struct nmc_mps {
    nmc_mps_settings settings;
    nmc_mps_report report;
    size_t bytes;
    /* The tensors before `low` are isometries from their right bonds, and those after `high` from
     * their left bonds. Where the two meet is the centre, whose norm is the state's. */
    int low, high;
    /* The truncations since the last one that `report.distance` counts. See `record_loss`. */
    struct {
        direction way;
        int edge; /* the last qubit, in that direction, on which their projectors act */
        double loss;
    } sweep;
    int size;
    tensor tensors[];
};

/* Whether all that it has lost is rounding. */
static inline bool state_is_exact(const nmc_mps *state) { return state->report.loss < 1e-21; }

/* One call's work on a state. After a failure, its operations do nothing. */
typedef struct {
    nmc_mps *state;
    const nmc_mps_limits *limits;
    double next_poll;
    workspace w;
} chain;

void chain_begin(chain *c, nmc_mps *state, const nmc_mps_limits *limits);
/* Frees the scratch memory and checks the limits. Returns whether the call may go on. */
bool chain_goes_on(chain *c);
nmc_status chain_end(chain *c);

/* Copies a tensor in, times the factor. */
void chain_store(chain *c, int qubit, int left, int right, const cx *entries, double factor);

/* Makes isometries of all the tensors outside these qubits. */
void chain_focus(chain *c, int first, int last);

void chain_apply_one(chain *c, int qubit, qubit_matrix matrix);
/* A 4 by 4 matrix on `qubit`, as its low bit, and the next. The centre goes that way. */
void chain_apply_pair(chain *c, int qubit, const cx *matrix, direction way);
/* Returns the squared norm that the operator leaves of a normalised state. If that is not above the
 * threshold, the state is of no further use. */
double chain_apply_operator(chain *c, const nmc_mps_operator *op, double threshold);

#endif
