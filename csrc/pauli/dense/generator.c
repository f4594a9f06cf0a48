#include <string.h>

#include "dense.h"

/* Entries of one term that act on the same rows, with the same shift, share a link. */
static nmc_status add_entry(dense_link *links, size_t first, size_t *count, dense_link entry,
                            arena *memory)
{
    size_t low_mask = entry.mask % ROW, low_match = entry.match % ROW, i = *count;
    entry.mask -= (uint32_t)low_mask;
    entry.match -= (uint32_t)low_match;
    if (!low_mask) {
        links[(*count)++] = entry;
        return NMC_OK;
    }
    while (i > first && (links[i - 1].match != entry.match || links[i - 1].shift != entry.shift))
        i--;
    double *lanes = i > first ? (double *)links[i - 1].lanes : NULL;
    if (!lanes) {
        TAKE(memory, lanes, ROW);
        memset(lanes, 0, ROW * sizeof *lanes);
        entry.lanes = lanes;
        links[(*count)++] = entry;
    }
    for (size_t lane = 0; lane < ROW; lane = next_outside(lane, low_mask))
        lanes[lane | low_match] = entry.scalar;
    return NMC_OK;
}

static nmc_status add_matrix(dense_generator *self, const gate *term, int32_t part, arena *memory)
{
    size_t size = dimension(term->width), mask = digit_mask(term), first = self->link_count;
    for (size_t i = 0; i < size * size; i++) {
        if (term->matrix[i] == 0)
            continue;
        size_t to = spread_digits(term, i / size), shift = to ^ spread_digits(term, i % size);
        dense_link entry = {(uint32_t)mask, (uint32_t)to,    (uint32_t)shift,
                            part,           term->matrix[i], NULL};
        if (part || shift || mask >= self->chunk)
            TRY(add_entry(self->links, first, &self->link_count, entry, memory));
        else
            for (size_t n = 0; n < self->chunk; n = next_outside(n, mask))
                self->diagonal[n | to] += entry.scalar;
    }
    return NMC_OK;
}

static dense_string string_of(const gate *term, int32_t part)
{
    uint32_t axis = (uint32_t)string_index(term), shift = term->kind == NMC_OP_FLIP ? 0 : axis;
    const double rates[4] = {0, shift ? -term->value : -2 * term->value, 0,
                             shift ? term->value : -2 * term->value};
    dense_string string = {.axis = axis, .shift = shift, .part = part};
    for (unsigned phase = 0; phase < 4; phase++)
        for (size_t lane = 0; lane < ROW; lane++)
            string.lanes[phase][lane] = rates[(phase + product_phase(axis, lane)) & 3];
    return string;
}

/* Moves the links that treat all entries of a chunk alike to the front. */
static void partition_links(dense_generator *self)
{
    self->partial = self->links;
    for (dense_link *link = self->links; link < self->links + self->link_count; link++)
        if (!link->lanes && !(link->mask & (self->chunk - 1))) {
            dense_link whole = *link;
            *link = *self->partial;
            *self->partial++ = whole;
        }
}

nmc_status build_dense_generator(const gate *flow, const flow_parts *parts, int32_t qubits,
                                 double centre, arena *memory, dense_generator *self)
{
    size_t entries = 0, strings = 0;
    for (const gate *term = flow->terms; term < flow->terms + flow->term_count; term++) {
        strings += term->kind != NMC_OP_MATRIX;
        for (size_t i = 0; term->kind == NMC_OP_MATRIX && i < dimension(2 * term->width); i++)
            entries += term->matrix[i] != 0;
    }
    *self = (dense_generator){.chunk = dimension(MIN(qubits, CHUNK_QUBITS))};
    TAKE(memory, self->links, entries);
    TAKE(memory, self->strings, strings);
    TAKE(memory, self->diagonal, self->chunk);
    for (size_t i = 0; i < self->chunk; i++)
        self->diagonal[i] = -centre;
    for (int32_t i = 0; i < flow->term_count; i++)
        if (flow->terms[i].kind == NMC_OP_MATRIX)
            TRY(add_matrix(self, &flow->terms[i], parts->of_term[i], memory));
        else
            self->strings[self->string_count++] = string_of(&flow->terms[i], parts->of_term[i]);
    partition_links(self);
    return NMC_OK;
}
