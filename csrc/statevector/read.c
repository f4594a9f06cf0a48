/* Reads many sums over pairs of amplitudes in few passes. A pass takes all those whose flipped
 * qubits fit in one tile. */
#include <stdlib.h>

#include "statevector/sweeps.h"

enum { POLLED_GROUPS = 256 };

typedef struct {
    const nmc_vector *vector;
    workers workers;
    tiling tiles;
    bits far;          /* the positions outside the tile that this pass flips */
    overlap *overlaps; /* of this pass, on slots */
    size_t count;
    double *sums; /* a row for each thread */
    size_t row;
} reading;

static int compare(const void *first, const void *second)
{
    const overlap *a = first, *b = second;
    bits left[] = {a->flips, a->mask, a->value, (bits)a->is_imaginary};
    bits right[] = {b->flips, b->mask, b->value, (bits)b->is_imaginary};
    for (int i = 0; i < 4; i++)
        if (left[i] != right[i])
            return left[i] < right[i] ? -1 : 1;
    return 0;
}

static nmc_status read_tile(void *context, size_t task, int worker)
{
    reading *self = context;
    const nmc_vector *vector = self->vector;
    size_t bytes = tile_bytes(vector, self->tiles.size);
    char *tile;
    TRY(workers_buffer(&self->workers, worker, 3 * bytes, &tile));
    char *partner = self->far ? tile + 2 * bytes : tile;
    bits start = nth_subset(task, self->tiles.outside);
    unsigned mode = flush_denormals();
    vector->kernels->gather(vector, &self->tiles, start, tile);
    if (self->far)
        vector->kernels->gather(vector, &self->tiles, start ^ self->far, partner);
    nmc_status status = NMC_OK;
    for (size_t first = 0, end = 0, groups = 1; end < self->count && !status; first = end) {
        while (end < self->count && !compare(self->overlaps + first, self->overlaps + end))
            end++;
        vector->kernels->overlaps(self->overlaps + first, end - first, self->tiles.size,
                                  task << self->tiles.size, tile, partner, tile + bytes,
                                  self->sums + self->row * (size_t)worker);
        if (groups++ % POLLED_GROUPS == 0)
            status = nmc_poll(self->workers.pool.halt);
    }
    restore_denormals(mode);
    return status;
}

static bits slots_at(const tiling *tiles, bits positions)
{
    bits slots = 0;
    EACH_BIT (position, positions)
        slots |= BIT(slot_at(tiles, (int)position));
    return slots;
}

/* Makes one pass, and keeps in the list the overlaps that are left for others. */
static nmc_status read_some(reading *self, overlap *left, size_t *count)
{
    const nmc_vector *vector = self->vector;
    int size = tile_bits_of(vector);
    bits inside = BIT(vector->run_bits) - 1;
    /* One that is too wide for any tile takes two, and leads the pass if it comes first. */
    for (size_t i = 0; i < *count; i++)
        if (count_bits(inside | left[i].flips) <= size)
            inside |= left[i].flips;
        else if (!i)
            break;
    inside |= nth_subset(BIT(size - count_bits(inside)) - 1, vector->occupied & ~inside);
    self->tiles = (tiling){count_bits(inside), inside, vector->occupied & ~inside, 0, 0, {0}};
    self->far = left->flips & ~inside;
    size_t kept = self->count = 0;
    for (size_t i = 0; i < *count; i++) {
        overlap next = left[i];
        if ((next.flips & ~inside) != self->far) {
            left[kept++] = next;
            continue;
        }
        bits *masks[] = {&next.flips, &next.mask, &next.value, &next.signs};
        for (int k = 0; k < 4; k++)
            *masks[k] = slots_at(&self->tiles, *masks[k]);
        self->overlaps[self->count++] = next;
    }
    *count = kept;
    size_t tiles = BIT(count_bits(self->tiles.outside));
    return thread_pool_run(&self->workers.pool, tiles, read_tile, self);
}

/* Whether all these qubits have a position. */
static int to_positions(const nmc_vector *vector, bits qubits, bits *positions)
{
    *positions = 0;
    EACH_BIT (qubit, qubits)
        *positions |= vector->position[qubit] == ABSENT ? 0 : BIT(vector->position[qubit]);
    return count_bits(*positions) == count_bits(qubits);
}

/* The factor that takes the overlap's sum to the term's value. */
static double to_overlap(const nmc_vector *vector, const nmc_vector_term *term, overlap *sum)
{
    int is_possible = to_positions(vector, term->flips, &sum->flips);
    is_possible &= to_positions(vector, term->value, &sum->value);
    to_positions(vector, term->mask, &sum->mask);
    to_positions(vector, term->signs, &sum->signs);
    sum->is_imaginary = term->quarters & 1;
    double factor = !is_possible ? 0 : (term->quarters + 1) & 2 ? -1 : 1;
    /* The amplitudes i and i ^ flips of a Hermitian term give the same, so half of them will do. */
    if (sum->flips >> vector->lane_bits && !(sum->flips & sum->mask) &&
        (count_bits(sum->flips & sum->signs) + term->quarters) % 2 == 0) {
        sum->mask |= BIT(vector->lane_bits + lowest_bit(sum->flips >> vector->lane_bits));
        factor *= 2;
    }
    return factor;
}

static nmc_status read_all(reading *self, const nmc_vector_term *terms, size_t count,
                           double *values, double *log_norm)
{
    const nmc_vector *vector = self->vector;
    heap *memory = self->workers.memory;
    overlap *left;
    size_t tiles = BIT(count_bits(vector->occupied)) >> tile_bits_of(vector) | 1;
    size_t threads = (size_t)self->workers.pool.size, waiting = 1;
    threads = tiles < threads ? tiles : threads;
    self->row = count + 1;
    ALLOCATE(memory, left, self->row);
    ALLOCATE(memory, self->overlaps, self->row);
    ALLOCATE_ZEROS(memory, self->sums, self->row * threads);
    left[0] = (overlap){.number = (int32_t)count}; /* the norm */
    for (size_t i = 0; i < count; i++) {
        const nmc_vector_term *term = terms + i;
        if ((term->flips | term->signs | term->mask) >> vector->shape.qubits ||
            term->value & ~term->mask)
            return NMC_BAD_ARGUMENT;
        left[waiting].number = (int32_t)i;
        values[i] = to_overlap(vector, term, left + waiting);
        waiting += values[i] != 0;
    }
    qsort(left, waiting, sizeof *left, compare);
    while (waiting)
        TRY(read_some(self, left, &waiting));
    for (size_t i = self->row; i < self->row * threads; i++)
        self->sums[i % self->row] += self->sums[i];
    double norm = self->sums[count];
    for (size_t i = 0; i < count; i++)
        values[i] *= norm ? self->sums[i] / norm : 0;
    *log_norm = log2(norm) / 2 + vector->log_scale - log2(vector->gain);
    return NMC_OK;
}

nmc_status nmc_vector_read(const nmc_vector *vector, const nmc_vector_term *terms, size_t count,
                           const nmc_resources *resources, double *values, double *log_norm)
{
    if (!vector->data)
        return NMC_BAD_ARGUMENT;
    heap memory;
    heap_init(&memory, resources->max_memory);
    reading self;
    self.vector = vector;
    workers_init(&self.workers, &memory, resources);
    nmc_status status = read_all(&self, terms, count, values, log_norm);
    thread_pool_destroy(&self.workers.pool);
    heap_destroy(&memory);
    return status;
}
