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
    part->place = (site){0, 0, (uint32_t)store->size, (uint16_t)num_slots, (uint16_t)(num_slots - 1)};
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
    return NMC_OK;
}
