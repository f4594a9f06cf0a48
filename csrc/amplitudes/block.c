#include "amplitudes/block.h"

#include <math.h>
#include <string.h>

/* A lighter pair's direction is blurred by rounding, and would leave specks in the others. */
#define LEAST_CANDIDATE 1e-3

qubit_matrix nmc_qubit_product(qubit_matrix left, qubit_matrix right)
{
    qubit_matrix product;
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
            product.at[i][j] = amp_product(left.at[i][0], right.at[0][j]) +
                               amp_product(left.at[i][1], right.at[1][j]);
    return product;
}

qubit_matrix nmc_qubit_adjoint(qubit_matrix matrix)
{
    qubit_matrix adjoint;
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
            adjoint.at[i][j] = amp_conjugate(matrix.at[j][i]);
    return adjoint;
}

static size_t pair_count(block b) { return b.rows << (b.width - 1); }

/* Of the two amplitudes that differ only at `place`, the one where that qubit is 0. */
static amplitude *pair_at(block b, size_t pair, int place)
{
    return b.values + pair + (pair >> place << place);
}

void nmc_block_turn(block b, int place, qubit_matrix m)
{
    for (size_t pair = 0; pair < pair_count(b); pair++) {
        amplitude *low = pair_at(b, pair, place), *high = low + (1 << place), x = *low, y = *high;
        *low = amp_product(m.at[0][0], x) + amp_product(m.at[0][1], y);
        *high = amp_product(m.at[1][0], x) + amp_product(m.at[1][1], y);
    }
}

/* Writes the columns of kraus · ⊗ bases, one after another. */
static void compose(int width, const qubit_matrix *bases, const double *kraus, amplitude *columns)
{
    size_t size = (size_t)1 << width;
    for (size_t i = 0; i < size; i++)
        for (size_t j = 0; j < size; j++, kraus += 2)
            columns[j * size + i] = (amplitude){kraus[0], kraus[1]};
    for (int place = 0; place < width; place++) {
        const qubit_matrix *m = bases + place;
        qubit_matrix transposed = {{{m->at[0][0], m->at[1][0]}, {m->at[0][1], m->at[1][1]}}};
        nmc_block_turn((block){columns, 1, 2 * width}, width + place, transposed);
    }
}

/* The weight that the rows have after the matrix. They are changed only if `keep` is set. */
static inline double multiply_with(block b, size_t size, const amplitude *columns, int keep)
{
    amplitude squares = {0, 0};
    for (amplitude *row = b.values; row < b.values + b.rows * size; row += size) {
        amplitude image[1 << NMC_BLOCK_WIDTH];
        memset(image, 0, size * sizeof *image);
        for (size_t j = 0; j < size; j++)
            if (amp_weight(row[j]) > 0)
                for (size_t i = 0; i < size; i++)
                    image[i] += amp_product(row[j], columns[j * size + i]);
        for (size_t i = 0; i < size; i++)
            squares += image[i] * image[i];
        if (keep)
            memcpy(row, image, size * sizeof *row);
    }
    return squares[0] + squares[1];
}

static double multiply(block b, const qubit_matrix *bases, const double *kraus, int keep)
{
    amplitude columns[1 << 2 * NMC_BLOCK_WIDTH];
    compose(b.width, bases, kraus, columns);
    return b.width == 2 ? multiply_with(b, 4, columns, keep)
                        : multiply_with(b, (size_t)1 << b.width, columns, keep);
}

double nmc_block_apply(block b, const qubit_matrix *bases, const double *kraus, int count,
                       double draw)
{
    const double *picked = kraus;
    for (int k = 0; count > 1 && k < count && draw >= 0; k++) {
        const double *candidate = kraus + ((size_t)2 * (size_t)k << 2 * b.width);
        double chance = multiply(b, bases, candidate, 0);
        if (chance > 0)
            picked = candidate;
        draw -= chance;
    }
    return multiply(b, bases, picked, 1);
}

/* Writes the pair's Bloch vector, whose length is the weight that is returned. */
static inline double bloch(const amplitude *low, int place, double *r)
{
    amplitude high = low[1 << place], cross = amp_product(amp_conjugate(*low), high);
    r[0] = 2 * cross[0];
    r[1] = 2 * cross[1];
    r[2] = amp_weight(*low) - amp_weight(high);
    return amp_weight(*low) + amp_weight(high);
}

/* Along the axis n, the sum of the amplitudes' fourth powers grows with Σ (r · n)². The axis is
 * picked among the pairs' own directions, so that some amplitudes become exactly 0. */
static const amplitude *leading_pair(block b, int place)
{
    double moments[3][3] = {{0}}, r[3], heaviest = 0, best = 0;
    for (size_t pair = 0; pair < pair_count(b); pair++) {
        double weight = bloch(pair_at(b, pair, place), place, r);
        heaviest = weight > heaviest ? weight : heaviest;
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 3; j++)
                moments[i][j] += r[i] * r[j];
    }
    const amplitude *leader = NULL;
    for (size_t pair = 0; pair < pair_count(b); pair++) {
        double weight = bloch(pair_at(b, pair, place), place, r), score = 0;
        if (weight < LEAST_CANDIDATE * heaviest)
            continue;
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 3; j++)
                score += r[i] * moments[i][j] * r[j];
        if (!leader || score > best * weight * weight) {
            best = score / (weight * weight);
            leader = pair_at(b, pair, place);
        }
    }
    return leader;
}

qubit_matrix nmc_block_sparse_basis(block b, int place)
{
    const amplitude *low = leading_pair(b, place), *high = low + (1 << place);
    double scale = 1 / sqrt(amp_weight(*low) + amp_weight(*high));
    amplitude x = scale * *low, y = scale * *high;
    return (qubit_matrix){{{x, -amp_conjugate(y)}, {y, amp_conjugate(x)}}};
}
