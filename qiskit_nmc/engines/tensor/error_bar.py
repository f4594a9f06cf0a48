"""The error of a pass, from its symptoms and from the passes before it.

docs/explanation/tensor.md explains the terms. The constants were fitted on the families of
benchmarks/calibration/tensor_families.py, to make the bar as small as it can be while nearly every
error is below twice it, and then rounded up.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor.passes import SYMPTOMS, Outcome
from qiskit_nmc.program import Matrix

_LOST = 1 / 3
"""In a mirror circuit all the lost weight would have returned. Three bars must cover that."""
_PURE_ROOT, _DENSITY_ROOT, _OPERATOR_ROOT = 0.03, 0.24, 0.08
_TRACE, _DRIFT, _UNCOMPARED = 2.5, 0.5, 0.1
_LOOPS, _CORRELATION = 0.5, 0.35
_STEPS = 1 / 3
"""Richardson's factor for second order. Fourth order is not trusted to do better."""
_TINY = 1e-300


class Errors(NamedTuple):
    """The parts of `stds`, each by [time point, observable]. They add."""

    truncation: Matrix
    loops: Matrix
    steps: Matrix

    @property
    def total(self) -> Matrix:
        return self.truncation + self.loops + self.steps


def symptoms_of(outcome: Outcome) -> dict[str, Matrix]:
    return dict(zip(SYMPTOMS, outcome.symptoms, strict=True))


def lost_share(outcome: Outcome, ranges: Matrix) -> Matrix:
    """The share of the weight that one side or the other has lost."""
    symptoms = symptoms_of(outcome)
    state, operator = (symptoms[side] / (ranges + _TINY) for side in ("state", "operator"))
    return np.minimum(state + operator - state * operator, 1)


def _root(outcome: Outcome) -> Matrix:
    symptoms = symptoms_of(outcome)
    return np.hypot(symptoms["state_root"], symptoms["operator_root"])


def drifts(history: Sequence[Outcome], last: Outcome) -> list[Matrix]:
    """How far the value moved at each rise of the bond, scaled down to what is still being lost."""
    found = []
    for level in sorted({outcome.level for outcome in history}):
        same = sorted((o for o in history if o.level == level), key=lambda outcome: outcome.bond)
        for lower, higher in pairwise(same):
            decay = np.minimum(_root(last) / (_root(lower) + _TINY), 1)
            found.append((higher.bond, np.abs(higher.values - lower.values) * decay))
    return [drift for _, drift in sorted(found, key=lambda entry: entry[0])]


def truncation_error(
    history: Sequence[Outcome], last: Outcome, ranges: Matrix, cautious: bool
) -> Matrix:
    symptoms, lost = symptoms_of(last), lost_share(last, ranges)
    error = _LOST * lost * (ranges + lost * np.minimum(np.abs(last.values), ranges))
    # To first order, what is dropped overlaps a little with the other side. A density operator's
    # does so most, as its norm counts long strings for less than they may be worth.
    first_order = (_PURE_ROOT if last.is_pure else _DENSITY_ROOT) * symptoms["state_root"]
    first_order += _OPERATOR_ROOT * symptoms["operator_root"] + _TRACE * symptoms["trace"]
    recent = drifts(history, last)[-2:]
    if len(recent) < 2:
        first_order += _UNCOMPARED * _root(last)
    if recent:
        first_order += _DRIFT * np.max(recent, axis=0)
    error += (1 - lost) * first_order
    return np.maximum(error, symptoms["amplitude"]) if cautious else error


def loop_error(last: Outcome) -> Matrix:
    symptoms = symptoms_of(last)
    return _LOOPS * symptoms["loops"] + _CORRELATION * symptoms["correlation"]


def step_pair(history: Sequence[Outcome]) -> tuple[Outcome, Outcome] | None:
    """The latest two passes that differ only in their steps."""
    known = {(outcome.bond, outcome.level): outcome for outcome in history}
    keys = [(bond, level) for bond, level in known if (bond, level - 1) in known]
    if not keys:
        return None
    bond, level = max(keys)
    return known[bond, level - 1], known[bond, level]


def step_error(history: Sequence[Outcome], last: Outcome, order: int, ranges: Matrix) -> Matrix:
    """From the change with the steps, up to each time: at one time it may vanish by chance."""
    pair = step_pair(history)
    if pair is None:
        return np.broadcast_to(ranges, last.values.shape)
    coarse, fine = pair
    change = np.maximum.accumulate(np.abs(fine.values - coarse.values), axis=0)
    return _STEPS * change / 2.0 ** (order * (last.level - fine.level))
