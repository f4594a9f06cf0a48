/* Pauli strings packed 32 to a word, two bits a letter. The product of two strings is the XOR of
 * their words, times a power of i. */
#ifndef NMC_PAULI_SUPPORT_ALGEBRA_H
#define NMC_PAULI_SUPPORT_ALGEBRA_H

#include "isa.h"
#include "nmc.h"

#define LOW_BITS UINT64_C(0x5555555555555555)
#define GOLDEN UINT64_C(0x9E3779B97F4A7C15)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
/* Visits the set bits of a word, lowest first. */
#define EACH_BIT(bit, word)                                                                        \
    for (uint64_t left_##bit = (word), bit;                                                        \
         left_##bit && (bit = (uint64_t)__builtin_ctzll(left_##bit), 1);                           \
         left_##bit &= left_##bit - 1)

NMC_INLINE unsigned count_bits(uint64_t word) { return (unsigned)__builtin_popcountll(word); }

/* The low bit of each letter that is not I. */
NMC_INLINE uint64_t occupied(uint64_t word) { return (word | word >> 1) & LOW_BITS; }

/* Two strings anticommute when one has an odd number of bits under the other's mirror. */
NMC_INLINE uint64_t mirror(uint64_t word)
{
    return (word >> 1 & LOW_BITS) | (word & LOW_BITS) << 1;
}

NMC_INLINE unsigned parity(uint64_t word) { return (unsigned)__builtin_parityll(word); }

NMC_INLINE unsigned anticommute(uint64_t a, uint64_t b) { return parity(mirror(a) & b); }

/* k, modulo 4, in a · b = i^k (a ^ b). Two letters that anticommute give i if they are in the
 * cyclic order X, Y, Z, and else -i. */
NMC_INLINE unsigned product_phase(uint64_t a, uint64_t b)
{
    uint64_t c = a ^ b, crossed = a & b >> 1;
    uint64_t unlike = (crossed ^ (a >> 1 & b)) & LOW_BITS, cyclic = c ^ c >> 1 ^ crossed;
    return count_bits(unlike) + 2 * parity(unlike & ~cyclic);
}

/* i^phase, for an even phase. */
NMC_INLINE double sign_of(unsigned phase) { return 1.0 - (double)(phase & 2); }

NMC_INLINE size_t words_for(int32_t qubits) { return qubits > 0 ? ((size_t)qubits + 31) / 32 : 1; }

NMC_INLINE unsigned letter_at(const uint64_t *row, int32_t qubit)
{
    return row[qubit / 32] >> qubit % 32 * 2 & 3;
}

NMC_INLINE void toggle_letter(uint64_t *row, int32_t qubit, unsigned letter)
{
    row[qubit / 32] ^= (uint64_t)letter << qubit % 32 * 2;
}

/* The finaliser of SplitMix64. */
NMC_INLINE uint64_t scramble(uint64_t x)
{
    x = (x ^ x >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    x = (x ^ x >> 27) * UINT64_C(0x94D049BB133111EB);
    return x ^ x >> 31;
}

NMC_INLINE double draw_uniform(uint64_t *state)
{
    return (double)(scramble(*state += GOLDEN) >> 11) * 0x1p-53;
}

/* A hash that is linear: a product's key is the XOR of its factors' keys. */
NMC_INLINE uint64_t word_key(size_t word, uint64_t bits)
{
    uint64_t key = 0;
    EACH_BIT (bit, bits)
        key ^= scramble((64 * word + bit + 1) * GOLDEN);
    return key;
}

NMC_INLINE uint64_t row_key(const uint64_t *row, size_t words)
{
    uint64_t key = 0;
    for (size_t word = 0; word < words; word++)
        key ^= word_key(word, row[word]);
    return key;
}

/* Whether `to` is `from` with some letters replaced by I: what relaxation does, and no rotation. */
NMC_INLINE int is_erasure(uint64_t from, uint64_t to) { return (from & occupied(to) * 3) == to; }

#endif
