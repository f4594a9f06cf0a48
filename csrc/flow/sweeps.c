/* Divides a sum's terms among sweeps through memory.
 *
 * A term that flips a far bit reads the vector as a stream of its own. Where several such terms fit
 * within one set of bits, it is cheaper to gather tiles that span those bits, in another sweep. */
#include "flow/operator.h"

/* A sweep reads the vector, and reads and writes the result. */
enum { STREAMS_A_SWEEP = 3 };

static bits block_flips(const nmc_operator *op, const summand *each)
{
    return each->x >> op->lane_bits >> BLOCK_BITS;
}

/* Whether it stands for its flips, and still has them read from afar in the first sweep. */
static int is_waiting(const nmc_operator *op, const summand *summands, size_t i)
{
    return !summands[i].sweep && block_flips(op, summands + i) >> block_bits_in(op, TILE_BYTES) &&
           (i == 0 || summands[i].x != summands[i - 1].x);
}

/* Greedily, the bits of a tile that holds many waiting terms. */
static bits choose_tile(const nmc_operator *op, const summand *summands, size_t count)
{
    int size = block_bits_in(op, TILE_BYTES);
    bits inside = BIT(block_bits_in(op, GATHERED_BYTES)) - 1;
    while (count_bits(inside) < size) {
        size_t gains[MAX_QUBITS] = {0}, best = 0;
        bits more = 0;
        for (size_t i = 0; i < count; i++) {
            bits missing = block_flips(op, summands + i) & ~inside;
            if (!missing || !is_waiting(op, summands, i))
                continue;
            if (count_bits(missing) == 1 && ++gains[lowest_bit(missing)] > best) {
                best++;
                more = missing;
            } else if (!more && count_bits(inside | missing) <= size)
                more = missing;
        }
        inside |= more ? more : inside + 1; /* spare room makes the runs longer */
    }
    return inside;
}

void plan_sweeps(nmc_operator *op, summand *summands, size_t count)
{
    int near = block_bits_in(op, TILE_BYTES);
    for (op->sweep_count = 1; op->sweep_count < MAX_SWEEPS; op->sweep_count++) {
        if (op->size_bits - op->lane_bits - BLOCK_BITS <= near + CACHED_TILE_BITS)
            break;
        bits inside = choose_tile(op, summands, count);
        size_t streams = 0;
        for (size_t i = 0; i < count; i++)
            streams += is_waiting(op, summands, i) && !(block_flips(op, summands + i) & ~inside);
        if (streams <= STREAMS_A_SWEEP)
            break;
        op->sweeps[op->sweep_count].inside = inside;
        for (summand *each = summands; each < summands + count; each++) {
            bits flips = block_flips(op, each);
            if (!each->sweep && flips >> near && !(flips & ~inside))
                each->sweep = op->sweep_count;
        }
    }
}
