/* Perfect sampling (Ferris and Vidal, Phys. Rev. B 85, 165146), one qubit after another.
 *
 * The tensors ahead of the centre are isometries. So the outcomes so far leave a vector on the next
 * bond, and its product with the next tensor holds the chances of that qubit's two outcomes. The
 * tensors behind the centre are isometries too, so the bond on that side is measured like a qubit,
 * and its outcome forgotten. Shots with the same outcomes so far share a vector. */
#include <stdlib.h>
#include <string.h>

#include "mps/chain.h"
#include "support/random.h"

enum { BATCH = 1024, UNWANTED = -1 };

static const double SHOT_WORK = 25; /* for each qubit */

typedef struct {
    chain *c;
    const nmc_shots *shots;
    direction way;
    int first, last;
    int32_t *row_of;      /* by qubit: its row of the bits, or UNWANTED */
    uint32_t start, size; /* the shots in hand */
    int count;            /* of their distinct vectors, */
    cx *vectors;          /* which are the columns of this matrix */
    int vector_of[BATCH], next_of[2 * BATCH];
    double weights[2 * BATCH];
} sampling;

/* Each shot has a number for each qubit, and one for the bond behind the centre. */
static double fraction_of(const sampling *self, uint32_t shot, int qubit)
{
    const uint64_t numbers = (uint64_t)self->c->state->size + 1;
    return random_fraction(self->shots->seed, (self->start + shot) * numbers + (uint64_t)qubit);
}

/* The bonds by which the sweep enters and leaves a tensor. */
static int entrance(const sampling *self, tensor t) { return self->way > 0 ? t.left : t.right; }
static int exit_of(const sampling *self, tensor t) { return self->way > 0 ? t.right : t.left; }

/* Gives each shot a basis vector of the bond behind the centre. */
static void begin(sampling *self)
{
    const tensor t = self->c->state->tensors[self->first];
    const int bond = entrance(self, t);
    double *sums = (double *)workspace_take(&self->c->w, (size_t)bond);
    int *vector_at = (int *)(void *)workspace_take(&self->c->w, (size_t)bond);
    if (!sums || !vector_at)
        return;
    for (int i = 0; i < bond; i++)
        sums[i] = 0, vector_at[i] = -1;
    for (size_t i = 0; i < 2 * (size_t)t.left * t.right; i++)
        sums[self->way > 0 ? i % (size_t)t.left : i / (2 * (size_t)t.left)] +=
            cx_square(t.entries[i]);
    for (int i = 1; i < bond; i++)
        sums[i] += sums[i - 1];
    self->count = 0;
    for (uint32_t shot = 0; shot < self->size; shot++) {
        const double target = fraction_of(self, shot, self->c->state->size) * sums[bond - 1];
        int index = 0;
        while (index + 1 < bond && sums[index] <= target)
            index++;
        if (vector_at[index] < 0) {
            cx *vector = self->vectors + (size_t)bond * (vector_at[index] = self->count++);
            memset(vector, 0, (size_t)bond * sizeof *vector);
            vector[index].re = 1;
        }
        self->vector_of[shot] = vector_at[index];
    }
}

/* The products of the vectors with the tensor, as columns. Going right, an entry's index is
 * outcome + 2 · exit, and it is conjugated: BLAS applies the tensor's adjoint to conjugated
 * vectors, which changes no weight. Going left the index is exit + bond · outcome. */
static const cx *images_of(sampling *self, tensor t)
{
    return matrix_product(&self->c->w, self->way > 0 ? 'C' : 'N', 2 * exit_of(self, t), self->count,
                          entrance(self, t), t.entries, self->vectors);
}

static void measure(sampling *self, int qubit)
{
    const tensor t = self->c->state->tensors[qubit];
    const cx *images = images_of(self, t);
    if (!images)
        return;
    const size_t bond = (size_t)exit_of(self, t);
    const size_t stride = self->way > 0 ? 2 : 1, across = self->way > 0 ? 1 : bond;
    /* A branch is 2 · vector + outcome. */
    const size_t branches = 2 * (size_t)self->count;
    for (size_t branch = 0; branch < branches; branch++) {
        const cx *image = images + branch / 2 * 2 * bond + branch % 2 * across;
        double weight = 0;
        for (size_t i = 0; i < bond; i++)
            weight += cx_square(image[i * stride]);
        self->weights[branch] = weight, self->next_of[branch] = 0;
    }
    for (uint32_t shot = 0; shot < self->size; shot++) {
        const int zero = 2 * self->vector_of[shot];
        const double *weights = self->weights + zero;
        const int outcome =
            fraction_of(self, shot, qubit) * (weights[0] + weights[1]) >= weights[0];
        self->next_of[self->vector_of[shot] = zero + outcome] = 1;
    }
    self->count = 0;
    for (size_t branch = 0; branch < branches; branch++) {
        if (!self->next_of[branch])
            continue;
        const cx *image = images + branch / 2 * 2 * bond + branch % 2 * across;
        cx *vector = self->vectors + bond * (size_t)(self->next_of[branch] = self->count++);
        const double factor = 1 / sqrt(self->weights[branch]);
        for (size_t i = 0; i < bond; i++)
            vector[i] = cx_scale(image[i * stride], factor);
    }
    if (self->row_of[qubit] != UNWANTED) {
        uint8_t *row = self->shots->bits + (size_t)self->row_of[qubit] * self->shots->shots;
        for (uint32_t shot = 0; shot < self->size; shot++)
            row[self->start + shot] = self->vector_of[shot] & 1;
    }
    for (uint32_t shot = 0; shot < self->size; shot++)
        self->vector_of[shot] = self->next_of[self->vector_of[shot]];
    self->c->w.work += SHOT_WORK * self->size + 6 * (double)(branches * bond);
}

/* Finds the stretch of the chain that holds the qubits, and brings the centre to its nearer end. */
static nmc_status choose_sweep(sampling *self)
{
    const nmc_mps *state = self->c->state;
    int low = state->size, high = -1;
    for (int qubit = 0; qubit < state->size; qubit++)
        self->row_of[qubit] = UNWANTED;
    for (int32_t i = 0; i < self->shots->count; i++) {
        const int qubit = self->shots->qubits[i];
        if (qubit < 0 || qubit >= state->size || self->row_of[qubit] != UNWANTED)
            return NMC_BAD_ARGUMENT;
        self->row_of[qubit] = i;
        low = qubit < low ? qubit : low, high = qubit > high ? qubit : high;
    }
    self->way = state->low + state->high > low + high ? LEFTWARD : RIGHTWARD;
    self->first = self->way > 0 ? low : high, self->last = low + high - self->first;
    chain_focus(self->c, self->first, self->first);
    return NMC_OK;
}

static nmc_status sample(sampling *self)
{
    nmc_mps *state = self->c->state;
    const uint32_t shots = self->shots->shots, batch = shots < BATCH ? shots : BATCH;
    size_t bond = 1;
    for (int qubit = 0; qubit < state->size; qubit++)
        if ((size_t)state->tensors[qubit].right > bond)
            bond = (size_t)state->tensors[qubit].right;
    const size_t bytes = bond * batch * sizeof(cx);
    if (state->bytes + bytes > state->settings.max_memory)
        return NMC_OVER_MEMORY;
    self->row_of = malloc((size_t)state->size * sizeof *self->row_of);
    self->vectors = malloc(bytes);
    const nmc_status status = self->row_of && self->vectors ? choose_sweep(self) : NMC_NO_MEMORY;
    state->bytes += bytes;
    for (self->start = 0; !status && self->start < shots && chain_goes_on(self->c);
         self->start += self->size) {
        self->size = shots - self->start < batch ? shots - self->start : batch;
        begin(self);
        for (int qubit = self->first; qubit != self->last + self->way && chain_goes_on(self->c);
             qubit += self->way)
            measure(self, qubit);
    }
    state->bytes -= bytes;
    free(self->row_of);
    free(self->vectors);
    return status;
}

nmc_status nmc_mps_sample(nmc_mps *state, const nmc_shots *shots, const nmc_mps_limits *limits)
{
    chain c;
    chain_begin(&c, state, limits);
    sampling self;
    self.c = &c, self.shots = shots;
    const nmc_status status = shots->count && shots->shots ? sample(&self) : NMC_OK;
    if (status)
        algebra_fail(&c.w.doubles, status);
    return chain_end(&c);
}
