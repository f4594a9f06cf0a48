#include "few_strings.h"

#include <math.h>

typedef struct {
    double weight;
    uint64_t key, *row;
} string;

/* String `from` times `factor`, with its letters on the gate's qubits changed by `shift`: the XOR
 * of two indices of a matrix, or for a rotation whether its axis multiplies the string. */
typedef struct {
    int from;
    size_t shift;
    double factor;
} branch;

typedef struct {
    size_t words;
    int count, branch_count;
    string strings[FEW_STRINGS]; /* each has a row, even past `count` */
    branch branches[FEW_STRINGS];
} list;

static unsigned phase_with(const gate *axis, const uint64_t *row)
{
    unsigned phase = 0;
    for (int32_t site = 0; site < axis->width; site++)
        phase += product_phase(axis->letters[site], letter_at(row, axis->qubits[site]));
    return phase;
}

static void add_branch(list *self, int from, size_t shift, double factor)
{
    if (fabs(factor) > ROUND_OFF && self->branch_count++ < FEW_STRINGS)
        self->branches[self->branch_count - 1] = (branch){from, shift, factor};
}

static void list_branches(list *self, const gate *g, int from)
{
    const uint64_t *row = self->strings[from].row;
    if (g->kind == NMC_OP_MIXTURE) {
        double factor = 1;
        for (const gate *term = g->terms; term < g->terms + g->term_count; term++)
            factor -= 2 * term->value * (phase_with(term, row) & 1);
        add_branch(self, from, 0, factor);
    } else if (g->kind == NMC_OP_ROTATION) {
        unsigned phase = phase_with(g, row);
        add_branch(self, from, 0, phase & 1 ? cos(g->value) : 1);
        add_branch(self, from, 1, phase & 1 ? sin(g->value) * sign_of(phase + 1) : 0);
    } else {
        size_t size = dimension(g->width), index = 0;
        for (int32_t site = 0; site < g->width; site++)
            index |= (size_t)letter_at(row, g->qubits[site]) << 2 * site;
        for (size_t other = 0; other < size; other++)
            add_branch(self, from, index ^ other, g->matrix[index * size + other]);
    }
}

static void follow_branch(string *s, const gate *g, const branch *b)
{
    s->weight *= b->factor;
    for (int32_t site = 0; b->shift && site < g->width; site++) {
        int32_t q = g->qubits[site];
        unsigned letter = g->kind == NMC_OP_ROTATION ? g->letters[site] : b->shift >> 2 * site & 3;
        toggle_letter(s->row, q, letter);
        s->key ^= word_key((size_t)q / 32, (uint64_t)letter << q % 32 * 2);
    }
}

static void remove_string(list *self, int index)
{
    string gone = self->strings[index];
    self->strings[index] = self->strings[--self->count];
    self->strings[self->count] = gone;
}

/* A string's last branch takes its place, so one that does not branch is never copied. */
static void take_branches(list *self, const gate *g)
{
    branch *first = self->branches, *end = first + self->branch_count;
    string sources[FEW_STRINGS];
    uint64_t *spare[FEW_STRINGS];
    int used[FEW_STRINGS] = {0}, spares = 0;
    memcpy(sources, self->strings, sizeof sources);
    for (const branch *b = first; b < end; b++)
        used[b->from] = 1;
    for (int i = 0; i < FEW_STRINGS; i++)
        if (!used[i])
            spare[spares++] = sources[i].row;
    self->count = 0;
    for (const branch *b = first; b < end; b++) {
        string *s = &self->strings[self->count++];
        *s = sources[b->from];
        if (b + 1 < end && b[1].from == b->from)
            s->row = memcpy(spare[--spares], s->row, self->words * sizeof *s->row);
        follow_branch(s, g, b);
    }
    for (int i = self->count; spares; i++)
        self->strings[i].row = spare[--spares];
}

static void merge_equal(list *self)
{
    for (int i = self->count - 1; i > 0; i--)
        for (string *s = &self->strings[i], *other = self->strings; other < s; other++)
            if (other->key == s->key && !memcmp(other->row, s->row, self->words * sizeof *s->row)) {
                other->weight += s->weight;
                remove_string(self, i);
                break;
            }
}

nmc_status carry_few_strings(sparse_run *run, population *strings, const gate *gates,
                             int32_t length, int32_t *done)
{
    list self = {.words = run->full_words};
    page_cache *cache = &run->shards->cache;
    uint64_t *rows;
    ALLOCATE_ZEROS(&run->heap, rows, FEW_STRINGS * self.words);
    for (size_t i = 0; i < FEW_STRINGS; i++)
        self.strings[i].row = rows + i * self.words;
    for (page *p = strings->particles.first; p; p = p->next)
        for (size_t i = 0; i < p->count; i++) {
            const particle *from = particle_at(p, i, strings->words);
            string *s = &self.strings[self.count++];
            *s = (string){from->weight, from->key, memcpy(s->row, from->row, 8 * strings->words)};
        }
    for (*done = 0; *done < length && gates[*done].kind != NMC_OP_FLOW; ++*done) {
        if (*done % 1024 == 0)
            TRY(nmc_poll(run->resources->halt));
        self.branch_count = 0;
        for (int i = 0; i < self.count; i++)
            list_branches(&self, &gates[*done], i);
        if (self.branch_count > FEW_STRINGS)
            break;
        take_branches(&self, &gates[*done]);
        merge_equal(&self);
    }
    release_chain(cache, &strings->particles);
    heap_release(&run->heap, strings->support);
    TRY(open_population(run, strings, self.words));
    for (const string *s = self.strings; s < self.strings + self.count; s++)
        TRY(add_particle(strings, cache, s->weight, s->key, s->row));
    heap_release(&run->heap, rows);
    return NMC_OK;
}
