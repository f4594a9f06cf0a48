/* Distant and wide gates as matrix products of operators. */
#ifndef NMC_MPS_OPERATOR_H
#define NMC_MPS_OPERATOR_H

#include "mps/circuit.h"
#include "mps/workspace.h"

/* Room for one operator at a time. */
typedef struct {
    int count;
    int32_t *qubits, *bonds;
    cx *entries;
    /* For each qubit, the two terms of a sum of two products. They are set if `acts` says so. */
    qubit_matrix (*terms)[2];
    bool *acts;
} operator_room;

/* The result must be freed, even after a failure. */
nmc_status operator_room_create(operator_room *room, int size);
void operator_room_free(operator_room *room);

/* Of one gate. It lasts until the room is used again. */
nmc_mps_operator operator_of_gate(operator_room *room, workspace *w, const circuit *gates,
                                  int gate);

/* Of gates on pairs, which lie in one run on the qubit `hub`. Given that qubit's state along the
 * run's axis, each acts on its other qubit alone, so together they have a bond of 2. */
nmc_mps_operator operator_of_star(operator_room *room, const circuit *gates, int hub,
                                  const int *members, int count);

#endif
