/* Steps are taken in epochs. The moves of an epoch's steps generate a group, and two strings can
 * meet only if they lie in one coset of it. So the population is dealt by coset into shards, which
 * take the whole epoch independently: in cache, on any thread, and with the same result on every
 * one. */
#include <math.h>

#include "sparse.h"

enum {
    LARGE = 1 << 18,         /* strings, from which on their rate of growth is followed */
    SHARD_BYTES = 200 << 10, /* as a shard starts an epoch */
    MAX_SHARDS = 8192,
    SAMPLE = 256, /* keys that tell how large the cosets are */
    SAMPLE_SLOTS = 4 * SAMPLE,
    MAX_EPOCH_STEPS = 1024,
    CHAINS_AT_ONCE = 16
};

typedef struct {
    sparse_run *run;
    sparse_state *state;
    const step *steps;
    int32_t end; /* the epoch is steps[0] to steps[end - 1] */
    int32_t order[MAX_EPOCH_STEPS], taken;
    uint64_t basis[64]; /* of the moves' keys, by the highest bit */
    int rank;
    uint64_t sample[SAMPLE], cosets[8][256];
    size_t words, shard_count, page_count, dealers;
    page **pages;
    chain *dealt; /* [dealer][shard] */
    shard_job *jobs;
    shard_job *last_jobs; /* whose chains, joined in order, are the population; or NULL */
    size_t last_job_count;
} epoch;

static size_t shard_size(size_t words) { return MAX(SHARD_BYTES / (16 * words + 32), 256); }

/* The key of the string's coset. It is linear in the key. */
static uint64_t reduce(const epoch *self, uint64_t key)
{
    for (int bit = 63; bit >= 0; bit--)
        key ^= self->basis[bit] & -(key >> bit & 1);
    return key;
}

static int add_generators(epoch *self, const step *s)
{
    int before = self->rank;
    for (int i = 0; i < s->rank; i++) {
        uint64_t key = reduce(self, s->moves[(size_t)1 << i].key);
        if (!key)
            continue;
        int bit = 63 - __builtin_clzll(key);
        self->basis[bit] = key;
        self->rank++;
        for (size_t n = 0; n < SAMPLE; n++)
            self->sample[n] ^= key & -(self->sample[n] >> bit & 1);
    }
    return self->rank > before;
}

/* The chance that two particles share a coset. */
static double crowding(const epoch *self)
{
    uint64_t keys[SAMPLE_SLOTS];
    uint16_t counts[SAMPLE_SLOTS] = {0};
    size_t pairs = 0;
    for (size_t n = 0; n < SAMPLE; n++) {
        size_t slot = self->sample[n] * GOLDEN >> 54;
        while (counts[slot] && keys[slot] != self->sample[n])
            slot = (slot + 1) % SAMPLE_SLOTS;
        keys[slot] = self->sample[n];
        pairs += counts[slot]++;
    }
    return (double)pairs / (SAMPLE * (SAMPLE - 1) / 2);
}

static int can_touch(const step *s, const uint64_t *support)
{
    for (size_t n = 0; n < s->reach.count; n++)
        if (s->reach.pieces[n].bits & support[s->reach.pieces[n].word])
            return 1;
    return 0;
}

/* Takes steps while the cosets stay small. One shard can take any steps, since it may stop early.
 */
static void choose_steps(epoch *self, int32_t available, int most_rank)
{
    uint64_t *support = self->state->strings.support, kept[64];
    double count = (double)self->state->strings.particles.count;
    double largest = fmin(2 * (double)shard_size(self->words), count / 12);
    for (; self->end < available && self->taken < MAX_EPOCH_STEPS; self->end++) {
        const step *s = &self->steps[self->end];
        if (!can_touch(s, support))
            continue;
        if (self->shard_count > 1 && s->rank) {
            int first = self->rank == 0;
            memcpy(kept, self->basis, sizeof kept);
            if (add_generators(self, s) && !first &&
                (self->rank > most_rank || crowding(self) * count > largest)) {
                memcpy(self->basis, kept, sizeof kept);
                break;
            }
        }
        for (int i = 0; i < s->rank; i++) {
            sparse_row row = s->moves[(size_t)1 << i].row;
            for (size_t n = 0; n < row.count; n++)
                support[row.pieces[n].word] |= row.pieces[n].bits;
        }
        self->words = MAX(self->words, s->words);
        self->order[self->taken++] = self->end;
    }
}

static nmc_status list_pages(epoch *self)
{
    const population *strings = &self->state->strings;
    ALLOCATE(&self->run->heap, self->pages, strings->particles.pages);
    /* Each page is a cache miss, so the last epoch's chains are followed several at a time. */
    const shard_job whole = {.particles = strings->particles};
    const shard_job *jobs = self->last_jobs ? self->last_jobs : &whole;
    size_t count = self->last_jobs ? self->last_job_count : 1;
    for (size_t first = 0; first < count; first += CHAINS_AT_ONCE) {
        size_t starts[CHAINS_AT_ONCE], longest = 0, chains = MIN(count - first, CHAINS_AT_ONCE);
        for (size_t i = 0; i < chains; i++) {
            starts[i] = self->page_count;
            self->page_count += jobs[first + i].particles.pages;
            longest = MAX(longest, jobs[first + i].particles.pages);
        }
        for (size_t n = 0; n < longest; n++)
            for (size_t i = 0; i < chains; i++) {
                const chain *own = &jobs[first + i].particles;
                if (n < own->pages)
                    self->pages[starts[i] + n] =
                        n ? self->pages[starts[i] + n - 1]->next : own->first;
            }
    }
    uint64_t random = 0;
    for (size_t n = 0; n < SAMPLE; n++) {
        page *p = self->pages[(size_t)(draw_uniform(&random) * (double)self->page_count)];
        self->sample[n] =
            particle_at(p, (size_t)(draw_uniform(&random) * (double)p->count), strings->words)->key;
    }
    return NMC_OK;
}

/* Where a dealer writes a shard's next particle, and how many more that page takes. */
typedef struct {
    uint64_t *next;
    size_t room;
} cursor;

NMC_INLINE nmc_status deal_with(epoch *self, size_t task, page_cache *cache, size_t words)
{
    const size_t shards = self->shard_count, stride = words + 2;
    const size_t room = cache->pool->page_words / stride;
    chain *dealt = self->dealt + task * shards;
    cursor *cursors;
    ALLOCATE_ZEROS(&self->run->heap, cursors, shards);
    uint16_t *targets;
    ALLOCATE(&self->run->heap, targets, room);
    size_t end = self->page_count * (task + 1) / self->dealers;
    for (size_t n = self->page_count * task / self->dealers; n < end; n++) {
        page *p = self->pages[n];
        const size_t count = p->count;
        if (n % 4096 == 0)
            TRY(nmc_poll(self->run->resources->halt));
        prefetch_page(n + 1 < end ? self->pages[n + 1] : NULL);
        for (size_t i = 0; i < count; i++) {
            uint64_t coset = 0, key = particle_at(p, i, words)->key;
            for (size_t byte = 0; byte < 8; byte++)
                coset ^= self->cosets[byte][key >> 8 * byte & 255];
            targets[i] = (uint16_t)((coset >> 32) * shards >> 32);
        }
        for (size_t i = 0; i < count; i++) {
            cursor to = cursors[targets[i]];
            if (!to.room) {
                chain *own = &dealt[targets[i]];
                TRY(extend_chain(own, cache));
                own->count += own->last->count = room;
                to = (cursor){own->last->data, room};
            }
            cursors[targets[i]] = (cursor){to.next + stride, to.room - 1};
            memcpy(to.next, particle_at(p, i, words), 8 * stride);
            __builtin_prefetch(to.next + stride + 8, 1);
        }
        release_page(cache, p);
    }
    for (size_t i = 0; i < shards; i++)
        if (cursors[i].room) {
            dealt[i].count -= cursors[i].room;
            dealt[i].last->count -= cursors[i].room;
        }
    heap_release(&self->run->heap, targets);
    heap_release(&self->run->heap, cursors);
    return NMC_OK;
}

static nmc_status deal_pages(void *context, size_t task, int worker)
{
    epoch *self = context;
    page_cache *cache = &self->run->shards[worker].cache;
    switch (self->state->strings.words) {
    case 1: return deal_with(self, task, cache, 1);
    case 2: return deal_with(self, task, cache, 2);
    case 3: return deal_with(self, task, cache, 3);
    case 4: return deal_with(self, task, cache, 4);
    default: return deal_with(self, task, cache, self->state->strings.words);
    }
}

/* Within a shard, particles keep the order that they had, however many threads deal them. */
static nmc_status deal(epoch *self)
{
    uint64_t images[64];
    for (size_t bit = 0; bit < 64; bit++)
        images[bit] = word_key(0, reduce(self, UINT64_C(1) << bit));
    for (size_t byte = 0; byte < 8; byte++) {
        self->cosets[byte][0] = 0;
        for (size_t value = 1; value < 256; value++)
            self->cosets[byte][value] = self->cosets[byte][value & (value - 1)] ^
                                        images[8 * byte + (size_t)__builtin_ctzll(value)];
    }
    self->dealers = MIN(MIN((size_t)self->run->threads.size, 8), self->page_count / 32 + 1);
    ALLOCATE_ZEROS(&self->run->heap, self->dealt, self->dealers * self->shard_count);
    TRY(thread_pool_run(&self->run->threads, self->dealers, deal_pages, self));
    for (size_t dealer = 0; dealer < self->dealers; dealer++)
        for (size_t i = 0; i < self->shard_count; i++)
            join_chains(&self->jobs[i].particles, &self->dealt[dealer * self->shard_count + i]);
    heap_release(&self->run->heap, self->dealt);
    return NMC_OK;
}

static nmc_status advance_task(void *context, size_t task, int worker)
{
    epoch *self = context;
    shard_job job = self->jobs[task];
    if (job.particles.count)
        TRY(kernels_for(self->run->resources->isa)->advance(&self->run->shards[worker], &job));
    for (const reservoir *own = job.reservoirs; own < job.reservoirs + SAMPLES; own++)
        for (size_t i = 0; i < own->count; i++)
            discard_at(job.discards, own->first + i)->amount = own->total / (double)own->count;
    self->jobs[task] = job;
    return NMC_OK;
}

static nmc_status walk_task(void *context, size_t task, int worker)
{
    (void)worker;
    const epoch *self = context;
    walk_steps(&self->state->discards, task * DISCARDS_A_WALK, self->steps, self->end);
    return NMC_OK;
}

static nmc_status advance_shards(epoch *self)
{
    sparse_run *run = self->run;
    sparse_state *state = self->state;
    population *strings = &state->strings;
    const size_t count = self->shard_count, each = (discard_quota(run) / 2 + count - 1) / count;
    const size_t all = SAMPLES * each;
    size_t first;
    TRY(add_discards(&state->discards, &run->heap, count * all, &first));
    ALLOCATE(&run->heap, self->jobs, count);
    for (size_t i = 0; i < count; i++)
        self->jobs[i] =
            (shard_job){.steps = self->steps,
                        .order = self->order,
                        .count = self->taken,
                        .most_particles = count > 1 ? SIZE_MAX : 4 * shard_size(self->words),
                        .words = self->words,
                        .stored_words = strings->words,
                        .cutoff = run->cutoff,
                        .allowance = {run->allowance.most_work - run->work,
                                      count > 1 ? run->allowance.most_particles : INFINITY},
                        .halt = run->resources->halt,
                        .discards = &state->discards,
                        .sample = run->sample,
                        .reservoirs = {[BY_NORM2] = {first + i * all, each, 0},
                                       [ERASURES] = {first + i * all + each, each, 0}},
                        .random = scramble(state->discards.random += GOLDEN)};
    if (count > 1)
        TRY(deal(self));
    else
        self->jobs[0].particles = strings->particles;
    TRY(thread_pool_run(&run->threads, count, advance_task, self));
    strings->particles = (chain){0};
    strings->words = self->words;
    for (shard_job *job = self->jobs; job < self->jobs + count; job++) {
        chain own = job->particles;
        join_chains(&strings->particles, &own);
        state->lost.sum += job->lost.sum;
        state->lost.norm2 += job->lost.norm2;
        run->work += job->work;
        run->peak_particles = MAX(run->peak_particles, job->peak);
    }
    if (self->jobs[0].count < self->taken)
        self->end = self->order[self->jobs[0].count];
    run->peak_particles = MAX(run->peak_particles, strings->particles.count);
    heap_release(&run->heap, self->last_jobs);
    self->last_jobs = self->jobs;
    self->last_job_count = count;
    thin_discards(&state->discards, first, discard_quota(run) / 2);
    return NMC_OK;
}

static nmc_status take_epoch(epoch *self, int32_t available, int most_rank)
{
    sparse_run *run = self->run;
    discard_set *discards = &self->state->discards;
    size_t count = self->state->strings.particles.count, size = shard_size(self->words);
    self->shard_count = count > 2 * size ? MIN(MAX(count / size, 8), MAX_SHARDS) : 1;
    if (self->shard_count > 1)
        TRY(list_pages(self));
    /* Enough of a key's 64 bits must be left to tell the shards apart. */
    choose_steps(self, available, MIN(most_rank, __builtin_clzll(self->shard_count) - 3));
    if (self->taken && count)
        TRY(advance_shards(self));
    heap_release(&run->heap, self->pages);
    TRY(thread_pool_run(&run->threads, (discards->count + DISCARDS_A_WALK - 1) / DISCARDS_A_WALK,
                        walk_task, self));
    run->work += 6 * (double)discards->count * self->end;
    thin_discards(discards, 0, discard_quota(run));
    return NMC_OK;
}

nmc_status advance_steps(sparse_run *run, sparse_state *state, const step *steps, int32_t count)
{
    epoch *self;
    ALLOCATE_ZEROS(&run->heap, self, 1);
    int most_rank = 12;
    int32_t large_since = 0; /* the step at which it last had at most LARGE strings */
    for (int32_t done = 0; done < count; done += self->end) {
        shard_job *last_jobs = self->last_jobs;
        size_t last_job_count = self->last_job_count;
        *self = (epoch){.run = run,
                        .state = state,
                        .steps = steps + done,
                        .words = state->strings.words,
                        .last_jobs = last_jobs,
                        .last_job_count = last_job_count};
        TRY(check_effort(run));
        double before = (double)state->strings.particles.count, work = run->work;
        TRY(take_epoch(self, count - done, most_rank));
        /* Epochs shorten while the population explodes, so that no shard grows many times over. */
        double doublings = log2(((double)state->strings.particles.count + 1) / (before + 1));
        if (self->rank)
            most_rank = (int)fmin(fmax(2 * self->rank / fmax(doublings, 1e-3), 4), 2 * most_rank);
        most_rank = MIN(most_rank, 64);
        int32_t now = done + self->end, left = count - now;
        double size = (double)state->strings.particles.count;
        large_since = size > LARGE ? large_since : now;
        /* An echo shrinks again from its middle on, so the trend is followed no further. Growth
         * slows as it goes on, so only half of it is counted. */
        double rate = log2(size / LARGE) / MAX(now - large_since, 1);
        double ahead = rate * (2 * now < count ? count / 2.0 - now : left);
        if (doublings > 0 && size > 16 * LARGE &&
            is_hopeless(run, (run->work - work) / self->end * left, ahead / 2))
            return NMC_OVER_TIME;
        report_part(run, (double)(done + self->end) / count);
    }
    heap_release(&run->heap, self->last_jobs);
    heap_release(&run->heap, self);
    return NMC_OK;
}
