/* The pass that writes a tape. It holds all its strings in one shard, whose planes find the strings
 * that a step touches. */
#include <math.h>

#include "tape.h"

enum { LEAST_COMPACTED = 512, POLLED_STRINGS = 1 << 14 };

typedef struct {
    sparse_run *run;
    shard *strings;
    double *tangents, *factors; /* by particle */
    size_t room, living;        /* of those two arrays; the particles that are not dropped */
    uint32_t *words;            /* of the record that is being written */
    size_t length, capacity;
    double lost_norm2;
} recorder;

static int is_alive(const recorder *self, size_t i)
{
    return self->strings->weights[i] != 0 || self->tangents[i] != 0;
}

static nmc_status make_room(recorder *self, size_t particles, size_t words)
{
    shard *strings = self->strings;
    if (strings->count + particles >= strings->capacity)
        TRY(shard_reserve(strings, strings->count + particles));
    if (self->room < strings->capacity) {
        RESIZE(strings->heap, self->tangents, MIN(self->room, strings->count), strings->capacity);
        RESIZE(strings->heap, self->factors, 0, strings->capacity);
        self->room = strings->capacity;
    }
    if (self->length + words > self->capacity) {
        self->capacity = self->length + self->length / 2 + words + 1024;
        RESIZE(strings->heap, self->words, self->length, self->capacity);
    }
    return NMC_OK;
}

static void write_double(recorder *self, double number)
{
    memcpy(self->words + self->length, &number, sizeof number);
    self->length += 2;
}

static int is_negligible(recorder *self, double weight, double tangent)
{
    double cutoff = self->run->cutoff;
    int is_small = (fabs(weight) < cutoff) & (tangent < cutoff * cutoff);
    self->lost_norm2 += is_small * weight * weight;
    return is_small;
}

/* Stores a particle's new weight and tangent, or drops it. Returns its word on the tape. */
static uint32_t settle(recorder *self, size_t i, double weight, double tangent)
{
    int is_dropped = is_negligible(self, weight, tangent);
    self->living += (size_t)(!is_dropped - is_alive(self, i));
    self->strings->weights[i] = is_dropped ? 0 : weight;
    self->tangents[i] = is_dropped ? 0 : tangent;
    return (uint32_t)i | (is_dropped ? TAPE_DROPPED : 0);
}

/* Writes move · particle in the first free place, and returns the particle that it equals. */
static uint32_t find_product(shard *strings, size_t i, const move *by)
{
    size_t words = strings->words, mask = ((size_t)1 << strings->table_bits) - 1;
    uint64_t *product = strings->rows + strings->count * words;
    uint64_t key = strings->keys[strings->count] = strings->keys[i] ^ by->key;
    copy_row(product, words, strings->rows + i * words, words);
    toggle_row(product, by->row);
    for (size_t slot = table_slot(key, strings->table_bits);; slot = (slot + 1) & mask) {
        uint32_t j = strings->table[slot];
        if (!j--)
            return TAPE_ABSENT;
        if (strings->keys[j] == key && same_row(product, strings->rows + j * words, words))
            return j;
    }
}

static uint32_t add_product(recorder *self, size_t i, const move *by)
{
    shard *strings = self->strings;
    size_t j = strings->count++, words = strings->words;
    strings->keys[j] = strings->keys[i] ^ by->key;
    copy_row(strings->rows + j * words, words, strings->rows + i * words, words);
    toggle_row(strings->rows + j * words, by->row);
    strings->weights[j] = self->tangents[j] = 0;
    return (uint32_t)j;
}

static void take_orbit(recorder *self, const step *s, size_t i, size_t a)
{
    shard *strings = self->strings;
    size_t size = (size_t)1 << s->rank;
    uint32_t *members = self->words + self->length + 1;
    double weights[1 << MAX_PROBES], tangents[1 << MAX_PROBES], signs[1 << MAX_PROBES];
    members[-1] = (uint32_t)a;
    self->length += 1 + size;
    for (size_t m = 0; m < size; m++)
        weights[m] = tangents[m] = 0;
    for (size_t m = 0; m < size; m++) {
        const move *by = &s->moves[m];
        uint32_t j = members[m] = m ? find_product(strings, i, by) : (uint32_t)i;
        unsigned phase = m ? move_phase(by, strings->rows + i * strings->words) : 0;
        signs[m] = sign_of(m ? phase - product_phase(by->shift, a) : 0);
        if (j == TAPE_ABSENT)
            continue;
        strings->touched[j / BLOCK] &= ~(UINT64_C(1) << j % BLOCK);
        for (size_t k = 0; k < size; k++) {
            double entry = amplitude(s, a, m, k);
            weights[k] += entry * signs[m] * strings->weights[j];
            tangents[k] += entry * entry * self->tangents[j];
        }
    }
    for (size_t m = 0; s->slot >= 0 && m < 2; m++) {
        write_double(self, weights[m]);
        tangents[m] += weights[1 - m] * weights[1 - m];
    }
    for (size_t m = 0; m < size; m++) {
        uint32_t j = members[m];
        if (j == TAPE_ABSENT && !is_negligible(self, weights[m], tangents[m]))
            j = add_product(self, i, &s->moves[m]);
        members[m] = j == TAPE_ABSENT ? j | TAPE_DROPPED
                                      : settle(self, j, signs[m] * weights[m], tangents[m]);
        members[m] |= signs[m] < 0 ? TAPE_NEGATED : 0;
    }
}

static nmc_status take_orbits(recorder *self, const step *s, size_t blocks, record *r)
{
    shard *strings = self->strings;
    double least_turned = s->slot >= 0 ? self->run->cutoff : INFINITY;
    for (size_t block = 0; block < blocks; block++)
        EACH_BIT (bit, strings->touched[block]) {
            size_t i = block * BLOCK + bit, a = class_at(strings->masks, blocks, s->probe_count, i);
            double threshold = s->threshold[a], tangent = self->tangents[i];
            if (!(fabs(strings->weights[i]) >= MIN(threshold, least_turned) ||
                  tangent > threshold * threshold) ||
                !(strings->touched[block] >> bit & 1))
                continue;
            /* No orbit holds a particle that another bore. */
            if (!r->orbits++)
                TRY(shard_index(strings));
            if ((r->orbits << s->rank) % POLLED_STRINGS == 0)
                TRY(nmc_poll(self->run->resources->halt));
            TRY(make_room(self, (size_t)1 << s->rank, orbit_words(s)));
            take_orbit(self, s, i, a);
        }
    return NMC_OK;
}

/* The particles that are still marked keep their own branch, and lose the others. */
static nmc_status take_lones(recorder *self, const step *s, size_t blocks, record *r)
{
    shard *strings = self->strings;
    for (size_t block = 0; block < blocks; block++) {
        if (strings->touched[block])
            TRY(make_room(self, 0, 2 * BLOCK));
        EACH_BIT (bit, strings->touched[block]) {
            size_t i = block * BLOCK + bit, a = class_at(strings->masks, blocks, s->probe_count, i);
            double weight = strings->weights[i], factor = s->diagonal[a];
            if (!is_alive(self, i))
                continue;
            r->missed_norm2 += weight * weight;
            self->lost_norm2 += s->rank ? weight * weight * s->leak_norm2[a] : 0;
            self->words[self->length++] =
                settle(self, i, factor * weight, factor * factor * self->tangents[i]);
            self->words[self->length++] = (uint32_t)a;
            r->lones++;
        }
    }
    return NMC_OK;
}

static nmc_status take_mixture(recorder *self, record *r)
{
    shard *strings = self->strings;
    TRY(make_room(self, 0, 3 * self->living));
    for (size_t i = 0; i < strings->count; i++) {
        double factor = self->factors[i];
        if (factor == 1 || !is_alive(self, i))
            continue;
        self->words[self->length++] =
            settle(self, i, factor * strings->weights[i], factor * factor * self->tangents[i]);
        write_double(self, factor);
        r->lones++;
    }
    return NMC_OK;
}

static nmc_status compact_strings(recorder *self, record *r)
{
    shard *strings = self->strings;
    size_t words = strings->words, kept = 0;
    TRY(make_room(self, 0, self->living + 1));
    for (size_t i = 0; i < strings->count; i++) {
        if (!is_alive(self, i))
            continue;
        self->words[self->length++] = (uint32_t)i;
        self->tangents[kept] = self->tangents[i];
        strings->weights[kept] = strings->weights[i];
        strings->keys[kept] = strings->keys[i];
        memmove(strings->rows + kept++ * words, strings->rows + i * words, 8 * words);
    }
    self->run->work += 20.0 * (double)strings->count;
    shard_forget(strings);
    strings->count = r->survivors = kept;
    return NMC_OK;
}

static nmc_status take_step(recorder *self, const step *s, arena *memory, tape *out)
{
    sparse_run *run = self->run;
    shard *strings = self->strings;
    size_t blocks = (strings->count + TILE - 1) / TILE * TILE_BLOCKS;
    record *r = &out->records[out->count];
    *r = (record){.step = s, .missed_norm2 = self->lost_norm2};
    self->length = 0;
    run->work += 30 + (double)blocks * (s->probe_count + 4);
    if (!kernels_for(run->resources->isa)->scan(strings, s, self->factors) && s->slot < 0)
        return NMC_OK;
    if (s->rank)
        TRY(take_orbits(self, s, blocks, r));
    TRY(s->kind == STEP_MIXTURE ? take_mixture(self, r) : take_lones(self, s, blocks, r));
    run->work += 50 * (double)(r->orbits << s->rank) + 20 * (double)r->lones;
    run->peak_particles = MAX(run->peak_particles, self->living);
    out->particles = MAX(out->particles, strings->count);
    if (self->living && strings->count > self->living + self->living / 2 + LEAST_COMPACTED)
        TRY(compact_strings(self, r));
    TAKE(memory, r->words, self->length);
    memcpy(r->words, self->words, self->length * sizeof *r->words);
    out->count++;
    return check_effort(run);
}

static nmc_status load_strings(recorder *self, const nmc_plan *plan, const double *weights)
{
    shard *strings = self->strings;
    size_t words = self->run->full_words;
    TRY(shard_clear(strings, words, (size_t)plan->string_count));
    TRY(make_room(self, 0, 1));
    for (int32_t i = 0; i < plan->string_count; i++) {
        const gate *g = &plan->strings[i];
        uint64_t *row = memset(strings->rows + strings->count * words, 0, 8 * words);
        for (int32_t site = 0; site < g->width; site++)
            toggle_letter(row, g->qubits[site], g->letters[site]);
        strings->keys[strings->count] = row_key(row, words);
        strings->weights[strings->count] = weights[i];
        self->tangents[strings->count++] = 0;
        self->living += weights[i] != 0;
    }
    return NMC_OK;
}

nmc_status record_pass(sparse_run *run, const nmc_plan *plan, const double *weights,
                       const double *row, arena *memory, tape *out)
{
    recorder self = {.run = run, .strings = run->shards};
    gate *gates;
    segment *whole;
    TRY(bind_gates_apart(plan, row, memory, &gates));
    TRY(compile_segments(gates, plan->length, plan->qubits, run->cutoff, 1, run->resources->halt,
                         NULL, memory, &whole));
    run->work += 400.0 * plan->length;
    TRY(load_strings(&self, plan, weights));
    *out = (tape){.particles = self.strings->count, .identity = TAPE_ABSENT};
    TAKE(memory, out->records, whole->count);
    for (int32_t i = 0; i < whole->count; i++) {
        TRY(take_step(&self, &whole->steps[i], memory, out));
        report_progress(run->resources, (double)i / whole->count);
    }
    /* Every qubit has retired, so the one string that can be left is the identity. */
    for (size_t i = 0; i < self.strings->count; i++)
        if (is_alive(&self, i)) {
            out->identity = (uint32_t)i;
            out->value = self.strings->weights[i];
        }
    out->lost_norm2 = self.lost_norm2;
    shard_release(self.strings);
    return NMC_OK;
}
