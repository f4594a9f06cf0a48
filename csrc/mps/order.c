/* A local search for an order of the qubits in which little entanglement crosses any bond. */
#include <stdlib.h>
#include <string.h>

#include "mps/api.h"

typedef struct {
    int size;
    const double *weights;
    int32_t *order;
    /* Entry k is of the first k vertices of the order: the weight from them to all the others, and
     * that from them to the vertex in hand. */
    double *cuts, *links;
} search;

/* Returns the vertex's whole weight. */
static double find_links(search *s, int vertex)
{
    const double *row = s->weights + (size_t)vertex * s->size;
    for (int k = 0; k < s->size; k++)
        s->links[k + 1] = s->links[k] + row[s->order[k]];
    return s->links[s->size];
}

/* Moving the vertex at `from` in the direction `way` puts it on the other side of each gap that it
 * passes. This is the new weight across the gap after the first k vertices. */
static double cut_after_move(const search *s, int k, int way)
{
    return s->cuts[k + way] + way * (2 * s->links[k + way] - s->links[s->size]);
}

/* Moves one vertex to its best place. Returns whether that is a new one. */
static int move(search *s, int from)
{
    const int32_t vertex = s->order[from];
    int best = from;
    double most = 1e-9 * find_links(s, vertex) * s->links[s->size];
    for (int way = -1; way <= 1; way += 2) {
        double gain = 0;
        for (int to = from + way; to >= 0 && to < s->size; to += way) {
            const int k = to + (way < 0);
            const double cut = cut_after_move(s, k, way);
            gain += s->cuts[k] * s->cuts[k] - cut * cut;
            if (gain > most)
                most = gain * (1 + 1e-9), best = to;
        }
    }
    const int way = best > from ? 1 : -1;
    for (int to = from; to != best; to += way)
        s->cuts[to + (way > 0)] = cut_after_move(s, to + (way > 0), way);
    for (int to = from; to != best; to += way)
        s->order[to] = s->order[to + way];
    s->order[best] = vertex;
    return best != from;
}

nmc_status nmc_mps_improve_order(int32_t size, const double *weights, int32_t rounds,
                                 int32_t *order, double *cost)
{
    double *room = calloc(2 * (size_t)size + 2, sizeof *room);
    if (!room)
        return NMC_NO_MEMORY;
    search s = {size, weights, order, room, room + size + 1};
    for (int k = 0; k < size; k++) {
        const double whole = find_links(&s, order[k]);
        s.cuts[k + 1] = s.cuts[k] + whole - 2 * s.links[k];
    }
    for (int moves = 1; moves && rounds > 0; rounds--) {
        moves = 0;
        for (int from = 0; from < size; from++)
            moves += move(&s, from);
    }
    *cost = 0;
    for (int k = 1; k < size; k++)
        *cost += s.cuts[k] * s.cuts[k];
    free(room);
    return NMC_OK;
}
