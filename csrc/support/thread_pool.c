#include "support/thread_pool.h"

#include <sched.h>

/* Waking a thread takes as long as many a task, so one that waits stays awake for so long. */
#define AWAKE_SECONDS 3e-4

void thread_pool_init(thread_pool *self, const nmc_resources *resources)
{
    int size = resources->threads < MAX_WORKERS ? resources->threads : MAX_WORKERS;
    *self = (thread_pool){.size = size > 1 ? size : 1, .halt = resources->halt};
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->posted, NULL);
    pthread_cond_init(&self->finished, NULL);
}

void thread_pool_destroy(thread_pool *self)
{
    pthread_mutex_lock(&self->lock);
    self->closing = 1;
    pthread_cond_broadcast(&self->posted);
    pthread_mutex_unlock(&self->lock);
    for (int i = 0; i < self->started; i++)
        pthread_join(self->threads[i], NULL);
    pthread_cond_destroy(&self->finished);
    pthread_cond_destroy(&self->posted);
    pthread_mutex_destroy(&self->lock);
}

/* Called, and returns, with the lock held. */
static void take_tasks(thread_pool *self, int worker)
{
    while (self->next < self->count) {
        size_t task = self->next++;
        self->running++;
        pthread_mutex_unlock(&self->lock);
        nmc_status status = nmc_poll(self->halt);
        if (status == NMC_OK)
            status = self->task(self->context, task, worker);
        pthread_mutex_lock(&self->lock);
        self->running--;
        if (status != NMC_OK && self->status == NMC_OK) {
            self->status = status;
            self->next = self->count;
        }
    }
}

/* Called, and returns, with the lock held. It may return before the event. */
static void await(thread_pool *self, pthread_cond_t *event, double since)
{
    if (nmc_now() > since + AWAKE_SECONDS) {
        pthread_cond_wait(event, &self->lock);
        return;
    }
    pthread_mutex_unlock(&self->lock);
    sched_yield();
    pthread_mutex_lock(&self->lock);
}

static void *serve(void *argument)
{
    thread_pool *self = argument;
    pthread_mutex_lock(&self->lock);
    int worker = ++self->named;
    while (!self->closing) {
        take_tasks(self, worker);
        pthread_cond_signal(&self->finished);
        for (double since = nmc_now(); !self->closing && self->next >= self->count;)
            await(self, &self->posted, since);
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

nmc_status thread_pool_run(thread_pool *self, size_t count, thread_pool_task task, void *context)
{
    /* A thread that cannot be started only makes the run slower. */
    while (self->started + 1 < self->size && (size_t)self->started + 1 < count &&
           pthread_create(&self->threads[self->started], NULL, serve, self) == 0)
        self->started++;
    pthread_mutex_lock(&self->lock);
    self->task = task;
    self->context = context;
    self->next = 0;
    self->count = count;
    self->status = NMC_OK;
    if (count > 1)
        pthread_cond_broadcast(&self->posted);
    take_tasks(self, 0);
    for (double since = self->running ? nmc_now() : 0; self->running;)
        await(self, &self->finished, since);
    nmc_status status = self->status;
    pthread_mutex_unlock(&self->lock);
    return status;
}
