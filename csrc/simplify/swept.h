/* Rotations whose angles a sweep varies. They merge with nothing, but a Clifford gate can pass
 * them, so that cx, rz(θ), cx is rzz(θ) again. */
#ifndef NMC_SIMPLIFY_SWEPT_H
#define NMC_SIMPLIFY_SWEPT_H

#include "nodes.h"

nmc_status add_swept(node_list *self, const int32_t *wires, int width, const int32_t *letters,
                     int32_t column, int32_t origin);

/* If only swept rotations follow a quarter turn on these two tracks, moves it behind them. */
nmc_status uncover_quarter_turn(node_list *self, const int32_t tracks[2]);

#endif
