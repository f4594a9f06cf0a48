"""The likely error of a truncated state's values.

Let the weights dropped add up to L. Then the true state is about ψ + √L δ, with δ orthogonal to the
state ψ that was kept. An observable O is off by 2√L Re⟨δ|O|ψ⟩ + L (⟨δ|O|δ⟩ - ⟨ψ|O|ψ⟩).

The second term may stay the same from bond to bond, as it does while a state thermalises, so the
bar always covers its greatest size. The first is that large only if one piece that was dropped is
just what O looks for, and the bar covers that too. Many small pieces mostly cancel. Where they add
in phase, the error follows the rigorous bound, and the change between two bonds measures it.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.program import Matrix

_COVERING_SHARE = 1 / 3
"""A bar of a third of some size covers that size within three `stds`."""

_MANY_PIECES_SHARE = 0.1
"""Of the first term's greatest size: about the most that many small pieces were seen to leave."""

_CLIFF = 1000
"""A bond that loses so many times more than the next drops other things, and says nothing of it."""


def spread_of(sums: Sums) -> float:
    """About the largest standard deviation of any of the sums, as a share of its range.

    That limits |⟨δ|O|ψ⟩|, and it is small for a sum of many terms that are roughly independent.
    """
    weights = sums.weights
    rows = np.repeat(np.arange(len(sums.ranges)), np.diff(weights.indptr))
    norms = np.sqrt(np.bincount(rows, weights.data**2, len(sums.ranges)))
    return float((norms / np.maximum(sums.ranges, 1e-300)).max(initial=0))


def likely_distance(loss: float, heaviest: float, spread: float) -> float:
    """Half the error that the weights suggest, as a share of an observable's range. `heaviest` is
    the largest single weight dropped."""
    first_order = max(_MANY_PIECES_SHARE * math.sqrt(loss), _COVERING_SHARE * math.sqrt(heaviest))
    return first_order * spread + _COVERING_SHARE * loss


class Values(NamedTuple):
    """One bond's, for each cell. Any trajectories behind them are the same at every bond."""

    values: Matrix
    bounds: Matrix  # rigorous
    loss: float  # of a typical trajectory


def error_from_change(bonds: Sequence[Values]) -> Matrix:
    """Of the last values, if the error is in proportion to the bound.

    Two bonds may agree by chance, so the steeper of the last two slopes counts. With one bond there
    is only the bound.
    """
    last = bonds[-1]
    fall = bonds[-2].loss / last.loss if len(bonds) > 1 and last.loss else math.inf
    slope = np.full_like(last.bounds, _COVERING_SHARE * min(fall / _CLIFF, 1) ** 2)
    for old, new in pairwise(bonds[-3:]):
        gain = np.maximum(old.bounds - new.bounds, new.bounds / 4 + 1e-300)
        slope = np.maximum(slope, np.abs(new.values - old.values) / gain)
    return last.bounds * np.minimum(slope, _COVERING_SHARE)
