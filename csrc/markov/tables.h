/* Local transition probabilities, as alias tables that one 32-bit load samples.
 *
 * Two qubits in the states a and b select the row a + num_states * b; one qubit plays both parts.
 * The low half of a random word picks a slot, and the high half is compared with the slot's head:
 *
 *     head = threshold << 16 | own outcome << 8 | alias outcome,     outcome = b << 4 | a
 *
 * Once in 2^16 draws the two are equal, and 32 more bits decide, against the slot's tail. So a
 * probability is right to 2^-48, and one that is 0 never happens. */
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

/* A table on two qubits: the slot for a row is at table + (random & mask | row). */
typedef struct {
    uint32_t a, b, table, mask;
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

NMC_INLINE uint8_t table_draw(const table_store *store, site at, uint32_t row, uint32_t random,
                              uint64_t *ties)
{
    size_t slot = (size_t)at.table + ((random & at.mask) | row);
    uint32_t head = store->heads[slot];
    int own = random < head;
    if (__builtin_expect((random ^ head) >> 16 == 0, 0))
        own = (uint32_t)random_next(ties) < store->tails[slot];
    return (uint8_t)(head >> 8 * own);
}

#endif
