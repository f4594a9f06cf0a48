#include "flow/operator.h"

#include <math.h>
#include <stdlib.h>

/* Lane flips descend, so that the sums end in their own lanes. The diagonal comes last. */
static int by_flips(const void *left, const void *right)
{
    const summand *a = left, *b = right;
    if (a->lane_flips != b->lane_flips)
        return b->lane_flips - a->lane_flips;
    if (a->x != b->x)
        return a->x > b->x ? -1 : 1;
    if (a->is_imaginary != b->is_imaginary)
        return a->is_imaginary - b->is_imaginary;
    return (a->z > b->z) - (a->z < b->z);
}

/* A string takes ψ[i ⊕ x] to place i with the factor (-i)^(its Y letters) (-1)^(z · i). */
static size_t list_summands(const nmc_pauli_sum *sum, int lane_bits, summand *summands)
{
    size_t count = 0;
    for (int32_t i = 0; i < sum->count; i++) {
        bits x = sum->x[i], z = sum->z[i];
        for (int part = 0; part < 2; part++) {
            double value = sum->weights[2 * i + part];
            int power = (part + 3 * count_bits(x & z)) % 4; /* of i */
            if (value != 0)
                summands[count++] = (summand){x, z, power < 2 ? value : -value,
                                              (int)(x % BIT(lane_bits)), power % 2};
        }
    }
    qsort(summands, count, sizeof *summands, by_flips);
    return count;
}

/* The set of selectors whose exclusive or is `mask`, or -1. */
static int selectors_for(const tabled_term *term, bits mask)
{
    for (int set = 0; set < 1 << term->selector_count; set++) {
        bits sum = 0;
        EACH_BIT (j, (bits)set)
            sum ^= term->selectors[j];
        if (sum == mask)
            return set;
    }
    return -1;
}

/* Starts a term with as many of the leading summands as it can take, and returns their number. */
static size_t begin_term(const nmc_operator *op, const summand *summands, size_t count,
                         tabled_term *term)
{
    *term = (tabled_term){.flips = (summands->x >> op->lane_bits) * op->chunk_bytes,
                          .row_length = 1,
                          .is_imaginary = (uint8_t)summands->is_imaginary};
    size_t taken = 0;
    for (; taken < count; taken++) {
        const summand *next = summands + taken;
        bits of_chunk = next->z >> op->lane_bits, of_block = of_chunk >> BLOCK_BITS;
        if (next->x != summands->x || next->is_imaginary != summands->is_imaginary)
            break;
        if (selectors_for(term, of_block) < 0) {
            if (term->selector_count == MAX_SELECTORS)
                break;
            term->selectors[term->selector_count++] = of_block;
        }
        if (of_chunk % BLOCK)
            term->row_length = BLOCK;
    }
    return taken;
}

static size_t table_bytes(const nmc_operator *op, const tabled_term *term)
{
    return op->chunk_bytes / 2 * term->row_length << term->selector_count;
}

static void fill_table(const nmc_operator *op, const summand *summands, size_t count,
                       tabled_term *term, void *table)
{
    int row_bits = op->lane_bits + lowest_bit(term->row_length);
    size_t size = BIT(row_bits + term->selector_count);
    double values[16 * BLOCK << MAX_SELECTORS];
    for (size_t i = 0; i < size; i++)
        values[i] = 0;
    for (const summand *each = summands; each < summands + count; each++) {
        bits set = (bits)selectors_for(term, each->z >> op->lane_bits >> BLOCK_BITS);
        bits signs = set << row_bits | each->z % BIT(row_bits);
        for (size_t i = 0; i < size; i++)
            values[i ^ (size_t)each->lane_flips] +=
                __builtin_parityll(i & signs) ? -each->value : each->value;
    }
    term->table = table;
    term->zero_rows = UINT16_MAX;
    for (size_t i = 0; i < size; i++) {
        store_real(op, table, i, values[i]);
        if (values[i] != 0)
            term->zero_rows &= (uint16_t)~BIT(i >> row_bits);
    }
}

static nmc_status make_terms(nmc_operator *op, const summand *summands, size_t count,
                             const nmc_halt *halt)
{
    tabled_term term;
    size_t bytes = 0;
    for (size_t first = 0; first < count; op->term_count++) {
        first += begin_term(op, summands + first, count - first, &term);
        bytes += table_bytes(op, &term);
    }
    char *table;
    ALLOCATE(&op->memory, table, bytes);
    ALLOCATE(&op->memory, op->plain, op->term_count);
    ALLOCATE(&op->memory, op->tabled, op->term_count);
    plain_term *plain = op->plain;
    tabled_term *tabled = op->tabled;
    term_group *group = NULL;
    for (size_t first = 0, taken; first < count; first += taken) {
        const summand *each = summands + first;
        taken = begin_term(op, each, count - first, &term);
        if (!group || group->lane_flips != each->lane_flips) {
            group = &op->groups[op->group_count++];
            group->lane_flips = each->lane_flips;
        }
        if (taken == 1 && !each->z && !each->is_imaginary) {
            plain->flips = term.flips;
            store_real(op, &plain++->weight, 0, each->value);
            group->plain_count++;
        } else {
            TRY(nmc_poll(halt));
            fill_table(op, each, taken, &term, table);
            table += table_bytes(op, &term);
            *tabled++ = term;
            group->tabled_count++;
        }
    }
    return NMC_OK;
}

static nmc_status build(nmc_operator *op, const nmc_pauli_sum *sum, thread_pool *pool,
                        nmc_range *range)
{
    summand *summands;
    ALLOCATE(&op->memory, summands, 2 * (size_t)sum->count);
    size_t count = list_summands(sum, op->lane_bits, summands), kept = 0;
    while (kept < count && summands[kept].x)
        kept++;
    *range = (nmc_range){{0, 0}, {0, 0}};
    for (size_t first = kept, last = kept; first < count; first = last) {
        int part = summands[first].is_imaginary;
        while (last < count && summands[last].is_imaginary == part)
            last++;
        if (last - first > NMC_SHORT_DIAGONAL)
            TRY(tabulate_diagonal(op, summands + first, last - first, part, pool, range));
        else
            for (size_t i = first; i < last; i++)
                summands[kept++] = summands[i];
    }
    for (int32_t i = 0; i < sum->count; i++)
        for (int part = 0; part < 2; part++)
            if (sum->x[i] || !op->diagonal[part]) {
                range->low[part] -= fabs(sum->weights[2 * i + part]);
                range->high[part] += fabs(sum->weights[2 * i + part]);
            }
    TRY(make_terms(op, summands, kept, pool->halt));
    heap_release(&op->memory, summands);
    return NMC_OK;
}

nmc_status nmc_operator_create(const nmc_vector *like, const nmc_pauli_sum *sum,
                               const nmc_resources *resources, nmc_operator **made,
                               nmc_range *range)
{
    for (int32_t i = 0; i < sum->count; i++)
        if ((sum->x[i] | sum->z[i]) >> like->shape.qubits ||
            !isfinite(sum->weights[2 * i] + sum->weights[2 * i + 1]))
            return NMC_BAD_ARGUMENT;
    nmc_operator *op = malloc(sizeof *op);
    if (!op)
        return NMC_NO_MEMORY;
    *op = (nmc_operator){.variant = like->variant,
                         .lane_bits = like->lane_bits,
                         .size_bits = vector_arranged_bits(like),
                         .chunk_bytes = like->chunk_bytes};
    heap_init(&op->memory, resources->max_memory);
    thread_pool pool;
    thread_pool_init(&pool, resources);
    nmc_status status = build(op, sum, &pool, range);
    thread_pool_destroy(&pool);
    if (status == NMC_OK)
        *made = op;
    else
        nmc_operator_free(op);
    return status;
}

size_t nmc_operator_bytes(const nmc_operator *op) { return op->memory.used; }

void nmc_operator_free(nmc_operator *op)
{
    if (op)
        heap_destroy(&op->memory);
    free(op);
}
