/* Lanczos's method, whose extreme eigenvalues soon approach those of a Hermitian operator.
 *
 * With the vectors turned by powers of -i, its rule is β' v' = -i (A - α) v + β v_before. */
#include <math.h>

#include "flow/passes.h"

enum { TASK_BITS = 16 };

/* Uniform between -1 and 1, by the SplitMix64 hash of each index. */
static nmc_status fill_at_random(void *context, size_t task, int worker)
{
    (void)worker;
    const workspace *work = context;
    size_t first = task << TASK_BITS, reals = BIT(work->shape->size_bits + 1);
    for (size_t i = first; i < first + BIT(TASK_BITS) && i < reals; i++) {
        uint64_t hash = (i + 1) * 0x9e3779b97f4a7c15u;
        hash = (hash ^ hash >> 30) * 0xbf58476d1ce4e5b9u;
        hash = (hash ^ hash >> 27) * 0x94d049bb133111ebu;
        store_real(work->shape, work->vectors[0], i, (double)(hash >> 11) * 0x1p-52 - 1);
    }
    return NMC_OK;
}

/* The work vectors are v and v_before, each times its norm. */
static nmc_status iterate(workspace *work, int32_t *steps, double *diagonal, double *off_diagonal)
{
    TRY(workspace_reserve(work, 2));
    size_t tasks = (BIT(work->shape->size_bits + 1) + BIT(TASK_BITS) - 1) >> TASK_BITS;
    TRY(thread_pool_run(&work->pool, tasks, fill_at_random, work));
    double norm, norm_before = 0;
    TRY(combine(work, &(combination){1, {work->vectors[0]}, {1}}, NULL, &norm));
    for (int k = 0; k < *steps; k++) {
        void *v = work->vectors[k % 2], *w = work->vectors[1 - k % 2];
        product job = {.op = work->shape, .in = v, .out = w, .factor = 1 / norm};
        if (k)
            include(&job.added, w, norm / norm_before);
        double size, other;
        TRY(multiply(work, &job, &size));
        /* ‖w + i s v‖² = ‖w‖² - 2 s α + s² gives α, with s = ‖w‖. */
        job = (product){.in = v, .factor = 1 / norm, .shift = {size}, .added = {1, {w}, {1}}};
        TRY(multiply(work, &job, &other));
        job.shift[0] = diagonal[k] = size > 0 ? size - other * other / (2 * size) : 0;
        job.out = w;
        norm_before = norm;
        TRY(multiply(work, &job, &norm));
        off_diagonal[k] = norm;
        if (norm <= 1e-5 * size)
            *steps = k + 1;
    }
    return NMC_OK;
}

nmc_status nmc_operator_lanczos(const nmc_operator *op, const nmc_resources *resources,
                                int32_t *steps, double *diagonal, double *off_diagonal)
{
    workspace work;
    workspace_init(&work, op, resources);
    nmc_status status = iterate(&work, steps, diagonal, off_diagonal);
    workspace_destroy(&work);
    return status;
}
