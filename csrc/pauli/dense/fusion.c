/* Fuses neighbouring gates into blocks, and finds how much of the vector each block needs. */
#include <string.h>

#include "dense.h"

enum { NO_BLOCK = -1 };

gate place_within(const gate *inner, const gate *outer, int on_rows, int32_t *qubits)
{
    gate placed = *inner;
    placed.qubits = qubits;
    for (int32_t site = 0; site < inner->width; site++)
        for (int32_t place = 0; place < outer->width; place++)
            if (outer->qubits[place] == inner->qubits[site])
                qubits[site] = on_rows ? place + outer->width : place;
    return placed;
}

void transpose_matrix(const double *matrix, int32_t width, double *transposed)
{
    size_t size = dimension(width);
    for (size_t a = 0; a < size; a++)
        for (size_t b = 0; b < size; b++)
            transposed[a * size + b] = matrix[b * size + a];
}

/* outer = inner · outer if `inner` is later in time. Else it has one qubit, and outer · inner. */
static void absorb(const dense_state *state, const gate *outer, double *product, const gate *inner,
                   int later)
{
    int32_t qubits[MAX_FUSED_WIDTH];
    double transposed[16];
    gate placed = place_within(inner, outer, later, qubits);
    if (!later) {
        transpose_matrix(inner->matrix, 1, transposed);
        placed.matrix = transposed;
    }
    state->kernels->apply(&placed, product, product, 0, dimension(2 * outer->width));
}

/* A copy of the gate's matrix that may be multiplied into; NULL for a gate that is not fused. */
static nmc_status own_matrix(gate *g, arena *memory, double **product)
{
    int fuses = g->kind == NMC_OP_MATRIX ? g->width <= MAX_FUSED_WIDTH
                                         : g->kind == NMC_OP_ROTATION && g->width <= 2;
    *product = NULL;
    if (!fuses)
        return NMC_OK;
    TAKE(memory, *product, dimension(2 * g->width));
    if (g->kind == NMC_OP_ROTATION)
        rotation_matrix(g, *product);
    else
        memcpy(*product, g->matrix, dimension(2 * g->width) * sizeof **product);
    g->kind = NMC_OP_MATRIX;
    g->matrix = *product;
    return NMC_OK;
}

static int is_latest(const gate *g, const int32_t *latest, int32_t block)
{
    for (int32_t site = 0; site < g->width; site++)
        if (latest[g->qubits[site]] != block)
            return 0;
    return 1;
}

/* Whether the gate reads only the identity on a site, as one that prepares that qubit does. */
static int overwrites(const gate *g, int32_t site)
{
    size_t size = dimension(g->width), digit = (size_t)3 << 2 * site;
    for (size_t b = 1; b < size; b++)
        for (size_t a = 0; b & digit && a < size; a++)
            if (g->matrix[a * size + b] != 0)
                return 0;
    return 1;
}

static size_t overwritten_digits(const gate *g)
{
    size_t mask = 0;
    for (int32_t site = 0; g->kind == NMC_OP_MATRIX && site < g->width; site++)
        mask |= overwrites(g, site) ? (size_t)3 << 2 * g->qubits[site] : 0;
    return mask;
}

/* An entry matters only if a later block reads it, so only if it has I on all other qubits.
 * `overwritten` is by the blocks' first gates, so it holds for their derivatives too. */
static void find_extents(gate *blocks, const size_t *overwritten, int32_t count, int32_t qubits,
                         size_t needed)
{
    for (int32_t i = count - 1; i >= 0; i--) {
        gate *g = &blocks[i];
        needed |= digit_mask(g);
        int32_t top = (65 - __builtin_clzll(needed | 1)) / 2;
        g->extent = g->kind == NMC_OP_FLOW ? qubits : MAX(top, MIN_DENSE_QUBITS);
        needed &= ~overwritten[i];
    }
}

size_t digits_needed(const gate *gates, int32_t length, size_t later)
{
    for (const gate *g = gates; g < gates + length; g++)
        later = (later | digit_mask(g)) & ~overwritten_digits(g);
    return later;
}

nmc_status fuse_blocks(const gate *gates, int32_t length, size_t later, const dense_state *state,
                       arena *memory, gate **blocks, int32_t *count, int32_t *owners)
{
    int32_t latest[MAX_DENSE_QUBITS], made = 0, *hosts;
    double **products;
    size_t *overwritten;
    gate *out;
    TAKE(memory, out, length);
    TAKE(memory, overwritten, length);
    TAKE(memory, products, length);
    TAKE(memory, hosts, length); /* by block: the later one that absorbed it, or its own number */
    for (int32_t q = 0; q < MAX_DENSE_QUBITS; q++)
        latest[q] = NO_BLOCK;
    for (int32_t i = length - 1; i >= 0; i--) {
        gate g = gates[i];
        double *product;
        overwritten[made] = overwritten_digits(&g);
        TRY(own_matrix(&g, memory, &product));
        /* In an earlier block, a preparation would bring its qubit into play too soon. */
        int waits = g.width == 1 && overwritten[made];
        int32_t host = product && !waits ? latest[g.qubits[0]] : NO_BLOCK;
        int joins = host != NO_BLOCK && products[host] && is_latest(&g, latest, host);
        if (owners)
            owners[i] = joins ? host : made;
        if (joins) {
            absorb(state, &out[host], products[host], &g, 1);
            continue;
        }
        for (int32_t site = 0; site < g.width; site++) {
            int32_t guest = latest[g.qubits[site]];
            if (product && guest != NO_BLOCK && products[guest] && out[guest].width == 1) {
                absorb(state, &g, product, &out[guest], 0);
                hosts[guest] = made;
                overwritten[made] |= overwritten[guest];
            }
            latest[g.qubits[site]] = made;
        }
        products[made] = product;
        hosts[made] = made;
        out[made++] = g;
    }
    int32_t first = made;
    for (int32_t i = made - 1; i >= 0; i--)
        if (hosts[i] == i) {
            out[hosts[i] = --first] = out[i];
            overwritten[first] = overwritten[i];
        } else {
            hosts[i] = hosts[hosts[i]];
        }
    for (int32_t i = 0; owners && i < length; i++)
        owners[i] = hosts[owners[i]] - first;
    *blocks = out + first;
    *count = made - first;
    find_extents(*blocks, overwritten + first, *count, state->qubits, later);
    return NMC_OK;
}
