#include "flow/operator.h"

#include <math.h>
#include <stdlib.h>

/* In each sweep lane flips descend, so that the sums end in their own lanes. */
static int by_flips(const void *left, const void *right)
{
    const summand *a = left, *b = right;
    if (a->sweep != b->sweep)
        return a->sweep - b->sweep;
    if (a->lane_flips != b->lane_flips)
        return b->lane_flips - a->lane_flips;
    if (a->is_imaginary != b->is_imaginary)
        return a->is_imaginary - b->is_imaginary;
    if (a->x != b->x)
        return a->x > b->x ? -1 : 1;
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
                summands[count++] = (summand){
                    x, z, power < 2 ? value : -value, 0, (int)(x % BIT(lane_bits)), power % 2};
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

static size_t byte_flips(const nmc_operator *op, const summand *each)
{
    bits of_chunk = each->x >> op->lane_bits, in_tile = of_chunk % BLOCK;
    int place = BLOCK_BITS;
    EACH_BIT (bit, op->sweeps[each->sweep].inside)
        in_tile |= (of_chunk >> BLOCK_BITS >> bit & 1) << place++;
    return (each->sweep ? in_tile : of_chunk) * op->chunk_bytes;
}

/* Starts a term with as many of the leading summands as it can take, and returns their number. */
static size_t begin_term(const nmc_operator *op, const summand *summands, size_t count,
                         tabled_term *term)
{
    *term = (tabled_term){.flips = byte_flips(op, summands)};
    size_t taken = 0;
    for (; taken < count; taken++) {
        const summand *next = summands + taken;
        bits of_block = next->z >> op->lane_bits >> BLOCK_BITS;
        if (next->x != summands->x || next->is_imaginary != summands->is_imaginary)
            break;
        if (selectors_for(term, of_block) < 0) {
            if (term->selector_count == MAX_SELECTORS)
                break;
            term->selectors[term->selector_count++] = of_block;
        }
    }
    return taken;
}

static size_t table_bytes(const nmc_operator *op, const tabled_term *term)
{
    return op->chunk_bytes / 2 * BLOCK << term->selector_count;
}

static void fill_table(const nmc_operator *op, const summand *summands, size_t count,
                       tabled_term *term, void *table)
{
    int row_bits = op->lane_bits + BLOCK_BITS;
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
    term->zero_rows = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        store_real(op, table, i, values[i]);
        if (values[i] != 0)
            term->zero_rows &= (uint32_t)~BIT(i >> row_bits);
    }
}

static nmc_status make_terms(nmc_operator *op, const summand *summands, size_t count,
                             const nmc_halt *halt)
{
    tabled_term term;
    size_t bytes = 0, terms = 0;
    for (size_t first = 0; first < count; terms++) {
        first += begin_term(op, summands + first, count - first, &term);
        bytes += table_bytes(op, &term);
    }
    char *table;
    plain_term *plain;
    tabled_term *tabled;
    ALLOCATE(&op->memory, table, bytes);
    ALLOCATE(&op->memory, plain, terms);
    ALLOCATE(&op->memory, tabled, terms);
    term_group *group = NULL;
    for (size_t first = 0, taken; first < count; first += taken) {
        const summand *each = summands + first;
        term_sweep *sweep = op->sweeps + each->sweep;
        taken = begin_term(op, each, count - first, &term);
        if (!sweep->term_count++) {
            sweep->plain = plain;
            sweep->tabled = tabled;
            group = NULL;
        }
        if (!group || group->lane_flips != each->lane_flips) {
            group = &sweep->groups[sweep->group_count++];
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
            group->tabled_counts[each->is_imaginary]++;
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
    *range = (nmc_range){{0, 0}, {0, 0}};
    for (size_t first = 0, last = 0; first < count; first = last) {
        const summand *lead = summands + first;
        while (last < count && summands[last].x == lead->x &&
               summands[last].is_imaginary == lead->is_imaginary)
            last++;
        if (!lead->x && last - first > NMC_SHORT_DIAGONAL)
            TRY(tabulate_diagonal(op, lead, last - first, lead->is_imaginary, pool, range));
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
    plan_sweeps(op, summands, kept);
    qsort(summands, kept, sizeof *summands, by_flips);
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
