/* The strings that a flow keeps during one step, and the generator's matrix among them. */
#ifndef NMC_PAULI_SPARSE_BASIS_H
#define NMC_PAULI_SPARSE_BASIS_H

#include "generator.h"
#include "sparse.h"

enum { BASIS_BATCH = 1024 };

typedef struct {
    uint32_t target, transition;
} edge;

typedef struct {
    double diagonal;
    double leak_sum, leak_norm2; /* Σ |rate| and Σ rate² · coherence time, to strings outside */
    float leak_erased;           /* the part of that sum that is by erasures */
    uint32_t edges;
} vertex;

typedef struct {
    sparse_run *run;
    generator generator;
    double duration;   /* of the whole flow */
    double steps_left; /* this one included */
    size_t words, count, capacity;
    uint64_t *records; /* [string]: its key, then its row */
    double *weights;
    float *expected; /* the size that each weight may reach in this step */
    uint8_t *depths; /* the transitions that lead to it from a string that was here before */
    uint64_t *table; /* the upper half of a key, and the string's index + 1 */
    int table_bits;
    int linked;
    vertex *vertices;
    edge **edges; /* by batch of strings */
    size_t batches, edge_count;
    double norm;        /* of the matrix */
    double *part_norms; /* of each part of a driven flow, with its waveform at 1 */
    struct {
        uint32_t *listed;
        uint64_t *row;
        edge *edges;
        size_t capacity;
    } scratch[MAX_WORKERS];
} basis;

/* Takes the population's particles. The generator must be built. */
nmc_status basis_load(basis *self, population *strings, arena *memory);
nmc_status basis_store(const basis *self, population *strings);
/* Adds the strings that will pass the cut-off in a step of this length, drops those that will not,
 * and links them. */
nmc_status basis_adapt(basis *self, double time, sparse_state *state);
/* Forgets the links, whose rates have changed. */
void basis_unlink(basis *self);
void basis_release(basis *self);

typedef enum { LOST_ITSELF, LOST_BY_TRANSITIONS, LOST_BY_ERASURES } loss_kind;

/* Lets discards stand for the amounts[i] that string i lost: a Σ |w| of erasures, or a norm2. */
nmc_status sample_basis(basis *self, sparse_state *state, const double *amounts, loss_kind kind);

NMC_INLINE uint64_t *basis_record(const basis *self, size_t index)
{
    return self->records + index * (self->words + 1);
}

#endif
