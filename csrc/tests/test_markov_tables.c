/* The tables must hold the probabilities that they were given. Nothing here is sampled but Poisson.
 */
#include <math.h>

#include "check.h"
#include "markov/tables.h"

static uint64_t stream = 1;

static double uniform(void) { return unit_interval(random_next(&stream)); }

/* Over twelve decades, and a third of them 0. */
static double ragged(void) { return uniform() < 0.33 ? 0 : pow(10, -12 * uniform() * uniform()); }

static void test_alias(uint32_t count, int equal)
{
    static double given[1000], weights[1000], implied[1000];
    static alias_slot slots[1000];
    double total = 0;
    for (uint32_t i = 0; i < count; i++) {
        total += weights[i] = given[i] = equal || i == count / 2 ? 0.1 : ragged();
        implied[i] = 0;
    }
    nmc_alias_fill(slots, weights, count);
    for (uint32_t i = 0; i < count; i++) {
        double keep = (double)slots[i].keep * 0x1p-64;
        implied[i] += keep / count;
        implied[slots[i].alias] += (1 - keep) / count;
    }
    for (uint32_t i = 0; i < count; i++)
        CHECK(given[i] ? fabs(implied[i] - given[i] / total) < 1e-14 : implied[i] == 0);
}

/* Adds the probabilities of a row's outcomes, times `share`. */
static void add_row(const table_store *store, uint32_t first, uint32_t slots, double share,
                    double *implied)
{
    for (uint32_t at = first; at < first + slots; at++) {
        uint32_t head = store->heads[at];
        CHECK((head >> 16) % slots == at - first);
        double keep = ((head >> 16) / slots + store->tails[at] * 0x1p-32) * slots * 0x1p-16;
        implied[head >> 8 & 255] += share * keep / slots;
        implied[head & 255] += share * (1 - keep) / slots;
    }
}

static void test_shuffled_row(const table_store *store, site at, uint32_t row, uint32_t row_slots,
                              const double *wanted)
{
    const shuffle_table *table = &store->shuffles[at.shuffle - 1];
    double implied[MAX_ROWS] = {0}, share = 1.0 / SHUFFLE_CHOICES;
    CHECK(table->count >= SHUFFLE_CHOICES - 5);
    for (uint32_t choice = 0; choice < table->count; choice++)
        for (uint32_t slot = 0; slot < row_slots; slot++)
            implied[table->outcomes[choice][row * SHUFFLE_SLOTS + slot]] += share / row_slots;
    if (table->count < SHUFFLE_CHOICES)
        add_row(store, table->remainder + row * at.num_slots, at.num_slots,
                1 - table->count * share, implied);
    for (int i = 0; i < MAX_ROWS; i++)
        CHECK(fabs(implied[i] - wanted[i]) < at.num_slots * 0x1p-46);
}

static void test_rates(uint32_t states, uint32_t width, int sign)
{
    static double entries[MAX_ROWS * MAX_ROWS];
    uint32_t size = width == 1 ? states : states * states;
    for (uint32_t i = 0; i < size * size; i++)
        entries[i] = ragged() * (uniform() < 0.3 ? -1 : 1);
    entries[1] = sign;
    table_store store = {.num_states = states, .max_bytes = 1 << 24};
    matrix_part part = {0};
    CHECK(!nmc_tables_add(&store, &(nmc_markov_matrix){NMC_MARKOV_RATES, width, entries}, sign,
                          &part));

    uint32_t slots = part.place.num_slots;
    for (uint32_t from = 0; from < size; from++) {
        double implied[MAX_ROWS] = {0};
        uint32_t row = from * (width == 1 ? states + 1 : 1);
        add_row(&store, row * slots, slots, 1, implied);
        CHECK(part.place.shuffle == (sign > 0 && states <= 6));
        if (part.place.shuffle)
            test_shuffled_row(&store, part.place, row, SHUFFLE_SLOTS, implied);
        for (uint32_t to = 0; to < size; to++) {
            double wanted = fmax(sign * entries[to * size + from], 0) / part.rate;
            double found = implied[(width == 1 ? to : to / states) << 4 | to % states];
            CHECK(to == from || (wanted ? fabs(found - wanted) < slots * 0x1p-47 : found == 0));
        }
    }
    nmc_tables_free(&store);
}

static void test_distribution(uint32_t states)
{
    double entries[MAX_ROWS], implied[MAX_ROWS] = {0};
    for (uint32_t i = 0; i < states * states; i++)
        entries[i] = i ? ragged() : 1;
    table_store store = {.num_states = states, .max_bytes = 1 << 24, .shuffles_start = 1};
    matrix_part part = {0};
    CHECK(!nmc_tables_add(&store, &(nmc_markov_matrix){NMC_MARKOV_DISTRIBUTION, 2, entries}, 1,
                          &part));
    for (uint32_t i = 0; i < states * states; i++)
        implied[i / states << 4 | i % states] = entries[i] / part.rate;
    test_shuffled_row(&store, part.place, 0, SHUFFLE_SLOTS * INITIAL_ROWS, implied);
    nmc_tables_free(&store);
}

static void test_ties_fall_to_the_tail(void)
{
    uint32_t head = 0x1234u << 16 | 7 << 8 | 9, tail = 1u << 30, own = 0;
    const site one = {.num_slots = 1};
    table_store store = {.heads = &head, .tails = &tail};
    CHECK(table_draw(&store, one, 0, 0x1233, &stream) == 7);
    CHECK(table_draw(&store, one, 0, 0x1235, &stream) == 9);
    for (int i = 0; i < 1 << 16; i++)
        own += table_draw(&store, one, 0, 0x1234, &stream) == 7;
    CHECK(fabs(own - 16384.0) < 5 * sqrt(65536 * 0.25 * 0.75));
}

static void test_poisson(double mean)
{
    const int draws = 40000;
    poisson law = nmc_poisson(mean);
    double first = 0, second = 0;
    for (int i = 0; i < draws; i++) {
        double x = nmc_poisson_draw(&law, &stream) - mean;
        first += x / draws;
        second += x * x / draws;
    }
    CHECK(fabs(first) < 5 * sqrt(mean / draws));
    CHECK(fabs(second - mean) < 5 * sqrt((mean + 2 * mean * mean) / draws));
}

int main(void)
{
    for (uint32_t count = 1; count <= 1000; count += 1 + count / 20) {
        test_alias(count, 0);
        test_alias(count, 1);
    }
    const uint32_t states[] = {2, 6, 8, 12, 16};
    for (int i = 0; i < 5; i++)
        for (uint32_t width = 1; width <= 2; width++) {
            test_rates(states[i], width, 1);
            test_rates(states[i], width, -1);
            test_distribution(states[i]);
        }
    test_ties_fall_to_the_tail();
    const double means[] = {0.01, 0.9, 1, 7.5, 512};
    for (int i = 0; i < 5; i++)
        test_poisson(means[i]);
    return 0;
}
