"""The linear programs of the gauge."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qiskit_nmc.engines.control import Control
from qiskit_nmc.gauge.cache import digest, solutions
from qiskit_nmc.gauge.frames import Frame, width_of
from qiskit_nmc.gauge.highs import LinearProgram, minimize
from qiskit_nmc.gauge.local import conserving, is_gate, residual, scale_of
from qiskit_nmc.gauge.symmetry import Equations, equations_for
from qiskit_nmc.program import Matrix

_PENALTY = 1e4
"""The cost of negative weight against that of escape rate. A linear penalty is exact once it
exceeds the dual prices, so one program finds the least negative weight, then the least escape."""

_MAX_RESIDUAL = 2e-11
"""Relative to the transfer matrix's largest entry."""

_WARM_ROWS = 300
"""A smaller program is solved from scratch as quickly as from another's basis."""


class _Gauged(NamedTuple):
    matrix: Matrix
    basis: Any


def optimal_matrix(transfer: Matrix, frame: Frame, control: Control) -> Matrix:
    """The read-only Markov matrix of a channel or a generator, in the optimal gauge."""
    return optimal_matrices([transfer], frame, control)[0]


def optimal_matrices(transfers: Sequence[Matrix], frame: Frame, control: Control) -> list[Matrix]:
    """As `optimal_matrix`, where the first of each symmetry gives the others a warm start.

    The start picks among equal optima. So it is part of the cache's key, and no result depends on
    what was solved before this call.
    """
    anchors: dict[Hashable, tuple[bytes, Any]] = {}
    matrices = []
    for transfer in transfers:
        content = digest(transfer)
        kind = (is_gate(transfer), equations_for(frame, [transfer]).key)
        anchor, basis = anchors.get(kind, (b"", None))
        found = solutions.get(
            ("matrix", frame, content, anchor),
            partial(_solve_matrix, transfer, frame, control, basis),
            size=10 * len(frame) ** (2 * width_of(transfer)),
        )
        if basis is None and found.basis is not None:
            anchors[kind] = content, found.basis
        matrices.append(found.matrix)
    return matrices


def _solve_matrix(transfer: Matrix, frame: Frame, control: Control, basis: Any) -> _Gauged:
    gate, scale = is_gate(transfer), scale_of(transfer)
    equations = equations_for(frame, [transfer])
    cost, columns, lower = _unknowns(equations, gate, signed=True)
    program = LinearProgram(cost, columns, equations.right_side(transfer / scale), lower)
    solution = minimize(program, control, basis)
    if solution is None:
        raise ArithmeticError("HiGHS found no Markov matrix, though one always exists")

    x, negative = np.split(solution.x, [len(equations.mass)])
    bounded = lower[: len(x)] == 0
    x[bounded] -= negative
    x[abs(x) < 1e-14] = 0
    # Rounding must not sign a classical matrix, nor may clipping bias one that is truly signed.
    for floor in (np.inf, 1e-12, 0):
        clipped = np.where(bounded & (-floor < x) & (x < 0), 0, x)
        with np.errstate(invalid="ignore"):
            matrix = conserving(scale * equations.markov_matrix(clipped), gate)
        if residual(matrix, transfer, frame) <= _MAX_RESIDUAL * scale:
            break
    else:
        width = width_of(transfer)
        effects = frame.effects(width)
        matrix += (effects @ transfer - matrix @ effects) @ frame.readings(width)
    matrix.flags.writeable = False
    return _Gauged(matrix, solution.basis if columns.shape[0] > _WARM_ROWS else None)


@lru_cache(maxsize=32)
def _unknowns(equations: Equations, gate: bool, signed: bool) -> tuple[Matrix, Any, Matrix]:
    """The cost, columns and lower bounds of X's positive part, and then of its negative part."""
    bounded = ~equations.is_diagonal | gate
    cost = equations.mass * ~equations.is_diagonal
    lower = np.where(bounded, 0, -np.inf)
    if not signed:
        return np.zeros(len(cost)), equations.matrix, lower
    return (
        np.concatenate([cost, _PENALTY * equations.mass[bounded]]),
        sparse.hstack([equations.matrix, -equations.matrix[:, bounded]], "csc"),
        np.concatenate([lower, np.zeros(bounded.sum())]),
    )


class Family(NamedTuple):
    """The transfer matrices base + Σ x[k] · directions[k]. It occurs `copies` times."""

    base: Matrix
    directions: Mapping[int, Matrix]
    copies: float = 1.0


def solve_jointly(
    families: Sequence[Family],
    frame: Frame,
    control: Control,
    *,
    cost: Matrix,
    lower: Matrix,
    ties: tuple[Any, Matrix] | None = None,
    signed: bool = False,
) -> Matrix | None:
    """The x ≥ lower of least cost that makes every family classical, or None if there is none.

    `ties` = (C, d) demands C x = d. With `signed`, the families may stay signed, and their
    negative weights and escape rates join the cost. All entries should be of order 1.
    """
    blocks, couplings, sides, costs, floors = [], [], [], [cost], [lower]
    for base, directions, copies in families:
        control.check()
        equations = equations_for(frame, [base, *directions.values()])
        own_cost, columns, own_lower = _unknowns(equations, is_gate(base), signed)
        coupling = sparse.lil_matrix((columns.shape[0], len(cost)))
        for index, direction in directions.items():
            coupling[:, index] = -equations.right_side(direction)[:, None]
        blocks.append(columns)
        couplings.append(coupling)
        sides.append(equations.right_side(base))
        costs.append(copies * own_cost)
        floors.append(own_lower)
    rows = [[sparse.vstack(couplings), sparse.block_diag(blocks)]]
    if ties is not None:
        rows.append([sparse.csr_matrix(ties[0]), None])
        sides.append(ties[1])
    program = LinearProgram(
        np.concatenate(costs),
        sparse.bmat(rows, "csc"),
        np.concatenate(sides),
        np.concatenate(floors),
    )
    solution = minimize(program, control)
    return None if solution is None else np.maximum(solution.x[: len(cost)], lower)


def least_factor(
    base: Matrix, direction: Matrix, frame: Frame, control: Control, at_least: float = 0.0
) -> float:
    """The least x ≥ `at_least` for which base + x · direction is classical, or infinity."""

    def solve() -> float:
        unit = scale_of(base) / scale_of(direction)
        family = Family(base / scale_of(base), {0: direction / scale_of(direction)})
        floor = np.array([at_least / unit])
        x = solve_jointly([family], frame, control, cost=np.ones(1), lower=floor)
        if x is None:
            return math.inf
        return at_least if x[0] <= floor[0] * (1 + 1e-12) + 1e-14 else float(x[0] * unit)

    return solutions.get(("factor", frame, digest(base, direction), at_least), solve)
