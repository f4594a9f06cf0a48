#include "swaps.h"

#include <stdlib.h>

typedef enum { RESTORE_NONE, RESTORE_AMBIGUOUS, RESTORE_MOST, POLICIES } policy;

/* Without its swap, a noiseless block that is no Clifford gate is cheaper on any graph. */
static int restores(policy chosen, const node *block)
{
    if (block->kind != NODE_BLOCK || !block->lost_swap || chosen == RESTORE_NONE)
        return 0;
    const double *angles = block->core.angles;
    double largest = fmax(fmax(fabs(angles[0]), fabs(angles[1])), fabs(angles[2]));
    return block->is_ambiguous ||
           (chosen == RESTORE_MOST && (block->noise || largest > QUARTER_TURN - 1e-6));
}

/* Walks back from the end. Lists the pair of wires of each block, and returns their number. */
static size_t trace_wires(const node_list *circuit, policy chosen, int32_t *wires, uint64_t *pairs)
{
    size_t count = 0;
    for (int32_t q = 0; q < circuit->qubits; q++)
        wires[circuit->track_of[q]] = q;
    for (int32_t i = circuit->count - 1; i >= 0; i--) {
        const node *block = &circuit->nodes[i];
        if (block->width < 2)
            continue;
        int32_t a = wires[block->tracks[0]], b = wires[block->tracks[1]];
        pairs[count++] = a < b ? (uint64_t)a << 32 | (uint64_t)b : (uint64_t)b << 32 | (uint64_t)a;
        if (restores(chosen, block)) {
            wires[block->tracks[0]] = b;
            wires[block->tracks[1]] = a;
        }
    }
    return count;
}

static int compare(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static size_t count_distinct(uint64_t *pairs, size_t count)
{
    size_t distinct = 0;
    qsort(pairs, count, sizeof *pairs, compare);
    for (size_t i = 0; i < count; i++)
        distinct += !i || pairs[i] != pairs[i - 1];
    return distinct;
}

nmc_status choose_swaps(node_list *circuit, int32_t *start_wires)
{
    uint64_t *pairs;
    policy best = RESTORE_NONE;
    size_t fewest = SIZE_MAX;
    int has_choice = 0;
    ALLOCATE(circuit->memory, pairs, circuit->count);
    for (int32_t i = 0; i < circuit->count; i++)
        has_choice |= restores(RESTORE_MOST, &circuit->nodes[i]);
    for (policy each = RESTORE_NONE; has_choice && each < POLICIES; each++) {
        size_t edges = count_distinct(pairs, trace_wires(circuit, each, start_wires, pairs));
        if (edges < fewest) {
            fewest = edges;
            best = each;
        }
    }
    trace_wires(circuit, best, start_wires, pairs);
    for (int32_t i = 0; i < circuit->count; i++)
        circuit->nodes[i].lost_swap = restores(best, &circuit->nodes[i]);
    heap_release(circuit->memory, pairs);
    return NMC_OK;
}
