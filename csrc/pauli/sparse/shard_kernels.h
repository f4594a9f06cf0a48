/* Takes a shard through an epoch: loads it, runs each step, and stores what is left. Compiled once
 * for each instruction set. */
#include "dropped.h"
#include "orbit_kernels.h"

/* No orbit holds a particle that another bore, so the table need be up to date only once a step. */
HELPER nmc_status branch_active(shard *self, const step *s, const shard_job *job, size_t blocks,
                                size_t count, size_t words, loss *total)
{
    size_t size = (size_t)1 << s->rank, most = MIN(BATCH, PARTNERS / size);
    const double cutoff = job->sample ? 0 : job->cutoff; /* a sample must see what goes */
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
            TRY(branch_rarely(self, s, blocks, batch, batched, cutoff, &rare));
            lost = (loss){lost.sum + rare.sum, lost.norm2 + rare.norm2};
            continue;
        }
        shard local = *self; /* which no store through its pointers can change */
        if (s->kind == STEP_ROTATION)
            rotate_batch(&local, s, batch, batched, cutoff, words, &lost);
        else
            transform_batch(&local, s, blocks, 4, batch, batched, cutoff, words, &lost);
        self->count = local.count;
        self->tabled = local.tabled;
    }
    *total = lost;
    return NMC_OK;
}

HELPER nmc_status take_step(shard *self, shard_job *job, int32_t index, size_t words)
{
    const step *s = &job->steps[index];
    update_planes(self, s);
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
    loss skipped = job->sample ? drop_into_sample(job->sample, self, s, blocks, job->cutoff)
                               : truncate_pass(self, s, blocks, job->cutoff);
    job->lost.sum += lost.sum + skipped.sum;
    job->lost.norm2 += lost.norm2 + skipped.norm2;
    if (job->sample) {
        job->work += 1.5 * (double)self->count;
        return NMC_OK;
    }
    /* The marks that are left are the skipped particles. */
    size_t samples = count_samples(job, BY_NORM2, lost.norm2 + skipped.norm2);
    if (samples) {
        /* If the skipped particles lost less than the others, sample them all. */
        if (!(skipped.norm2 > lost.norm2))
            mark_touched(self, s, blocks);
        sample_dropped(self, job, index, blocks, samples);
    }
    const double erasing = s->largest_erasure ? lost.sum + skipped.sum : 0;
    if ((samples = count_samples(job, ERASURES, erasing))) {
        mark_touched(self, s, blocks);
        sample_erasures(self, job, index, blocks, samples, erasing);
    }
    return NMC_OK;
}

HELPER nmc_status store_living(shard *self, size_t words, chain *stored)
{
    const shard local = *self;
    uint32_t *end = local.active;
    for (size_t first = 0; first < local.count; first += BLOCK) {
        uint64_t living = 0;
        size_t i = 0, size = MIN(local.count - first, BLOCK);
#if SIMD_LANES > 2
        for (; i + SIMD_LANES <= size; i += SIMD_LANES)
            living |= bits_of(is_nonzero(VEC(local.weights + first + i))) << i;
#endif
        for (; i < size; i++)
            living |= (uint64_t)(local.weights[first + i] != 0) << i;
        end = list_bits(living, (uint32_t)first, end);
    }
    size_t room = self->cache.pool->page_words / (words + 2);
    for (const uint32_t *next = local.active; next < end;) {
        TRY(extend_chain(stored, &self->cache));
        page *p = stored->last;
        size_t count = p->count = MIN(room, (size_t)(end - next));
        stored->count += count;
        for (size_t n = 0; n < count; n++) {
            size_t i = *next++;
            particle *to = particle_at(p, n, words);
            to->weight = local.weights[i];
            to->key = local.keys[i];
            memcpy(to->row, local.rows + i * words, words * sizeof *to->row);
        }
    }
    return NMC_OK;
}

HELPER nmc_status advance_with(shard *self, shard_job *job, size_t words)
{
    TRY(shard_clear(self, words, job->particles.count));
    const shard local = *self;
    size_t count = 0, stored_words = job->stored_words;
    for (page *p = job->particles.first; p; p = p->next) {
        prefetch_page(p->next);
        for (size_t i = 0, end = p->count; i < end; i++, count++) {
            const particle *from = particle_at(p, i, stored_words);
            local.weights[count] = from->weight;
            local.keys[count] = from->key;
            if (stored_words == words)
                memcpy(local.rows + count * words, from->row, words * sizeof *from->row);
            else
                copy_row(local.rows + count * words, words, from->row, stored_words);
        }
    }
    self->count = count;
    release_chain(&self->cache, &job->particles);
    double polled = job->work += (double)count * (double)(20 + 4 * words);
    for (int32_t i = 0; i < job->count; i++) {
        TRY(take_step(self, job, job->order[i], words));
        if (self->count > job->most_particles)
            job->count = i + 1;
        if (job->work > job->allowance.most_work ||
            (double)self->count > job->allowance.most_particles)
            return NMC_GIVEN_UP;
        if (job->work > polled + 1e6) {
            polled = job->work;
            TRY(nmc_poll(job->halt));
        }
    }
    job->peak = self->count;
    return store_living(self, words, &job->particles);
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

KERNEL int scan_shard(shard *self, const step *s, double *factors)
{
    update_planes(self, s);
    size_t blocks = (self->count + TILE - 1) / TILE * TILE_BLOCKS;
    if (s->kind != STEP_MIXTURE) {
        int any = mark_touched(self, s, blocks);
        if (!any)
            memset(self->touched, 0, blocks * sizeof *self->touched);
        return any;
    }
    shard ones = *self;
    ones.weights = factors;
    for (size_t i = 0; i < blocks * BLOCK; i++)
        factors[i] = 1;
    scale_by_mixture(&ones, s, blocks);
    return 1;
}
