/* A sum of Pauli strings, arranged so that (Aψ)[i] = Σ_x d_x(i) ψ[i ⊕ x] is summed in registers.
 *
 * The result is made one block of BLOCK chunks at a time. Strings that flip the same bits x share a
 * term, whose d_x is read from a small table. A long diagonal d_0 is tabulated whole. */
#ifndef NMC_FLOW_OPERATOR_H
#define NMC_FLOW_OPERATOR_H

#include "flow/api.h"
#include "statevector/vector.h"

enum { BLOCK_BITS = 2, BLOCK = 1 << BLOCK_BITS, MAX_SELECTORS = 4 };

/* A real or an imaginary part of a string's weight: it adds value · (-1)^(z · i) to d_x(i). */
typedef struct {
    bits x, z;
    double value;
    int lane_flips, is_imaginary;
} summand;

/* A term whose d_x is one real number, as for a field along X. */
typedef struct {
    size_t flips; /* of the byte offset of a chunk */
    union {
        float as_float;
        double as_double;
    } weight;
} plain_term;

/* Bit j of a block's row is the parity of its number under selectors[j]. A row of the table holds
 * d_x on that block: BLOCK registers, or one for all its chunks. */
typedef struct {
    size_t flips;
    bits selectors[MAX_SELECTORS];
    const void *table;
    uint16_t zero_rows; /* a bit for each row that adds nothing, as half do for XX + YY */
    uint8_t selector_count, row_length, is_imaginary;
} tabled_term;

/* The terms that flip the same lanes. Rather than each input, the sums are permuted: while they
 * take these terms, lane l holds the sum for lane l ⊕ lane_flips. The tables are permuted alike. */
typedef struct {
    int lane_flips;
    size_t plain_count, tabled_count;
} term_group;

struct nmc_operator {
    int variant, lane_bits, size_bits; /* a vector has 2^size_bits amplitudes */
    size_t chunk_bytes;
    int group_count;
    term_group groups[16];
    plain_term *plain;
    tabled_term *tabled;
    size_t term_count;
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

/* Fills op->diagonal[part] from summands with x = 0, and adds its extremes to the range. */
nmc_status tabulate_diagonal(nmc_operator *op, const summand *summands, size_t count, int part,
                             thread_pool *pool, nmc_range *range);

#endif
