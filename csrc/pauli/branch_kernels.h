/* Branching and annihilation in a shard. Compiled once for each instruction set, and with the words
 * of a row as a constant where they are few.
 *
 * An orbit is treated exactly if any of its members has a move that reaches the cut-off, so weight
 * flows back to a large string from its small neighbours. Other strings only lose their branches.
 */
#include "scan_kernels.h"

enum { ABSENT = -1, FIXED_WORDS = 4, ACTIVE_BATCH = 1 << 14 };

/* Finds the row that waits in the first free place, or the slot of the table where it would go. */
HELPER int64_t find_waiting(const shard *self, size_t waiting, uint64_t key, size_t words,
                            size_t *slot)
{
    size_t mask = ((size_t)1 << self->table_bits) - 1;
    for (*slot = table_slot(key, self->table_bits); self->table[*slot];
         *slot = (*slot + 1) & mask) {
        size_t other = self->table[*slot] - 1;
        if (self->keys[other] == key &&
            same_row(self->rows + other * words, self->rows + waiting * words, words))
            return (int64_t)other;
    }
    return ABSENT;
}

/* Writes move · particle in the first free place, and returns the phase. */
HELPER unsigned stage_move(shard *self, size_t index, const move *by, size_t words)
{
    uint64_t *row = self->rows + self->count * words;
    copy_row(row, words, self->rows + index * words, words);
    return apply_move(by, row);
}

HELPER void admit_waiting(shard *self, uint64_t key, size_t slot, double weight)
{
    self->weights[self->count] = weight;
    self->keys[self->count++] = key;
    self->table[slot] = (uint32_t)self->count;
}

HELPER int is_marked(const uint64_t *marks, size_t index)
{
    return marks[index / BLOCK] >> index % BLOCK & 1;
}

HELPER void unmark(uint64_t *marks, size_t index)
{
    marks[index / BLOCK] &= ~(UINT64_C(1) << index % BLOCK);
}

HELPER double truncated(double weight, double cutoff, loss *lost)
{
    uint64_t bits, small = -(uint64_t)(fabs(weight) < cutoff);
    double cut;
    memcpy(&bits, &weight, sizeof bits);
    bits &= small;
    memcpy(&cut, &bits, sizeof cut);
    lost->sum += fabs(cut);
    lost->mass += cut * cut;
    return weight - cut;
}

HELPER void rotate_active(shard *whole, const step *s, const uint32_t *active, size_t count,
                          double cutoff, size_t words, loss *total)
{
    shard self = *whole;
    loss lost = *total;
    const move by = s->moves[1];
    double cosine = s->diagonal[1];
    for (size_t n = 0; n < count; n++) {
        size_t i = active[n], slot;
        if (!is_marked(self.touched, i))
            continue;
        double sine = s->sine * sign_of(stage_move(&self, i, &by, words)), own = self.weights[i];
        uint64_t key = self.keys[i] ^ by.key;
        int64_t j = find_waiting(&self, self.count, key, words, &slot);
        unmark(self.touched, i);
        if (j == ABSENT) {
            self.weights[i] = truncated(cosine * own, cutoff, &lost);
            admit_waiting(&self, key, slot, sine * own);
        } else {
            double other = self.weights[j];
            self.weights[i] = truncated(cosine * own - sine * other, cutoff, &lost);
            self.weights[j] = truncated(cosine * other + sine * own, cutoff, &lost);
            unmark(self.touched, (size_t)j);
        }
    }
    whole->count = self.count;
    *total = lost;
}

/* The orbit of one particle, as amplitudes of the strings that the gate sees. */
HELPER void transform_orbit(shard *self, const step *s, size_t i, size_t a, size_t marked,
                            size_t size, double cutoff, size_t words, loss *lost)
{
    int64_t members[1 << MAX_PROBES];
    double signs[1 << MAX_PROBES], out[1 << MAX_PROBES];
    const double *entries = s->transfer + a * size;
    for (size_t m = 0; m < size; m++)
        out[m] = self->weights[i] * entries[m];
    for (size_t m = 1, slot; m < size; m++) {
        const move *by = &s->moves[m];
        signs[m] = sign_of(stage_move(self, i, by, words) - product_phase(by->shift, a));
        members[m] = find_waiting(self, self->count, self->keys[i] ^ by->key, words, &slot);
        if (members[m] == ABSENT)
            continue;
        double amplitude = signs[m] * self->weights[members[m]];
        entries = s->transfer + (a ^ by->shift) * size;
        for (size_t j = 0; amplitude != 0 && j < size; j++)
            out[m ^ j] += amplitude * entries[j];
        if ((size_t)members[m] < marked)
            unmark(self->touched, (size_t)members[m]);
    }
    unmark(self->touched, i);
    self->weights[i] = truncated(out[0], cutoff, lost);
    for (size_t m = 1, slot; m < size; m++) {
        double weight = truncated(signs[m] * out[m], cutoff, lost);
        if (members[m] != ABSENT) {
            self->weights[members[m]] = weight;
        } else if (weight != 0) {
            uint64_t key = self->keys[i] ^ s->moves[m].key;
            stage_move(self, i, &s->moves[m], words);
            find_waiting(self, self->count, key, words, &slot);
            admit_waiting(self, key, slot, weight);
        }
    }
}

/* The targets have the identity's class, so they are never sources. */
HELPER void collapse_particle(shard *self, const step *s, size_t i, size_t a, size_t words)
{
    size_t m = 1, slot;
    while (s->moves[m].shift != a)
        m++;
    double weight = sign_of(stage_move(self, i, &s->moves[m], words)) * self->weights[i] *
                    s->transfer[(a << s->rank) + m];
    uint64_t key = self->keys[i] ^ s->moves[m].key;
    int64_t j = find_waiting(self, self->count, key, words, &slot);
    if (j == ABSENT)
        admit_waiting(self, key, slot, weight);
    else
        self->weights[j] += weight;
}

HELPER nmc_status branch_active(shard *self, const step *s, const shard_job *job, size_t blocks,
                                size_t count, size_t words, loss *lost)
{
    size_t size = (size_t)1 << s->rank, births = s->kind == STEP_ORBIT ? size - 1 : 1;
    size_t marked = self->count, batch = MAX(ACTIVE_BATCH / (births * births), 16);
    for (size_t first = 0; first < count; first += batch) {
        size_t end = MIN(count, first + batch);
        if (first)
            TRY(nmc_poll(job->halt));
        TRY(shard_reserve(self, self->count + births * (end - first) + 1));
        TRY(shard_index(self, births * (end - first)));
        if (s->kind == STEP_ROTATION)
            rotate_active(self, s, self->active + first, end - first, job->cutoff, words, lost);
        for (size_t n = first; s->kind != STEP_ROTATION && n < end; n++) {
            size_t i = self->active[n];
            if (!is_marked(self->touched, i))
                continue;
            size_t a = class_at(self->masks, blocks, s->probe_count, i);
            if (s->kind == STEP_COLLAPSE)
                collapse_particle(self, s, i, a, words);
            else if (size == 4)
                transform_orbit(self, s, i, a, marked, 4, job->cutoff, words, lost);
            else
                transform_orbit(self, s, i, a, marked, size, job->cutoff, words, lost);
        }
        self->tabled = self->count;
    }
    return NMC_OK;
}

HELPER nmc_status take_step(shard *self, shard_job *job, int32_t index, size_t words)
{
    const step *s = &job->steps[index];
    update_planes(self, words);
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
    job->lost.mass += lost.mass + skipped.mass;
    if (lost.mass + skipped.mass > 0) {
        if (!(skipped.mass > lost.mass))
            mark_touched(self, s, blocks);
        sample_dropped(self, job, index, self->touched, blocks, lost.mass + skipped.mass);
    }
    return NMC_OK;
}

HELPER nmc_status advance_with(shard *self, shard_job *job, size_t words)
{
    TRY(shard_clear(self, words, job->particles.count));
    size_t count = 0;
    for (page *p = job->particles.first; p; p = p->next) {
        __builtin_prefetch(p->next);
        for (size_t i = 0; i < p->count; i++, count++) {
            const particle *from = particle_at(p, i, job->stored_words);
            self->weights[count] = from->weight;
            self->keys[count] = from->key;
            copy_row(self->rows + count * words, words, from->row, job->stored_words);
        }
    }
    self->count = count;
    release_chain(&self->cache, &job->particles);
    double polled = job->work += (double)count * (double)(20 + 4 * words);
    for (int32_t i = 0; i < job->count; i++) {
        TRY(take_step(self, job, job->order[i], words));
        if (self->count > job->most_particles)
            job->count = i + 1;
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
        copy_row(to->row, words, self->rows + i * words, words);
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
