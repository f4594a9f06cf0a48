/* A chain as the samplers read it. */
#ifndef NMC_MARKOV_CHAIN_H
#define NMC_MARKOV_CHAIN_H

#include "markov/tables.h"

enum { MAX_BLOCK_QUBITS = 12 };

typedef struct {
    matrix_part positive, negative;
    alias_slot *outcomes; /* instead, for a distribution on more than two qubits */
    uint32_t num_outcomes;
} compiled_matrix;

/* Three or more qubits that start out correlated. */
typedef struct {
    const compiled_matrix *matrix;
    uint32_t width, qubits[MAX_BLOCK_QUBITS];
} block;

/* Under uniformisation each site of a flow fires at the constant rate of its busiest column. */
typedef struct {
    uint32_t count;
    site *sites;
    const matrix_part **negatives; /* [site] the matrix's negative part, where the site uses it */
    alias_slot *schedule;          /* which site of a flow fires next */
    double rate;                   /* of all sites together */
} layer;

typedef struct {
    nmc_markov_stage is;
    uint64_t num_slices; /* a flow's time is cut into slices with few enough events each */
    poisson events;      /* in one slice */
} stage;

struct nmc_markov_chain {
    uint32_t num_qubits, num_matrices, num_layers, num_stages, num_blocks, num_observed;
    int is_signed;
    table_store tables;
    compiled_matrix *matrices;
    layer *layers;
    block *blocks;
    stage *stages;
    nmc_markov_observable_table observables;
    uint32_t *observed; /* the qubits that the observables read */
};

#endif
