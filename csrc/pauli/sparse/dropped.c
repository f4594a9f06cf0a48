#include "dropped.h"

#include <math.h>

/* The size that a weight of this size has in the sample, which is most often 0. */
NMC_INLINE double sampled_size(dropped_sample *self, double size)
{
    if (size >= self->spacing)
        return size;
    double found = 0;
    for (self->ahead -= size; self->ahead < 0; found += self->spacing) {
        double place = draw_uniform(&self->random) * self->spacing;
        self->ahead += self->behind + place;
        self->behind = self->spacing - place;
    }
    return found;
}

/* A spacing that leaves fewer than `most` strings, and nearly as many. */
static double fitting_spacing(const dropped_sample *self)
{
    double spacing = INFINITY;
    for (int round = 0; round < 6; round++) {
        double small = 0, room = (double)self->most - 1;
        for (size_t i = 0; i < self->count; i++) {
            double size = fabs(dropped_at(self, i)->weight);
            small += size < spacing ? size : 0;
            room -= size >= spacing;
        }
        spacing = small / room;
    }
    return spacing;
}

void thin_dropped(dropped_sample *self)
{
    if (self->count <= self->most)
        return;
    self->spacing = fitting_spacing(self);
    self->ahead = draw_uniform(&self->random) * self->spacing;
    self->behind = self->spacing - self->ahead;
    size_t kept = 0;
    for (size_t i = 0; i < self->count; i++) {
        dropped_string *d = dropped_at(self, i);
        double size = sampled_size(self, fabs(d->weight));
        if (size == 0)
            continue;
        d->chance *= (float)(fabs(d->weight) / size);
        d->weight = copysign(size, d->weight);
        memmove(dropped_at(self, kept++), d, dropped_stride(self->words) * sizeof *self->data);
    }
    self->count = kept;
}

/* Drops so much of a particle, whose class is a, after its move m. */
NMC_INLINE void drop(dropped_sample *self, const shard *from, size_t index, const step *s, size_t a,
                     size_t m, double weight, loss *lost)
{
    lost->sum += fabs(weight);
    lost->norm2 += weight * weight;
    double size = sampled_size(self, fabs(weight));
    if (size == 0)
        return;
    dropped_string *d = dropped_at(self, self->count++);
    *d = (dropped_string){copysign(size, weight), (int32_t)(s - self->steps),
                          (float)(fabs(weight) / size)};
    copy_row(d->row, self->words, from->rows + index * from->words, from->words);
    if (m)
        d->weight *= take_move(s, a, m, d->row);
    if (self->count > 2 * self->most)
        thin_dropped(self);
}

loss drop_into_sample(dropped_sample *self, shard *from, const step *s, size_t blocks,
                      double cutoff)
{
    loss lost = {0, 0};
    double *weights = from->weights;
    for (size_t block = 0; block < blocks; block++)
        EACH_BIT (bit, from->touched[block]) {
            size_t i = block * BLOCK + bit, a = class_at(from->masks, blocks, s->probe_count, i);
            for (size_t m = 1; weights[i] != 0 && m < (size_t)1 << s->rank; m++)
                drop(self, from, i, s, a, m, weights[i] * move_size(s, a, m), &lost);
            weights[i] *= s->diagonal[a];
        }
    for (size_t i = 0; i < from->count; i++)
        if ((fabs(weights[i]) < cutoff) & (weights[i] != 0)) {
            drop(self, from, i, s, 0, 0, weights[i], &lost);
            weights[i] = 0;
        }
    return lost;
}
