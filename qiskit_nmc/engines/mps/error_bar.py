"""The likely error of a truncated state's values.

Let the weights dropped add up to L. Then the true state is about ψ + √L δ, with δ orthogonal to the
state ψ that was kept. An observable O is off by 2√L Re⟨δ|O|ψ⟩ + L (⟨δ|O|δ⟩ - ⟨ψ|O|ψ⟩).

How large these are depends on the circuit, and the change between two bonds measures it. But a
value can stand still while it is wrong, as it does when a state thermalises. So the bar is at least
a fitted share of each term.

L understates the loss where the gates are weak. A full bond then drops a small amplitude again and
again, which would have built up to that of the lightest direction kept. So the cross terms
2√(dropped × lightest kept) are added to L. Their sum does not vanish as the time step shrinks.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.program import Matrix

COVERING_SHARE = 0.34
"""A bar of this share of some size covers that size within three `stds`."""

_FIRST_SHARE, _SECOND_SHARE = 0.01, 0.045
"""Of the two terms' greatest sizes. They were chosen on the calibration's training families, so
that no error there lies beyond three bars."""

_PLATEAU, _CLIFF = 1.1, 1000
"""The change between two bonds says nothing of what the larger one drops if the loss fell by less
than the first factor, as both drop the same, or by more than the second, as they drop other things.
"""


def spread_of(sums: Sums) -> float:
    """About the largest standard deviation of any of the sums, as a share of its range.

    That limits |⟨δ|O|ψ⟩|, and it is small for a sum of many terms that are roughly independent.
    """
    weights = sums.weights
    rows = np.repeat(np.arange(len(sums.ranges)), np.diff(weights.indptr))
    norms = np.sqrt(np.bincount(rows, weights.data**2, len(sums.ranges)))
    return float((norms / np.maximum(sums.ranges, 1e-300)).max(initial=0))


def likely_distance(report: Any, spread: float) -> float:
    """Half the error that an `nmc_mps_report` suggests, as a share of an observable's range.

    If one piece is most of the loss, nothing cancels it, and it may be just what the observable
    looks for. So its first term counts, times its share of the loss.
    """
    lone = report.heaviest**1.5 / report.loss if report.loss else 0.0
    loss = report.loss + 2 * report.cross_loss
    first = max(_FIRST_SHARE * math.sqrt(loss), COVERING_SHARE * lone)
    return first * spread + _SECOND_SHARE * loss


class Values(NamedTuple):
    """One bond's, for each cell. Any trajectories behind them are the same at every bond."""

    values: Matrix
    bounds: Matrix  # rigorous
    loss: float  # of a typical trajectory


def extrapolated_error(bonds: Sequence[Values]) -> Matrix:
    """Of the last values, if the error is in proportion to the rigorous bound.

    Two bonds may agree by chance, so the slope is the mean of the last two. Where there is no slope
    to trust, the bar covers the whole bound.
    """
    last = bonds[-1]
    fall = bonds[-2].loss / last.loss if len(bonds) > 1 and last.loss else math.inf
    doubt = 1.0 if fall < _PLATEAU else min(fall / _CLIFF, 1) ** 2
    slopes = [
        abs(new.values - old.values) / np.maximum(old.bounds - new.bounds, new.bounds / 4 + 1e-300)
        for old, new in pairwise(bonds[-3:])
    ]
    slope = sum(slopes) / max(len(slopes), 1)
    return last.bounds * np.clip(slope, COVERING_SHARE * doubt, COVERING_SHARE)


def last_change(bonds: Sequence[Values]) -> Matrix:
    """How far the values have just moved, as far as the rigorous bound leaves that in doubt."""
    last, before = bonds[-1], bonds[-2:][0]
    return np.minimum(np.abs(last.values - before.values), COVERING_SHARE * last.bounds)
