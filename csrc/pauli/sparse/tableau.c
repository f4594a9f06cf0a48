#include "tableau.h"

#include <math.h>
#include <string.h>

static uint64_t *row_of(const tableau *self, int32_t qubit, unsigned half)
{
    return self->rows + (2 * (size_t)qubit + half) * self->words;
}

nmc_status tableau_create(tableau *self, int32_t qubits, arena *memory)
{
    size_t words = words_for(qubits), count = 2 * (size_t)qubits;
    *self = (tableau){.words = words, .qubits = qubits};
    TAKE(memory, self->rows, count * words);
    TAKE(memory, self->phases, count);
    TAKE(memory, self->spare, 2 * MAX_MATRIX_WIDTH * words);
    memset(self->rows, 0, count * words * sizeof *self->rows);
    memset(self->phases, 0, count);
    for (int32_t q = 0; q < qubits; q++)
        for (unsigned half = 0; half < 2; half++)
            toggle_letter(row_of(self, q, half), q, 1 + half);
    return NMC_OK;
}

/* right = left · right, but for the returned phase. */
static unsigned multiply(const uint64_t *left, uint64_t *right, size_t words)
{
    unsigned phase = 0;
    for (size_t w = 0; w < words; w++)
        if (left[w]) {
            phase += product_phase(left[w], right[w]);
            right[w] ^= left[w];
        }
    return phase;
}

static unsigned multiply_letter(const tableau *self, int32_t qubit, unsigned letter, uint64_t *row)
{
    unsigned phase = letter == 3 ? 3 : 0; /* Z = -i X Y */
    for (unsigned half = 2; half-- > 0;)
        if (letter >> half & 1)
            phase += self->phases[2 * (size_t)qubit + half] +
                     multiply(row_of(self, qubit, half), row, self->words);
    return phase;
}

unsigned tableau_store(const tableau *self, const int32_t *qubits, const uint8_t *letters,
                       int32_t width, uint64_t *row)
{
    unsigned phase = 0;
    memset(row, 0, self->words * sizeof *row);
    for (int32_t site = 0; site < width; site++)
        phase += multiply_letter(self, qubits[site], letters[site], row);
    return phase & 3;
}

unsigned tableau_store_index(const tableau *self, const gate *g, size_t index, uint64_t *row)
{
    uint8_t letters[MAX_MATRIX_WIDTH] = {0};
    for (int32_t site = 0; site < g->width; site++)
        letters[site] = index >> 2 * site & 3;
    return tableau_store(self, g->qubits, letters, g->width, row);
}

static unsigned rows_anticommute(const uint64_t *a, const uint64_t *b, size_t words)
{
    uint64_t overlap = 0;
    for (size_t w = 0; w < words; w++)
        overlap ^= mirror(a[w]) & b[w];
    return count_bits(overlap) & 1;
}

int32_t tableau_reach(const tableau *self, const uint64_t *support, int32_t *qubits)
{
    int32_t count = 0;
    for (int32_t q = 0; q < self->qubits; q++) {
        uint64_t overlap = 0;
        for (size_t w = 0; w < self->words; w++)
            overlap |= mirror(row_of(self, q, 0)[w] | row_of(self, q, 1)[w]) & support[w];
        qubits[count] = q;
        count += overlap != 0;
    }
    return count;
}

double tableau_load(const tableau *self, const int32_t *qubits, int32_t count,
                    const uint64_t *stored, size_t words, uint64_t *row)
{
    unsigned phase = 0;
    memset(row, 0, self->words * sizeof *row);
    memset(self->spare, 0, self->words * sizeof *row);
    for (const int32_t *q = qubits; q < qubits + count; q++) {
        unsigned letter = rows_anticommute(row_of(self, *q, 1), stored, words) |
                          rows_anticommute(row_of(self, *q, 0), stored, words) << 1;
        toggle_letter(row, *q, letter);
        phase += multiply_letter(self, *q, letter, self->spare);
    }
    return sign_of(phase);
}

/* The turn takes A to i P A where they anticommute, so A is now stored as -i P A was. */
void tableau_quarter_turn(tableau *self, const gate *rotation)
{
    uint64_t *axis = self->spare;
    unsigned phase =
        3 + tableau_store(self, rotation->qubits, rotation->letters, rotation->width, axis);
    for (int32_t site = 0; site < rotation->width; site++)
        for (unsigned half = 0; half < 2; half++)
            if (rotation->letters[site] != 1 + half) {
                int32_t q = rotation->qubits[site];
                uint8_t *own = &self->phases[2 * (size_t)q + half];
                *own = (*own + phase + multiply(axis, row_of(self, q, half), self->words)) & 3;
            }
    self->turned = 1;
}

int nearest_clifford(const double *matrix, int32_t width, clifford *found)
{
    size_t size = dimension(width);
    found->images[0] = 0;
    found->signs[0] = 1;
    for (size_t bit = 1; bit < size; bit *= 2) {
        const double *row = matrix + bit * size;
        size_t best = 0;
        for (size_t b = 1; b < size; b++) {
            int fits = !best || fabs(row[b]) > fabs(row[best]);
            for (size_t other = 1; fits && other < bit; other *= 2)
                fits = anticommute(b, found->images[other]) == anticommute(bit, other);
            for (size_t a = 1; fits && a < bit; a++)
                fits = b != found->images[a];
            best = fits ? b : best;
        }
        if (!best)
            return 0;
        for (size_t a = 0; a < bit; a++) {
            double sign = sign_of(product_phase(best, found->images[a]) - product_phase(bit, a));
            found->images[bit | a] = (uint16_t)(best ^ found->images[a]);
            found->signs[bit | a] = (int8_t)(row[best] < 0 ? -sign : sign) * found->signs[a];
        }
    }
    double gain = 0;
    for (size_t a = 0; a < size; a++)
        gain += found->signs[a] * matrix[a * size + found->images[a]] - matrix[a * size + a];
    return gain > 1e-9;
}

void tableau_turn(tableau *self, const gate *g, const clifford *turn)
{
    unsigned phases[2 * MAX_MATRIX_WIDTH] = {0};
    for (size_t a = 1; a < dimension(g->width); a++)
        if (count_bits(turn->images[a]) == 1) {
            size_t bit = (size_t)__builtin_ctz(turn->images[a]);
            phases[bit] = tableau_store_index(self, g, a, self->spare + bit * self->words) +
                          (turn->signs[a] < 0 ? 2 : 0);
        }
    for (size_t bit = 0; bit < 2 * (size_t)g->width; bit++) {
        int32_t q = g->qubits[bit / 2];
        memcpy(row_of(self, q, bit % 2), self->spare + bit * self->words, self->words * 8);
        self->phases[2 * (size_t)q + bit % 2] = phases[bit] & 3;
    }
    self->turned = 1;
}
