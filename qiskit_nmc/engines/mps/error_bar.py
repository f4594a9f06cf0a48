"""The likely error of a truncated state's values.

Let the weights dropped add up to L. Then the true state is about ψ + √L δ, with δ orthogonal to the
state ψ that was kept. An observable O is off by 2√L Re⟨δ|O|ψ⟩ + L (⟨δ|O|δ⟩ - ⟨ψ|O|ψ⟩).

The second term may stay the same from bond to bond, as it does while a state thermalises, so the
bar always holds a share of its greatest size. The first is far below its greatest size unless the
pieces dropped add in phase. Then it follows the rigorous bound, and the change between two bonds
measures it. A small share of its greatest size stands for what two bonds may both miss.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.program import Matrix

_FIRST_ORDER_SHARE = 0.1
_SECOND_ORDER_SHARE = 1 / 3
"""A bar of a third of the greatest size covers that size within three `stds`."""


def spread_of(sums: Sums) -> float:
    """About the largest standard deviation of any of the sums, as a share of its range.

    That limits |⟨δ|O|ψ⟩|, and it is small for a sum of many terms that are roughly independent.
    """
    weights = sums.weights
    rows = np.repeat(np.arange(len(sums.ranges)), np.diff(weights.indptr))
    norms = np.sqrt(np.bincount(rows, weights.data**2, len(sums.ranges)))
    return float((norms / np.maximum(sums.ranges, 1e-300)).max(initial=0))


def likely_distance(loss: float, others: float, spread: float) -> float:
    """Half the error that the weights suggest, as a share of an observable's range. `others` is the
    distance that time steps and rounding add."""
    return (_FIRST_ORDER_SHARE * math.sqrt(loss) + others) * spread + _SECOND_ORDER_SHARE * loss


class Values(NamedTuple):
    """One bond's, for each cell. Any trajectories behind them are the same at every bond."""

    values: Matrix
    bounds: Matrix  # rigorous
    likely: Matrix  # from the weights alone


def error_from_change(bonds: Sequence[Values]) -> Matrix:
    """Of the last values, if the error is in proportion to the bound.

    Two bonds may agree by chance, so the steeper of the last two slopes counts. With one bond there
    is only the bound.
    """
    bounds = bonds[-1].bounds
    slopes = [
        np.abs(new.values - old.values)
        / np.maximum(old.bounds - new.bounds, new.bounds / 4 + 1e-300)
        for old, new in zip(bonds[-3:-1], bonds[-3:][1:], strict=True)
    ]
    return bounds * np.minimum(np.max(slopes, axis=0) if slopes else 1, 1 / 3)
