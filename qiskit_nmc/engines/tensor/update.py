"""The simple update: a gate on two neighbouring tensors, and the truncation of their bond.

csrc/tensor does it without the interpreter, by the BLAS and LAPACK routines that SciPy ships.
"""

from typing import NamedTuple

import numpy as np

from qiskit_nmc._native import check, ffi, lib
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.blas import routines
from qiskit_nmc.engines.tensor.work import Effort, product_seconds
from qiskit_nmc.errors import OverMemory

ROUNDING = 1e-26
"""A discarded weight below this is the rounding of double precision."""
DOUBLE_FLOOR, SINGLE_FLOOR = 1e-13, 1e-6
"""The least weights that the eigenvalues of a Gram matrix resolve, in each precision."""

_LARGEST_CORE = 1 << 28
"""In entries. LAPACK counts its workspace in 32 bits."""


class Truncation(NamedTuple):
    bond: int
    floor: float  # Schmidt values go, whatever the bond, while their total weight is below this


class Update(NamedTuple):
    norm: float  # what was divided out; 0 if the gate annihilates the pair
    loss: float  # the discarded share of the squared norm
    cost: Effort


def simple_update(
    left: np.ndarray,
    right: np.ndarray,
    weights: np.ndarray,
    gate: np.ndarray,
    truncation: Truncation,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Update]:
    """The new tensors and weights, each of norm 1.

    The pair is `left · diag(1 / weights) · right`. A tensor is [physical, bond, other bonds], and
    the gate is [p', q', p, q]. All three are contiguous and of one type.
    """
    new_p, new_q, p, q = gate.shape
    bond, dtype, rest, other = len(weights), left.dtype, left.shape[2], right.shape[2]
    rows, columns = new_p * min(rest, p * bond), new_q * min(other, q * bond)
    if rows * columns > _LARGEST_CORE:
        raise OverMemory("a bond is too large for LAPACK")
    most = min(rows, columns, truncation.bond)
    first, second = np.empty(new_p * most * rest, dtype), np.empty(new_q * most * other, dtype)
    new_weights, view = np.empty(most), ffi.from_buffer
    sides = (view(left), view(first), p, new_p, rest), (view(right), view(second), q, new_q, other)
    floor, doubles = truncation.floor, (view("double[]", weights), view("double[]", new_weights))
    fields = sides, bond, doubles[0], view(gate), most, floor, floor < DOUBLE_FLOOR, doubles[1]
    update = ffi.new("nmc_tensor_update *", fields)
    check(lib.nmc_simple_update(routines(dtype), update))
    kept = update.kept
    if kept < 0:
        raise FloatingPointError("a tensor is not finite")
    if not kept:
        first[:], second[:], kept = 0, 0, 1
        first[0] = second[0] = new_weights[0] = 1
    if kept < most:
        first, second = first[: new_p * kept * rest].copy(), second[: new_q * kept * other].copy()
    cost = Effort(
        costs.TENSOR_UPDATE_SECONDS,
        costs.TENSOR_DECOMPOSITION_SECONDS * update.decomposed,
        costs.TENSOR_COPY_SECONDS * (left.size + right.size + rows * columns)
        + product_seconds(update.multiplications, dtype),
    )
    return first, second, new_weights[:kept], Update(update.norm, update.loss, cost)
