"""Finite differences: the slope of the polynomial through a function's values in a small window.

The values are taken at Chebyshev points. The size of the last Chebyshev coefficients then shows
whether the polynomial has resolved the function, and the window shrinks until it has.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_nmc.planner.rewrites.shifts import Values
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate
from qiskit_nmc.runtime.control import Control

POINTS = 9
_NODES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, POINTS))
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, POINTS - 1))  # by [order, node]

_TOLERANCE = 1e-7
"""Of the observable's norm plus the slope. It limits the last two orders' part in the slope; those
left out have about a hundredth of that."""

_MOST_WINDOWS = 12
_LEAST_SHRINKING, _MOST_SHRINKING = 2, 50
_ROUNDING = 1e-15  # of the observable's norm


class OutOfRange(ValueError):
    """The function is not defined on all of the window, as for a negative time."""


def by_differences(
    values: Values, at: float, radius: float, norm: float, precision: float, control: Control
) -> Estimate:
    """The slope of `values`, a function of one number that is at most `norm` in size.

    `radius` is half the width of the first window.
    """
    best: Estimate | None = None
    failure = OutOfRange()
    for _ in range(_MOST_WINDOWS):
        try:
            found, place = _sample(values, at, radius, precision, control)
        except OutOfRange as error:
            failure, radius = error, radius / _MOST_SHRINKING
            continue
        weights, tail = (each / radius for each in _stencil(place))
        slope, noise = float(weights @ found.values), float(np.abs(weights) @ found.stds)
        bias = np.abs(tail @ found.values).sum() + np.abs(weights).sum() * _ROUNDING * norm
        allowed = max(_TOLERANCE * (norm + abs(slope)), noise and 2 * max(noise, precision / 3))
        best = replace(
            found,
            values=np.array([slope]),
            stds=np.array([noise + bias]),
            error_kind=found.error_kind if noise or bias <= EXACT_ERROR else "truncation",
            error_bound=None,
        )
        if bias <= allowed or not found.converged:
            return best
        shrinking = 1.3 * (bias / allowed) ** (1 / (POINTS - 3))
        is_unresolved = np.abs(_COEFFICIENTS[-2:] @ found.values).sum() > np.ptp(found.values) / 30
        radius /= np.clip(max(shrinking, 8 * is_unresolved), _LEAST_SHRINKING, _MOST_SHRINKING)
    if best is None:
        raise failure
    return replace(best, converged=False, advice="The value is not smooth in a parameter here.")


def _sample(
    values: Values, at: float, radius: float, precision: float, control: Control
) -> tuple[Estimate, int]:
    """The values in a window around the point, or else beside it, and where in [-1, 1] it lies."""

    def window(place: int) -> tuple[Estimate, int]:
        finer = precision * radius / (3 * np.abs(_stencil(place)[0]).sum())
        points = at + radius * (_NODES - place)
        return values(points, finer, control.within(control.seconds_left / 2)), place

    for place in (0, -1):
        with suppress(OutOfRange):
            return window(place)
    return window(1)


@cache
def _stencil(place: int) -> tuple[Matrix, Matrix]:
    """The nodes' weights in the slope at a place, and at most in that of the last two orders."""
    slopes = chebyshev.chebval(place, chebyshev.chebder(np.eye(POINTS)))
    sizes = np.maximum(np.abs(slopes), np.arange(POINTS))
    return slopes @ _COEFFICIENTS, (sizes[:, None] * _COEFFICIENTS)[-2:]
