/* The memory, the copies and the products of algebra.h. */
#include <stdlib.h>
#include <string.h>

#include "algebra/scalar.h"

static const double SLICE = 5e8; /* multiplications between two polls: about a tenth of a second */

struct algebra_block {
    algebra_block *next;
    max_align_t data[];
};

static char op_for(const algebra *la, char op)
{
    return op == 'C' && !la->scalars->is_complex ? 'T' : op;
}

algebra algebra_create(const nmc_scalars *scalars)
{
    size_t real = scalars->is_double ? sizeof(double) : sizeof(float);
    return (algebra){
        .scalars = scalars, .size = scalars->is_complex ? 2 * real : real, .allowed = SIZE_MAX};
}

void algebra_free(algebra *la)
{
    while (la->blocks) {
        algebra_block *next = la->blocks->next;
        free(la->blocks);
        la->blocks = next;
    }
    la->taken = la->spare_taken = 0;
}

void algebra_fail(algebra *la, nmc_status status)
{
    if (!la->failed)
        la->status = status;
    la->failed = true;
}

char *algebra_take(algebra *la, size_t count)
{
    if (la->failed)
        return NULL;
    size_t units = (count * la->size + sizeof(max_align_t) - 1) / sizeof(max_align_t);
    if (la->spare_taken + units < la->spare_count) {
        la->spare_taken += units;
        return (char *)(la->spare + la->spare_taken - units);
    }
    la->taken += count * la->size;
    bool fits = la->taken <= la->allowed;
    algebra_block *block = fits ? malloc(sizeof *block + count * la->size) : NULL;
    if (!block) {
        algebra_fail(la, fits ? NMC_NO_MEMORY : NMC_OVER_MEMORY);
        return NULL;
    }
    block->next = la->blocks;
    la->blocks = block;
    return (char *)block->data;
}

void algebra_scale(const algebra *la, void *to, const void *from, size_t count, double factor,
                   bool conjugate)
{
    size_t reals = count * parts(la);
    bool flips = conjugate && la->scalars->is_complex;
    if (la->failed)
        return;
    if (la->scalars->is_double) {
        double *out = to;
        for (size_t i = 0; i < reals; i++)
            out[i] = factor * ((const double *)from)[i];
        for (size_t i = 1; flips && i < reals; i += 2)
            out[i] = -out[i];
    } else {
        float *out = to, single = (float)factor;
        for (size_t i = 0; i < reals; i++)
            out[i] = single * ((const float *)from)[i];
        for (size_t i = 1; flips && i < reals; i += 2)
            out[i] = -out[i];
    }
}

double algebra_squared_norm(const algebra *la, const void *data, size_t count)
{
    double sums[4] = {0};
    size_t reals = la->failed ? 0 : count * parts(la), i = 0;
    for (; i + 4 <= reals; i += 4)
        for (size_t j = 0; j < 4; j++)
            sums[j] += real_at(la, data, i + j) * real_at(la, data, i + j);
    for (; i < reals; i++)
        sums[0] += real_at(la, data, i) * real_at(la, data, i);
    return sums[0] + sums[1] + sums[2] + sums[3];
}

void algebra_fill(const algebra *la, void *data, size_t count)
{
    uint64_t state = 1;
    for (size_t i = 0; !la->failed && i < count * parts(la); i++) {
        state = state * 6364136223846793005u + 1442695040888963407u; /* Knuth's MMIX */
        set_real(la, data, i, (double)(int32_t)(state >> 40) * 0x1p-23 - 1);
    }
}

/* How many of `count` rows or columns to do next, at so many multiplications each, after `done`.
 * It is 0 at the end, and after a failure. */
static int slice(algebra *la, int done, int count, double each)
{
    int left = count - done;
    nmc_status status = done && left ? nmc_poll(la->halt) : NMC_OK;
    if (status)
        algebra_fail(la, status);
    if (la->failed)
        return 0;
    return la->halt && left * each > SLICE + 64 * each ? (int)(SLICE / each) + 32 : left;
}

/* c = alpha · op(a) · op(b) + beta · c. */
static void multiply(algebra *la, char op_a, char op_b, int m, int n, int k, scalar alpha,
                     const void *a, const char *b, scalar beta, char *c)
{
    int lda = op_a == 'N' ? m : k, ldb = op_b == 'N' ? k : n;
    size_t b_step = (op_b == 'N' ? (size_t)k : 1) * la->size, c_step = (size_t)m * la->size;
    op_a = op_for(la, op_a), op_b = op_for(la, op_b);
    for (int done = 0, width; (width = slice(la, done, n, (double)m * k)); done += width)
        la->scalars->gemm(&op_a, &op_b, &m, &width, &k, &alpha, a, &lda, b + done * b_step, &ldb,
                          &beta, c + done * c_step, &m);
    la->multiplications += (double)m * n * k;
}

void algebra_product(algebra *la, char op_a, char op_b, int m, int n, int k, const void *a,
                     const void *b, void *c)
{
    multiply(la, op_a, op_b, m, n, k, scalar_of(la, 1), a, b, scalar_of(la, 0), c);
}

void algebra_subtract_product(algebra *la, int m, int n, int k, const void *a, const void *b,
                              void *c)
{
    multiply(la, 'N', 'N', m, n, k, scalar_of(la, -1), a, b, scalar_of(la, 1), c);
}

char *algebra_gram(algebra *la, char triangle, char op, int m, int n, const void *a, int stride)
{
    char *result = algebra_take(la, (size_t)m * stride);
    if (!result)
        return NULL;
    memset(result, 0, (size_t)m * stride * la->size);
    scalar one = scalar_of(la, 1);
    int lda = op == 'N' ? m : n;
    size_t step = (op == 'N' ? (size_t)m : 1) * la->size;
    op = op_for(la, op);
    for (int done = 0, width; (width = slice(la, done, n, 0.5 * m * m)); done += width)
        la->scalars->herk(&triangle, &op, &m, &width, &one, (const char *)a + done * step, &lda,
                          &one, result, &stride);
    la->multiplications += 0.6 * m * m * n;
    return result;
}

void algebra_solve(algebra *la, char side, int m, int n, const void *r, void *b)
{
    scalar one = scalar_of(la, 1);
    char upper = 'U', no = 'N';
    bool is_left = side == 'L';
    int order = is_left ? m : n, count = is_left ? n : m;
    size_t step = (is_left ? (size_t)m : 1) * la->size;
    for (int done = 0, width; (width = slice(la, done, count, 1.0 * order * order)); done += width)
        la->scalars->trsm(&side, &upper, &no, &no, is_left ? &m : &width, is_left ? &width : &n,
                          &one, r, &order, (char *)b + done * step, &m);
    la->multiplications += (double)m * n * order;
}
