/* Runs a dense plan over the points and times of a sweep. */
#include <math.h>
#include <string.h>

#include "pauli/kernels.h"

typedef struct {
    dense_state *state;
    const nmc_point *point;
    size_t strings;
    double *values;    /* [time][string] */
    const gate *after; /* what follows the swept flow, if it is more than reads */
    int32_t after_count;
} traversal;

static nmc_status run_blocks(traversal *self, const gate *blocks, int32_t count, int32_t *swept)
{
    for (int32_t first = 0, i = 0; i <= count; i++) {
        if (i < count && blocks[i].kind != NMC_OP_FLOW)
            continue;
        TRY(dense_apply(self->state, blocks + first, i - first));
        *swept = i;
        if (i < count)
            fill_vector(self->state, self->state->vector, self->state->qubits);
        if (i == count || is_swept(&blocks[i], self->point))
            break;
        TRY(dense_evolve(self->state, &blocks[i],
                         &(dense_time_points){.times = &blocks[i].value, .time_count = 1}));
        first = i + 1;
    }
    return NMC_OK;
}

static nmc_status arrive(void *context, int32_t time)
{
    traversal *self = context;
    dense_state *state = self->state;
    if (self->after) {
        double *kept = state->vector;
        int32_t end;
        ALLOCATE(state->heap, state->vector, dimension(state->qubits));
        memcpy(state->vector, kept, dimension(state->qubits) * sizeof *kept);
        TRY(run_blocks(self, self->after, self->after_count, &end));
        heap_release(state->heap, state->vector);
        state->vector = kept;
        state->filled = dimension(state->qubits);
    }
    memcpy(self->values + (size_t)time * self->strings, state->values,
           self->strings * sizeof(double));
    return NMC_OK;
}

/* A fused block takes 2 KB. So the gates of a long circuit are fused and applied a window at a
 * time, up to the window with the swept flow or else the last. Leaves the `*length` that remain. */
static nmc_status run_windows(traversal *self, const gate *gates, int32_t *length, arena *memory)
{
    const int32_t size = NMC_DENSE_WINDOW, last = (*length - 1) / size;
    int32_t kept = 0, count, swept;
    size_t *needed; /* after each window */
    if (last <= 0)
        return NMC_OK;
    TAKE(memory, needed, last + 1);
    needed[0] = 0;
    for (int32_t i = 0; i < last; i++)
        needed[i + 1] = digits_needed(gates + i * size, size, needed[i]);
    for (int32_t i = 0; i < *length; i++)
        kept = is_swept(&gates[i], self->point) ? i / size : kept;
    for (int32_t i = last; i > kept; *length = i-- * size) {
        arena own = {.heap = self->state->heap};
        gate *blocks;
        TRY(fuse_blocks(gates + i * size, *length - i * size, needed[i], self->state, &own, &blocks,
                        &count, NULL));
        TRY(run_blocks(self, blocks, count, &swept));
        arena_release(&own);
    }
    return NMC_OK;
}

static nmc_status run_point(const nmc_plan *plan, traversal self)
{
    dense_state *state = self.state;
    arena memory = {.heap = state->heap};
    gate *gates, *blocks;
    int32_t length, count, swept = 0;
    TRY(bind_gates(plan, self.point, &memory, &gates, &length));
    /* Every qubit starts maximally mixed. The gate that retires it in the plan prepares it. */
    state->vector[0] = 1;
    state->filled = 1;
    TRY(run_windows(&self, gates, &length, &memory));
    TRY(fuse_blocks(gates, length, 0, state, &memory, &blocks, &count, NULL));
    TRY(run_blocks(&self, blocks, count, &swept));
    if (swept == count) {
        for (int32_t time = 0; time < self.point->time_count; time++)
            TRY(arrive(&self, time));
    } else {
        dense_time_points time_points = {self.point->times,
                                         self.point->time_count,
                                         blocks + swept + 1,
                                         count - swept - 1,
                                         arrive,
                                         &self};
        for (int32_t i = swept + 1; i < count; i++)
            if (blocks[i].kind != NMC_OP_READ) {
                self.after = blocks + swept + 1;
                self.after_count = count - swept - 1;
                time_points.reads = NULL;
                time_points.read_count = 0;
            }
        TRY(dense_evolve(state, &blocks[swept], &time_points));
    }
    arena_release(&memory);
    return NMC_OK;
}

static nmc_status run_points(const nmc_plan *plan, nmc_point point, size_t points, size_t stride,
                             dense_state *state, double *values)
{
    size_t strings = (size_t)plan->string_count;
    ALLOCATE(state->heap, state->vector, dimension(state->qubits));
    ALLOCATE(state->heap, state->values, strings);
    for (size_t i = 0; i < points; i++) {
        TRY(run_point(plan, (traversal){state, &point, strings, values, NULL, 0}));
        report_progress(state->resources, (double)(i + 1) / (double)points);
        point.row += stride;
        values += (size_t)point.time_count * strings;
    }
    return NMC_OK;
}

nmc_status nmc_dense_run(const nmc_plan *plan, const nmc_point *point, size_t points, size_t stride,
                         const nmc_resources *resources, double *values)
{
    if (plan->qubits > MAX_DENSE_QUBITS)
        return NMC_OVER_MEMORY;
    heap memory;
    thread_pool workers;
    heap_init(&memory, resources->max_memory);
    thread_pool_init(&workers, resources);
    dense_state state = {.heap = &memory,
                         .threads = &workers,
                         .resources = resources,
                         .kernels = &kernels_for(resources->isa)->dense,
                         .qubits = MAX(plan->qubits, MIN_DENSE_QUBITS),
                         .reports_progress = points == 1};
    nmc_status status = run_points(plan, *point, points, stride, &state, values);
    thread_pool_destroy(&workers);
    heap_destroy(&memory);
    return status;
}

double nmc_dense_work(const nmc_plan *plan, const nmc_point *point)
{
    double work = 0, repeats = 1;
    for (int32_t i = plan->length - 1; i >= 0; i--) {
        const gate *g = &plan->gates[i];
        if (g->kind == NMC_OP_FLOW) {
            int swept = is_swept(g, point);
            double time = swept          ? point->times[point->time_count - 1]
                          : g->slot >= 0 ? point->row[g->slot]
                                         : g->value;
            work += repeats * dense_flow_work(g, time);
            repeats *= swept ? point->time_count : 1;
        } else if (g->kind == NMC_OP_MIXTURE) {
            work += repeats * 16 * g->term_count;
        } else if (g->kind != NMC_OP_READ && g->width > 2) {
            work += repeats * (g->kind == NMC_OP_MATRIX ? 2.0 * (double)dimension(g->width) : 32);
        }
    }
    return work;
}
