/* Local transition probabilities, as alias tables that one 32-bit load samples.
 *
 * Two qubits in the states a and b select the row a + num_states * b; one qubit plays both parts.
 * A draw takes 16 random bits. The lowest pick one of the row's slots, and all of them are then
 * compared with that slot's threshold, whose lowest bits are its own number:
 *
 *     head = threshold << 16 | own outcome << 8 | alias outcome,     outcome = b << 4 | a
 *
 * When the two are equal, 32 more bits decide, against the slot's tail. So a probability is right
 * to 2^-48 a slot, and one that is 0 never happens. */
#ifndef NMC_MARKOV_TABLES_H
#define NMC_MARKOV_TABLES_H

#include "markov/api.h"
#include "markov/random.h"

enum { MAX_ROWS = NMC_MARKOV_MAX_STATES * NMC_MARKOV_MAX_STATES };

typedef struct {
    uint32_t *heads, *tails;
    size_t size, capacity, max_bytes;
    uint32_t num_states;
} table_store;

/* A table placed on two qubits. Its rows have num_slots slots each, a power of two. */
typedef struct {
    uint32_t a, b, table;
    uint16_t num_slots, mask;
} site;

/* The positive or the negative entries of a matrix. */
typedef struct {
    site place;    /* without its qubits */
    double rate;   /* the largest column sum; 0 if there are no such entries, and no table */
    double *sums;  /* [row] for the negative entries of a step */
} matrix_part;

/* Tabulates the entries of one sign, -1 or 1. Columns of rates are filled up to the largest with
 * the outcome that changes nothing. Other columns are normalised. */
nmc_status nmc_tables_add(table_store *store, const nmc_markov_matrix *matrix, int sign,
                          matrix_part *part);

NMC_INLINE uint8_t table_draw(const table_store *store, site at, uint32_t row, uint16_t random,
                              uint64_t *ties)
{
    uint32_t slot = at.table + row * at.num_slots + (random & at.mask);
    uint32_t head = store->heads[slot];
    int own = random < head >> 16;
    if (__builtin_expect(random == head >> 16, 0))
        own = (uint32_t)random_next(ties) < store->tails[slot];
    return (uint8_t)(head >> 8 * own);
}

#endif
