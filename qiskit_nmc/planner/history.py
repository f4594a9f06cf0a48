"""Each method's values against its effort, as a result's metadata gives them."""

import numpy as np

from qiskit_nmc.program.problem import Estimate

_MOST_CELLS = 4
"""Of one part of a problem."""

Row = list
"""A cell's number, a method, the nominal seconds that it had spent, its value and its `stds`."""


class History:
    def __init__(self) -> None:
        self._steps: list[tuple[Estimate, float]] = []
        self._latest: dict[str, Estimate] = {}

    def add(self, estimate: Estimate | None, seconds: float) -> None:
        """Steps that leave a method's estimate as it was are not kept."""
        if estimate is not None:
            before = self._latest.get(estimate.method)
            if before is None or not np.array_equal(before.stds, estimate.stds):
                self._latest[estimate.method] = estimate
                self._steps.append((estimate, seconds))

    def rows(self, final: Estimate) -> list[Row]:
        """For the few cells that end with the largest errors."""
        cells = np.sort(np.argsort(-final.stds, kind="stable")[:_MOST_CELLS]).tolist()
        return [
            [cell, step.method, float(seconds), float(step.values[cell]), float(step.stds[cell])]
            for cell in cells
            for step, seconds in self._steps
        ]
