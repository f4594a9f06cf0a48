/* Expectations and overlaps, by contracting a state with a bra from left to right. */
#include <stdlib.h>
#include <string.h>

#include "mps/chain.h"

static qubit_matrix matrix_of(int letter)
{
    if (letter < 4)
        return qubit_pauli(letter);
    return qubit_along(0.5, letter < 8 ? 0.5 : -0.5, qubit_axis_of(letter % 4));
}

/* The first qubit on which two strings differ, or INT32_MAX. */
static int first_difference(const int32_t *a, const int32_t *a_end, const int32_t *b,
                            const int32_t *b_end)
{
    while (a < a_end && b < b_end && *a == *b)
        a++, b++;
    int in_a = a < a_end ? *a / 16 : INT32_MAX, in_b = b < b_end ? *b / 16 : INT32_MAX;
    return in_a < in_b ? in_a : in_b;
}

/* kets[q] is tensor q, times the contraction of all before it with the string in hand. It holds for
 * the qubits from the centre to `known`. */
typedef struct {
    cx **kets;
    size_t bytes; /* of those, which count as the state's meanwhile */
    int centre, known;
    double norm; /* squared */
} prefixes;

/* No bond grows by this, so the kets keep room enough. */
static void centre_on(chain *c, prefixes *p, int qubit)
{
    chain_focus(c, qubit, qubit);
    const tensor t = c->state->tensors[qubit];
    p->centre = p->known = qubit;
    p->norm = chain_goes_on(c) ? matrix_squared_norm(t.entries, 2 * (size_t)t.left * t.right) : 1;
}

static const cx *lettered_ket(chain *c, const prefixes *p, int qubit, int letter)
{
    const tensor t = c->state->tensors[qubit];
    const cx *ket = qubit == p->centre ? t.entries : p->kets[qubit];
    if (!letter)
        return ket;
    return matrix_mixed(&c->w, ket, (size_t)t.left, 2, (size_t)t.right, matrix_of(letter).at, 2);
}

static void extend(chain *c, prefixes *p, int letter)
{
    const int qubit = p->known++;
    const tensor t = c->state->tensors[qubit], next = c->state->tensors[qubit + 1];
    const cx *ket = lettered_ket(c, p, qubit, letter);
    cx *closed = matrix_product(&c->w, 'C', t.right, t.right, 2 * t.left, t.entries, ket);
    cx *open = matrix_product(&c->w, 'N', t.right, 2 * next.right, t.right, closed, next.entries);
    const size_t bytes = 2 * (size_t)next.left * next.right * sizeof(cx);
    cx **kept = p->kets + qubit + 1;
    if (open && !*kept) {
        p->bytes += bytes, c->state->bytes += bytes;
        if (c->state->bytes > c->state->settings.max_memory)
            algebra_fail(&c->w.doubles, NMC_OVER_MEMORY);
        else if (!(*kept = malloc(bytes)))
            algebra_fail(&c->w.doubles, NMC_NO_MEMORY);
    }
    if (open && *kept)
        memcpy(*kept, open, bytes);
}

/* Of a string that is not empty, times the squared norm. */
static double expectation(chain *c, prefixes *p, const int32_t *site, const int32_t *end)
{
    const int last = end[-1] / 16;
    while (p->known < last && chain_goes_on(c)) {
        while (*site / 16 < p->known)
            site++;
        extend(c, p, *site / 16 == p->known ? *site % 16 : 0);
    }
    const tensor t = c->state->tensors[last];
    const cx *ket = chain_goes_on(c) ? lettered_ket(c, p, last, end[-1] % 16) : NULL;
    double sum = 0;
    for (size_t i = 0; ket && i < 2 * (size_t)t.left * t.right; i++)
        sum += t.entries[i].re * ket[i].re + t.entries[i].im * ket[i].im;
    return sum;
}

nmc_status nmc_mps_read(nmc_mps *state, const nmc_strings *strings, const nmc_mps_limits *limits,
                        double *values)
{
    chain c;
    chain_begin(&c, state, limits);
    const int32_t *sites = strings->sites, *starts = strings->starts;
    prefixes p = {.kets = calloc((size_t)state->size, sizeof *p.kets), .centre = -1};
    if (!p.kets)
        algebra_fail(&c.w.doubles, NMC_NO_MEMORY);
    /* The centre follows the strings' first qubits, from whichever end it is nearer. */
    const bool goes_back = state->low + state->high >= state->size;
    const int32_t *old_start = NULL, *old_end = NULL;
    for (int done = 0; done < strings->count && chain_goes_on(&c); done++) {
        const int i = goes_back ? strings->count - 1 - done : done;
        const int32_t *start = sites + starts[i], *end = sites + starts[i + 1];
        values[i] = 1;
        if (start == end)
            continue;
        if (*start / 16 != p.centre) {
            centre_on(&c, &p, *start / 16);
        } else {
            const int shared = first_difference(old_start, old_end, start, end);
            p.known = shared < p.known ? shared : p.known;
        }
        values[i] = expectation(&c, &p, start, end) / p.norm;
        old_start = start, old_end = end;
    }
    for (int q = 0; p.kets && q < state->size; q++)
        free(p.kets[q]);
    free(p.kets);
    state->bytes -= p.bytes;
    return chain_end(&c);
}

/* |⟨bra|ket⟩|², as they stand. */
static double overlap(chain *c, const nmc_mps *bra, const nmc_mps *ket)
{
    const cx *closed = &(cx){1, 0};
    for (int q = 0; q < bra->size; q++) {
        const tensor a = bra->tensors[q], b = ket->tensors[q];
        cx *open = matrix_product(&c->w, 'N', a.left, 2 * b.right, b.left, closed, b.entries);
        closed = matrix_product(&c->w, 'C', a.right, b.right, 2 * a.left, a.entries, open);
    }
    const double square = closed ? cx_square(*closed) : 0;
    chain_goes_on(c);
    return square;
}

nmc_status nmc_mps_fidelity(nmc_mps *state, const nmc_mps *other, const nmc_mps_limits *limits,
                            double *fidelity)
{
    if (state->size != other->size)
        return NMC_BAD_ARGUMENT;
    chain c;
    chain_begin(&c, state, limits);
    *fidelity = overlap(&c, state, other);
    *fidelity /= sqrt(overlap(&c, state, state));
    *fidelity /= sqrt(overlap(&c, other, other));
    return chain_end(&c);
}
