"""The parameter-shift rule. Under any noise, a value is a sinusoid in the angle of one rotation, so
its derivative is half the difference of its values a quarter turn to either side."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.runtime.control import Control

Values = Callable[[Matrix, float, Control], Estimate]
"""Estimates one value for each row of a sweep, to a precision."""

_MOST_SWEEP_ENTRIES = 2**22


def by_shifts(
    values: Values, row: Matrix, jacobian: csr_array, precision: float, control: Control
) -> Iterator[Estimate]:
    """Estimates that add up to the derivative by each parameter. None if they are all zero.

    `jacobian` is by [column, parameter]. Each column that it names must be the angle of one
    rotation. The errors of one sweep's values may be correlated, so they add up in size.
    """
    sizes = abs(jacobian)
    columns = np.flatnonzero(sizes.sum(axis=1))
    precision /= max(sizes.sum(axis=0).max(initial=0), 1)
    size = max(_MOST_SWEEP_ENTRIES // (2 * len(row) + 1), 1)
    for first in range(0, len(columns), size):
        own = columns[first : first + size]
        steps = np.zeros((len(own), len(row)))
        steps[np.arange(len(own)), own] = math.pi / 2
        share = control.within(control.seconds_left * len(own) / (len(columns) - first))
        found = values(np.vstack([row + steps, row - steps]), precision, share)
        ahead, behind = found.values.reshape(2, -1)
        slopes = (ahead - behind) / 2 @ jacobian[own]
        stds = found.stds.reshape(2, -1).mean(axis=0) @ sizes[own]
        yield replace(found, values=slopes, stds=stds, error_bound=None)
