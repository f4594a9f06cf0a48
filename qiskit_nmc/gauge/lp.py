"""The linear programs of the gauge."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qiskit_nmc.gauge.barrier import Barrier, with_headroom
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.gauge.cache import digest, solutions
from qiskit_nmc.gauge.frames import Frame, width_of
from qiskit_nmc.gauge.highs import LinearProgram, minimize
from qiskit_nmc.gauge.local import (
    conserving,
    corrected,
    factor_bound,
    is_gate,
    might_be_classical,
    negative_weight,
    residual,
    scale_of,
)
from qiskit_nmc.gauge.symmetry import Equations, equations_for
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_PENALTY = 1e4
"""The cost of negative weight against that of escape rate. A linear penalty is exact once it
exceeds every dual variable, so one program minimises the negative weight, then the escape rate."""

_MAX_RESIDUAL = 2e-11
"""Relative to the transfer matrix's largest entry."""

_SIMPLEX_UNKNOWNS = 1300
"""The simplex method takes up to this many, which covers the paper's frame. The interior point is
quicker from about half as many, and takes over there in a crowd of distinct terms."""

_CROWD = 16
_GAP = 1e-6
"""How far an interior-point solution is from optimal. It is feasible to rounding error."""


def simplex_limit(count: int) -> int:
    """The `simplex_unknowns` for solving so many distinct matrices."""
    return _SIMPLEX_UNKNOWNS if count <= _CROWD else _SIMPLEX_UNKNOWNS // 2


def optimal_matrices(transfers: Sequence[Matrix], frame: Frame, control: Control) -> list[Matrix]:
    limit = simplex_limit(len(transfers))
    return [optimal_matrix(transfer, frame, control, limit) for transfer in transfers]


def optimal_matrix(
    transfer: Matrix, frame: Frame, control: Control, simplex_unknowns: int = _SIMPLEX_UNKNOWNS
) -> Matrix:
    """The read-only Markov matrix of a channel or a generator, in the optimal gauge.

    There is no warm start. It would pick among equal optima, and so make a seed's
    numbers depend on what the process did before.
    """

    return solutions.get(
        ("matrix", frame, digest(transfer), simplex_unknowns),
        lambda: _solve_matrix(transfer, frame, control, simplex_unknowns),
        size=8 * len(frame) ** (2 * width_of(transfer)),
    )


@one_blas_thread()
def _solve_matrix(
    transfer: Matrix, frame: Frame, control: Control, simplex_unknowns: int
) -> Matrix:
    equations, scale = equations_for(frame, [transfer]), scale_of(transfer)

    def solve(method: Callable[..., Matrix | None], signed: bool) -> Matrix | None:
        x = method(transfer / scale, equations, frame, control, signed)
        if x is None:
            return None
        matrix = _checked(x, equations, transfer, frame)
        if matrix is None and signed:  # cancel the residual exactly, whatever that does to signs
            matrix = corrected(scale * equations.markov_matrix(x), transfer, frame)
        return matrix

    is_large = len(equations.mass) > simplex_unknowns
    for method in (_by_barrier, _by_simplex) if is_large else (_by_simplex,):
        matrix = solve(method, signed=True)
        negative = 0.0 if matrix is None else negative_weight(matrix, frame, is_gate(transfer))
        # Just past a threshold, a large escape rate may remove the last negative weight.
        if (matrix is None or 0 < negative < 1e-3 * scale) and might_be_classical(transfer, frame):
            positive = solve(method, signed=False)
            matrix = matrix if positive is None else positive
            # Exactly at a threshold there is no interior, and only a vertex settles the matter.
            is_close = positive is None and negative < 1e-5 * scale
            if is_close and method is _by_barrier and len(equations.mass) <= _SIMPLEX_UNKNOWNS:
                continue
        if matrix is not None:
            break
    else:
        raise ArithmeticError("HiGHS found no Markov matrix, though one always exists")
    matrix.flags.writeable = False
    return matrix


def is_classical(transfer: Matrix, frame: Frame, control: Control) -> bool:
    return might_be_classical(transfer, frame) and not negative_weight(
        optimal_matrix(transfer, frame, control), frame, is_gate(transfer)
    )


def _by_simplex(
    transfer: Matrix, equations: Equations, frame: Frame, control: Control, signed: bool
) -> Matrix | None:
    cost, columns, lower = _unknowns(equations, is_gate(transfer), signed)
    both = minimize(LinearProgram(cost, columns, equations.right_side(transfer), lower), control)
    if both is None or not signed:
        return both
    x, negative = np.split(both, [len(equations.mass)])
    x[lower[: len(x)] == 0] -= negative
    return x


def _by_barrier(
    transfer: Matrix, equations: Equations, frame: Frame, control: Control, signed: bool
) -> Matrix | None:
    # A generator's diagonal is free, so any multiple of the identity may be added to it.
    shift = np.eye(len(transfer)) * (not is_gate(transfer))
    penalty = _PENALTY / 10 if signed else None
    barrier = Barrier(transfer, shift, frame, equations.state_orbit, penalty)
    found = barrier.solve(_GAP, control)
    if found is None:
        return None
    orbits = equations.orbit[equations.states].ravel()
    x = np.bincount(orbits, found[0].ravel()) / np.bincount(orbits)
    return x - found[1] * shift[0, 0] * equations.is_diagonal


def _checked(x: Matrix, equations: Equations, transfer: Matrix, frame: Frame) -> Matrix | None:
    """The matrix of a solution, or None if it misses its equations.

    Rounding must not make an entry negative, and clipping must not bias one that is truly signed.
    So negative entries are dropped only as far as the equations still hold.
    """
    gate, scale = is_gate(transfer), scale_of(transfer)
    x = np.where(abs(x) < 1e-14, 0, x)
    negative = (x < 0) & (~equations.is_diagonal | gate)
    for floor in (1e-6, 1e-12, 0):
        clipped = np.where(negative & (x > -floor), 0, x)
        matrix = conserving(scale * equations.markov_matrix(clipped), gate)
        if residual(matrix, transfer, frame) <= _MAX_RESIDUAL * scale:
            return matrix
    return None


@lru_cache(maxsize=32)
def _unknowns(equations: Equations, gate: bool, signed: bool) -> tuple[Matrix, Any, Matrix]:
    """The cost, columns and lower bounds of X's positive part, and then of its negative part."""
    bounded = ~equations.is_diagonal | gate
    cost: Matrix = np.where(equations.is_diagonal, 0.0, equations.mass)
    lower = np.where(bounded, 0.0, -np.inf)
    if not signed:
        return cost, equations.matrix, lower
    return (
        np.concatenate([cost, _PENALTY * equations.mass[bounded]]),
        sparse.hstack([equations.matrix, -equations.matrix[:, bounded]], "csc"),
        np.concatenate([lower, np.zeros(bounded.sum())]),
    )


class Family(NamedTuple):
    """The transfer matrices base + Σ x[k] · directions[k]."""

    base: Matrix
    directions: Mapping[int, Matrix]


def solve_jointly(
    families: Sequence[Family],
    frame: Frame,
    control: Control,
    cost: Matrix,
    ties: tuple[Any, Matrix] | None = None,
) -> Matrix | None:
    """The x ≥ 0 of least cost that makes every family classical, or None if there is none.

    `ties` = (C, d) demands C x = d. All entries should be of order 1.
    """
    blocks, couplings, sides, floors = [], [], [], [np.zeros(len(cost))]
    for base, directions in families:
        control.check()
        equations = equations_for(frame, [base, *directions.values()])
        _, columns, lower = _unknowns(equations, is_gate(base), signed=False)
        coupling = np.zeros((columns.shape[0], len(cost)))
        for index, direction in directions.items():
            coupling[:, index] = -equations.right_side(direction)
        blocks.append(columns)
        couplings.append(sparse.csr_matrix(coupling))
        sides.append(equations.right_side(base))
        floors.append(lower)
    rows = [[sparse.vstack(couplings), sparse.block_diag(blocks)]]
    if ties is not None:
        rows.append([sparse.csr_matrix(ties[0]), None])
        sides.append(ties[1])
    lower = np.concatenate(floors)
    costs = np.append(cost, np.zeros(len(lower) - len(cost)))
    program = LinearProgram(costs, sparse.bmat(rows, "csc"), np.concatenate(sides), lower)
    x = minimize(program, control)
    return None if x is None else np.where(x[: len(cost)] < 1e-14, 0, x[: len(cost)])


def least_factor(base: Matrix, direction: Matrix, frame: Frame, control: Control) -> float:
    """The least x ≥ 0 for which base + x · direction is classical, or infinity."""

    @one_blas_thread()
    def solve() -> float:
        if not (base.any() and direction.any()):
            return 0.0 if is_classical(base, frame, control) else math.inf
        bound = factor_bound(base, direction, frame)
        if bound == math.inf:
            return math.inf
        # In this unit the answer is of order 1.
        unit = max(bound, 1e-3 * scale_of(base) / scale_of(direction))
        start, step = base / scale_of(base), direction * (unit / scale_of(base))
        equations = equations_for(frame, [start, step])
        if len(equations.mass) > _SIMPLEX_UNKNOWNS:
            family = (start, step) if is_gate(base) else (with_headroom(start), with_headroom(step))
            found = Barrier(*family, frame, equations.state_orbit).solve(_GAP, control)
            if found is not None:
                is_zero = found[1] < 10 * _GAP and is_classical(base, frame, control)
                return 0.0 if is_zero else float((found[1] + _GAP) * unit)
        x = solve_jointly([Family(start, {0: step})], frame, control, np.ones(1))
        return math.inf if x is None else float(x[0] * unit)

    return solutions.get(("factor", frame, digest(base, direction)), solve)
