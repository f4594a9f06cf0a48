/* A flow's generator on a dense vector, as a sum of links. Each link adds to an entry a multiple of
 * the entry whose index differs by a fixed XOR. A row is the 16 entries that differ only in the
 * two lowest qubits. A chunk is the rows of CHUNK_QUBITS qubits, whose sums stay in the first-level
 * cache while one link after another is added. */
#ifndef NMC_PAULI_DENSE_GENERATOR_H
#define NMC_PAULI_DENSE_GENERATOR_H

#include "pauli/support/drives.h"

enum { ROW = 16, CHUNK_QUBITS = 5 };

typedef struct {
    uint32_t mask, match; /* it acts on the rows whose index has `match` under `mask` */
    uint32_t shift;
    int32_t part;        /* of the flow, which says which vector it reads */
    double scalar;       /* its coefficient, unless it has `lanes` */
    const double *lanes; /* a coefficient for each entry of a row */
} dense_link;

/* A link that adds a multiple of one whole chunk to another. */
typedef struct {
    const double *source;
    double scalar;
} dense_stream;

/* A wide Pauli string. Its coefficients depend on the phase of its product with the row's. */
typedef struct {
    uint32_t axis, shift;
    int32_t part;
    double lanes[4][ROW];
} dense_string;

typedef struct {
    size_t chunk;
    double *diagonal; /* of the constant terms within a chunk */
    dense_link *links;
    dense_link *partial; /* the links before this one treat all entries of a chunk alike */
    size_t link_count;
    dense_string *strings;
    size_t string_count;
} dense_generator;

/* The next term, scale · Σ part k · sources[k] + carry · target, takes the place of `target`,
 * which is not read if there is no carry. If there is a `sum`, it gains sources[0] and the next
 * term, times the two coefficients. */
typedef struct {
    double **sources, *target, *sum;
    double scale, carry;
    const double *coefficients;
} dense_recurrence;

/* Of the flow less `centre`. */
nmc_status build_dense_generator(const gate *flow, const flow_parts *parts, int32_t qubits,
                                 double centre, arena *memory, dense_generator *generator);

#endif
