/* The baseline: the paper's algorithm in the classical phase, written to be quick.
 *
 * Gillespie's method, with the links' escape rates in a binary sum tree. A jump's target comes from
 * a table of the nonzero rates. Only links beside a qubit that changed are looked at, and only a
 * rate that changed climbs the tree. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { STATES = 6, PAIRS = STATES * STATES };

typedef struct {
    int num_qubits, num_links, num_pairs, degree;
    const int *links;      /* [link][2] */
    const int *touching;   /* [qubit][degree] its links */
    const int *pairs;      /* [pair][2] */
    const double *rates;   /* [to][from] on every link */
    const double *initial; /* on every pair */
    const double *reading; /* of every pair's state; the observable is their mean */
} model;

typedef struct {
    double total, bounds[PAIRS];
    int count, targets[PAIRS];
} choice;

static double uniform(uint64_t *stream)
{
    uint64_t z = *stream += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return ((double)(int64_t)((z ^ z >> 31) >> 12) + 0.5) * 0x1p-52;
}

static choice tabulate(const double *weights, int stride)
{
    choice table = {0};
    for (int to = 0; to < PAIRS; to++)
        if (weights[to * stride] > 0) {
            table.bounds[table.count] = table.total += weights[to * stride];
            table.targets[table.count++] = to;
        }
    return table;
}

static void jump(const choice *table, const int *qubits, uint8_t *states, uint64_t *stream)
{
    double point = uniform(stream) * table->total;
    int rank = 0;
    for (int i = 0; i + 1 < table->count; i++)
        rank += table->bounds[i] <= point;
    states[qubits[0]] = (uint8_t)(table->targets[rank] % STATES);
    states[qubits[1]] = (uint8_t)(table->targets[rank] / STATES);
}

static int state_of(const int *qubits, const uint8_t *states)
{
    return states[qubits[0]] + STATES * states[qubits[1]];
}

/* Fills values[shot], and returns the number of events, or -1 for want of memory. */
int64_t gillespie(const model *m, double time, int shots, uint64_t stream, double *values)
{
    int leaves = 1;
    while (leaves < m->num_links)
        leaves *= 2;
    double *tree = calloc(2 * (size_t)leaves, sizeof *tree);
    uint8_t *states = calloc((size_t)m->num_qubits, 1);
    choice start = tabulate(m->initial, 1), jumps[PAIRS];
    for (int from = 0; from < PAIRS; from++)
        jumps[from] = tabulate(m->rates + from, PAIRS);

    int64_t events = tree && states ? 0 : -1;
    for (int shot = 0; events >= 0 && shot < shots; shot++) {
        for (int pair = 0; pair < m->num_pairs; pair++)
            jump(&start, m->pairs + 2 * pair, states, &stream);
        for (int link = 0; link < m->num_links; link++)
            tree[leaves + link] = jumps[state_of(m->links + 2 * link, states)].total;
        for (int node = leaves - 1; node; node--)
            tree[node] = tree[2 * node] + tree[2 * node + 1];

        for (double left = time; (left += log(uniform(&stream)) / tree[1]) > 0; events++) {
            double point = uniform(&stream) * tree[1];
            int node = 1;
            while (node < leaves) {
                int right = point >= tree[2 * node];
                point -= right * tree[2 * node];
                node = 2 * node + right;
            }
            const int *qubits = m->links + 2 * (node - leaves < m->num_links ? node - leaves : 0);
            const uint8_t before[] = {states[qubits[0]], states[qubits[1]]};
            jump(&jumps[state_of(qubits, states)], qubits, states, &stream);
            for (int end = 0; end < 2; end++)
                for (int i = 0; states[qubits[end]] != before[end] && i < m->degree; i++) {
                    int link = m->touching[qubits[end] * m->degree + i];
                    double rate = jumps[state_of(m->links + 2 * link, states)].total;
                    double change = rate - tree[leaves + link];
                    if (fabs(change) > 1e-12)
                        for (node = leaves + link; node; node /= 2)
                            tree[node] += change;
                }
        }
        values[shot] = 0;
        for (int pair = 0; pair < m->num_pairs; pair++)
            values[shot] += m->reading[state_of(m->pairs + 2 * pair, states)] / m->num_pairs;
    }
    free(tree);
    free(states);
    return events;
}
