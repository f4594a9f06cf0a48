/* A chain as the samplers read it. */
#ifndef NMC_MARKOV_CHAIN_H
#define NMC_MARKOV_CHAIN_H

#include "markov/drive.h"

enum { MAX_BLOCK_QUBITS = 12 };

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
    drive *drives;                 /* [site], or NULL. A constant site's has no weights. */
    alias_slot *schedule;          /* which site of a flow fires next */
    double rate;                   /* of all sites together */
    int is_even; /* all have the same rate, so that the schedule need not be read */
} layer;

typedef struct {
    nmc_markov_stage is;
    uint64_t num_slices; /* a flow's time is cut into slices with few enough events each */
    poisson events;      /* in one slice */
} stage;

/* Consecutive terms of an observable with one weight and one number of factors. There are so few
 * that a byte holds a lane's count of their unit readings. */
typedef struct {
    const uint32_t *factors;
    uint32_t count, length;
    double weight;
} term_run;

struct nmc_markov_chain {
    uint32_t num_qubits, num_matrices, num_layers, num_stages, num_mixtures, num_blocks,
        num_observed;
    int is_signed;
    int has_unit_readings; /* every reading is -1, 0 or 1, as in the paper's frame */
    int8_t unit_readings[4][NMC_MARKOV_MAX_STATES];
    term_run *runs;
    uint32_t *run_starts; /* [observable + 1] */
    table_store tables;
    compiled_matrix *matrices;
    mixture *mixtures;
    layer *layers;
    block *blocks;
    stage *stages;
    nmc_markov_observable_table observables;
    uint32_t *observed; /* the qubits that the observables read */
};

/* Puts in `at` the table that a site follows at this time. Returns 0 if it follows none. */
NMC_INLINE int site_at_time(const layer *flow, uint32_t index, double time, uint64_t *stream,
                            site *at)
{
    *at = flow->sites[index];
    const drive *link = &flow->drives[index];
    return !link->weights || drive_draw(link, time, random_next(stream), at);
}

#endif
