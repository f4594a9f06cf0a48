/* An unbiased sample of all that a pass drops, with signs, and with the step that dropped each.
 *
 * A weight of at least `spacing` is kept as it is. The sizes of the others are laid end to end, and
 * each stretch of that length gives one random point, whose string then weighs `spacing`. The
 * spacing grows whenever the sample is full. */
#ifndef NMC_PAULI_SPARSE_DROPPED_H
#define NMC_PAULI_SPARSE_DROPPED_H

#include "shard.h"

typedef struct {
    double weight;
    int32_t step;
    float chance; /* that it had to be in the sample */
    uint64_t row[];
} dropped_string;

struct dropped_sample {
    const step *steps; /* of the whole pass */
    size_t words, most, count;
    uint64_t *data; /* with room for 2 · most + 1 */
    double spacing;
    double ahead, behind; /* to the next point, and from that to the end of its stretch */
    uint64_t random;
};

NMC_INLINE size_t dropped_stride(size_t words) { return sizeof(dropped_string) / 8 + words; }

NMC_INLINE dropped_string *dropped_at(const dropped_sample *sample, size_t index)
{
    return (dropped_string *)(void *)(sample->data + index * dropped_stride(sample->words));
}

/* Ends a step whose active particles have branched with no cut-off. The particles that are still
 * marked lose their other branches, and then all weights below the cut-off go. */
loss drop_into_sample(dropped_sample *sample, shard *from, const step *s, size_t blocks,
                      double cutoff);
/* Leaves at most `most` strings, in the order that they had. */
void thin_dropped(dropped_sample *sample);

#endif
