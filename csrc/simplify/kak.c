#include "kak.h"

#include <string.h>

/* The diagonals of XX, YY and ZZ. */
static const double SIGNS[3][4] = {{-1, -1, 1, 1}, {-1, 1, -1, 1}, {-1, 1, 1, -1}};

/* Below this an angle counts as absent when the swap is chosen. A transpiler may be so far off. */
#define SMALL_ANGLE 1e-7

enum { MOST_SWEEPS = 16 };

static quaternion basis(int index)
{
    quaternion unit = {{0}};
    unit.at[index] = 1;
    return unit;
}

/* The matrix of x → p x q*. */
static void local_matrix(const quaternion gates[2], double matrix[4][4])
{
    const double *q = gates[1].at;
    const quaternion columns[4] = {{{q[0], -q[1], -q[2], -q[3]}},
                                   {{q[1], q[0], q[3], -q[2]}},
                                   {{q[2], -q[3], q[0], q[1]}},
                                   {{q[3], q[2], -q[1], q[0]}}};
    for (int column = 0; column < 4; column++) {
        quaternion image = product(gates[0], columns[column]);
        for (int row = 0; row < 4; row++)
            matrix[row][column] = image.at[row];
    }
}

/* The inverse of local_matrix. The maps x → e_a x e_b* of the basis are orthogonal to each other,
 * and the matrix has 4 p_a q_b of each. */
static void split_local(double matrix[4][4], quaternion gates[2])
{
    /* e_a e_b = ±e_(a xor b) */
    static const double signs[4][4] = {
        {1, 1, 1, 1}, {1, -1, 1, -1}, {1, -1, -1, 1}, {1, 1, -1, -1}};
    double parts[4][4] = {{0}};
    int row = 0, column = 0;
    for (int a = 0; a < 4; a++)
        for (int x = 0; x < 4; x++)
            for (int b = 0; b < 4; b++)
                parts[a][b] += signs[a][x] * signs[a ^ x][b] * (b ? -1 : 1) * matrix[a ^ x ^ b][x];
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 4; b++)
            if (fabs(parts[a][b]) > fabs(parts[row][column])) {
                row = a;
                column = b;
            }
    for (int i = 0; i < 4; i++) {
        gates[0].at[i] = parts[i][column];
        gates[1].at[i] = parts[row][i];
    }
    gates[0] = normalized(gates[0]);
    gates[1] = normalized(gates[1]);
}

/* The diagonal of exp(-i Σ angles[k] P_k / 2). */
static void phases_of(const double angles[3], double real[4], double imaginary[4])
{
    for (int j = 0; j < 4; j++) {
        real[j] = 1;
        imaginary[j] = 0;
    }
    for (int k = 0; k < 3; k++) {
        if (angles[k] == 0)
            continue;
        double cosine = cos(angles[k] / 2), sine = -sin(angles[k] / 2);
        for (int j = 0; j < 4; j++) {
            double old = real[j];
            real[j] = old * cosine - imaginary[j] * sine * SIGNS[k][j];
            imaginary[j] = imaginary[j] * cosine + old * sine * SIGNS[k][j];
        }
    }
}

/* vectors · exp(-i Σ angles[k] P_k / 2) · vectorsᵀ. */
static pair_matrix from_eigenvectors(double vectors[4][4], const double angles[3])
{
    pair_matrix result = {{{0}}, {{0}}};
    double real[4], imaginary[4];
    phases_of(angles, real, imaginary);
    for (int a = 0; a < 4; a++)
        for (int j = 0; j < 4; j++)
            for (int b = 0; b < 4; b++) {
                result.real[a][b] += vectors[a][j] * real[j] * vectors[b][j];
                result.imaginary[a][b] += vectors[a][j] * imaginary[j] * vectors[b][j];
            }
    return result;
}

static pair_matrix matrix_of(const interaction *core)
{
    double vectors[4][4];
    local_matrix(core->frames, vectors);
    return from_eigenvectors(vectors, core->angles);
}

static pair_matrix times(const pair_matrix *left, const pair_matrix *right)
{
    pair_matrix result = {{{0}}, {{0}}};
    for (int a = 0; a < 4; a++)
        for (int j = 0; j < 4; j++) {
            double real = left->real[a][j], imaginary = left->imaginary[a][j];
            for (int b = 0; b < 4; b++) {
                result.real[a][b] += real * right->real[j][b] - imaginary * right->imaginary[j][b];
                result.imaginary[a][b] +=
                    real * right->imaginary[j][b] + imaginary * right->real[j][b];
            }
        }
    return result;
}

static pair_matrix transposed(const pair_matrix *matrix, double imaginary_factor)
{
    pair_matrix result;
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 4; b++) {
            result.real[a][b] = matrix->real[b][a];
            result.imaginary[a][b] = imaginary_factor * matrix->imaginary[b][a];
        }
    return result;
}

pair_matrix kak_from_unitary(const double *entries)
{
    /* Its columns are the magic basis, times √2. */
    static const pair_matrix magic = {{{0, 0, -1, 0}, {1, 0, 0, 0}, {-1, 0, 0, 0}, {0, 0, -1, 0}},
                                      {{0, -1, 0, 0}, {0, 0, 0, 1}, {0, 0, 0, 1}, {0, 1, 0, 0}}};
    pair_matrix unitary, adjoint = transposed(&magic, -1);
    for (int i = 0; i < 16; i++) {
        unitary.real[i / 4][i % 4] = entries[2 * i] / 2;
        unitary.imaginary[i / 4][i % 4] = entries[2 * i + 1] / 2;
    }
    unitary = times(&unitary, &magic);
    return times(&adjoint, &unitary);
}

pair_matrix kak_product(const interaction *later, const interaction *earlier)
{
    pair_matrix left = matrix_of(later), right = matrix_of(earlier);
    return times(&left, &right);
}

static void mix_columns(double matrix[4][4], int p, int q, double cosine, double sine)
{
    for (int i = 0; i < 4; i++) {
        double old = matrix[i][p];
        matrix[i][p] = cosine * old + sine * matrix[i][q];
        matrix[i][q] = cosine * matrix[i][q] - sine * old;
    }
}

static void mix_both_sides(double matrix[4][4], int p, int q, double cosine, double sine)
{
    mix_columns(matrix, p, q, cosine, sine);
    for (int i = 0; i < 4; i++) {
        double old = matrix[p][i];
        matrix[p][i] = cosine * old + sine * matrix[q][i];
        matrix[q][i] = cosine * matrix[q][i] - sine * old;
    }
}

/* The plane rotation that leaves the least at (p, q) in both parts (Cardoso and Souloumiac). */
static void jacobi_step(pair_matrix *s, int p, int q, double vectors[4][4])
{
    double d[2] = {s->real[p][p] - s->real[q][q], s->imaginary[p][p] - s->imaginary[q][q]};
    double o[2] = {2 * s->real[p][q], 2 * s->imaginary[p][q]};
    double on = d[0] * d[0] + d[1] * d[1] - o[0] * o[0] - o[1] * o[1];
    double off = 2 * (d[0] * o[0] + d[1] * o[1]), radius = sqrt(on * on + off * off);
    if (radius == 0)
        return;
    /* (on, off) points at four times the angle, and (x, y) at twice the angle. */
    double x = on >= 0 ? radius + on : fabs(off), y = on >= 0 ? off : copysign(radius - on, off);
    x += sqrt(x * x + y * y);
    double factor = 1 / sqrt(x * x + y * y);
    mix_both_sides(s->real, p, q, x * factor, y * factor);
    mix_both_sides(s->imaginary, p, q, x * factor, y * factor);
    mix_columns(vectors, p, q, x * factor, y * factor);
}

/* A symmetric unitary's real and imaginary parts commute, so one rotation diagonalises both. */
static int diagonalize(pair_matrix *s, double vectors[4][4])
{
    for (int i = 0; i < 16; i++)
        vectors[i / 4][i % 4] = i % 5 == 0;
    for (int sweep = 0; sweep < MOST_SWEEPS; sweep++) {
        /* The matrix is unitary only up to rounding, which no rotation removes. */
        double enough = 1e-30 * (sweep < 4 ? 1 : 5 * (sweep - 3));
        int is_done = 1;
        for (int p = 0; p < 3; p++)
            for (int q = p + 1; q < 4; q++) {
                double real = s->real[p][q], imaginary = s->imaginary[p][q];
                if (!(real * real + imaginary * imaginary <= enough)) {
                    jacobi_step(s, p, q, vectors);
                    is_done = 0;
                }
            }
        if (is_done)
            return 1;
    }
    return 0;
}

/* A half turn about XX is X ⊗ X, which entangles nothing. */
static double folded(double angle) { return angle - HALF_TURN * rint(angle / HALF_TURN); }

/* A swap is a quarter turn about each of XX, YY and ZZ. Returns whether both ways have as many. */
static int choose_angles(const pair_matrix *squared, double angles[3])
{
    double phases[4], ways[2][3], sizes[2] = {0, 0};
    int counts[2] = {0, 0};
    for (int j = 0; j < 4; j++)
        phases[j] = atan2(squared->imaginary[j][j], squared->real[j][j]);
    for (int k = 0; k < 3; k++) {
        double angle = 0;
        for (int j = 0; j < 4; j++)
            angle -= SIGNS[k][j] * phases[j] / 4;
        for (int way = 0; way < 2; way++) {
            ways[way][k] = folded(angle + way * QUARTER_TURN);
            sizes[way] += fabs(ways[way][k]);
            counts[way] += fabs(ways[way][k]) > SMALL_ANGLE;
        }
    }
    int way = counts[0] == counts[1] ? sizes[1] < sizes[0] : counts[1] < counts[0];
    memcpy(angles, ways[way], sizeof ways[way]);
    return counts[0] == counts[1];
}

static void remove_phase(const pair_matrix *matrix, double result[4][4])
{
    double largest = -1, real = 1, imaginary = 0;
    for (int j = 0; j < 4; j++) {
        double x = matrix->real[0][j], y = matrix->imaginary[0][j];
        if (x * x + y * y > largest) {
            largest = x * x + y * y;
            real = x;
            imaginary = y;
        }
    }
    double factor = 1 / sqrt(largest);
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 4; b++)
            result[a][b] =
                factor * (matrix->real[a][b] * real + matrix->imaginary[a][b] * imaginary);
}

/* Of an orthogonal matrix. Without a reflection, the images of 1, i, j, k obey i 1* j = k. */
static int is_reflection(double matrix[4][4])
{
    quaternion images[4];
    double overlap = 0;
    for (int x = 0; x < 4; x++)
        memcpy(images[x].at, matrix[x], sizeof images[x].at);
    quaternion k = product(product(images[1], inverse(images[0])), images[2]);
    for (int i = 0; i < 4; i++)
        overlap += k.at[i] * images[3].at[i];
    return overlap < 0;
}

/* One-qubit gates and the swap are real and orthogonal, so MᵀM is the interaction squared. */
int kak_decompose(const pair_matrix *matrix, decomposition *result)
{
    pair_matrix squared = transposed(matrix, 1);
    double vectors[4][4], rest[4][4], *angles = result->core.angles;
    squared = times(&squared, matrix);
    if (!diagonalize(&squared, vectors))
        return 0;
    result->is_ambiguous = choose_angles(&squared, angles);
    split_local(vectors, result->core.frames);
    pair_matrix undone = from_eigenvectors(vectors, (double[]){-angles[0], -angles[1], -angles[2]});
    undone = times(matrix, &undone);
    remove_phase(&undone, rest);
    result->swaps = is_reflection(rest);
    for (int j = 0; result->swaps && j < 4; j++)
        rest[0][j] = -rest[0][j];
    split_local(rest, result->after);
    return 1;
}

decomposition kak_of_rotation(int first_axis, int second_axis, double angle)
{
    decomposition result = {{{frame_along(first_axis), frame_along(second_axis)}, {angle, 0, 0}},
                            {NO_TURN, NO_TURN},
                            0,
                            0};
    if (fabs(angle) <= QUARTER_TURN)
        return result;
    /* Through sine and cosine, which reduce even a huge angle exactly. */
    double cosine = cos(angle), sign = cosine < 0 ? -1 : 1;
    result.core.angles[0] = atan2(sign * sin(angle), sign * cosine);
    if (cosine < 0) {
        result.after[0] = basis(1 + first_axis);
        result.after[1] = basis(1 + second_axis);
    }
    return result;
}

/* |00⟩ is i + √-1 j. A state u + √-1 v is a product if u and v are orthonormal, and its Bloch
 * vectors are then v u* and -u* v. */
double kak_act_on_zeros(const interaction *core, vector states[2])
{
    pair_matrix matrix = matrix_of(core);
    quaternion u, v;
    double difference = 0;
    for (int i = 0; i < 4; i++) {
        u.at[i] = matrix.real[i][1] - matrix.imaginary[i][2];
        v.at[i] = matrix.imaginary[i][1] + matrix.real[i][2];
        difference += u.at[i] * u.at[i] - v.at[i] * v.at[i];
    }
    quaternion first = product(v, inverse(u)), second = product(inverse(u), v);
    states[0] = (vector){{first.at[1], first.at[2], first.at[3]}};
    states[1] = (vector){{-second.at[1], -second.at[2], -second.at[3]}};
    return 2 * fabs(first.at[0]) + fabs(difference);
}
