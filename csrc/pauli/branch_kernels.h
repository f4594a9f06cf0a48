/* Branching and annihilation in a shard. Compiled once for each instruction set, and with the words
 * of a row as a constant where they are few.
 *
 * An orbit is treated exactly if any of its members has a move that reaches the cut-off, so weight
 * flows back to a large string from its small neighbours. Other strings only lose their branches.
 */
#include "scan_kernels.h"

/* Look-ups go in batches, in short loops without hard branches, so that cache misses overlap. */
enum { FIXED_WORDS = 4, BATCH = 256, PARTNERS = 2048, POLLED_ACTIVE = 1 << 14 };
#define ABSENT UINT32_MAX

/* A move with its first words spelled out, so that short rows stay in registers. */
typedef struct {
    uint64_t bits[FIXED_WORDS], key;
    const move *by;
} quick_move;

HELPER quick_move spell_out(const move *by)
{
    quick_move quick = {.key = by->key, .by = by};
    for (size_t i = 0; i < by->row.count; i++)
        if (by->row.pieces[i].word < FIXED_WORDS)
            quick.bits[by->row.pieces[i].word] = by->row.pieces[i].bits;
    return quick;
}

/* The phase of move · row. */
HELPER unsigned phase_of(const quick_move *m, const uint64_t *row)
{
    const sparse_row *by = &m->by->row;
    unsigned phase = m->by->phase;
    for (size_t i = 0; i < by->count; i++)
        phase += product_phase(by->pieces[i].bits, row[by->pieces[i].word]);
    return phase;
}

HELPER void write_product(const quick_move *m, const uint64_t *restrict row, size_t words,
                          uint64_t *restrict product)
{
    for (size_t w = 0; w < words; w++)
        product[w] = words <= FIXED_WORDS ? row[w] ^ m->bits[w] : row[w];
    if (words > FIXED_WORDS)
        toggle_row(product, m->by->row);
}

HELPER int is_product(const shard *self, const quick_move *m, size_t i, size_t j, size_t words)
{
    uint64_t fixed[FIXED_WORDS];
    uint64_t *product = words <= FIXED_WORDS ? fixed : self->rows + self->count * words;
    write_product(m, self->rows + i * words, words, product);
    return same_row(product, self->rows + j * words, words);
}

/* partners[n] = the particle that is move · particles[n], or ABSENT. */
HELPER void find_partners(const shard *self, const quick_move *m, const uint32_t *particles,
                          size_t count, size_t words, uint32_t *restrict partners)
{
    uint32_t slots[BATCH], unsure[BATCH], mask = (uint32_t)((UINT64_C(1) << self->table_bits) - 1);
    size_t pending = 0;
    for (size_t n = 0; n < count; n++) {
        slots[n] = (uint32_t)table_slot(self->keys[particles[n]] ^ m->key, self->table_bits);
        __builtin_prefetch(self->table + slots[n]);
        __builtin_prefetch(self->rows + particles[n] * words);
    }
    for (size_t n = 0; n < count; n++) {
        partners[n] = self->table[slots[n]] - 1;
        unsure[pending] = (uint32_t)n;
        pending += partners[n] != ABSENT;
    }
    while (pending) {
        size_t left = 0;
        for (size_t k = 0; k < pending; k++) {
            __builtin_prefetch(self->rows + partners[unsure[k]] * words);
            __builtin_prefetch(self->weights + partners[unsure[k]]);
        }
        for (size_t k = 0; k < pending; k++) {
            uint32_t n = unsure[left] = unsure[k];
            left += !is_product(self, m, particles[n], partners[n], words);
        }
        pending = 0;
        for (size_t k = 0; k < left; k++) {
            uint32_t n = unsure[pending] = unsure[k];
            slots[n] = (slots[n] + 1) & mask;
            partners[n] = self->table[slots[n]] - 1;
            pending += partners[n] != ABSENT;
        }
    }
}

/* Writes move · particle in the first free place. It stays if its weight is not zero. */
HELPER void bear(shard *self, const quick_move *m, size_t i, double weight, size_t words)
{
    write_product(m, self->rows + i * words, words, self->rows + self->count * words);
    self->keys[self->count] = self->keys[i] ^ m->key;
    self->weights[self->count] = weight;
    self->count += weight != 0;
}

/* Clears a particle's mark, and returns whether it was set. */
HELPER size_t unmark(uint64_t *marks, size_t index)
{
    uint64_t word = marks[index / BLOCK];
    marks[index / BLOCK] = word & ~(UINT64_C(1) << index % BLOCK);
    return word >> index % BLOCK & 1;
}

HELPER double only_if(int condition, double weight)
{
    uint64_t bits;
    memcpy(&bits, &weight, sizeof bits);
    bits &= -(uint64_t)condition;
    memcpy(&weight, &bits, sizeof bits);
    return weight;
}

HELPER double truncated(double weight, double cutoff, loss *lost)
{
    double cut = only_if(fabs(weight) < cutoff, weight);
    lost->sum += fabs(cut);
    lost->norm2 += cut * cut;
    return weight - cut;
}

HELPER void rotate_batch(shard *self, const step *s, const uint32_t *batch, size_t count,
                         double cutoff, size_t words, loss *lost)
{
    const quick_move m = spell_out(&s->moves[1]);
    const double cosine = s->diagonal[1], sines[2] = {s->sine, -s->sine};
    uint32_t partners[BATCH], lone[BATCH], paired[BATCH];
    size_t lones = 0, pairs = 0;
    find_partners(self, &m, batch, count, words, partners);
    for (size_t n = 0; n < count; n++) {
        size_t found = partners[n] != ABSENT, fresh = unmark(self->touched, batch[n]);
        unmark(self->touched, found ? partners[n] : batch[n]);
        lone[lones] = batch[n];
        paired[pairs] = (uint32_t)n;
        lones += !found;
        pairs += found & fresh;
    }
    for (size_t k = 0; k < lones; k++) {
        size_t i = lone[k];
        double own = self->weights[i], sine = sines[phase_of(&m, self->rows + i * words) >> 1 & 1];
        self->weights[i] = truncated(cosine * own, cutoff, lost);
        bear(self, &m, i, sine * own, words);
    }
    for (size_t k = 0; k < pairs; k++) {
        size_t i = batch[paired[k]], j = partners[paired[k]];
        double sine = sines[phase_of(&m, self->rows + i * words) >> 1 & 1];
        double own = self->weights[i], other = self->weights[j];
        self->weights[i] = truncated(cosine * own - sine * other, cutoff, lost);
        self->weights[j] = truncated(cosine * other + sine * own, cutoff, lost);
    }
}

/* One particle's orbit, as amplitudes of the strings that the gate sees. The first free place
 * stands in for absent members. */
HELPER void transform_orbit(shard *self, const step *s, const quick_move *moves, size_t size,
                            size_t i, size_t a, const uint32_t *partners, size_t stride,
                            double cutoff, size_t words, loss *lost)
{
    double signs[1 << MAX_PROBES], out[1 << MAX_PROBES];
    for (size_t m = 0; m < size; m++)
        out[m] = self->weights[i] * s->transfer[a * size + m];
    self->weights[self->count] = 0;
    for (size_t m = 1; m < size; m++) {
        size_t j = partners[m * stride], shift = s->moves[m].shift;
        signs[m] = sign_of(phase_of(&moves[m], self->rows + i * words) - product_phase(shift, a));
        double amplitude = signs[m] * self->weights[MIN(j, self->count)];
        const double *entries = s->transfer + (a ^ shift) * size;
        for (size_t k = 0; (size <= 4 || amplitude != 0) && k < size; k++)
            out[k] += amplitude * entries[k ^ m];
        unmark(self->touched, j != ABSENT ? j : i);
    }
    self->weights[i] = truncated(out[0], cutoff, lost);
    for (size_t m = 1; m < size; m++) {
        size_t j = partners[m * stride];
        double weight = truncated(signs[m] * out[m], cutoff, lost);
        self->weights[MIN(j, self->count)] = weight;
        bear(self, &moves[m], i, only_if(j == ABSENT, weight), words);
    }
}

HELPER void transform_batch(shard *self, const step *s, size_t blocks, size_t size,
                            const uint32_t *batch, size_t count, double cutoff, size_t words,
                            loss *lost)
{
    quick_move moves[1 << MAX_PROBES];
    uint32_t partners[PARTNERS], fresh[BATCH];
    size_t kept = 0;
    for (size_t n = 0; n < count; n++) {
        fresh[kept] = batch[n];
        kept += self->touched[batch[n] / BLOCK] >> batch[n] % BLOCK & 1;
    }
    for (size_t m = 1; kept && m < size; m++) {
        moves[m] = spell_out(&s->moves[m]);
        find_partners(self, &moves[m], fresh, kept, words, partners + m * kept);
    }
    for (size_t n = 0; n < kept; n++)
        if (unmark(self->touched, fresh[n]))
            transform_orbit(self, s, moves, size, fresh[n],
                            class_at(self->masks, blocks, s->probe_count, fresh[n]), partners + n,
                            kept, cutoff, words, lost);
}

/* One class at a time: its targets are distinct, and have the identity's class. */
HELPER nmc_status collapse_batch(shard *self, const step *s, size_t blocks, const uint32_t *batch,
                                 size_t count, size_t words)
{
    uint32_t partners[BATCH], sources[BATCH];
    for (const move *by = s->moves + 1; by < s->moves + ((size_t)1 << s->rank); by++) {
        const quick_move m = spell_out(by);
        double overlap = s->transfer[((size_t)by->shift << s->rank) + (size_t)(by - s->moves)];
        size_t kept = 0;
        for (size_t n = 0; overlap != 0 && n < count; n++) {
            sources[kept] = batch[n];
            kept += class_at(self->masks, blocks, s->probe_count, batch[n]) == by->shift;
        }
        TRY(shard_index(self));
        find_partners(self, &m, sources, kept, words, partners);
        for (size_t n = 0; n < kept; n++) {
            size_t i = sources[n];
            double weight =
                sign_of(phase_of(&m, self->rows + i * words)) * overlap * self->weights[i];
            self->weights[self->count] = 0;
            self->weights[MIN(partners[n], self->count)] += weight;
            bear(self, &m, i, only_if(partners[n] == ABSENT, weight), words);
        }
    }
    return NMC_OK;
}

/* The rarer steps, for rows of any length. */
KERNEL __attribute__((noinline)) nmc_status branch_rarely(shard *self, const step *s, size_t blocks,
                                                          const uint32_t *batch, size_t count,
                                                          double cutoff, loss *lost)
{
    if (s->kind == STEP_COLLAPSE)
        return collapse_batch(self, s, blocks, batch, count, self->words);
    transform_batch(self, s, blocks, (size_t)1 << s->rank, batch, count, cutoff, self->words, lost);
    return NMC_OK;
}

/* No orbit holds a particle that another bore, so the table is brought up to date once a step. */
HELPER nmc_status branch_active(shard *self, const step *s, const shard_job *job, size_t blocks,
                                size_t count, size_t words, loss *total)
{
    size_t size = (size_t)1 << s->rank, most = MIN(BATCH, PARTNERS / size);
    loss lost = {0, 0};
    if (count)
        TRY(shard_index(self));
    for (size_t first = 0; first < count; first += most) {
        const uint32_t batched = (uint32_t)MIN(count - first, most);
        if (first && first * size % POLLED_ACTIVE == 0)
            TRY(nmc_poll(job->halt));
        if (self->count + size * batched + 1 >= self->capacity)
            TRY(shard_reserve(self, self->count + size * batched + 1));
        const uint32_t *batch = self->active + first;
        if (s->kind == STEP_COLLAPSE || (s->kind == STEP_ORBIT && size != 4)) {
            loss rare = {0, 0};
            TRY(branch_rarely(self, s, blocks, batch, batched, job->cutoff, &rare));
            lost = (loss){lost.sum + rare.sum, lost.norm2 + rare.norm2};
            continue;
        }
        shard local = *self; /* which no store through its pointers can change */
        if (s->kind == STEP_ROTATION)
            rotate_batch(&local, s, batch, batched, job->cutoff, words, &lost);
        else
            transform_batch(&local, s, blocks, 4, batch, batched, job->cutoff, words, &lost);
        self->count = local.count;
    }
    *total = lost;
    return NMC_OK;
}

HELPER nmc_status take_step(shard *self, shard_job *job, int32_t index, size_t words)
{
    const step *s = &job->steps[index];
    update_planes(self);
    size_t blocks = (self->count + TILE - 1) / TILE * TILE_BLOCKS;
    job->work += 30 + (double)blocks * s->probe_count;
    if (s->kind == STEP_MIXTURE) {
        scale_by_mixture(self, s, blocks);
        return NMC_OK;
    }
    if (!mark_touched(self, s, blocks))
        return NMC_OK;
    job->work += 16 * (double)blocks;
    loss lost = {0, 0};
    if (s->kind != STEP_SCALE) {
        size_t count = active_pass(self, s, blocks);
        job->work +=
            (double)count * (double)(12 + words) * (s->kind == STEP_ORBIT ? 1 << s->rank : 1);
        TRY(branch_active(self, s, job, blocks, count, words, &lost));
    }
    if (s->kind == STEP_SCALE || s->kind == STEP_COLLAPSE) {
        /* Particles born in the last tile have no mask bits, so they scale as the identity: by 1.
         */
        scale_pass(self, s, blocks);
        return NMC_OK;
    }
    loss skipped = truncate_pass(self, s, blocks, job->cutoff);
    job->lost.sum += lost.sum + skipped.sum;
    job->lost.norm2 += lost.norm2 + skipped.norm2;
    size_t samples = count_samples(job, lost.norm2 + skipped.norm2);
    if (samples) {
        /* The marks that are left are the skipped particles. If they lost less, sample them all. */
        if (!(skipped.norm2 > lost.norm2))
            mark_touched(self, s, blocks);
        sample_dropped(self, job, index, blocks, samples);
    }
    return NMC_OK;
}

HELPER nmc_status advance_with(shard *self, shard_job *job, size_t words)
{
    TRY(shard_clear(self, words, job->particles.count));
    self->probed_words = job->probed_words;
    size_t count = 0, stored_words = job->stored_words;
    for (page *p = job->particles.first; p; p = p->next) {
        prefetch_page(p->next);
        for (size_t i = 0; i < p->count; i++, count++) {
            const particle *from = particle_at(p, i, stored_words);
            self->weights[count] = from->weight;
            self->keys[count] = from->key;
            if (stored_words == words)
                memcpy(self->rows + count * words, from->row, words * sizeof *from->row);
            else
                copy_row(self->rows + count * words, words, from->row, stored_words);
        }
    }
    self->count = count;
    release_chain(&self->cache, &job->particles);
    double polled = job->work += (double)count * (double)(20 + 4 * words);
    for (int32_t i = 0; i < job->count; i++) {
        TRY(take_step(self, job, job->order[i], words));
        if (self->count > job->most_particles)
            job->count = i + 1;
        if (job->work > job->most_work)
            return NMC_GIVEN_UP;
        if (job->work > polled + 1e6) {
            polled = job->work;
            TRY(nmc_poll(job->halt));
        }
    }
    job->peak = self->count;
    count = 0;
    for (size_t i = 0; i < self->count; i++) {
        self->active[count] = (uint32_t)i;
        count += self->weights[i] != 0;
    }
    chain stored = {0};
    for (size_t n = 0; n < count; n++) {
        size_t i = self->active[n];
        particle *to;
        TRY(append_particle(&stored, &self->cache, words, &to));
        to->weight = self->weights[i];
        to->key = self->keys[i];
        memcpy(to->row, self->rows + i * words, words * sizeof *to->row);
    }
    job->particles = stored;
    return NMC_OK;
}

KERNEL nmc_status advance_shard(shard *self, shard_job *job)
{
    switch (job->words) {
    case 1: return advance_with(self, job, 1);
    case 2: return advance_with(self, job, 2);
    case 3: return advance_with(self, job, 3);
    case FIXED_WORDS: return advance_with(self, job, FIXED_WORDS);
    default: return advance_with(self, job, job->words);
    }
}
