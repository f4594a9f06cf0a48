#include "basis.h"

#include <math.h>

#define TAG(key) ((key) & ~(uint64_t)UINT32_MAX)

static nmc_status reserve(basis *self, size_t count, size_t words)
{
    heap *memory = &self->run->heap;
    if (count > INT32_MAX)
        return NMC_OVER_MEMORY;
    if (count > self->capacity || words != self->words) {
        size_t capacity = count > self->capacity ? count + count / 4 + 64 : self->capacity;
        uint64_t *records;
        ALLOCATE(memory, records, capacity * (words + 1));
        for (size_t i = 0; i < self->count; i++)
            copy_row(records + i * (words + 1), words + 1, basis_record(self, i), self->words + 1);
        heap_release(memory, self->records);
        self->records = records;
        self->words = words;
        self->capacity = capacity;
        RESIZE(memory, self->weights, self->count, capacity);
        RESIZE(memory, self->expected, self->count, capacity);
        RESIZE(memory, self->depths, self->count, capacity);
    }
    return NMC_OK;
}

static nmc_status index_strings(basis *self, size_t room)
{
    enum { AHEAD = 16 };
    heap_release(&self->run->heap, self->table);
    self->table = NULL;
    self->table_bits = 64 - __builtin_clzll(2 * room + 15);
    size_t mask = ((size_t)1 << self->table_bits) - 1;
    ALLOCATE_ZEROS(&self->run->heap, self->table, mask + 1);
    for (size_t i = 0; i < self->count; i++) {
        uint64_t key = *basis_record(self, i),
                 coming = *basis_record(self, MIN(i + AHEAD, self->count - 1));
        __builtin_prefetch(&self->table[table_slot(coming, self->table_bits)], 1);
        size_t slot = table_slot(key, self->table_bits);
        while (self->table[slot])
            slot = (slot + 1) & mask;
        self->table[slot] = TAG(key) | (i + 1);
        if (i % (1 << 20) == 0)
            TRY(nmc_poll(self->run->resources->halt));
    }
    return NMC_OK;
}

static size_t words_of(const transition *t)
{
    size_t words = 0;
    for (size_t i = 0; i < t->row.count; i++)
        words = MAX(words, t->row.pieces[i].word + 1);
    return words;
}

/* The slot that holds the transition's target, or the empty one where it would go. */
static inline uint64_t *find_target(const basis *self, const uint64_t *from, const transition *t,
                                    uint64_t *row)
{
    uint64_t key = from[0] ^ t->key;
    size_t mask = ((size_t)1 << self->table_bits) - 1, slot = table_slot(key, self->table_bits);
    for (; self->table[slot]; slot = (slot + 1) & mask)
        if (TAG(self->table[slot]) == TAG(key) && words_of(t) <= self->words) {
            copy_row(row, self->words, from + 1, self->words);
            toggle_row(row, t->row);
            if (same_row(row, basis_record(self, (uint32_t)self->table[slot] - 1) + 1, self->words))
                break;
        }
    return &self->table[slot];
}

static void prefetch_target(const basis *self, const uint64_t *from, const transition *t)
{
    __builtin_prefetch(&self->table[table_slot(from[0] ^ t->key, self->table_bits)]);
}

nmc_status basis_load(basis *self, population *strings, arena *memory)
{
    for (int worker = 0; worker < self->run->threads.size; worker++) {
        /* With a cache line to spare, so that no two threads write to one. */
        TAKE(memory, self->scratch[worker].listed, self->generator.most + 16);
        TAKE(memory, self->scratch[worker].row, self->run->full_words + 8);
    }
    TAKE(memory, self->part_norms, 2 * self->generator.parts.count);
    size_t words = strings->words;
    while (words > 1 && !strings->support[words - 1])
        words--;
    TRY(reserve(self, strings->particles.count + 1, words));
    for (page *p = strings->particles.first; p; p = p->next)
        for (size_t i = 0; i < p->count; i++) {
            const particle *from = particle_at(p, i, strings->words);
            uint64_t *record = basis_record(self, self->count);
            record[0] = from->key;
            copy_row(record + 1, words, from->row, words);
            self->weights[self->count++] = from->weight;
        }
    release_chain(&self->run->shards->cache, &strings->particles);
    heap_release(&self->run->heap, strings->support);
    return index_strings(self, self->count);
}

nmc_status basis_store(const basis *self, population *strings)
{
    TRY(open_population(self->run, strings, self->words));
    for (size_t i = 0; i < self->count; i++)
        if (self->weights[i] != 0)
            TRY(add_particle(strings, &self->run->shards->cache, self->weights[i],
                             *basis_record(self, i), basis_record(self, i) + 1));
    return NMC_OK;
}

void basis_unlink(basis *self)
{
    for (size_t batch = 0; batch < self->batches; batch++)
        heap_release(&self->run->heap, self->edges[batch]);
    heap_release(&self->run->heap, self->edges);
    heap_release(&self->run->heap, self->vertices);
    self->edges = NULL;
    self->vertices = NULL;
    self->batches = 0;
    self->linked = 0;
}

void basis_release(basis *self)
{
    basis_unlink(self);
    void *blocks[] = {self->records, self->weights, self->expected, self->depths, self->table};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        heap_release(&self->run->heap, blocks[i]);
    for (int worker = 0; worker < self->run->threads.size; worker++)
        heap_release(&self->run->heap, self->scratch[worker].edges);
}

static nmc_status reach_target(basis *self, size_t i, const transition *t, float expected)
{
    TRY(reserve(self, self->count + 1, MAX(self->words, words_of(t))));
    if (3 * self->count > (size_t)2 << self->table_bits)
        TRY(index_strings(self, self->count + 1));
    uint64_t *from = basis_record(self, i), *slot = find_target(self, from, t, self->scratch->row);
    if (*slot) {
        float *known = &self->expected[(uint32_t)*slot - 1];
        *known = fmaxf(*known, expected);
        return NMC_OK;
    }
    uint64_t *record = basis_record(self, self->count);
    copy_row(record, self->words + 1, from, self->words + 1);
    toggle_row(record + 1, t->row);
    record[0] ^= t->key;
    self->weights[self->count] = 0;
    self->expected[self->count] = expected;
    self->depths[self->count] = (uint8_t)MIN(self->depths[i] + 1, 100);
    *slot = TAG(record[0]) | ++self->count;
    if (self->linked)
        basis_unlink(self);
    return NMC_OK;
}

/* While a set that began with `before` strings is being picked, and the first `expanded` of them
 * have added their targets. */
static nmc_status check_growth(const basis *self, size_t before, size_t expanded)
{
    const double work_a_string = 2000; /* in one step; low for a set that is still growing */
    double size = (double)self->count, steps = self->steps_left;
    if (size > self->run->allowance.most_particles)
        return NMC_GIVEN_UP;
    if (size < 1 << 20)
        return check_effort(self->run);
    double doublings = fmin(log2(size / (double)before), 2) * (steps - 1);
    if (self->count > 2 * expanded) {
        /* The set has grown to this size while the newest weights fell so far to the cut-off. */
        double to_fall = log2(self->expected[self->count - 1]);
        doublings += log2(size) * to_fall / fmax(-log2(self->run->cutoff) - to_fall, 1);
    }
    return is_hopeless(self->run, size * work_a_string * steps, doublings)
               ? NMC_OVER_TIME
               : check_effort(self->run);
}

/* Follows the Taylor series outward, by sizes alone, until it falls below the cut-off.
 * Sizes are in units of the cut-off. */
static nmc_status expand(basis *self, double time, double cutoff)
{
    uint32_t *listed = self->scratch->listed;
    size_t before = self->count;
    for (size_t i = 0; i < self->count; i++) {
        self->expected[i] = (float)fmin(fabs(self->weights[i]) / cutoff, 1e37);
        self->depths[i] = 0;
    }
    for (size_t i = 0; i < self->count; i++) {
        double flux = self->expected[i] * time / (self->depths[i] + 1), diagonal;
        if (i % 4096 == 0)
            TRY(check_growth(self, before, i));
        if (flux * self->generator.fastest < 1)
            continue;
        const uint64_t *from = basis_record(self, i);
        size_t count = list_transitions(&self->generator, from + 1, self->words, listed, &diagonal);
        for (size_t n = 0; n < count; n++)
            prefetch_target(self, from, &self->generator.transitions[listed[n]]);
        for (size_t n = 0; n < count; n++) {
            const transition *t = &self->generator.transitions[listed[n]];
            if (flux * fabs(t->rate) >= 1)
                TRY(reach_target(self, i, t, (float)(flux * fabs(t->rate))));
        }
        self->run->work += 40 * (double)count;
    }
    return NMC_OK;
}

nmc_status sample_basis(basis *self, sparse_state *state, const double *amounts, loss_kind kind)
{
    double total = 0;
    for (size_t i = 0; i < self->count; i++)
        total += amounts[i];
    if (!(total > 0))
        return NMC_OK;
    discard_set *discards = &state->discards;
    size_t count = discard_quota(self->run) / 4, next;
    double spacing = total / (double)count, left = spacing * draw_uniform(&discards->random);
    const int erases = kind == LOST_BY_ERASURES;
    state->lost.norm2 += erases ? 0 : total;
    TRY(add_discards(discards, &self->run->heap, count, &next));
    for (size_t i = 0; i < self->count; i++)
        for (left -= amounts[i]; left < 0 && next < discards->count; left += spacing) {
            discard *g = discard_at(discards, next++);
            *g = (discard){.amount = spacing,
                           .damping = 1,
                           .random = scramble(discards->random += GOLDEN),
                           .sample = erases ? ERASURES : BY_NORM2};
            copy_row(g->row, discards->words, basis_record(self, i) + 1, self->words);
            if (kind != LOST_ITSELF)
                jump_by_rate(&self->generator, g, discards->words, self->scratch->listed);
        }
    return NMC_OK;
}

static nmc_status prune(basis *self, sparse_state *state)
{
    size_t kept = 0;
    for (size_t i = 0; i < self->count; i++)
        kept += self->expected[i] >= 1;
    /* A few idle strings cost less than linking anew. */
    if (kept == self->count || (self->linked && 8 * kept > 7 * self->count))
        return NMC_OK;
    double *norms2;
    basis_unlink(self);
    ALLOCATE(&self->run->heap, norms2, self->count);
    for (size_t i = 0; i < self->count; i++) {
        double cut = self->expected[i] >= 1 ? 0 : self->weights[i];
        norms2[i] = cut * cut;
        state->lost.sum += fabs(cut);
    }
    TRY(sample_basis(self, state, norms2, LOST_ITSELF));
    heap_release(&self->run->heap, norms2);
    kept = 0;
    for (size_t i = 0; i < self->count; i++)
        if (self->expected[i] >= 1) {
            memmove(basis_record(self, kept), basis_record(self, i), 8 * (self->words + 1));
            self->weights[kept++] = self->weights[i];
        }
    self->count = kept;
    return index_strings(self, kept);
}

static nmc_status link_batch(void *context, size_t batch, int worker)
{
    basis *self = context;
    heap *memory = &self->run->heap;
    uint32_t *listed = self->scratch[worker].listed;
    size_t made = 0;
    for (size_t i = batch * BASIS_BATCH; i < MIN(self->count, (batch + 1) * BASIS_BATCH); i++) {
        const uint64_t *from = basis_record(self, i);
        vertex v = {0};
        size_t count =
            list_transitions(&self->generator, from + 1, self->words, listed, &v.diagonal);
        if (made + count > self->scratch[worker].capacity) {
            RESIZE(memory, self->scratch[worker].edges, made, 2 * (made + count));
            self->scratch[worker].capacity = 2 * (made + count);
        }
        for (size_t n = 0; n < count; n++)
            prefetch_target(self, from, &self->generator.transitions[listed[n]]);
        for (size_t n = 0; n < count; n++) {
            const transition *t = &self->generator.transitions[listed[n]];
            uint64_t found = *find_target(self, from, t, self->scratch[worker].row);
            double size = fabs(t->rate);
            if (found) {
                self->scratch[worker].edges[made + v.edges++] =
                    (edge){(uint32_t)found - 1, listed[n]};
            } else {
                /* A leak adds up in phase until its own turn nears one, or the flow ends. */
                v.leak_sum += size;
                v.leak_erased += t->erases ? (float)size : 0;
                v.leak_norm2 += MIN(size * size * self->duration, 0.5 * size);
            }
        }
        made += v.edges;
        self->vertices[i] = v;
    }
    ALLOCATE(memory, self->edges[batch], made);
    if (made)
        memcpy(self->edges[batch], self->scratch[worker].edges, made * sizeof(edge));
    return NMC_OK;
}

static void measure_parts(basis *self)
{
    const transition *transitions = self->generator.transitions;
    size_t count = (size_t)self->generator.parts.count;
    double *norms = self->part_norms, *sums = norms + count;
    memset(norms, 0, 2 * count * sizeof *norms);
    const edge *first = NULL;
    for (size_t i = 0; i < self->count; first += self->vertices[i++].edges) {
        first = i % BASIS_BATCH ? first : self->edges[i / BASIS_BATCH];
        sums[0] = fabs(self->vertices[i].diagonal);
        norms[0] = MAX(norms[0], sums[0]);
        for (const edge *e = first; e < first + self->vertices[i].edges; e++) {
            const transition *t = &transitions[e->transition];
            sums[t->part] += fabs(t->unit_rate);
            norms[t->part] = MAX(norms[t->part], sums[t->part]);
        }
        for (const edge *e = first; e < first + self->vertices[i].edges; e++)
            sums[transitions[e->transition].part] = 0;
    }
}

static nmc_status link_strings(basis *self)
{
    size_t batches = (self->count + BASIS_BATCH - 1) / BASIS_BATCH;
    ALLOCATE(&self->run->heap, self->vertices, self->count);
    ALLOCATE_ZEROS(&self->run->heap, self->edges, batches);
    self->batches = batches;
    TRY(thread_pool_run(&self->run->threads, batches, link_batch, self));
    self->norm = 0;
    self->edge_count = 0;
    const edge *e = NULL;
    for (size_t i = 0; i < self->count; i++) {
        const vertex *v = &self->vertices[i];
        double norm = fabs(v->diagonal);
        e = i % BASIS_BATCH ? e : self->edges[i / BASIS_BATCH];
        for (const edge *end = e + v->edges; e < end; e++)
            norm += fabs(self->generator.transitions[e->transition].rate);
        self->norm = MAX(self->norm, norm);
        self->edge_count += v->edges;
        self->run->work +=
            100 + 25 * (v->edges + v->leak_sum / MAX(self->generator.fastest, 1e-300));
    }
    if (self->generator.parts.count > 1)
        measure_parts(self);
    self->linked = 1;
    return NMC_OK;
}

nmc_status basis_adapt(basis *self, double time, sparse_state *state)
{
    TRY(expand(self, time, fmax(self->run->cutoff, 1e-30)));
    TRY(prune(self, state));
    self->run->peak_particles = MAX(self->run->peak_particles, self->count);
    return self->linked ? NMC_OK : link_strings(self);
}
