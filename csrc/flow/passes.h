/* The two passes through memory that every series is made of, and the memory that they work in. */
#ifndef NMC_FLOW_PASSES_H
#define NMC_FLOW_PASSES_H

#include "flow/operator.h"

enum { MAX_POWERS = 17, MAX_WORK_VECTORS = MAX_POWERS + 2 };

/* Σ factors[i] · vectors[i]. */
typedef struct {
    int count;
    const void *vectors[MAX_WORK_VECTORS];
    double factors[MAX_WORK_VECTORS];
} combination;

static inline void include(combination *sum, const void *vector, double factor)
{
    sum->vectors[sum->count] = vector;
    sum->factors[sum->count++] = factor;
}

/* out = -i factor (A - shift) in + added. `out` may be among those added, but is not `in`.
 * With no operator, A is 0. */
typedef struct {
    const nmc_operator *op;
    const void *in;
    void *out;
    double factor, shift[2];
    combination added;
} product;

typedef struct {
    const nmc_operator *shape; /* any operator for these vectors */
    heap memory;
    thread_pool pool;
    void *vectors[MAX_WORK_VECTORS];
    int vector_count;
    char *tiles;          /* one for each thread */
    double *partial_sums; /* one for each task, so that no sum depends on the threads */
} workspace;

void workspace_init(workspace *self, const nmc_operator *shape, const nmc_resources *resources);
void workspace_destroy(workspace *self);
/* Makes sure that the first `count` work vectors exist. */
nmc_status workspace_reserve(workspace *self, int count);

/* Each gives the norm of its result, unless `norm` is NULL. A combination's `out` may be NULL. */
nmc_status multiply(workspace *self, const product *job, double *norm);
nmc_status combine(workspace *self, const combination *sum, void *out, double *norm);

#endif
