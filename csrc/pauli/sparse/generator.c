#include "generator.h"

#include <math.h>
#include <string.h>

/* A discard jumps as often as the squared weights mix, for steps of half a radian. It stops
 * spreading after so many jumps in one step, which can only overstate what survives. */
#define JUMPS_A_RADIAN 0.5
enum { MOST_JUMPS = 12, PHASES = 4 };

static size_t classes_of(const gate *term)
{
    return term->kind == NMC_OP_MATRIX ? dimension(term->width) : PHASES;
}

static nmc_status make_transition(const gate *term, size_t shift, double rate, arena *memory,
                                  transition *made)
{
    piece *pieces;
    size_t count = 0;
    TAKE(memory, pieces, term->width);
    *made = (transition){.rate = rate, .unit_rate = rate};
    for (int32_t site = 0; site < term->width; site++) {
        uint64_t letter = term->kind == NMC_OP_MATRIX ? shift >> 2 * site & 3 : term->letters[site];
        piece p = {(size_t)term->qubits[site] / 32, letter << term->qubits[site] % 32 * 2};
        made->key ^= word_key(p.word, p.bits);
        if (count && pieces[count - 1].word == p.word)
            pieces[count - 1].bits |= p.bits;
        else if (letter)
            pieces[count++] = p;
    }
    made->row = (sparse_row){pieces, count};
    return NMC_OK;
}

static nmc_status build_term(generator *self, generator_term *term, double direction, arena *memory,
                             int32_t *made)
{
    const gate *g = term->gate;
    size_t size = classes_of(g), most = 0;
    int32_t *starts;
    double *diagonal;
    TAKE(memory, starts, size + 1);
    TAKE(memory, diagonal, size);
    for (size_t a = 0; a < size; a++) {
        starts[a] = *made;
        diagonal[a] = direction * (g->kind == NMC_OP_MATRIX          ? g->matrix[a * size + a]
                                   : g->kind == NMC_OP_FLIP && a & 1 ? -2 * g->value
                                                                     : 0);
        diagonal[a] = a ? diagonal[a] : 0;
        if (g->waveform && diagonal[a] != 0) {
            self->transitions[(*made)++] =
                (transition){.rate = diagonal[a], .unit_rate = diagonal[a]};
            diagonal[a] = 0;
        }
        if (g->kind == NMC_OP_ROTATION && a & 1)
            TRY(make_transition(g, 0, direction * g->value * sign_of((unsigned)a + 1), memory,
                                &self->transitions[(*made)++]));
        for (size_t b = 0; g->kind == NMC_OP_MATRIX && a && b < size; b++)
            if (b != a && g->matrix[a * size + b] != 0) {
                transition *t = &self->transitions[(*made)++];
                TRY(make_transition(g, a ^ b, direction * g->matrix[a * size + b], memory, t));
                t->erases = is_erasure(a, b);
            }
        most = MAX(most, (size_t)(*made - starts[a]));
    }
    starts[size] = *made;
    self->most += most;
    *term = (generator_term){.gate = g, .starts = starts, .diagonal = diagonal};
    return NMC_OK;
}

static generator_term seen_from(generator_term term, int32_t site)
{
    const gate *g = term.gate;
    if (g->kind == NMC_OP_MATRIX && g->width <= 2) {
        term.partner = g->qubits[g->width - 1 - site];
        term.own = site ? 4 : 1;
        term.other = g->width == 1 ? 0 : 5 - term.own;
    }
    return term;
}

nmc_status build_sparse_generator(const gate *flow, int32_t qubits, double direction, arena *memory,
                                  generator *self)
{
    const gate *end = flow->terms + flow->term_count;
    size_t count = 0, sites = 0;
    int32_t made = 0;
    *self = (generator){0};
    TAKE(memory, self->starts, qubits + 2);
    memset(self->starts, 0, ((size_t)qubits + 2) * sizeof *self->starts);
    for (const gate *g = flow->terms; g < end; g++) {
        count += 2;
        for (size_t i = 0; g->kind == NMC_OP_MATRIX && i < dimension(2 * g->width); i++)
            count += g->matrix[i] != 0;
        for (int32_t site = 0; site < g->width; site++, sites++)
            self->starts[g->qubits[site] + 2]++;
    }
    TRY(list_parts(flow, memory, &self->parts));
    TAKE(memory, self->unit_fastest, self->parts.count);
    TAKE(memory, self->peaks, self->parts.count);
    for (int32_t k = 0; k < self->parts.count; k++)
        self->unit_fastest[k] = 0, self->peaks[k] = 1;
    TAKE(memory, self->transitions, count);
    TAKE(memory, self->touching, sites);
    for (int32_t q = 0; q < qubits; q++)
        self->starts[q + 2] += self->starts[q + 1];
    for (int32_t i = 0; i < flow->term_count; i++) {
        const gate *g = &flow->terms[i];
        generator_term term = {.gate = g};
        int32_t first = made, part = self->parts.of_term[i];
        TRY(build_term(self, &term, direction, memory, &made));
        for (int32_t site = 0; site < g->width; site++)
            self->touching[self->starts[g->qubits[site] + 1]++] = seen_from(term, site);
        for (transition *t = self->transitions + first; t < self->transitions + made; t++) {
            t->part = part;
            self->unit_fastest[part] = fmax(self->unit_fastest[part], fabs(t->rate));
        }
    }
    self->transition_count = (size_t)made;
    self->fastest = self->unit_fastest[0];
    return NMC_OK;
}

void find_peaks(generator *self, double from, double to)
{
    self->fastest = self->unit_fastest[0];
    for (int32_t k = 1; k < self->parts.count; k++) {
        self->peaks[k] = waveform_peak(self->parts.waveforms[k], from, to);
        self->fastest = fmax(self->fastest, self->peaks[k] * self->unit_fastest[k]);
    }
}

void scale_rates(generator *self)
{
    for (transition *t = self->transitions; t < self->transitions + self->transition_count; t++)
        t->rate = t->unit_rate * self->peaks[t->part];
}

/* The string's class, or 0 if it has a letter on a lower qubit of the term, which then answers. */
static inline size_t class_from(const gate *g, int32_t qubit, const uint64_t *row, size_t words)
{
    size_t a = 0;
    for (int32_t site = 0; site < g->width; site++) {
        int32_t q = g->qubits[site];
        size_t letter = (size_t)q < 32 * words ? letter_at(row, q) : 0;
        if (letter && q < qubit)
            return 0;
        a = g->kind == NMC_OP_MATRIX ? a | letter << 2 * site
                                     : (a + product_phase(g->letters[site], letter)) % PHASES;
    }
    return a;
}

size_t list_transitions(const generator *self, const uint64_t *row, size_t words, uint32_t *listed,
                        double *diagonal)
{
    size_t count = 0;
    double sum = 0;
    for (size_t w = 0; w < words; w++)
        EACH_BIT (bit, occupied(row[w])) {
            int32_t qubit = (int32_t)(32 * w + bit / 2);
            const size_t letter = row[w] >> bit & 3;
            const generator_term *term = self->touching + self->starts[qubit];
            for (const generator_term *end = self->touching + self->starts[qubit + 1]; term < end;
                 term++) {
                /* No branch depends on the letters, which no processor could predict. */
                size_t far = (size_t)term->partner < 32 * words ? letter_at(row, term->partner) : 0;
                size_t a = (term->own * letter + term->other * far) &
                           ((size_t)((far != 0) & (term->partner < qubit)) - 1);
                if (!term->own)
                    a = class_from(term->gate, qubit, row, words);
                uint32_t first = (uint32_t)term->starts[a];
                uint32_t more = (uint32_t)term->starts[a + 1] - first;
                sum += term->diagonal[a];
                listed[count] = first;
                listed[count + 1] = first + 1;
                for (uint32_t n = 2; n < more; n++)
                    listed[count + n] = first + n;
                count += more;
            }
        }
    *diagonal = sum;
    return count;
}

static double jump_rate(const transition *t)
{
    return fabs(t->rate) * (t->erases ? 1 : JUMPS_A_RADIAN);
}

/* Returns the total rate of jumps. Relaxation damps a string only by moving it, so it is no loss.
 */
static double list_jumps(const generator *self, const uint64_t *row, size_t words, uint32_t *listed,
                         size_t *count, double *decay)
{
    double total = 0;
    *count = list_transitions(self, row, words, listed, decay);
    for (size_t i = 0; i < *count; i++) {
        const transition *t = &self->transitions[listed[i]];
        total += jump_rate(t);
        *decay += t->erases ? fabs(t->rate) : 0;
    }
    return total;
}

static void jump(const generator *self, uint64_t *row, const uint32_t *listed, size_t count,
                 double left)
{
    for (size_t i = 0; i < count; i++)
        if ((left -= jump_rate(&self->transitions[listed[i]])) < 0) {
            toggle_row(row, self->transitions[listed[i]].row);
            return;
        }
}

void jump_by_rate(const generator *self, discard *g, size_t words, uint32_t *listed)
{
    double decay, total = 0;
    size_t count = list_transitions(self, g->row, words, listed, &decay), kept = 0;
    for (size_t i = 0; i < count; i++)
        if (g->sample != ERASURES || self->transitions[listed[i]].erases) {
            total += jump_rate(&self->transitions[listed[i]]);
            listed[kept++] = listed[i];
        }
    jump(self, g->row, listed, kept, total * draw_uniform(&g->random));
}

void walk_flow(const generator *self, discard *g, size_t words, double time, uint32_t *listed)
{
    for (int jumps = 0; time > 0; jumps++) {
        size_t count;
        double decay, total = list_jumps(self, g->row, words, listed, &count, &decay), wait = time;
        if (total > 0 && jumps < MOST_JUMPS)
            wait = fmin(time, -log1p(-draw_uniform(&g->random)) / total);
        g->damping *= exp(fmin(decay, 0) * wait);
        if ((time -= wait) > 0)
            jump(self, g->row, listed, count, total * draw_uniform(&g->random));
    }
}
