#include "noise.h"

#include <string.h>

static void transpose(double *matrix, int size)
{
    for (int a = 0; a < size; a++)
        for (int b = 0; b < a; b++) {
            double entry = matrix[a * size + b];
            matrix[a * size + b] = matrix[b * size + a];
            matrix[b * size + a] = entry;
        }
}

/* Multiplies from the left by a rotation, whose columns are `images`. The rows of X, Y and Z each
 * have `count` entries, and follow the row of I. */
static void turn_rows(double *rows, int count, const vector images[3])
{
    double *restrict x = rows + count, *restrict y = x + count, *restrict z = y + count;
    const vector a = images[0], b = images[1], c = images[2];
    for (int i = 0; i < count; i++) {
        double u = x[i], v = y[i], w = z[i];
        x[i] = a.at[0] * u + b.at[0] * v + c.at[0] * w;
        y[i] = a.at[1] * u + b.at[1] * v + c.at[1] * w;
        z[i] = a.at[2] * u + b.at[2] * v + c.at[2] * w;
    }
}

void noise_turn(double *noise, int width, const quaternion *gates)
{
    vector images[2][3];
    int size = noise_size(width);
    for (int side = 0; side < width; side++)
        for (int axis = 0; axis < 3; axis++)
            images[side][axis] = axis_of(gates[side], axis);
    for (int twice = 0; twice < 2; twice++) {
        for (int row = 0; row < size; row += 4)
            turn_rows(noise + row * size, size, images[0]);
        if (width == 2)
            turn_rows(noise, 4 * size, images[1]);
        transpose(noise, size);
    }
}

static void mix_rows(double *noise, int from, int to, double cosine, double sine)
{
    double *restrict a = noise + 16 * from, *restrict b = noise + 16 * to;
    for (int i = 0; i < 16; i++) {
        double old = a[i];
        a[i] = cosine * old - sine * b[i];
        b[i] = cosine * b[i] + sine * old;
    }
}

/* With letters k, a, b in cyclic order, a rotation about kk turns aI to bk, and ak to bI. */
void noise_interact(double *noise, const interaction *core)
{
    noise_turn(noise, 2, (quaternion[]){inverse(core->frames[0]), inverse(core->frames[1])});
    for (int twice = 0; twice < 2; twice++) {
        for (int k = 1; k <= 3; k++) {
            if (core->angles[k - 1] == 0)
                continue;
            double cosine = cos(core->angles[k - 1]), sine = sin(core->angles[k - 1]);
            int a = k % 3 + 1, b = a % 3 + 1;
            mix_rows(noise, a, b + 4 * k, cosine, sine);
            mix_rows(noise, a + 4 * k, b, cosine, sine);
            mix_rows(noise, 4 * a, 4 * b + k, cosine, sine);
            mix_rows(noise, 4 * a + k, 4 * b, cosine, sine);
        }
        transpose(noise, 16);
    }
    noise_turn(noise, 2, core->frames);
}

void noise_swap(double *noise)
{
    double old[256];
    memcpy(old, noise, sizeof old);
    for (int a = 0; a < 16; a++)
        for (int b = 0; b < 16; b++)
            noise[16 * a + b] = old[16 * (a / 4 + a % 4 * 4) + b / 4 + b % 4 * 4];
}

/* (1 + L)(1 + N) = 1 + N + L + L N. */
void noise_append(double *noise, const double *later, int width)
{
    int size = noise_size(width);
    double old[256];
    memcpy(old, noise, (size_t)(size * size) * sizeof *old);
    for (int a = 0; a < size; a++)
        for (int j = 0; j < size; j++) {
            double factor = later[a * size + j];
            if (factor == 0)
                continue;
            noise[a * size + j] += factor;
            for (int b = 0; b < size; b++)
                noise[a * size + b] += factor * old[j * size + b];
        }
}

void noise_append_on(double *noise, const double *later, int side)
{
    double wide[256] = {0};
    int own = side ? 4 : 1, other = side ? 1 : 4;
    for (int i = 0; i < 4; i++)
        for (int a = 0; a < 4; a++)
            for (int b = 0; b < 4; b++)
                wide[16 * (own * a + other * i) + own * b + other * i] = later[4 * a + b];
    noise_append(noise, wide, 2);
}

int noise_is_diagonal(const double *noise, int width)
{
    int size = noise_size(width);
    for (int a = 0; a < size; a++)
        for (int b = 0; b < size; b++)
            if (a != b && noise[a * size + b] != 0)
                return 0;
    return 1;
}

int noise_to_transfer_matrix(double *noise, int width)
{
    int size = noise_size(width), acts = 0;
    for (int i = 0; i < size * size; i++) {
        noise[i] = (noise[i] + 12) - 12; /* to a multiple of 2^-49 */
        acts |= noise[i] != 0;
    }
    for (int a = 0; a < size; a++)
        noise[a * (size + 1)] += 1;
    return acts;
}
