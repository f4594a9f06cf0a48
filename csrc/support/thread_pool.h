/* The threads of one run. They start when first needed. The caller works too, and never waits for
 * a thread that holds no task, so a busy machine slows a run no more than it must. */
#ifndef NMC_SUPPORT_THREAD_POOL_H
#define NMC_SUPPORT_THREAD_POOL_H

#include "support/heap.h"

enum { MAX_WORKERS = 256 };

typedef nmc_status (*thread_pool_task)(void *context, size_t task, int worker);

typedef struct {
    int size, started, named, closing;
    const nmc_halt *halt;
    pthread_t threads[MAX_WORKERS];
    pthread_mutex_t lock;
    pthread_cond_t posted, finished;
    thread_pool_task task;
    void *context;
    size_t next, count, running;
    nmc_status status;
} thread_pool;

void thread_pool_init(thread_pool *self, const nmc_resources *resources);
void thread_pool_destroy(thread_pool *self);
/* Runs the tasks 0 to count - 1, and stops at the first failure or when the run is halted. */
nmc_status thread_pool_run(thread_pool *self, size_t count, thread_pool_task task, void *context);

static inline void report_progress(const nmc_resources *resources, double fraction)
{
    if (resources->progress)
        __atomic_store(resources->progress, &fraction, __ATOMIC_RELAXED);
}

#endif
