#include "steps.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define QUARTER_TURN 1.57079632679489661923

/* A circuit has few distinct matrices, so the Clifford parts of the small ones are remembered. */
enum { KNOWN_BITS = 9, KNOWN_SIZE = 16 };

typedef struct {
    const double *matrix;
    int turns, has_residual;
    uint16_t images[KNOWN_SIZE];
    int8_t signs[KNOWN_SIZE];
} known_matrix;

typedef struct {
    known_matrix *known; /* by a hash of the matrix's address */
    arena *memory;
    segment *segment;
    double cutoff;
    int keeps_slots;
    uint64_t *row;
    int32_t *repeats; /* by qubit: how many gates it has */
    double *residual;
} compiler;

typedef struct {
    double *diagonal, *threshold, *leak_sum, *leak_norm2;
} tables;

static nmc_status compress(compiler *self, int mirrored, sparse_row *out)
{
    size_t words = self->segment->tableau.words, count = 0;
    piece *pieces;
    for (size_t w = 0; w < words; w++)
        count += self->row[w] != 0;
    TAKE(self->memory, pieces, count);
    *out = (sparse_row){pieces, count};
    for (size_t w = 0; w < words; w++)
        if (self->row[w])
            *pieces++ = (piece){w, mirrored ? mirror(self->row[w]) : self->row[w]};
    return NMC_OK;
}

/* Makes moves[index] from the row. */
static nmc_status add_move(compiler *self, step *s, move *moves, size_t index, unsigned phase,
                           unsigned shift)
{
    move *m = &moves[index];
    *m = (move){.phase = phase, .shift = shift};
    TRY(compress(self, 0, &m->row));
    size_t rest = index & (index - 1);
    m->key = rest ? moves[rest].key ^ moves[index ^ rest].key
                  : row_key(self->row, self->segment->tableau.words);
    s->words = MAX(s->words, m->row.pieces[m->row.count - 1].word + 1);
    return NMC_OK;
}

static nmc_status set_probes(compiler *self, step *s, const sparse_row *probes)
{
    s->probes = probes;
    memset(self->row, 0, self->segment->tableau.words * sizeof *self->row);
    for (const sparse_row *probe = probes; probe < probes + s->probe_count; probe++)
        for (size_t n = 0; n < probe->count; n++)
            self->row[probe->pieces[n].word] |= probe->pieces[n].bits;
    return compress(self, 0, &s->reach);
}

static nmc_status open_step(compiler *self, const gate *g, step_kind kind, int probes, step **made,
                            tables *t)
{
    size_t size = probes == 1 ? 2 : MAX((size_t)1 << probes, 16);
    TAKE(self->memory, t->diagonal, kind == STEP_SCALE ? size : 4 * size);
    step *s = *made = &self->segment->steps[self->segment->count++];
    *s = (step){
        .kind = kind, .probe_count = probes, .diagonal = t->diagonal, .slot = -1, .coherence = 1};
    for (size_t a = 0; a < size; a++)
        t->diagonal[a] = 1;
    if (kind == STEP_SCALE)
        return NMC_OK;
    s->threshold = t->threshold = t->diagonal + size;
    s->leak_sum = t->leak_sum = t->threshold + size;
    s->leak_norm2 = t->leak_norm2 = t->leak_sum + size;
    for (size_t a = 0; a < size; a++) {
        t->threshold[a] = INFINITY;
        t->leak_sum[a] = t->leak_norm2[a] = 0;
    }
    for (int32_t site = 0; site < g->width; site++)
        s->coherence = MAX(s->coherence, self->repeats[g->qubits[site]]);
    return NMC_OK;
}

/* A small move that is dropped at every repeat adds up in phase, until its own turn nears one. */
static void note_move(const compiler *self, step *s, tables *t, size_t from, double size)
{
    s->largest_move = MAX(s->largest_move, size);
    t->threshold[from] = MIN(t->threshold[from], MAX(self->cutoff / size, DBL_MIN));
    t->leak_sum[from] += size;
    t->leak_norm2[from] += size * size * MIN(s->coherence, MAX(1, 0.5 / size));
}

/* By less than a quarter turn, about the string with these letters on the gate's qubits. */
static nmc_status add_rotation(compiler *self, const gate *g, const uint8_t *letters, double cosine,
                               double sine)
{
    step *s;
    tables t = {0};
    move *moves;
    sparse_row *probe;
    TRY(open_step(self, g, STEP_ROTATION, 1, &s, &t));
    TAKE(self->memory, moves, 2);
    TAKE(self->memory, probe, 1);
    unsigned phase =
        tableau_store(&self->segment->tableau, g->qubits, letters, g->width, self->row);
    TRY(add_move(self, s, moves, 1, phase + 1, 0));
    TRY(compress(self, 1, probe));
    s->rank = 1;
    moves[0] = (move){0};
    s->moves = moves;
    s->sine = sine;
    t.diagonal[1] = cosine;
    if (sine != 0)
        note_move(self, s, &t, 1, fabs(sine));
    return set_probes(self, s, probe);
}

static nmc_status compile_rotation(compiler *self, const gate *g)
{
    /* Through sine and cosine, which reduce even a huge angle exactly. */
    double angle = fabs(g->value) < 3 ? g->value : atan2(sin(g->value), cos(g->value));
    /* A T gate is as near to no turn as to a quarter, and a tableau that stays local is cheaper. */
    double turns = round(angle / QUARTER_TURN * (1 - 1e-9));
    angle -= turns * QUARTER_TURN;
    int32_t slot = self->keeps_slots ? g->slot : -1;
    angle = fabs(angle) > ROUND_OFF * MIN(MAX(1, fabs(g->value)), 1e3) ? angle : 0;
    if (angle != 0 || slot >= 0) {
        TRY(add_rotation(self, g, g->letters, cos(angle), sin(angle)));
        self->segment->steps[self->segment->count - 1].slot = slot;
    }
    for (int i = 0; i < ((int)turns & 3); i++)
        tableau_quarter_turn(&self->segment->tableau, g);
    return NMC_OK;
}

static nmc_status compile_mixture(compiler *self, const gate *g)
{
    sparse_row *probes;
    double *probabilities;
    TAKE(self->memory, probes, g->term_count);
    TAKE(self->memory, probabilities, g->term_count);
    for (int32_t i = 0; i < g->term_count; i++) {
        const gate *term = &g->terms[i];
        tableau_store(&self->segment->tableau, term->qubits, term->letters, term->width, self->row);
        TRY(compress(self, 1, &probes[i]));
        probabilities[i] = term->value;
    }
    step *s;
    tables t = {0};
    if (g->term_count > TABLE_PROBES) {
        s = &self->segment->steps[self->segment->count++];
        *s = (step){.kind = STEP_MIXTURE,
                    .probe_count = g->term_count,
                    .slot = -1,
                    .diagonal = probabilities};
    } else {
        TRY(open_step(self, g, STEP_SCALE, g->term_count, &s, &t));
        for (size_t a = 0; a < (size_t)1 << g->term_count; a++)
            EACH_BIT (i, a)
                t.diagonal[a] -= 2 * probabilities[i];
    }
    return set_probes(self, s, probes);
}

/* Lists the group that the shifts of the matrix's entries generate. Returns its rank. */
static int span_shifts(const double *matrix, size_t size, uint16_t *shifts)
{
    uint8_t known[1 << MAX_PROBES];
    int rank = 0;
    memset(known, 0, size);
    known[0] = 1;
    shifts[0] = 0;
    for (size_t a = 1; a < size; a++)
        for (size_t b = 0; b < size; b++) {
            if (known[a ^ b] || fabs(matrix[a * size + b]) <= ROUND_OFF)
                continue;
            size_t count = (size_t)1 << rank++;
            for (size_t i = 0; i < count; i++)
                known[shifts[count + i] = (uint16_t)(shifts[i] ^ a ^ b)] = 1;
        }
    return rank;
}

static int collapses(const double *matrix, size_t size)
{
    for (size_t a = 1; a < size; a++)
        for (size_t b = 1; b < size; b++)
            if (fabs(matrix[a * size + b]) > ROUND_OFF)
                return 0;
    return 1;
}

static nmc_status add_transfers(compiler *self, const gate *g, const double *matrix,
                                const uint16_t *shifts, step *s, tables *t)
{
    size_t size = dimension(g->width), count = (size_t)1 << s->rank;
    move *moves;
    double *transfer;
    TAKE(self->memory, moves, count);
    TAKE(self->memory, transfer, size * count);
    moves[0] = (move){0};
    for (size_t m = 1; m < count; m++)
        TRY(add_move(self, s, moves, m,
                     tableau_store_index(&self->segment->tableau, g, shifts[m], self->row),
                     shifts[m]));
    for (size_t a = 0; a < size; a++)
        for (size_t m = 0; m < count; m++) {
            double entry = matrix[a * size + (a ^ shifts[m])];
            transfer[a * count + m] = entry = fabs(entry) > ROUND_OFF ? entry : 0;
            if (m && is_erasure(a, a ^ shifts[m]))
                s->largest_erasure = MAX(s->largest_erasure, fabs(entry));
            if (m && entry != 0 && s->kind == STEP_COLLAPSE)
                t->threshold[a] = DBL_MIN;
            else if (m && entry != 0)
                note_move(self, s, t, a, fabs(entry));
        }
    s->moves = moves;
    s->transfer = transfer;
    return NMC_OK;
}

/* Whether a one-qubit matrix is a rotation about a letter, as a run of one rotation and some
 * Clifford gates leaves it. */
static int is_rotation(const double *matrix, size_t letter, double *cosine, double *sine)
{
    size_t a = letter % 3 + 1, b = a ^ letter;
    *cosine = matrix[5 * a];
    *sine = matrix[4 * b + a];
    double expected[16] = {1};
    expected[5 * letter] = 1;
    expected[5 * a] = expected[5 * b] = *cosine;
    expected[4 * b + a] = *sine;
    expected[4 * a + b] = -*sine;
    for (size_t i = 0; i < 16; i++)
        if (fabs(matrix[i] - expected[i]) > ROUND_OFF)
            return 0;
    return *cosine > 0.5 && fabs(*cosine * *cosine + *sine * *sine - 1) <= 2 * ROUND_OFF;
}

static nmc_status compile_residual(compiler *self, const gate *g, const double *matrix)
{
    size_t size = dimension(g->width);
    uint16_t shifts[1 << MAX_PROBES];
    int rank = span_shifts(matrix, size, shifts), acts = rank;
    for (size_t a = 0; a < size; a++)
        acts |= fabs(matrix[a * size + a] - 1) > ROUND_OFF;
    if (!acts)
        return NMC_OK;
    double cosine, sine;
    if (g->width == 1 && rank == 1 && is_rotation(matrix, shifts[1], &cosine, &sine))
        return add_rotation(self, g, &(uint8_t){(uint8_t)shifts[1]}, cosine, sine);
    step *s;
    tables t = {0};
    sparse_row *probes;
    step_kind kind = !rank ? STEP_SCALE : collapses(matrix, size) ? STEP_COLLAPSE : STEP_ORBIT;
    TRY(open_step(self, g, kind, 2 * g->width, &s, &t));
    TAKE(self->memory, probes, s->probe_count);
    for (int bit = 0; bit < s->probe_count; bit++) {
        tableau_store_index(&self->segment->tableau, g, mirror((size_t)1 << bit), self->row);
        TRY(compress(self, 1, &probes[bit]));
    }
    TRY(set_probes(self, s, probes));
    s->rank = rank;
    for (size_t a = 1; a < size; a++)
        t.diagonal[a] = fabs(matrix[a * size + a]) > ROUND_OFF ? matrix[a * size + a] : 0;
    s->is_uniform = 1;
    for (size_t a = 2; a < size; a++)
        s->is_uniform &= fabs(t.diagonal[a] - t.diagonal[1]) <= ROUND_OFF;
    return rank ? add_transfers(self, g, matrix, shifts, s, &t) : NMC_OK;
}

static nmc_status compile_matrix(compiler *self, const gate *g)
{
    size_t size = dimension(g->width), kept = MIN(size, KNOWN_SIZE);
    known_matrix *known = &self->known[(uintptr_t)g->matrix * GOLDEN >> (64 - KNOWN_BITS)];
    clifford turn;
    if (known->matrix == g->matrix && size == kept) {
        memcpy(turn.images, known->images, sizeof known->images);
        memcpy(turn.signs, known->signs, sizeof known->signs);
    } else {
        *known = (known_matrix){.matrix = g->matrix, .has_residual = 1};
        known->turns = nearest_clifford(g->matrix, g->width, &turn);
        memcpy(known->images, turn.images, known->turns ? kept * sizeof *turn.images : 0);
        memcpy(known->signs, turn.signs, known->turns ? kept : 0);
    }
    if (known->has_residual) {
        int32_t before = self->segment->count;
        for (size_t a = 0; known->turns && a < size; a++)
            for (size_t b = 0; b < size; b++)
                self->residual[a * size + b] = turn.signs[b] * g->matrix[a * size + turn.images[b]];
        TRY(compile_residual(self, g, known->turns ? self->residual : g->matrix));
        known->has_residual = self->segment->count > before;
    }
    if (known->turns)
        tableau_turn(&self->segment->tableau, g, &turn);
    return NMC_OK;
}

static nmc_status open_segment(compiler *self, segment *next, step *steps, int32_t qubits)
{
    const segment *last = self->segment;
    *next = (segment){.steps = steps};
    self->segment = next;
    if (!last || last->tableau.turned)
        return tableau_create(&next->tableau, qubits, self->memory);
    /* The rows of a tableau that has not turned are never read again. */
    next->tableau = last->tableau;
    return NMC_OK;
}

nmc_status compile_segments(const gate *gates, int32_t length, int32_t qubits, double cutoff,
                            int keeps_slots, const nmc_halt *halt, const gate_observer *observer,
                            arena *memory, segment **segments)
{
    compiler self = {.memory = memory, .cutoff = cutoff, .keeps_slots = keeps_slots};
    int32_t flows = 0, widest = 1;
    step *steps;
    TAKE(memory, steps, length);
    TAKE(memory, self.row, words_for(qubits));
    TAKE(memory, self.repeats, qubits);
    TAKE(memory, self.known, 1 << KNOWN_BITS);
    memset(self.known, 0, sizeof *self.known << KNOWN_BITS);
    memset(self.repeats, 0, (size_t)qubits * sizeof *self.repeats);
    for (const gate *g = gates; g < gates + length; g++) {
        flows += g->kind == NMC_OP_FLOW;
        widest = g->kind == NMC_OP_MATRIX ? MAX(widest, g->width) : widest;
        for (int32_t site = 0; site < g->width; site++)
            self.repeats[g->qubits[site]]++;
    }
    TAKE(memory, self.residual, dimension(2 * widest));
    TAKE(memory, *segments, flows + 1);
    TRY(open_segment(&self, *segments, steps, qubits));
    for (const gate *g = gates; g < gates + length; g++) {
        if ((g - gates) % 256 == 0 || g->width > 2)
            TRY(nmc_poll(halt));
        if (g->kind == NMC_OP_FLOW) {
            self.segment->flow = g;
            TRY(open_segment(&self, self.segment + 1, self.segment->steps + self.segment->count,
                             qubits));
        } else if (g->kind == NMC_OP_ROTATION) {
            TRY(compile_rotation(&self, g));
        } else if (g->kind == NMC_OP_MIXTURE) {
            TRY(compile_mixture(&self, g));
        } else {
            TRY(compile_matrix(&self, g));
        }
        if (observer)
            observer->pass(observer->context, self.segment, (int32_t)(g - gates),
                           g + 1 == gates + length);
    }
    return NMC_OK;
}
