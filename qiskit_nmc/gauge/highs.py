"""Linear programs in standard form, solved by HiGHS to rounding error."""

from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to restart
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_ROUNDING = 1e-13
_MAGNIFICATION = 1e4

_SLICE = 5e7
"""Iterations times matrix entries between two looks at the control. Slices of time, unlike slices
of work, would let the machine's load pick among equal optima."""


class LinearProgram(NamedTuple):
    """Minimise cost · x, where matrix @ x = right_side and x ≥ lower. Entries are of order 1."""

    cost: Matrix
    matrix: Any  # sparse, by columns
    right_side: Matrix
    lower: Matrix


def minimize(program: LinearProgram, control: Control) -> Matrix | None:
    """An optimal vertex, or None if the program is infeasible."""
    import highspy  # not at the top: checking a certificate must need no solver

    cost, matrix, right_side, lower = program
    rows, columns = matrix.shape
    upper = np.full(columns, np.inf)
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.setOptionValue("simplex_iteration_limit", max(int(_SLICE / max(matrix.nnz, 1)), 200))

    def solve(sides: Matrix, floor: Matrix, start: Any) -> Matrix | None:
        nothing = np.empty(0, dtype=np.int32)
        highs.clearModel()
        highs.addRows(rows, sides, sides, 0, nothing, nothing, np.empty(0))
        highs.addCols(
            columns, cost, floor, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        if start is not None:
            highs.setBasis(start)
        status = highspy.HighsModelStatus
        for remedy in _REMEDIES:
            while True:
                control.check()
                highs.run()
                if highs.getModelStatus() != status.kIterationLimit:
                    break
            if highs.getModelStatus() == status.kOptimal:
                return np.array(highs.getSolution().col_value)
            if highs.getModelStatus() in (status.kInfeasible, status.kUnboundedOrInfeasible):
                return None
            highs.clearSolver()
            for option, value in remedy.items():
                highs.setOptionValue(option, value)
        raise ArithmeticError(f"HiGHS failed on a gauge problem: {highs.getModelStatus().name}")

    x = solve(right_side, lower, None)
    if x is None:
        return None
    residual = right_side - matrix @ x
    if max(abs(residual).max(), (lower - x).max()) > _ROUNDING * max(1, abs(x).max()):
        # The solver's tolerance hides what is left, so solve again for the magnified remainder.
        try:
            step = solve(_MAGNIFICATION * residual, _MAGNIFICATION * (lower - x), highs.getBasis())
        except ArithmeticError:
            step = None
        if step is not None:
            x = x + step / _MAGNIFICATION
    return x


_REMEDIES: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {},
)
"""What to change after each numerical failure: to the primal simplex, then to an interior point."""
