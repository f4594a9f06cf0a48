/* Samples a Markov chain, signed or not, on strings of POVM outcomes, one for each qubit.
 * A flow is an evolution in continuous time, and a cell is one of the wanted values.
 * Trajectories run in groups, and only groups are independent of each other. In a classical chain
 * a group's trajectories are the lanes of a vector, and share the times and links of their events.
 * In a signed chain they form one population, and annihilate each other. A group's random numbers
 * depend on the seed and on its index alone. */
#ifndef NMC_MARKOV_API_H
#define NMC_MARKOV_API_H

#include "nmc.h"

enum { NMC_MARKOV_LANES = 16, NMC_MARKOV_MAX_STATES = 16, NMC_MARKOV_MAX_ORDER = 32 };

typedef enum {
    NMC_MARKOV_DISTRIBUTION, /* a vector of probabilities, on any few qubits */
    NMC_MARKOV_STEP,         /* [to][from] on one or two qubits; columns sum to 1 */
    NMC_MARKOV_RATES         /* [to][from] on one or two qubits; the diagonal is not read */
} nmc_markov_kind;

typedef struct {
    nmc_markov_kind kind;
    uint32_t width;        /* in qubits; the first is the least significant digit of an index */
    const double *entries;
} nmc_markov_matrix;

/* Weights that mix constant rate matrices into a time-dependent one. On each piece of time, the
 * matrices are those at the vertices of one cell, and each weight is a polynomial. */
typedef struct {
    uint32_t num_pieces, num_cells, num_vertices, order;
    const double *knots;   /* [piece + 1] rising */
    const uint32_t *cells; /* [piece] */
    const double *weights; /* [piece][vertex][order] Bernstein coefficients, none negative */
} nmc_markov_mixture;

/* Matrices of one kind, placed on qubits. */
typedef struct {
    uint32_t count;
    const uint32_t *matrices;
    const uint32_t *qubits; /* of each matrix in turn */
    /* NULL, or for each matrix its mixture's number from 1, or 0 if it is constant. With a mixture
     * it is the first of consecutive matrices [cell][vertex]. */
    const uint32_t *mixtures;
    double start, end; /* with mixtures: the times between which flows may use the layer */
} nmc_markov_layer;

typedef enum {
    NMC_MARKOV_GATES,  /* apply the steps of layer `first`, in order */
    NMC_MARKOV_FLOW,   /* evolve from `start`, for `time`, under the rates of layer `first` */
    NMC_MARKOV_READ,   /* measure the cells from `first` up to `end`, and add to their sums */
    NMC_MARKOV_COUNT,  /* the number of particles, of either sign, is cell `first` */
    NMC_MARKOV_SAVE,
    NMC_MARKOV_RESTORE /* return to the last saved state */
} nmc_markov_action;

typedef struct {
    nmc_markov_action action;
    uint32_t first, end;
    double time, start;
} nmc_markov_stage;

/* Observable i is the sum of the terms from term_starts[i] up to term_starts[i + 1]. Term j is
 * weights[j] times the product of its factors, from factor_starts[j] up to factor_starts[j + 1].
 * The factor 4 * qubit + letter is readings[letter][the qubit's state]. */
typedef struct {
    uint32_t num_cells, num_observables;
    const uint32_t *columns; /* each cell's observable */
    const uint32_t *term_starts, *factor_starts, *factors;
    const double *weights;
    const float *readings; /* [4][NMC_MARKOV_MAX_STATES] */
} nmc_markov_observable_table;

typedef struct {
    uint32_t num_qubits, num_states;
    uint32_t num_matrices, num_layers, num_stages;
    const nmc_markov_matrix *matrices;
    const nmc_markov_layer *layers; /* layer 0 is the initial state, and covers each qubit once */
    const nmc_markov_stage *stages;
    nmc_markov_observable_table observables; /* the only part that must outlive the chain */
    uint32_t num_mixtures;
    const nmc_markov_mixture *mixtures;
} nmc_markov_spec;

typedef struct nmc_markov_chain nmc_markov_chain;

/* A chain is never modified, so any number of threads may sample it. */
nmc_status nmc_markov_create(const nmc_markov_spec *spec, size_t max_bytes,
                             nmc_markov_chain **chain);
void nmc_markov_free(nmc_markov_chain *chain);
/* What one particle of a signed chain is charged against a batch's `max_bytes`. */
size_t nmc_markov_particle_bytes(uint32_t num_qubits);

typedef struct {
    uint64_t seed, first_group;
    uint64_t shots;
    uint32_t group_size; /* at most NMC_MARKOV_LANES if classical; the last may be smaller */
    nmc_isa isa;
    size_t max_bytes;
    const double *centres; /* [cell] a guess of the means, which keeps the moments accurate */
} nmc_markov_batch;

/* Sums over whole groups. Sampling adds to them, and they stay valid whatever it returns. */
typedef struct {
    uint64_t groups, shots;
    uint64_t events;    /* gates applied and jumps attempted, over all particles */
    uint64_t particles; /* at the end */
    double *moments;    /* [cell][4] powers 1 to 4 of: a group's sum - its size * the centre */
    uint8_t *states;    /* [shot][qubit] at the end of a classical chain; may be NULL */
} nmc_markov_tally;

nmc_status nmc_markov_sample(const nmc_markov_chain *chain, const nmc_markov_batch *batch,
                             const nmc_halt *halt, nmc_markov_tally *tally);

#endif
