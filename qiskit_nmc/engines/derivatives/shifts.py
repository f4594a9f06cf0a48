"""The parameter-shift rule. Under any noise, a value is a sinusoid in the angle of one rotation, so
its derivative is half the difference of its values a quarter turn to either side."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.merging import Part
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.runtime.control import Control

Values = Callable[[Matrix, float, Control], Estimate]
"""Estimates one value for each row of a sweep, to a precision."""

_MOST_SWEEP_ENTRIES = 2**22


def by_shifts(
    values: Values, row: Matrix, jacobian: csr_array, precision: float, control: Control
) -> Iterator[Part]:
    """Parts that add up to the value, in cell 0, and to the derivative by parameter i in 1 + i.

    `jacobian` is by [slot, parameter]. Each slot that it names must be the angle of one rotation.
    """
    sizes = abs(jacobian)
    slots = np.flatnonzero(sizes.sum(axis=1))
    precision /= max(sizes.sum(axis=0).max(initial=0), 1)
    size = max(_MOST_SWEEP_ENTRIES // (2 * len(row) + 1), 1)
    cells = np.arange(1 + jacobian.shape[1])
    for first in range(0, max(len(slots), 1), size):
        own = slots[first : first + size]
        steps = np.zeros((len(own), len(row)))
        steps[np.arange(len(own)), own] = math.pi / 2
        rows = np.vstack([row + steps, row - steps, *([] if first else [row])])
        seconds = control.seconds_left * (len(own) + 1) / (len(slots) - first + 1)
        found = values(rows, precision, control.within(seconds))
        yield Part(_combined(found, jacobian[own], has_value=not first), cells)


def _combined(found: Estimate, jacobian: csr_array, has_value: bool) -> Estimate:
    """The errors of one sweep's values may be correlated, so they add up in size."""

    def spread(numbers: Matrix, factors: csr_array, sign: int) -> Matrix:
        ahead, behind = numbers[: 2 * factors.shape[0]].reshape(2, -1)
        return np.append(numbers[-1] * has_value, (ahead + sign * behind) / 2 @ factors)

    return replace(
        found,
        values=spread(found.values, jacobian, -1),
        stds=spread(found.stds, abs(jacobian), 1),
        error_bound=None,
    )
