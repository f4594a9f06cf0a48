/* Finds the product of a move and a string among a shard's particles. Compiled once for each
 * instruction set, and with the words of a row as a constant where they are few. */
#include "scan_kernels.h"

/* Look-ups go in batches, in short loops without hard branches, so that cache misses overlap. A
 * loop that waits for the cache does not also compact a list: its later loads would wait for the
 * addresses of those stores. */
enum { FIXED_WORDS = 4, BATCH = 256, PARTNERS = 2048, POLLED_ACTIVE = 1 << 14 };
#define ABSENT UINT32_MAX

/* A move with its first words spelled out, so that short rows stay in registers. */
typedef struct {
    uint64_t bits[FIXED_WORDS], key;
    const move *by;
} quick_move;

HELPER quick_move spell_out(const move *by)
{
    quick_move quick = {.key = by->key, .by = by};
    for (size_t i = 0; i < by->row.count; i++)
        if (by->row.pieces[i].word < FIXED_WORDS)
            quick.bits[by->row.pieces[i].word] = by->row.pieces[i].bits;
    return quick;
}

typedef uint64_t two_words __attribute__((vector_size(16), aligned(8), may_alias));
typedef uint64_t four_words __attribute__((vector_size(32), aligned(8), may_alias));

HELPER void write_product(const quick_move *m, const uint64_t *restrict row, size_t words,
                          uint64_t *restrict product)
{
    if (words == 4)
        *(four_words *)product = *(const four_words *)row ^ *(const four_words *)m->bits;
    else if (words == 2)
        *(two_words *)product = *(const two_words *)row ^ *(const two_words *)m->bits;
    for (size_t w = 0; words != 2 && words != 4 && w < words; w++)
        product[w] = words <= FIXED_WORDS ? row[w] ^ m->bits[w] : row[w];
    if (words > FIXED_WORDS)
        toggle_row(product, m->by->row);
}

HELPER int is_product(const shard *self, const quick_move *m, size_t i, size_t j, size_t words)
{
    uint64_t fixed[FIXED_WORDS];
    uint64_t *product = words <= FIXED_WORDS ? fixed : self->rows + self->count * words;
    write_product(m, self->rows + i * words, words, product);
#if SIMD_LANES > 2
    if (words == 4) {
        __m256i unlike = (__m256i)(*(four_words *)product ^ *(four_words *)(self->rows + 4 * j));
        return _mm256_testz_si256(unlike, unlike);
    }
#endif
    return same_row(product, self->rows + j * words, words);
}

/* Keeps the items whose flag is set, in order. Returns their number. */
HELPER size_t compact(const uint32_t *items, const uint8_t *flags, size_t count, uint32_t *kept)
{
    size_t length = 0, n = 0;
    for (; n + 4 <= count; n += 4) {
        uint32_t four[4];
        uint8_t set[4];
        memcpy(four, items + n, sizeof four);
        memcpy(set, flags + n, sizeof set);
        for (size_t i = 0; i < 4; length += set[i++])
            kept[length] = four[i];
    }
    for (; n < count; length += flags[n++])
        kept[length] = items[n];
    return length;
}

/* partners[n] = the particle that is move · particles[n], or ABSENT. The move is moves[which[n]],
 * or the first if `which` is NULL. slots[n] is where in the table the search ended, before masking.
 */
HELPER void find_partners(const shard *self, const quick_move *moves, const uint8_t *which,
                          const uint32_t *particles, size_t count, size_t words,
                          uint32_t *restrict partners, uint32_t *restrict slots)
{
    uint32_t unsure[BATCH], mask = (uint32_t)((UINT64_C(1) << self->table_bits) - 1);
    uint8_t flags[BATCH];
    for (size_t n = 0; n < count; n++) {
        const quick_move *m = which ? moves + which[n] : moves;
        slots[n] = (uint32_t)table_slot(self->keys[particles[n]] ^ m->key, self->table_bits);
        __builtin_prefetch(self->rows + particles[n] * words);
        partners[n] = self->table[slots[n]] - 1;
        unsure[n] = (uint32_t)n;
        flags[n] = partners[n] != ABSENT;
    }
    for (size_t pending = count; (pending = compact(unsure, flags, pending, unsure));) {
        uint32_t next[BATCH];
        for (size_t k = 0; k < pending; k++) {
            uint32_t n = unsure[k];
            const quick_move *m = which ? moves + which[n] : moves;
            __builtin_prefetch(self->weights + partners[n]);
            flags[k] = !is_product(self, m, particles[n], partners[n], words);
        }
        pending = compact(unsure, flags, pending, unsure);
        for (size_t k = 0; k < pending; k++)
            next[k] = self->table[(slots[unsure[k]] + 1) & mask] - 1;
        for (size_t k = 0; k < pending; k++) {
            slots[unsure[k]]++;
            partners[unsure[k]] = next[k];
            flags[k] = next[k] != ABSENT;
        }
    }
}

/* Writes move · particle in the first free place. */
HELPER void bear(shard *self, const quick_move *m, size_t i, double weight, size_t words)
{
    write_product(m, self->rows + i * words, words, self->rows + self->count * words);
    self->keys[self->count] = self->keys[i] ^ m->key;
    self->weights[self->count++] = weight;
}
