#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "amplitudes/api.h"
#include "amplitudes/block.h"

/* Of the total weight. Anything lighter is the residue of rounding. */
#define RESIDUE 1e-26
#define OCTAVES 96
#define POLL_WORK 16384
#define LOSS_BINS 509

static const qubit_matrix PAULIS[4] = {
    {{{{1, 0}, {0, 0}}, {{0, 0}, {1, 0}}}},
    {{{{0, 0}, {1, 0}}, {{1, 0}, {0, 0}}}},
    {{{{0, 0}, {0, -1}}, {{0, 1}, {0, 0}}}},
    {{{{1, 0}, {0, 0}}, {{0, 0}, {-1, 0}}}},
};

/* The state is Σ amplitudes[i] ⊗ bases[q] |bit q of key i⟩, and its norm is 1. */
typedef struct {
    size_t words, count, capacity;
    uint64_t *keys;
    amplitude *amplitudes;
    qubit_matrix *bases;

    /* Entries that agree outside some qubits form a group. */
    size_t groups;
    uint64_t *group_keys; /* with those qubits' bits cleared */
    int32_t *group_of, *table;
    int32_t *last_member, *earlier_member; /* of a group and of an entry; -1 ends the list */
    amplitude *rows;

    const nmc_halt *halt;
    double next_poll, lost_weight, lost_at[LOSS_BINS]; /* amplitudes, by a hash of the qubits */
    nmc_losses losses;
} state;

static int bit(const uint64_t *key, int32_t qubit)
{
    return (int)(key[qubit >> 6] >> (qubit & 63) & 1);
}

static size_t table_size(size_t count)
{
    size_t size = 2;
    while (size < 2 * count)
        size *= 2;
    return size;
}

static void state_free(state *s)
{
    void *arrays[] = {s->keys,  s->amplitudes,  s->bases,          s->group_keys, s->group_of,
                      s->table, s->last_member, s->earlier_member, s->rows};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
        free(arrays[i]);
}

static nmc_status state_create(state *s, size_t qubits, size_t capacity, int widest)
{
    s->words = qubits / 64 + 1;
    s->capacity = capacity;
    if (!(s->keys = malloc(capacity * s->words * sizeof *s->keys)) ||
        !(s->amplitudes = malloc(capacity * sizeof *s->amplitudes)) ||
        !(s->bases = malloc((qubits + 1) * sizeof *s->bases)) ||
        !(s->group_keys = malloc(capacity * s->words * sizeof *s->group_keys)) ||
        !(s->group_of = malloc(capacity * sizeof *s->group_of)) ||
        !(s->table = malloc(table_size(capacity) * sizeof *s->table)) ||
        !(s->last_member = malloc(capacity * sizeof *s->last_member)) ||
        !(s->earlier_member = malloc(capacity * sizeof *s->earlier_member)) ||
        !(s->rows = malloc((capacity << widest) * sizeof *s->rows)))
        return NMC_NO_MEMORY;
    for (size_t q = 0; q < qubits; q++)
        s->bases[q] = PAULIS[0];
    memset(s->keys, 0, s->words * sizeof *s->keys);
    s->amplitudes[0] = (amplitude){1, 0};
    s->count = 1;
    return NMC_OK;
}

static nmc_status account(state *s, size_t work)
{
    s->losses.work += (double)work;
    if (s->losses.work < s->next_poll)
        return NMC_OK;
    s->next_poll = s->losses.work + POLL_WORK;
    return nmc_poll(s->halt);
}

/* Groups the entries by their bits outside the qubits `sites[i] >> shift`. */
static void group(state *s, const int32_t *sites, int32_t width, int shift)
{
    size_t mask = table_size(s->count) - 1, bytes = s->words * sizeof *s->keys;
    memset(s->table, -1, (mask + 1) * sizeof *s->table);
    s->groups = 0;
    for (size_t entry = 0; entry < s->count; entry++) {
        uint64_t *key = s->group_keys + s->groups * s->words, hash = 0;
        memcpy(key, s->keys + entry * s->words, bytes);
        for (int32_t i = 0; i < width; i++)
            key[sites[i] >> shift >> 6] &= ~((uint64_t)1 << (sites[i] >> shift & 63));
        for (size_t w = 0; w < s->words; w++) {
            hash = (hash ^ key[w] ^ key[w] >> 32) * 0x9e3779b97f4a7c15u;
            hash ^= hash >> 32;
        }
        size_t slot = hash & mask;
        while (s->table[slot] >= 0 &&
               memcmp(s->group_keys + (size_t)s->table[slot] * s->words, key, bytes))
            slot = (slot + 1) & mask;
        if (s->table[slot] < 0) {
            s->last_member[s->groups] = -1;
            s->table[slot] = (int32_t)s->groups++;
        }
        s->group_of[entry] = s->table[slot];
        s->earlier_member[entry] = s->last_member[s->table[slot]];
        s->last_member[s->table[slot]] = (int32_t)entry;
    }
}

static block gather(state *s, const nmc_kraus_gate *gate)
{
    group(s, gate->qubits, gate->width, 0);
    memset(s->rows, 0, (s->groups << gate->width) * sizeof *s->rows);
    for (size_t entry = 0; entry < s->count; entry++) {
        size_t place = (size_t)s->group_of[entry] << gate->width;
        for (int i = 0; i < gate->width; i++)
            place |= (size_t)bit(s->keys + entry * s->words, gate->qubits[i]) << i;
        s->rows[place] = s->amplitudes[entry];
    }
    return (block){s->rows, s->groups, gate->width};
}

/* The least weight to keep, if no more than `capacity` amplitudes may stay. */
static double weight_floor(block b, size_t capacity, double total)
{
    size_t size = b.rows << b.width, counts[OCTAVES] = {0}, kept = 0;
    if (size <= capacity)
        return RESIDUE * total;
    int top = ilogb(total) + 1, octave = 0;
    for (size_t i = 0; i < size; i++)
        if (amp_weight(b.values[i]) >= RESIDUE * total)
            counts[top - ilogb(amp_weight(b.values[i]))]++;
    while (octave < OCTAVES && (kept += counts[octave]) <= capacity)
        octave++;
    return fmax(ldexp(1, top - octave + 1), RESIDUE * total);
}

/* Gates that repeat on the same qubits, as small Trotter steps do, lose in phase. */
static void record_loss(state *s, const nmc_kraus_gate *gate, double loss)
{
    size_t hash = 0;
    for (int i = 0; i < gate->width; i++)
        hash += (size_t)gate->qubits[i] * (size_t)gate->qubits[i] * 31 + (size_t)gate->qubits[i];
    double *before = &s->lost_at[hash % LOSS_BINS];
    s->lost_weight += loss * (2 * *before + loss);
    *before += loss;
    s->losses.sure_loss += loss;
    s->losses.likely_loss = sqrt(s->lost_weight);
}

static void scatter(state *s, const nmc_kraus_gate *gate, block b, double total)
{
    double floor = weight_floor(b, s->capacity, total), dropped = 0, kept = 0;
    s->count = 0;
    for (size_t place = 0; place < b.rows << b.width; place++) {
        double weight = amp_weight(b.values[place]);
        if (weight < floor) {
            dropped += weight;
            continue;
        }
        uint64_t *key = s->keys + s->count * s->words;
        memcpy(key, s->group_keys + (place >> b.width) * s->words, s->words * sizeof *key);
        for (int i = 0; i < b.width; i++)
            key[gate->qubits[i] >> 6] |= (uint64_t)(place >> i & 1) << (gate->qubits[i] & 63);
        s->amplitudes[s->count++] = b.values[place];
        kept += weight;
    }
    double scale = s->count ? 1 / sqrt(kept) : 0;
    for (size_t entry = 0; entry < s->count; entry++)
        s->amplitudes[entry] *= scale;
    record_loss(s, gate, sqrt(dropped / total));
}

static nmc_status apply(state *s, const nmc_kraus_gate *gate, double draw)
{
    if (gate->width == 1 && gate->count == 1) {
        qubit_matrix unitary, *basis = s->bases + gate->qubits[0];
        memcpy(&unitary, gate->kraus, sizeof unitary);
        *basis = nmc_qubit_product(unitary, *basis);
        return account(s, 1);
    }
    block b = gather(s, gate);
    qubit_matrix bases[NMC_BLOCK_WIDTH];
    for (int i = 0; i < b.width; i++)
        bases[i] = s->bases[gate->qubits[i]];
    double total = nmc_block_apply(b, bases, gate->kraus, gate->count, draw);
    if (gate->count > 1)
        s->losses.doubt += fabs(1 - total);
    for (int i = 0; i < b.width; i++) {
        s->bases[gate->qubits[i]] = nmc_block_sparse_basis(b, i);
        nmc_block_turn(b, i, nmc_qubit_adjoint(s->bases[gate->qubits[i]]));
    }
    scatter(s, gate, b, total);
    return account(s, b.rows << b.width);
}

/* ⟨row| ⊗ factors |column⟩ times the two amplitudes, for two entries of one group. */
static double matrix_element(const state *s, const int32_t *sites, int32_t width,
                             const qubit_matrix *factors, size_t row, size_t column)
{
    const uint64_t *left = s->keys + row * s->words, *right = s->keys + column * s->words;
    amplitude term = amp_product(amp_conjugate(s->amplitudes[row]), s->amplitudes[column]);
    for (int32_t i = 0; i < width && amp_weight(term) > RESIDUE * RESIDUE; i++)
        term =
            amp_product(term, factors[i].at[bit(left, sites[i] >> 2)][bit(right, sites[i] >> 2)]);
    return term[0];
}

/* `factors` is room for a matrix on each site. */
static nmc_status measure(state *s, const int32_t *sites, int32_t width, qubit_matrix *factors,
                          double *value)
{
    for (int32_t i = 0; i < width; i++) {
        qubit_matrix basis = s->bases[sites[i] >> 2];
        factors[i] = nmc_qubit_product(nmc_qubit_adjoint(basis),
                                       nmc_qubit_product(PAULIS[sites[i] & 3], basis));
    }
    group(s, sites, width, 2);
    nmc_status status = NMC_OK;
    for (size_t row = 0; row < s->count && !status; row++) {
        size_t pairs = 1;
        *value += matrix_element(s, sites, width, factors, row, row);
        for (int32_t column = s->earlier_member[row]; column >= 0;
             column = s->earlier_member[column], pairs++)
            *value += 2 * matrix_element(s, sites, width, factors, row, (size_t)column);
        status = account(s, 1 + pairs * (size_t)width / 8);
    }
    return status;
}

nmc_status nmc_amplitudes_run(const nmc_trajectory *trajectory, const nmc_strings *strings,
                              int32_t capacity, double most_loss, const nmc_halt *halt,
                              double *values, nmc_losses *losses)
{
    int widest = 1;
    for (size_t i = 0; i < trajectory->length; i++)
        widest = trajectory->gates[i]->width > widest ? trajectory->gates[i]->width : widest;
    if (capacity < 1 || widest > NMC_BLOCK_WIDTH || !(most_loss < 1))
        return NMC_BAD_ARGUMENT;
    memset(values, 0, (size_t)strings->count * sizeof *values);

    state s = {.halt = halt};
    qubit_matrix *factors = malloc(((size_t)trajectory->qubits + 1) * sizeof *factors);
    nmc_status status = factors
                            ? state_create(&s, (size_t)trajectory->qubits, (size_t)capacity, widest)
                            : NMC_NO_MEMORY;
    const double *draw = trajectory->draws;
    for (size_t i = 0; i < trajectory->length && !status; i++) {
        const nmc_kraus_gate *gate = trajectory->gates[i];
        status = apply(&s, gate, gate->count > 1 ? *draw++ : 0);
        if (!s.count || s.losses.likely_loss > most_loss) {
            s.count = 0;
            s.losses.sure_loss = s.losses.likely_loss = 1;
            break;
        }
    }
    for (int32_t i = 0; i < strings->count && s.count && !status; i++) {
        int32_t first = strings->starts[i], width = strings->starts[i + 1] - first;
        status = measure(&s, strings->sites + first, width, factors, values + i);
    }
    *losses = s.losses;
    losses->sure_loss = fmin(losses->sure_loss, 1);
    free(factors);
    state_free(&s);
    return status;
}
