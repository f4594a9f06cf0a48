/* The derivatives of a dense plan's value by all its angles and times, by the adjoint method: the
 * state goes forward, and the observable's weights come back to meet it at each block.
 *
 * Noise cannot be undone, so the state is saved before each pass. If the memory does not hold them
 * all, some are saved, and the others are computed again from the nearest before them. */
#include <string.h>

#include "adjoint.h"
#include "pauli/kernels.h"

/* The state before a pass. */
typedef struct {
    int32_t pass;
    double *vector;
    size_t filled;
} saved_state;

typedef struct {
    dense_state state, observable;
    dense_adjoint adjoint;
    gate *gates, *blocks;
    int32_t *owners, count; /* the block of each gate, and the number of blocks */
    dense_pass *passes;
    int32_t pass_count;
} gradient_run;

static int has_slot(const gate *g) { return g->kind != NMC_OP_READ && g->slot >= 0; }

static nmc_status prepare(gradient_run *self, const nmc_plan *plan, const double *row,
                          arena *memory)
{
    TRY(bind_gates_apart(plan, row, memory, &self->gates));
    TAKE(memory, self->owners, plan->length);
    TRY(fuse_blocks(self->gates, plan->length, 0, &self->state, memory, &self->blocks, &self->count,
                    self->owners));
    double **slopes;
    TAKE(memory, slopes, self->count);
    memset(slopes, 0, (size_t)self->count * sizeof *slopes);
    for (int32_t i = 0; i < plan->length; i++) {
        const gate *block = &self->blocks[self->owners[i]];
        size_t count = block->kind == NMC_OP_MATRIX ? dimension(2 * block->width) : 1;
        if (!has_slot(&self->gates[i]) || slopes[self->owners[i]])
            continue;
        TAKE(memory, slopes[self->owners[i]], count);
        memset(slopes[self->owners[i]], 0, count * sizeof(double));
    }
    self->adjoint.slopes = slopes;
    return plan_passes(self->blocks, self->count, MOST_ADJOINT_BLOCKS, memory, &self->passes,
                       &self->pass_count);
}

static nmc_status advance(gradient_run *self, const saved_state *from, saved_state *to)
{
    dense_state *state = &self->state;
    int32_t extent = 0;
    for (int32_t i = from->pass; i < to->pass; i++)
        extent = MAX(extent, self->passes[i].extent);
    ALLOCATE(state->heap, state->vector, dimension(extent));
    state->filled = from->filled;
    for (int32_t i = from->pass; i < to->pass; i++) {
        const dense_pass *pass = &self->passes[i];
        const double *source = i == from->pass ? from->vector : state->vector;
        if (pass->gates->kind != NMC_OP_FLOW) {
            TRY(run_pass(state, pass, source));
            continue;
        }
        fill_vector(state, source, pass->extent);
        TRY(dense_evolve(state, pass->gates,
                         &(dense_time_points){.times = &pass->gates->value, .time_count = 1}));
    }
    to->vector = state->vector;
    to->filled = state->filled;
    return NMC_OK;
}

/* How many passes from `first` on to take before the next state is saved, on the way to `goal`.
 * With room for k states and up to k²/2 passes, each pass is then taken at most twice. */
static int32_t stride_to(const gradient_run *self, int32_t first, int32_t goal, double spare_bytes)
{
    const heap *memory = self->state.heap;
    double room = (double)(memory->limit - memory->used) - spare_bytes, all = 0;
    for (int32_t i = first; i < goal && all <= room; i++)
        all += 8.0 * (double)dimension(self->passes[i].extent) + 128;
    if (all <= room)
        return 1;
    double states = MAX(room / (8.0 * (double)dimension(self->state.qubits) + 128), 1);
    return MIN((int32_t)(2 * (goal - first) / ((int64_t)states + 1)) + 1, goal - first);
}

/* Whether a pass takes the state at most through reads, so that the state before it serves after.
 */
static int only_reads(const dense_pass *pass)
{
    return !pass->mask && pass->gates->kind == NMC_OP_READ;
}

static nmc_status go_back(gradient_run *self, arena *memory)
{
    dense_state *state = &self->state;
    int32_t first_wanted = self->pass_count, last_wanted = -1, flows = 0;
    for (int32_t i = 0; i < self->pass_count; i++) {
        const dense_pass *pass = &self->passes[i];
        flows |= pass->gates->kind == NMC_OP_FLOW;
        for (int32_t n = 0; n < pass->count; n++)
            if (self->adjoint.slopes[pass->numbers[n]])
                first_wanted = MIN(first_wanted, i), last_wanted = i;
    }
    /* For the tiles, a padded state, the two terms of a flow's series, and small things. */
    double tile_bytes = 8.0 * (double)dimension(MIN(state->qubits, TILE_QUBITS));
    int workers = state->qubits > TILE_QUBITS ? state->threads->size : 1;
    double spare_bytes = tile_bytes * (MOST_ADJOINT_BLOCKS + 2) * workers +
                         8.0 * (double)dimension(state->qubits) * (1 + flows) + (1 << 20);
    saved_state *saved, *top;
    TAKE(memory, saved, self->pass_count + 1);
    /* Every qubit starts maximally mixed. The gate that retires it in the plan prepares it. */
    double start = 1;
    *(top = saved) = (saved_state){0, &start, 1};
    self->observable.filled = 0;
    for (int32_t i = self->pass_count - 1; i >= 0; i--) {
        int is_wanted = first_wanted <= i && i <= last_wanted && !only_reads(&self->passes[i]);
        for (; top->pass > i; top--)
            heap_release(state->heap, top->vector);
        for (; is_wanted && top->pass < i; top++) {
            int32_t next = top->pass + stride_to(self, top->pass, i, spare_bytes);
            for (next = MAX(next, first_wanted); next < i && only_reads(&self->passes[next]);)
                next++;
            top[1].pass = next;
            TRY(advance(self, top, top + 1));
        }
        TRY(reverse_pass(&self->adjoint, &self->passes[i], top->vector, top->filled));
        if (state->reports_progress)
            report_progress(state->resources, 1 - (double)i / self->pass_count);
    }
    return NMC_OK;
}

/* The same method within one fused block. Its matrix takes the place of the state, and the slopes
 * by the matrix's entries that of the weights. `members` are its gates, in the order of time. */
static nmc_status unfuse(const gradient_run *self, const gate *block, double *slopes,
                         const gate **members, int32_t count, double *gradient)
{
    const dense_kernels *kernels = self->state.kernels;
    size_t side = dimension(block->width), size = side * side, wanted = 0;
    int32_t qubits[MAX_FUSED_WIDTH];
    for (int32_t i = 0; i < count; i++)
        wanted += (size_t)has_slot(members[i]);
    double *products, *product;
    ALLOCATE(self->state.heap, products, (wanted + 2) * size);
    product = products + size; /* the first is room for a transposed matrix */
    memset(product, 0, size * sizeof *product);
    for (size_t a = 0; a < side; a++)
        product[a * side + a] = 1;
    for (int32_t i = 0; i < count; i++) {
        gate placed = place_within(members[i], block, 1, qubits);
        const double *before = product;
        product += has_slot(&placed) ? size : 0;
        kernels->apply(&placed, before, product, 0, size);
    }
    for (int32_t i = count - 1; product > products + size; i--) {
        gate placed = place_within(members[i], block, 1, qubits);
        placed.value = -placed.value;
        if (placed.kind == NMC_OP_MATRIX) {
            transpose_matrix(placed.matrix, placed.width, products);
            placed.matrix = products;
        }
        kernels->apply(&placed, slopes, slopes, 0, size);
        if (has_slot(&placed))
            gradient[placed.slot] += sandwich(&placed, slopes, product -= size, size);
    }
    heap_release(self->state.heap, products);
    return NMC_OK;
}

static nmc_status collect(const gradient_run *self, int32_t length, arena *memory, double *gradient)
{
    int32_t *starts;
    const gate **members;
    TAKE(memory, starts, self->count + 2);
    TAKE(memory, members, length);
    memset(starts, 0, (size_t)(self->count + 2) * sizeof *starts);
    for (int32_t i = 0; i < length; i++)
        starts[self->owners[i] + 2]++;
    for (int32_t i = 0; i < self->count; i++)
        starts[i + 2] += starts[i + 1];
    for (int32_t i = length - 1; i >= 0; i--)
        members[starts[self->owners[i] + 1]++] = &self->gates[i];
    for (int32_t i = 0; i < self->count; i++) {
        const gate *block = &self->blocks[i];
        double *slopes = self->adjoint.slopes[i];
        if (slopes && block->kind == NMC_OP_MATRIX)
            TRY(unfuse(self, block, slopes, members + starts[i], starts[i + 1] - starts[i],
                       gradient));
        else if (slopes)
            gradient[block->slot] += *slopes;
    }
    return NMC_OK;
}

static nmc_status run_points(gradient_run *self, const nmc_plan *plan, const double *rows,
                             size_t points, size_t columns, double *values, double *gradients)
{
    heap *memory = self->state.heap;
    ALLOCATE(memory, self->state.values, plan->string_count);
    ALLOCATE(memory, self->observable.vector, dimension(self->state.qubits));
    for (size_t i = 0; i < points; i++) {
        arena scratch = {.heap = memory};
        TRY(prepare(self, plan, rows + i * columns, &scratch));
        TRY(go_back(self, &scratch));
        values[i] += self->observable.filled ? self->observable.vector[0] : 0;
        TRY(collect(self, plan->length, &scratch, gradients + i * columns));
        arena_release(&scratch);
        report_progress(self->state.resources, (double)(i + 1) / (double)points);
    }
    return NMC_OK;
}

nmc_status nmc_dense_gradient(const nmc_plan *plan, const double *weights, const double *rows,
                              size_t points, size_t columns, const nmc_resources *resources,
                              double *values, double *gradients)
{
    if (plan->qubits > MAX_DENSE_QUBITS)
        return NMC_OVER_MEMORY;
    heap memory;
    thread_pool workers;
    heap_init(&memory, resources->max_memory);
    thread_pool_init(&workers, resources);
    gradient_run self = {.state = {.heap = &memory,
                                   .threads = &workers,
                                   .resources = resources,
                                   .kernels = &kernels_for(resources->isa)->dense,
                                   .qubits = MAX(plan->qubits, MIN_DENSE_QUBITS)}};
    self.observable = self.state;
    self.state.reports_progress = points == 1;
    self.adjoint = (dense_adjoint){.observable = &self.observable, .weights = weights};
    nmc_status status = run_points(&self, plan, rows, points, columns, values, gradients);
    thread_pool_destroy(&workers);
    heap_destroy(&memory);
    return status;
}
