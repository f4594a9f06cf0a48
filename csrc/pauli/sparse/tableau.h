/* Clifford gates never touch the stored strings. They update a Clifford tableau instead, which maps
 * a string on the circuit's qubits to its stored form, and every other gate is conjugated by it. */
#ifndef NMC_PAULI_SPARSE_TABLEAU_H
#define NMC_PAULI_SPARSE_TABLEAU_H

#include "pauli/support/gates.h"

typedef struct {
    size_t words;
    int32_t qubits;
    uint64_t *rows;  /* [2 · qubit + (0 for X, 1 for Y)][word]: how that letter is stored */
    uint8_t *phases; /* times i to this power */
    uint64_t *spare;
    int turned;
} tableau;

nmc_status tableau_create(tableau *self, int32_t qubits, arena *memory);

/* Writes the stored form of a string to `row`, and returns its phase. */
unsigned tableau_store(const tableau *self, const int32_t *qubits, const uint8_t *letters,
                       int32_t width, uint64_t *row);
/* The same for string number `index` on the gate's qubits. */
unsigned tableau_store_index(const tableau *self, const gate *g, size_t index, uint64_t *row);
/* Lists the qubits on which a string stored within `support` can have a letter, and counts them. */
int32_t tableau_reach(const tableau *self, const uint64_t *support, int32_t *qubits);
/* Writes the string on those qubits that is stored as `stored`, and returns the sign between them.
 */
double tableau_load(const tableau *self, const int32_t *qubits, int32_t count,
                    const uint64_t *stored, size_t words, uint64_t *row);

void tableau_quarter_turn(tableau *self, const gate *rotation);

/* A Clifford gate in the Heisenberg picture: string a becomes signs[a] · string images[a]. */
typedef struct {
    uint16_t images[1 << 2 * MAX_MATRIX_WIDTH];
    int8_t signs[1 << 2 * MAX_MATRIX_WIDTH];
} clifford;

/* Finds a Clifford gate that is nearer to the matrix than the identity is, if it can. */
int nearest_clifford(const double *matrix, int32_t width, clifford *found);
void tableau_turn(tableau *self, const gate *g, const clifford *turn);

#endif
