/* A sum of Pauli strings, arranged so that (Aψ)[i] = Σ_x d_x(i) ψ[i ⊕ x] is summed in registers.
 *
 * The result is made one block of BLOCK chunks at a time. Strings that flip the same bits x share a
 * term, whose d_x is read from a small table. A long diagonal d_0 is tabulated whole. */
#ifndef NMC_FLOW_OPERATOR_H
#define NMC_FLOW_OPERATOR_H

#include "flow/api.h"
#include "statevector/vector.h"

enum {
    BLOCK_BITS = 2,
    BLOCK = 1 << BLOCK_BITS,
    MAX_SELECTORS = 4,
    MAX_SWEEPS = 24,
    TILE_BYTES = 1 << 17,     /* a tile stays in a core's own cache */
    GATHERED_BYTES = 1 << 10, /* and is gathered in runs of at least this length */
    CACHED_TILE_BITS = 3      /* a vector of 2^this tiles is quick to read in any order */
};

/* A real or an imaginary part of a string's weight: it adds value · (-1)^(z · i) to d_x(i). */
typedef struct {
    bits x, z;
    double value;
    int sweep, lane_flips, is_imaginary;
} summand;

/* A term whose d_x is one real number, as for a field along X. */
typedef struct {
    size_t flips; /* of a chunk's byte offset, in the vector or in a gathered tile */
    union {
        float as_float;
        double as_double;
    } weight;
} plain_term;

/* Bit j of a block's row is the parity of its number under selectors[j]. A row of the table holds
 * the real or the imaginary part of d_x on that block, in BLOCK registers. */
typedef struct {
    size_t flips;
    bits selectors[MAX_SELECTORS]; /* 0 where unused */
    const void *table;
    uint32_t zero_rows; /* a bit for each row that adds nothing, as half do for XX + YY */
    int selector_count;
} tabled_term;

/* The terms that flip the same lanes. Rather than each input, the sums are permuted: while they
 * take these terms, lane l holds the sum for lane l ⊕ lane_flips. The tables are permuted alike. */
typedef struct {
    int lane_flips;
    size_t plain_count, tabled_counts[2]; /* the real terms come before the imaginary ones */
} term_group;

/* The terms that one pass through memory applies. The first sweep reads the vector in place. */
typedef struct {
    bits inside; /* the bits of a block's number that vary within a gathered tile */
    const plain_term *plain;
    const tabled_term *tabled;
    size_t term_count;
    int group_count;
    term_group groups[16];
} term_sweep;

struct nmc_operator {
    int variant, lane_bits, size_bits; /* a vector has 2^size_bits amplitudes */
    size_t chunk_bytes;
    int sweep_count;
    term_sweep sweeps[MAX_SWEEPS];
    void *diagonal[2]; /* the real and the imaginary part of d_0, or NULL */
    heap memory;
};

static inline void store_real(const nmc_operator *op, void *array, size_t index, double value)
{
    if (op->variant & 1)
        ((double *)array)[index] = value;
    else
        ((float *)array)[index] = (float)value;
}

static inline size_t vector_bytes_of(const nmc_operator *op)
{
    return op->chunk_bytes << (op->size_bits - op->lane_bits);
}

/* So many bytes hold 2^this blocks. */
static inline int block_bits_in(const nmc_operator *op, size_t bytes)
{
    return lowest_bit(bytes / op->chunk_bytes) - BLOCK_BITS;
}

/* Chooses the sweeps, and one for each summand. Those with equal flips must be adjacent. */
void plan_sweeps(nmc_operator *op, summand *summands, size_t count);

/* Fills op->diagonal[part] from summands with x = 0, and adds its extremes to the range. */
nmc_status tabulate_diagonal(nmc_operator *op, const summand *summands, size_t count, int part,
                             thread_pool *pool, nmc_range *range);

#endif
