#include "markov/population.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LOG_BUCKETS_PER_PARTICLE = 3, LEAST_CAPACITY = 8, MOST_CAPACITY = 1 << 28 };

static uint32_t stride_for(uint32_t num_qubits) { return 1 + (num_qubits + 15) / 16; }

/* A record, its saved copy and its links; twice, since an array and its successor may coexist. */
size_t nmc_markov_particle_bytes(uint32_t num_qubits)
{
    return 2 * (2 * sizeof(uint64_t) * stride_for(num_qubits) +
                sizeof(uint32_t) * (2 + (1 << LOG_BUCKETS_PER_PARTICLE)));
}

nmc_status nmc_population_create(population *all, uint32_t num_qubits, size_t max_bytes)
{
    *all = (population){
        .stride = stride_for(num_qubits),
        .max_particles = max_bytes / nmc_markov_particle_bytes(num_qubits),
        .keys = calloc((size_t)num_qubits + 1, sizeof(uint64_t)),
    };
    if (!all->keys)
        return NMC_NO_MEMORY;
    uint64_t stream = 0;
    for (uint32_t qubit = 0; qubit < num_qubits; qubit++)
        all->keys[qubit] = random_seed(&stream) << 1;
    return NMC_OK;
}

void nmc_population_free(population *all)
{
    free(all->records);
    free(all->saved);
    free(all->keys);
    free(all->next);
    free(all->previous);
}

void nmc_population_clear(population *all, uint64_t stream)
{
    all->count = all->capacity = 0;
    all->events = 0;
    all->stream = stream;
}

/* Makes room for `count` particles. The lists are stale if the capacity changed. */
static nmc_status reserve(population *all, size_t count)
{
    if (count < all->capacity)
        return NMC_OK;
    size_t capacity = LEAST_CAPACITY;
    while (capacity <= count)
        capacity *= 2;
    if (capacity > all->max_particles || capacity > MOST_CAPACITY)
        return NMC_OVER_MEMORY;
    size_t num_buckets = capacity << LOG_BUCKETS_PER_PARTICLE;
    if (capacity > all->allocated) {
        free(all->next);
        free(all->previous);
        all->next = malloc((capacity + num_buckets) * sizeof(uint32_t));
        all->previous = malloc(capacity * sizeof(uint32_t));
        uint64_t *records = realloc(all->records, capacity * all->stride * sizeof(uint64_t));
        if (records)
            all->records = records;
        if (!records || !all->next || !all->previous)
            return NMC_NO_MEMORY;
        all->allocated = (uint32_t)capacity;
    }
    all->capacity = (uint32_t)capacity;
    all->shift = 64 - (uint32_t)__builtin_ctzll(num_buckets);
    return NMC_OK;
}

NMC_INLINE uint64_t *record_of(const population *all, uint32_t particle)
{
    return all->records + (size_t)particle * all->stride;
}

NMC_INLINE uint32_t state_of(const uint64_t *record, uint32_t qubit)
{
    return record[1 + qubit / 16] >> qubit % 16 * 4 & 15;
}

NMC_INLINE void add_to_state(const population *all, uint64_t *record, uint32_t qubit,
                             uint64_t change)
{
    record[0] += change * all->keys[qubit];
    record[1 + qubit / 16] += change << qubit % 16 * 4;
}

NMC_INLINE void set_outcome(const population *all, uint64_t *record, site at, uint64_t outcome)
{
    uint64_t a = state_of(record, at.a), b = state_of(record, at.b);
    add_to_state(all, record, at.a, (outcome & 15) - a);
    add_to_state(all, record, at.b, at.a == at.b ? 0 : (outcome >> 4) - b);
}

NMC_INLINE void copy_record(const population *all, uint32_t to, uint32_t from)
{
    for (uint32_t word = 0; word < all->stride; word++)
        record_of(all, to)[word] = record_of(all, from)[word];
}

/* The two signs of one configuration have adjacent buckets. */
NMC_INLINE uint32_t bucket_of(const population *all, uint64_t hash)
{
    return all->capacity + (uint32_t)(hash >> all->shift ^ (hash & 1));
}

NMC_INLINE void enlist(population *all, uint32_t particle)
{
    uint32_t bucket = bucket_of(all, *record_of(all, particle)), follower = all->next[bucket];
    all->next[particle] = follower;
    all->previous[follower] = particle;
    all->next[bucket] = particle;
    all->previous[particle] = bucket;
}

NMC_INLINE void delist(population *all, uint32_t particle)
{
    uint32_t before = all->previous[particle], after = all->next[particle];
    all->next[before] = after;
    all->previous[after] = before;
}

/* Takes a particle's opposite off its list, or if there is none, lists the particle. */
NMC_INLINE uint32_t meet(population *all, uint32_t particle)
{
    const uint64_t *record = record_of(all, particle);
    uint64_t wanted = record[0] ^ 1;
    for (uint32_t other = all->next[bucket_of(all, wanted)]; other; other = all->next[other]) {
        const uint64_t *candidate = record_of(all, other);
        if (candidate[0] == wanted &&
            !memcmp(candidate + 1, record + 1, (all->stride - 1) * sizeof *record)) {
            delist(all, other);
            return other;
        }
    }
    enlist(all, particle);
    return 0;
}

/* Gives the number of an unlisted particle to the listed particle `last`. */
NMC_INLINE void fill_gap(population *all, uint32_t gap, uint32_t last)
{
    if (gap == last)
        return;
    delist(all, last);
    copy_record(all, gap, last);
    enlist(all, gap);
}

/* Lists a particle that has just arrived, or annihilates it. */
NMC_INLINE void settle(population *all, uint32_t particle)
{
    uint32_t other = meet(all, particle);
    if (other) {
        fill_gap(all, other > particle ? other : particle, all->count--);
        fill_gap(all, other > particle ? particle : other, all->count--);
    }
}

/* Builds the lists afresh, and annihilates every pair. */
static nmc_status annihilate(population *all, pacer *clock)
{
    uint32_t count = all->count;
    memset(all->next + all->capacity, 0,
           ((size_t)all->capacity << LOG_BUCKETS_PER_PARTICLE) * sizeof(uint32_t));
    all->count = 0;
    nmc_status status = NMC_OK;
    for (uint32_t particle = 1; !status && particle <= count; particle++) {
        copy_record(all, ++all->count, particle);
        settle(all, all->count);
        status = pace(clock, 1);
    }
    return status;
}

nmc_status nmc_population_add(population *all, const lanes *group, uint32_t num_qubits)
{
    nmc_status status = reserve(all, (size_t)all->count + group->used);
    for (uint32_t lane = 0; !status && lane < group->used; lane++) {
        uint64_t *record = memset(record_of(all, ++all->count), 0, all->stride * sizeof *record);
        for (uint32_t qubit = 0; qubit < num_qubits; qubit++)
            add_to_state(all, record, qubit, group->states[qubit][lane]);
    }
    return status;
}

void nmc_population_unpack(const population *all, const nmc_markov_chain *chain, uint32_t first,
                           lanes *group, int8_t *signs)
{
    memset(signs, 0, LANES * sizeof *signs);
    for (uint32_t lane = 0; lane < LANES && first + lane < all->count; lane++) {
        const uint64_t *record = record_of(all, first + lane + 1);
        signs[lane] = (int8_t)(1 - 2 * (int)(record[0] & 1));
        for (uint32_t i = 0; i < chain->num_observed; i++)
            group->states[chain->observed[i]][lane] = (uint8_t)state_of(record, chain->observed[i]);
    }
}

nmc_status nmc_population_save(population *all)
{
    if (all->saved_allocated < all->capacity) {
        free(all->saved);
        if (!(all->saved = malloc((size_t)all->capacity * all->stride * sizeof(uint64_t))))
            return NMC_NO_MEMORY;
        all->saved_allocated = all->capacity;
    }
    all->saved_count = all->count;
    memcpy(all->saved, record_of(all, 1), (size_t)all->count * all->stride * sizeof(uint64_t));
    return NMC_OK;
}

void nmc_population_restore(population *all)
{
    all->count = all->saved_count;
    memcpy(record_of(all, 1), all->saved, (size_t)all->count * all->stride * sizeof(uint64_t));
}

NMC_INLINE uint32_t row_of(const table_store *tables, const uint64_t *record, site at)
{
    return state_of(record, at.a) + tables->num_states * state_of(record, at.b);
}

NMC_INLINE uint8_t draw(population *all, const table_store *tables, site at, uint32_t row)
{
    return table_draw(tables, at, row, (uint16_t)random_next(&all->stream), &all->stream);
}

/* A column whose negative entries sum to -v sends out v pairs on average, beside the particle
 * itself. So the number of particles less that of antiparticles never changes. */
static nmc_status spawn_pairs(population *all, const table_store *tables, site at,
                              const matrix_part *negative, uint32_t parent, uint32_t row)
{
    double pairs = negative->sums[row] + unit_interval(random_next(&all->stream));
    if (pairs < 1)
        return NMC_OK;
    nmc_status status = reserve(all, all->count + 2 * (size_t)fmin(pairs, MOST_CAPACITY));
    for (; !status && pairs >= 1; pairs--)
        for (uint64_t opposite = 0; opposite < 2; opposite++) {
            copy_record(all, ++all->count, parent);
            uint64_t *child = record_of(all, all->count);
            child[0] ^= opposite;
            set_outcome(all, child, at, draw(all, tables, opposite ? negative->place : at, row));
        }
    return status;
}

nmc_status nmc_population_gates(population *all, const table_store *tables, const layer *gates,
                                pacer *clock)
{
    nmc_status status = NMC_OK;
    for (uint32_t i = 0; !status && i < gates->count; i++) {
        site at = gates->sites[i];
        uint32_t count = all->count;
        for (uint32_t particle = 1; !status && particle <= count; particle++) {
            uint32_t row = row_of(tables, record_of(all, particle), at);
            if (gates->negatives[i])
                status = spawn_pairs(all, tables, at, gates->negatives[i], particle, row);
            set_outcome(all, record_of(all, particle), at, draw(all, tables, at, row));
            status = status ? status : pace(clock, 1);
        }
        all->events += count;
        if (!status && all->count > count)
            status = annihilate(all, clock);
    }
    return status;
}

typedef struct {
    site at;
    uint32_t parent;
    uint8_t outcome;
} branching;

/* A negative rate leaves the parent in place, doubles it, and puts its opposite at the target. */
static nmc_status branch(population *all, branching due, pacer *clock)
{
    uint32_t capacity = all->capacity;
    nmc_status status = reserve(all, (size_t)all->count + 2);
    if (!status && all->capacity != capacity)
        status = annihilate(all, clock); /* finds no pair, so the numbers stay */
    if (status)
        return status;
    copy_record(all, ++all->count, due.parent);
    enlist(all, all->count);
    copy_record(all, ++all->count, due.parent);
    *record_of(all, all->count) ^= 1;
    set_outcome(all, record_of(all, all->count), due.at, due.outcome);
    settle(all, all->count);
    return NMC_OK;
}

/* Moves particles until the product of the events' uniform numbers falls below `limit`, or the
 * count changes, or a branching is due: then `parent` is set. Only a driven flow reads `now`. */
NMC_INLINE double hop(population *original, const table_store *store, const layer *rates,
                      int driven, double now, double limit, branching *due)
{
    /* Copies, which stores to the records and the lists cannot alias. */
    population all = *original;
    const table_store tables = *store;
    const layer flow = *rates;
    double product = 1;
    for (uint32_t count = all.count; all.count == count;) {
        uint64_t fraction;
        uint32_t particle = 1 + random_index(random_next(&all.stream), count, &fraction);
        if ((product *= unit_interval(fraction)) < limit)
            break;
        all.events++;
        /* The site depends on the high bits, and the outcome on the lowest. */
        uint64_t bits = random_next(&all.stream), *record = record_of(&all, particle);
        uint32_t index = alias_draw(flow.schedule, flow.count, bits);
        site at = flow.sites[index];
        if (driven && !site_at_time(&flow, index, now - log(product) / (count * flow.rate),
                                    &all.stream, &at))
            continue;
        uint32_t a = state_of(record, at.a), b = state_of(record, at.b);
        uint8_t outcome =
            table_draw(&tables, at, a + tables.num_states * b, (uint16_t)bits, &all.stream);
        if (__builtin_expect(!flow.negatives[index], 1)) {
            delist(&all, particle);
            set_outcome(&all, record, at, outcome);
            settle(&all, particle);
        } else if (outcome != (b << 4 | a)) {
            *due = (branching){at, particle, outcome};
            break;
        }
    }
    original->count = all.count;
    original->stream = all.stream;
    original->events = all.events;
    return product;
}

/* Events come at the rate count * flow->rate. The sum of their exponential waits is kept as a
 * product of uniform numbers, so that a logarithm is due only when the count changes. */
nmc_status nmc_population_flow(population *all, const table_store *tables, const layer *flow,
                               double start, double time, pacer *clock)
{
    const double longest_wait = 512; /* in events; its exponential must not underflow */
    double left = time * flow->rate; /* events still due to each particle */
    nmc_status status = annihilate(all, clock);
    while (!status && left > 0) {
        uint64_t events = all->events;
        double count = all->count, span = fmin(left, longest_wait / count);
        branching due = {0};
        double limit = exp(-span * count);
        double product =
            flow->drives ? hop(all, tables, flow, 1, start + time - left / flow->rate, limit, &due)
                         : hop(all, tables, flow, 0, 0, limit, &due);
        left -= product < limit ? span : -log(product) / count;
        status = due.parent ? branch(all, due, clock) : NMC_OK;
        status = status ? status : pace(clock, all->events - events + 1);
    }
    return status;
}
