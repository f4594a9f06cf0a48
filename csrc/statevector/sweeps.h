/* The kernels. A tile is the amplitudes that differ in some qubits, copied to a buffer that fits in
 * the cache, and a sweep is one loop over it.
 *
 * Each bit of an index is called a slot: first those of the lanes, then those of the tile's chunks,
 * and then those of the tile's number. Sweeps mix amplitudes only along slots of the second sort.
 */
#ifndef NMC_STATEVECTOR_SWEEPS_H
#define NMC_STATEVECTOR_SWEEPS_H

#include "statevector/ops.h"

enum { MAX_TURNS = 3, MAX_LANE_BITS = 4, MAX_TILE_BITS = 24 };

typedef enum { SWEEP_TURNS, SWEEP_DENSE, SWEEP_PAIRS, SWEEP_MATRIX, SWEEP_EXCHANGE } sweep_kind;

/* A phase for each state of a sweep's targets, which applies where this slot is 1. */
typedef struct {
    bits slot; /* 0 if it applies everywhere */
    scalar phases[1 << MAX_TURNS];
} twiddle;

typedef struct {
    sweep_kind kind;
    int count; /* of its targets */
    int8_t slots[MAX_QUBITS];
    union {
        struct { /* the twiddles, by ascending slot, and then an OP_TURN's rotation of each target
                  */
            double tangents[MAX_TURNS];
            int twiddle_count;
            const twiddle *twiddles;
        } turns;
        const matrix4 *dense;
        struct { /* like OP_PAIRS, with a matrix for each parity */
            bits flips, mask, value, signs;
            const matrix2 *matrices;
        } pairs;
        struct { /* the selecting slots follow the targets, and are ABSENT for a blank qubit */
            int selectors;
            bits flipped;        /* in a block's number */
            const void *entries; /* in the vector's precision */
        } matrix;
        int lane; /* exchanged with the one target. With a target for each lane, all of them are. */
    };
} sweep;

/* Which amplitudes make up the tiles of a pass. */
typedef struct {
    int size;     /* slots within a tile */
    bits inside;  /* their positions, in the same order */
    bits outside; /* the positions of the other slots */
    bits fresh;   /* those inside that were vacant */
    /* When a tile is written back, its lowest `kept` positions take these slots. */
    int kept;
    int8_t slots[MAX_TILE_BITS];
} tiling;

static inline int slot_at(const tiling *tiles, int position)
{
    bits below = BIT(position) - 1;
    return tiles->inside & BIT(position) ? count_bits(tiles->inside & below)
                                         : tiles->size + count_bits(tiles->outside & below);
}

/* Σ conj(amplitude[i ^ flips]) · amplitude[i] · (-1)^(i & signs), over i & mask = value. */
typedef struct {
    bits flips, mask, value;
    int is_imaginary; /* which part of it is wanted */
    bits signs;
    int32_t number; /* of the sum, among those read */
} overlap;

/* Fetches the next tile from memory, a cache line at a time, while sweeps compute on this one. */
typedef struct {
    const char *start;
    bits offset, offsets; /* in bytes: the next, and the set whose subsets they all are */
} lookahead;

static inline void look_ahead(lookahead *self)
{
    __builtin_prefetch(self->start + self->offset, 0, 2);
    self->offset = next_subset(self->offset, self->offsets);
}

struct sweep_kernels {
    void (*gather)(const nmc_vector *vector, const tiling *tiles, bits start, void *tile);
    /* Returns the tile's squared norm. */
    double (*scatter)(nmc_vector *vector, const tiling *tiles, bits start, const void *tile);
    /* `base` is the index of the tile's first amplitude. `spare` has room for a tile. */
    void (*sweep)(const sweep *each, int tile_bits, bits base, void *tile, void *spare,
                  lookahead *ahead);
    /* Adds to `sums` a tile's part of overlaps that differ only in their signs. `partner` is the
     * tile that holds the amplitudes i ^ flips. */
    void (*overlaps)(const overlap *group, size_t count, int tile_bits, bits base, const void *tile,
                     const void *partner, void *spare, double *sums);
};

const sweep_kernels *kernels_of(int variant);

/* Chunks that lie a power of two apart would compete for one set of the cache, so a tile's buffer
 * has gaps. For disjoint a and b, padded(a | b) = padded(a) + padded(b). */
static inline size_t padded(bits chunk_number) { return chunk_number + (chunk_number >> 6); }

/* The tile has 2^tile_bits_of(vector) amplitudes, unless a gate is too wide for that. */
int tile_bits_of(const nmc_vector *vector);

/* A buffer of so many tiles for each thread, kept from pass to pass. */
typedef struct {
    heap *memory;
    thread_pool pool;
    size_t bytes[MAX_WORKERS];
    char *buffers[MAX_WORKERS];
} workers;

void workers_init(workers *self, heap *memory, const nmc_resources *resources);
nmc_status workers_buffer(workers *self, int worker, size_t bytes, char **buffer);

/* Some x86 processors are a hundred times slower on denormal numbers, which weak gates make in
 * plenty. This has the thread take them for 0, and returns the mode to restore. */
unsigned flush_denormals(void);
void restore_denormals(unsigned mode);

static inline size_t tile_bytes(const nmc_vector *vector, int tile_bits)
{
    return padded(BIT(tile_bits - vector->lane_bits)) * vector->chunk_bytes;
}

#endif
