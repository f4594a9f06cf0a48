/* How a state vector lies in memory.
 *
 * Amplitude i is in lane i % LANES of chunk i / LANES, and a chunk is one register of real parts
 * and then one of imaginary parts (simd.h). Each bit of i is a position, which holds one qubit.
 * Gates move qubits between positions as it suits them. A qubit that is known to be |0⟩ may have
 * no position, and the memory where the bit of a vacant position is 1 is undefined. */
#ifndef NMC_STATEVECTOR_VECTOR_H
#define NMC_STATEVECTOR_VECTOR_H

#include "statevector/api.h"
#include "support/thread_pool.h"

enum {
    MAX_QUBITS = 48,
    ABSENT = -1,
    NARROW_GATE = 6, /* every vector has room for a gate that flips so many qubits */
    RUN_BYTES = 512  /* memory is read and written in runs of at least this length */
};

typedef uint64_t bits; /* a set of qubits, or of positions */

#define BIT(index) ((bits)1 << (index))
#define EACH_BIT(index, set)                                                                       \
    for (bits left_##index = (set), index;                                                         \
         left_##index && (index = (bits)__builtin_ctzll(left_##index), 1);                         \
         left_##index &= left_##index - 1)

static inline int count_bits(bits set) { return __builtin_popcountll(set); }
static inline int lowest_bit(bits set) { return __builtin_ctzll(set); }
/* The subsets of `set` in ascending order. After the last comes 0. */
static inline bits next_subset(bits subset, bits set) { return (subset - set) & set; }

/* Subset `number` in that order. */
static inline bits nth_subset(uint64_t number, bits set)
{
    bits subset = 0;
    for (; number && set; number >>= 1, set &= set - 1)
        subset |= number & 1 ? set & -set : 0;
    return subset;
}

typedef struct sweep_kernels sweep_kernels;

struct nmc_vector {
    nmc_vector_shape shape;
    int variant; /* 2 · isa + is_double: an index into EACH_VARIANT */
    const sweep_kernels *kernels;
    int lane_bits, run_bits; /* so many positions are within a chunk, and within a run */
    size_t chunk_bytes;
    int width; /* its qubits, and spare ones in |0⟩ that give a small vector room for gates */
    int8_t position[MAX_QUBITS];
    bits occupied;    /* positions, among them all those of a run */
    bits blank;       /* qubits that are known to be |0⟩ */
    double gain;      /* a power of two that brings the norm near 1; the next pass applies it */
    double log_scale; /* log2 of the modulus of a factor that `data` leaves out */
    nmc_vector_work work;
    void *data; /* aligned to 64 bytes */
    heap memory;
};

/* Puts qubit q at position q, for q below `vector_arranged_bits`, and brings the norm near 1. The
 * caller may then change those amplitudes freely, keeping the norm between 1e-6 and 1e6. Unless
 * the vector is so already, this takes a second vector from `scratch` for a while. */
nmc_status vector_arrange(nmc_vector *self, heap *scratch, thread_pool *pool);

/* Its qubits, or the positions of one run if those are more. */
static inline int vector_arranged_bits(const nmc_vector *self)
{
    return self->shape.qubits > self->run_bits ? self->shape.qubits : self->run_bits;
}

#endif
