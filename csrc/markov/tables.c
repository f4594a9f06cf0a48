#include "markov/tables.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static uint32_t power_of_two_from(uint32_t least)
{
    uint32_t power = 1;
    while (power < least)
        power *= 2;
    return power;
}

static nmc_status extend(table_store *store, size_t extra)
{
    size_t size = store->size + extra;
    if (size > store->capacity) {
        size_t capacity = size + size / 2;
        if (capacity > UINT32_MAX || capacity * 2 * sizeof(uint32_t) > store->max_bytes)
            return NMC_OVER_MEMORY;
        uint32_t **arrays[] = {&store->heads, &store->tails};
        for (int i = 0; i < 2; i++) {
            uint32_t *grown = realloc(*arrays[i], capacity * sizeof(uint32_t));
            if (!grown)
                return NMC_NO_MEMORY;
            *arrays[i] = grown;
        }
        store->capacity = capacity;
    }
    memset(store->heads + store->size, 0, extra * sizeof(uint32_t));
    memset(store->tails + store->size, 0, extra * sizeof(uint32_t));
    store->size = size;
    return NMC_OK;
}

typedef struct {
    uint32_t count;
    double sum, weights[MAX_ROWS];
    uint8_t outcomes[MAX_ROWS];
} column;

static void append(column *into, double weight, uint32_t to, uint32_t width, uint32_t states)
{
    if (weight <= 0)
        return;
    into->sum += weight;
    into->weights[into->count] = weight;
    into->outcomes[into->count++] = (uint8_t)((width == 1 ? to : to / states) << 4 | to % states);
}

/* The entries of one sign in a column; rates are filled up to the total `rate`. */
static void gather(column *into, const nmc_markov_matrix *matrix, uint32_t states, uint32_t from,
                   int sign, double rate)
{
    uint32_t size = matrix->width == 1 ? states : states * states;
    uint32_t stride = matrix->kind == NMC_MARKOV_DISTRIBUTION ? 1 : size;
    int rates = matrix->kind == NMC_MARKOV_RATES;
    into->count = 0;
    into->sum = 0;
    for (uint32_t to = 0; to < size; to++)
        if (!rates || to != from)
            append(into, sign * matrix->entries[to * stride + from], to, matrix->width, states);
    if (rates)
        append(into, rate - into->sum, from, matrix->width, states);
}

static void write_row(table_store *store, size_t first, uint32_t num_slots, column *entries)
{
    alias_slot slots[MAX_ROWS];
    for (uint32_t i = entries->count; i < num_slots; i++) {
        entries->weights[i] = 0;
        entries->outcomes[i] = entries->outcomes[0];
    }
    nmc_alias_fill(slots, entries->weights, num_slots);
    for (uint32_t i = 0; i < num_slots; i++) {
        uint32_t outcomes = (uint32_t)entries->outcomes[i] << 8 | entries->outcomes[slots[i].alias];
        uint64_t keep = slots[i].keep / num_slots >> 16; /* 48 bits, less those that pick a slot */
        store->heads[first + i] = ((uint32_t)(keep >> 32) * num_slots + i) << 16 | outcomes;
        store->tails[first + i] = (uint32_t)keep;
    }
}

/* Moves whole slots' worth of probability out of a column, for up to so many choices. */
static uint32_t take_units(column *entries, uint32_t row_slots, uint32_t choices, uint8_t *outcomes)
{
    double unit = entries->sum / (SHUFFLE_CHOICES * row_slots);
    uint32_t wanted = choices * row_slots;
    uint32_t starts[MAX_ROWS + 1] = {0};
    /* With one loop over both of the column's arrays, GCC 12.2 for ARM64 addresses one from a null
     * base, takes this function for a pure one, and drops a call to it. */
    for (uint32_t i = 0; i < entries->count; i++) {
        double units = entries->weights[i] / unit;
        uint32_t whole = (uint32_t)fmin(units, wanted - starts[i]);
        starts[i + 1] = starts[i] + whole;
        entries->weights[i] = units - whole;
    }
    for (uint32_t i = 0; i < entries->count; i++)
        memset(outcomes + starts[i], entries->outcomes[i], starts[i + 1] - starts[i]);
    return starts[entries->count];
}

static void fill_differences(shuffle_table *table, uint32_t choice)
{
    for (int half = 0; half < 2; half++)
        for (int byte = 0; byte < 16; byte++) {
            uint8_t before = 0;
            for (int vector = 0; vector < SHUFFLE_VECTORS; vector++) {
                int row = 4 * vector + byte / 4, slot = 4 * half + byte % 4;
                uint8_t outcome = table->outcomes[choice][SHUFFLE_SLOTS * row + slot];
                if (vector == 8) /* its indices are over 127, for which the first vector gives 0 */
                    before ^= table->differences[choice][0][half][byte];
                table->differences[choice][vector][half][byte] = outcome ^ before;
                before = outcome;
            }
        }
}

static nmc_status reserve_shuffle(table_store *store)
{
    if (store->num_shuffles < store->shuffle_capacity)
        return NMC_OK;
    uint32_t capacity = store->shuffle_capacity + store->shuffle_capacity / 2 + 1;
    size_t extra = (capacity - store->shuffle_capacity) * sizeof(shuffle_table);
    if (extra + store->capacity * 2 * sizeof(uint32_t) > store->max_bytes)
        return NMC_OVER_MEMORY;
    shuffle_table *grown = aligned_alloc(_Alignof(shuffle_table), capacity * sizeof(shuffle_table));
    if (!grown)
        return NMC_NO_MEMORY;
    if (store->shuffles)
        memcpy(grown, store->shuffles, store->num_shuffles * sizeof(shuffle_table));
    free(store->shuffles);
    store->shuffles = grown;
    store->shuffle_capacity = capacity;
    store->max_bytes -= extra;
    return NMC_OK;
}

static nmc_status add_shuffle(table_store *store, const nmc_markov_matrix *matrix,
                              uint32_t num_columns, uint32_t row_step, matrix_part *part)
{
    uint32_t num_slots = part->place.num_slots, remainder = (uint32_t)store->size;
    nmc_status status = extend(store, store->size - part->place.table);
    if (status || (status = reserve_shuffle(store)))
        return status;
    shuffle_table *table = memset(&store->shuffles[store->num_shuffles], 0, sizeof *table);
    part->place.shuffle = (uint16_t)++store->num_shuffles;

    column entries;
    uint8_t outcomes[SHUFFLE_CHOICES * SHUFFLE_SLOTS * INITIAL_ROWS];
    uint32_t row_slots = SHUFFLE_SLOTS * (matrix->kind == NMC_MARKOV_RATES ? 1 : INITIAL_ROWS);
    uint32_t count = SHUFFLE_CHOICES;
    for (uint32_t from = 0; from < num_columns; from++) {
        gather(&entries, matrix, store->num_states, from, 1, part->rate);
        count = take_units(&entries, row_slots, count, outcomes) / row_slots;
    }
    for (uint32_t from = 0; from < num_columns; from++) {
        uint32_t row = from * row_step;
        gather(&entries, matrix, store->num_states, from, 1, part->rate);
        take_units(&entries, row_slots, count, outcomes);
        /* Each choice gets an even sample of the row, so that sharing it correlates the lanes very
         * little. The shift keeps rows that are alike from erring in the same direction. */
        for (uint32_t i = 0; i < count * row_slots; i++)
            table->outcomes[(i + 13 * from) % count][row * SHUFFLE_SLOTS + i / count] = outcomes[i];
        if (count < SHUFFLE_CHOICES)
            write_row(store, remainder + row * num_slots, num_slots, &entries);
    }
    for (uint32_t choice = 0; choice < count; choice++)
        fill_differences(table, choice);
    table->count = count;
    table->remainder = remainder;
    return NMC_OK;
}

void nmc_tables_free(table_store *store)
{
    free(store->heads);
    free(store->tails);
    free(store->shuffles);
}

nmc_status nmc_tables_add(table_store *store, const nmc_markov_matrix *matrix, int sign,
                          matrix_part *part)
{
    uint32_t states = store->num_states;
    int initial = matrix->kind == NMC_MARKOV_DISTRIBUTION;
    uint32_t num_columns = initial ? 1 : matrix->width == 1 ? states : states * states;
    uint32_t row_step = matrix->width == 1 ? states + 1 : 1;
    uint32_t num_rows = (num_columns - 1) * row_step + 1, longest = 0;
    column entries;

    for (uint32_t from = 0; from < num_columns; from++) {
        gather(&entries, matrix, states, from, sign, 0);
        part->rate = fmax(part->rate, entries.sum);
        if (sign > 0 && matrix->kind != NMC_MARKOV_RATES && entries.count == 0)
            return NMC_BAD_ARGUMENT;
    }
    if (part->rate == 0)
        return NMC_OK;
    for (uint32_t from = 0; from < num_columns; from++) {
        gather(&entries, matrix, states, from, sign, part->rate);
        longest = entries.count > longest ? entries.count : longest;
    }

    uint32_t num_slots = power_of_two_from(longest);
    part->place = (site){.table = (uint32_t)store->size, .num_slots = (uint16_t)num_slots};
    nmc_status status = extend(store, (size_t)num_slots * num_rows);
    if (status)
        return status;
    if (sign < 0 && matrix->kind == NMC_MARKOV_STEP &&
        !(part->sums = calloc(num_rows, sizeof(double))))
        return NMC_NO_MEMORY;
    for (uint32_t from = 0; from < num_columns; from++) {
        gather(&entries, matrix, states, from, sign, part->rate);
        if (part->sums)
            part->sums[from * row_step] = entries.sum;
        if (entries.count)
            write_row(store, part->place.table + from * row_step * num_slots, num_slots, &entries);
    }
    int shuffled = initial ? store->shuffles_start : matrix->kind == NMC_MARKOV_RATES;
    if (shuffled && sign > 0 && num_rows <= SHUFFLE_ROWS && store->num_shuffles < UINT16_MAX)
        return add_shuffle(store, matrix, num_columns, row_step, part);
    return NMC_OK;
}
