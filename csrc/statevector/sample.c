/* Draws basis states with their probabilities, in two steps. A bucket is the states that agree on
 * the upper half of the qubits. One pass weighs all the buckets, and each shot picks one. Only the
 * buckets that were picked are read again, for the lower half.
 *
 * States are taken in the order of the qubits, wherever those lie in memory, and one thread adds up
 * each bucket in a fixed order. So neither the layout nor the threads decide a shot. */
#include "statevector/sweeps.h"
#include "support/random.h"

enum {
    MAX_LANES = 1 << MAX_LANE_BITS,
    TASK_BITS = 16, /* a task reads about 2^this amplitudes */
    SHORT_SUM = 32, /* so many squares are added in the vector's own precision */
    POLLED_SHOTS = 1 << 16
};

/* The upper or the lower qubits that have a position. An index has a bit for each, in order. */
typedef struct {
    int count;
    bits positions;
    int8_t bit_at[MAX_QUBITS]; /* by position */
} half;

typedef struct {
    const nmc_vector *vector;
    const nmc_shots *shots;
    workers workers;
    half upper, lower;
    int task_bits;
    double *totals;   /* by bucket: its weight, and later the sum of the weights up to it */
    size_t *offsets;  /* by lower index: where its real part is, in reals from the bucket's start */
    uint32_t *starts; /* by bucket: where its shots are in `order` */
    uint32_t *order;  /* the shots, by bucket */
    uint32_t *picks[2]; /* by shot: its lower and its upper index */
} sampling;

static size_t index_at(const half *self, bits positions)
{
    size_t index = 0;
    EACH_BIT (position, positions)
        index |= BIT(self->bit_at[position]);
    return index;
}

static size_t offset_at(const nmc_vector *vector, bits positions)
{
    return 2 * positions - (positions & (BIT(vector->lane_bits) - 1));
}

/* Adds to `sums` the squares of the reals of the chunks at `start` plus each subset of `set`. */
#define DEFINE_ADD_SQUARES(name, real)                                                             \
    NMC_INLINE void name(const nmc_vector *vector, bits start, bits set, int registers,            \
                         double *sums)                                                             \
    {                                                                                              \
        typedef real some __attribute__((vector_size(16)));                                        \
        const int width = 16 / sizeof(real);                                                       \
        const real gain = (real)vector->gain;                                                      \
        bits subset = 0;                                                                           \
        do {                                                                                       \
            some partial[8] = {{0}};                                                               \
            int left = SHORT_SUM;                                                                  \
            do {                                                                                   \
                const some *from =                                                                 \
                    (const some *)((const real *)vector->data + 2 * (start | subset));             \
                for (int i = 0; i < registers; i++)                                                \
                    partial[i] += (gain * from[i]) * (gain * from[i]);                             \
            } while ((subset = next_subset(subset, set)) && --left);                               \
            for (int i = 0; i < registers * width; i++)                                            \
                sums[i] += partial[i / width][i % width];                                          \
        } while (subset);                                                                          \
    }
DEFINE_ADD_SQUARES(add_single_squares, float)
DEFINE_ADD_SQUARES(add_double_squares, double)

NMC_INLINE void add_squares(const nmc_vector *vector, bits start, bits set, int registers,
                            double *sums)
{
    if (vector->shape.is_double)
        add_double_squares(vector, start, set, registers, sums);
    else
        add_single_squares(vector, start, set, registers, sums);
}

/* Buckets that differ only within the lanes are weighed together. */
static nmc_status weigh_buckets(void *context, size_t task, int worker)
{
    (void)worker;
    sampling *self = context;
    const nmc_vector *vector = self->vector;
    const bits lanes = BIT(vector->lane_bits), outer = self->upper.positions & -lanes;
    const bits inner = self->lower.positions & -lanes;
    size_t bucket_in[MAX_LANES];
    for (bits lane = 0; lane < lanes; lane++)
        bucket_in[lane] = index_at(&self->upper, lane & self->upper.positions);
    const unsigned mode = flush_denormals();
    bits start = nth_subset(task << self->task_bits, outer);
    for (size_t left = BIT(self->task_bits); left--; start = next_subset(start, outer)) {
        double sums[2 * MAX_LANES] = {0}, *totals = self->totals + index_at(&self->upper, start);
        /* With a constant count of registers, the sums stay in them. */
        if (vector->chunk_bytes == 32)
            add_squares(vector, start, inner, 2, sums);
        else if (vector->chunk_bytes == 64)
            add_squares(vector, start, inner, 4, sums);
        else
            add_squares(vector, start, inner, 8, sums);
        for (bits lane = 0; lane < lanes; lane++)
            totals[bucket_in[lane]] += sums[lane] + sums[lanes + lane];
    }
    restore_denormals(mode);
    return NMC_OK;
}

/* The first of 2^size_bits ascending sums to exceed this fraction of the last. A state with no
 * weight is never picked. */
static uint32_t pick(const double *sums, int size_bits, double fraction)
{
    const double target = fraction * sums[BIT(size_bits) - 1];
    size_t index = 0;
    for (size_t step = BIT(size_bits) / 2; step; step /= 2)
        index += step & -(size_t)(sums[index + step - 1] <= target); /* a branch would mispredict */
    return (uint32_t)index;
}

/* Picks each shot's bucket, and sorts the shots by it. */
static nmc_status pick_buckets(sampling *self)
{
    const nmc_shots *shots = self->shots;
    const size_t buckets = BIT(self->upper.count);
    for (size_t i = 1; i < buckets; i++)
        self->totals[i] += self->totals[i - 1];
    if (!isnormal(self->totals[buckets - 1]))
        return NMC_BAD_ARGUMENT;
    for (uint32_t shot = 0; shot < shots->shots; shot++) {
        if (shot % POLLED_SHOTS == POLLED_SHOTS - 1)
            TRY(nmc_poll(self->workers.pool.halt));
        const double fraction = random_fraction(shots->seed, 2 * (uint64_t)shot);
        self->starts[self->picks[1][shot] = pick(self->totals, self->upper.count, fraction)]++;
    }
    for (size_t i = 1; i <= buckets; i++)
        self->starts[i] += self->starts[i - 1];
    for (uint32_t shot = shots->shots; shot--;)
        self->order[--self->starts[self->picks[1][shot]]] = shot;
    return NMC_OK;
}

static void add_up_bucket(const sampling *self, bits start, double *sums)
{
    const nmc_vector *vector = self->vector;
    const size_t lanes = BIT(vector->lane_bits), first = offset_at(vector, start);
    const double *doubles = vector->data;
    const float *singles = vector->data;
    double sum = 0;
    for (size_t i = 0; i < BIT(self->lower.count); i++) {
        const size_t at = first + self->offsets[i];
        const double re = vector->shape.is_double ? doubles[at] : singles[at];
        const double im = vector->shape.is_double ? doubles[at + lanes] : singles[at + lanes];
        sums[i] = sum += re * re + im * im;
    }
}

/* Buckets are visited in the order of memory, as neighbours there share cache lines. */
static nmc_status pick_within_buckets(void *context, size_t task, int worker)
{
    sampling *self = context;
    const bits outer = self->upper.positions;
    char *buffer;
    TRY(workers_buffer(&self->workers, worker, sizeof(double) << self->lower.count, &buffer));
    double *sums = (double *)(void *)buffer;
    bits start = nth_subset(task << self->task_bits, outer);
    for (size_t left = BIT(self->task_bits); left--; start = next_subset(start, outer)) {
        const uint32_t *range = self->starts + index_at(&self->upper, start);
        if (range[0] < range[1])
            add_up_bucket(self, start, sums);
        for (uint32_t i = range[0]; i < range[1]; i++) {
            const uint64_t shot = self->order[i];
            const double fraction = random_fraction(self->shots->seed, 2 * shot + 1);
            self->picks[0][shot] = pick(sums, self->lower.count, fraction);
        }
    }
    return NMC_OK;
}

/* Runs a task for each few subsets of these positions, so that it reads enough amplitudes. */
static nmc_status for_each_subset(sampling *self, bits positions, thread_pool_task task)
{
    const int count = count_bits(positions),
              beyond = count_bits(self->vector->occupied) - TASK_BITS;
    self->task_bits = beyond < 0 ? count : beyond < count ? count - beyond : 0;
    return thread_pool_run(&self->workers.pool, BIT(count - self->task_bits), task, self);
}

static nmc_status write_bits(const sampling *self)
{
    const size_t shots = self->shots->shots;
    for (int32_t i = 0; i < self->shots->count; i++) {
        const int position = self->vector->position[self->shots->qubits[i]];
        const int is_upper = position != ABSENT && self->upper.positions & BIT(position);
        const half *own = is_upper ? &self->upper : &self->lower;
        const uint32_t mask = position == ABSENT ? 0 : (uint32_t)BIT(own->bit_at[position]);
        const uint32_t *restrict picks = self->picks[is_upper];
        uint8_t *restrict row = self->shots->bits + (size_t)i * shots;
        for (size_t shot = 0; shot < shots; shot++)
            row[shot] = (picks[shot] & mask) != 0;
        TRY(nmc_poll(self->workers.pool.halt));
    }
    return NMC_OK;
}

static nmc_status sample(sampling *self)
{
    const nmc_vector *vector = self->vector;
    heap *memory = self->workers.memory;
    self->upper = self->lower = (half){0};
    ALLOCATE_ZEROS(memory, self->offsets, BIT(vector->shape.qubits / 2));
    for (int qubit = 0; qubit < vector->width; qubit++) {
        const int position = vector->position[qubit];
        if (position == ABSENT)
            continue;
        half *own = qubit < vector->shape.qubits / 2 ? &self->lower : &self->upper;
        for (size_t i = 0, size = BIT(own->count); own == &self->lower && i < size; i++)
            self->offsets[size + i] = self->offsets[i] + offset_at(vector, BIT(position));
        own->positions |= BIT(position);
        own->bit_at[position] = (int8_t)own->count++;
    }
    const size_t shots = self->shots->shots;
    ALLOCATE_ZEROS(memory, self->totals, BIT(self->upper.count));
    ALLOCATE_ZEROS(memory, self->starts, BIT(self->upper.count) + 1);
    ALLOCATE(memory, self->order, 3 * shots);
    self->picks[0] = self->order + shots, self->picks[1] = self->order + 2 * shots;
    TRY(for_each_subset(self, self->upper.positions & -BIT(vector->lane_bits), weigh_buckets));
    TRY(pick_buckets(self));
    TRY(for_each_subset(self, self->upper.positions, pick_within_buckets));
    return write_bits(self);
}

nmc_status nmc_vector_sample(const nmc_vector *vector, const nmc_shots *shots,
                             const nmc_resources *resources)
{
    if (!vector->data)
        return NMC_BAD_ARGUMENT;
    for (int32_t i = 0; i < shots->count; i++)
        if (shots->qubits[i] < 0 || shots->qubits[i] >= vector->shape.qubits)
            return NMC_BAD_ARGUMENT;
    heap memory;
    heap_init(&memory, resources->max_memory);
    sampling self;
    self.vector = vector, self.shots = shots;
    workers_init(&self.workers, &memory, resources);
    const nmc_status status = sample(&self);
    thread_pool_destroy(&self.workers.pool);
    heap_destroy(&memory);
    return status;
}
