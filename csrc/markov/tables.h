/* Local transition probabilities, as alias tables that one 32-bit load samples.
 *
 * Two qubits in the states a and b select the row a + num_states * b; one qubit plays both parts.
 * A draw takes 16 random bits. The lowest pick one of the row's slots, and all of them are then
 * compared with that slot's threshold, whose lowest bits are its own number:
 *
 *     head = threshold << 16 | own outcome << 8 | alias outcome,     outcome = b << 4 | a
 *
 * When the two are equal, 32 more bits decide, against the slot's tail. So a probability is right
 * to 2^-48 a slot, and one that is 0 never happens.
 *
 * Those loads are slow for a vector of particles, so rates in a small frame also get a
 * `shuffle_table`, which is small enough to be looked up within registers. */
#ifndef NMC_MARKOV_TABLES_H
#define NMC_MARKOV_TABLES_H

#include "markov/api.h"
#include "markov/random.h"

enum { MAX_ROWS = NMC_MARKOV_MAX_STATES * NMC_MARKOV_MAX_STATES };

enum { SHUFFLE_ROWS = 36, SHUFFLE_SLOTS = 8, SHUFFLE_CHOICES = 32, SHUFFLE_VECTORS = 9 };

/* A distribution has one row, so it fills this many, and each lane draws its own of them. */
enum { INITIAL_ROWS = 16 };

/* A matrix of probabilities, as the exact mean of SHUFFLE_CHOICES others. In the first `count` of
 * them a row has SHUFFLE_SLOTS equally likely outcomes. What that rounding leaves makes up the
 * others, and has an alias table. A group's lanes share the choice, and each draws its own slot. */
typedef struct {
    uint32_t count;
    uint32_t remainder; /* where the alias table starts; it is shaped like the matrix's */
    uint8_t outcomes[SHUFFLE_CHOICES][SHUFFLE_ROWS * SHUFFLE_SLOTS];
    /* The same, for byte shuffles. Half h of vector v stands for the slots from 4 h of the rows
     * from 4 v, and is what `look_up_outcomes` must XOR to the halves before it to get them. */
    _Alignas(64) uint8_t differences[SHUFFLE_CHOICES][SHUFFLE_VECTORS][2][16];
} shuffle_table;

typedef struct {
    uint32_t *heads, *tails;
    size_t size, capacity, max_bytes;
    uint32_t num_states;
    shuffle_table *shuffles;
    uint32_t num_shuffles, shuffle_capacity;
    /* Whether distributions get shuffle tables, as rates do. Without a flow, the lanes must stay
     * independent, for shadows; so gates never have them. */
    int shuffles_start;
} table_store;

/* A table placed on two qubits. Its rows have num_slots slots each, a power of two. */
typedef struct {
    uint32_t a, b, table;
    uint16_t num_slots;
    uint16_t shuffle; /* its shuffle table's number, from 1; or 0 if it has none */
} site;

/* The positive or the negative entries of a matrix. */
typedef struct {
    site place;    /* without its qubits */
    double rate;   /* the largest column sum; 0 if there are no such entries, and no table */
    double *sums;  /* [row] for the negative entries of a step */
} matrix_part;

typedef struct {
    matrix_part positive, negative;
    alias_slot *outcomes; /* instead, for a distribution on more than two qubits */
    uint32_t num_outcomes;
} compiled_matrix;

/* Tabulates the entries of one sign, -1 or 1. Columns of rates are filled up to the largest with
 * the outcome that changes nothing. Other columns are normalised. */
nmc_status nmc_tables_add(table_store *store, const nmc_markov_matrix *matrix, int sign,
                          matrix_part *part);

void nmc_tables_free(table_store *store);

NMC_INLINE uint8_t table_draw(const table_store *store, site at, uint32_t row, uint16_t random,
                              uint64_t *ties)
{
    uint32_t slot = at.table + row * at.num_slots + (random & (at.num_slots - 1u));
    uint32_t head = store->heads[slot];
    int own = random < head >> 16;
    if (__builtin_expect(random == head >> 16, 0))
        own = (uint32_t)random_next(ties) < store->tails[slot];
    return (uint8_t)(head >> 8 * own);
}

#endif
