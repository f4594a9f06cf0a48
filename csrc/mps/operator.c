#include "mps/operator.h"

#include <stdlib.h>
#include <string.h>

#include "mps/split.h"

/* Those of a general gate on five qubits, whose bonds are 1, 4, 16, 16, 4 and 1. */
enum { MATRIX_ENTRIES = 4 * (4 + 64 + 256 + 64 + 4) };

nmc_status operator_room_create(operator_room *room, int size)
{
    const size_t count = (size_t)size;
    *room = (operator_room){.qubits = malloc(count * sizeof *room->qubits),
                            .bonds = malloc((count + 1) * sizeof *room->bonds),
                            .entries = malloc((16 * count + MATRIX_ENTRIES) * sizeof(cx)),
                            .terms = malloc(count * sizeof *room->terms),
                            .acts = calloc(count, sizeof *room->acts)};
    bool has_all = room->qubits && room->bonds && room->entries && room->terms && room->acts;
    return has_all ? NMC_OK : NMC_NO_MEMORY;
}

void operator_room_free(operator_room *room)
{
    free(room->qubits);
    free(room->bonds);
    free(room->entries);
    free(room->terms);
    free(room->acts);
}

static nmc_mps_operator held_in(const operator_room *room)
{
    return (nmc_mps_operator){room->count, room->qubits, room->bonds, (double *)room->entries};
}

/* The sum of two products that the room's terms give, between two qubits on which they act. */
static nmc_mps_operator of_terms(operator_room *room, int first, int last)
{
    cx *tensor = room->entries;
    room->count = 0, room->bonds[0] = 1;
    for (int qubit = first; qubit <= last; qubit++) {
        if (!room->acts[qubit])
            continue;
        const int from = qubit == first ? 1 : 2, to = qubit == last ? 1 : 2;
        memset(tensor, 0, 4 * (size_t)from * to * sizeof *tensor);
        for (int term = 0; term < 2; term++)
            for (int i = 0; i < 4; i++)
                tensor[(term % to * 4 + i) * from + term % from] = room->terms[qubit][term].at[i];
        tensor += 4 * from * to;
        room->acts[qubit] = false;
        room->qubits[room->count++] = qubit;
        room->bonds[room->count] = to;
    }
    return held_in(room);
}

static nmc_mps_operator of_rotation(operator_room *room, const circuit_leg *legs, int width,
                                    const cx *entries)
{
    for (int i = 0; i < width; i++) {
        qubit_matrix *terms = room->terms[legs[i].qubit];
        room->acts[legs[i].qubit] = true;
        terms[0] = qubit_pauli(0);
        memcpy(terms[1].at, entries + 2 + 4 * i, sizeof *terms);
        for (int j = 0; !i && j < 8; j++)
            terms[j / 4].at[j % 4] = cx_times(entries[j / 4], terms[j / 4].at[j % 4]);
    }
    return of_terms(room, legs[0].qubit, legs[width - 1].qubit);
}

/* Splits off one qubit at a time, from the matrix as [input 0, output 0, input 1, …]. */
static nmc_mps_operator of_matrix(operator_room *room, workspace *w, const circuit_leg *legs,
                                  int width, const cx *matrix)
{
    cx *rest = workspace_take(w, (size_t)1 << 2 * width), *tensor = room->entries;
    for (int i = 0; rest && i < 1 << 2 * width; i++) {
        int index = 0;
        for (int bit = 0; bit < width; bit++)
            index |= (i >> bit & 1) << 2 * bit | (i >> (width + bit) & 1) << (2 * bit + 1);
        rest[index] = matrix[i];
    }
    room->count = width, room->bonds[0] = 1;
    for (int i = 0; i < width; i++) {
        const int m = 4 * room->bonds[i], n = 1 << 2 * (width - 1 - i);
        split s = n > 1 ? split_whole(w, RIGHTWARD, m, n, rest, 0) : (split){1, rest, NULL, 0};
        if (workspace_is_sound(w))
            memcpy(tensor, s.left, (size_t)m * s.bond * sizeof *tensor);
        tensor += m * s.bond, rest = s.right;
        room->qubits[i] = legs[i].qubit, room->bonds[i + 1] = s.bond;
    }
    return held_in(room);
}

nmc_mps_operator operator_of_gate(operator_room *room, workspace *w, const circuit *gates, int gate)
{
    const circuit_gate g = gates->gates[gate];
    if (g.is_rotation)
        return of_rotation(room, gates->legs + g.leg, g.width, gates->entries + g.entry);
    return of_matrix(room, w, gates->legs + g.leg, g.width, gates->entries + g.entry);
}

/* The partial trace of projector · matrix over one bit of a pair. */
static qubit_matrix given(const cx *matrix, int bit, qubit_matrix projector)
{
    qubit_matrix result = {0};
    for (int i = 0; i < 16; i++) {
        const int row = i / 4, column = i % 4;
        cx *entry = result.at + 2 * (row >> !bit & 1) + (column >> !bit & 1);
        const cx weight = projector.at[2 * (column >> bit & 1) + (row >> bit & 1)];
        *entry = cx_add(*entry, cx_times(weight, matrix[i]));
    }
    return result;
}

nmc_mps_operator operator_of_star(operator_room *room, const circuit *gates, int hub,
                                  const int *members, int count)
{
    int first = hub, last = hub;
    for (int i = 0; i < count; i++) {
        const circuit_gate g = gates->gates[members[i]];
        const int bit = gates->legs[g.leg].qubit != hub, other = gates->legs[g.leg + !bit].qubit;
        const qubit_axis axis = gates->runs[gates->legs[g.leg + bit].run].axis;
        for (int term = 0; term < 2; term++) {
            room->terms[hub][term] = qubit_along(0.5, 0.5 - term, axis);
            qubit_matrix m = given(gates->entries + g.entry, bit, room->terms[hub][term]);
            qubit_matrix *old = room->terms[other] + term;
            *old = room->acts[other] ? qubit_times(m, *old) : m;
        }
        room->acts[hub] = room->acts[other] = true;
        first = other < first ? other : first, last = other > last ? other : last;
    }
    return of_terms(room, first, last);
}
