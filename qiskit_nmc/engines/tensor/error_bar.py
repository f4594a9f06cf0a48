"""The error of a pass, from its symptoms and from the passes before it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor.passes import SYMPTOMS, Outcome
from qiskit_nmc.program import Matrix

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


def _root(outcome: Outcome) -> Matrix:
    symptoms = symptoms_of(outcome)
    return np.hypot(symptoms["state_root"], symptoms["operator_root"])


def has_lost_much(outcome: Outcome, ranges: Matrix) -> bool:
    symptoms = symptoms_of(outcome)
    return bool((symptoms["state"] + symptoms["operator"] > 0.3 * ranges).any())


def drifts(history: Sequence[Outcome], last: Outcome) -> list[Matrix]:
    """How far the value moved at each rise of the bond, scaled down to what is still being lost."""
    found = []
    for level in sorted({outcome.level for outcome in history}):
        same = sorted((o for o in history if o.level == level), key=lambda outcome: outcome.bond)
        for lower, higher in pairwise(same):
            decay = np.minimum(_root(last) / (_root(lower) + _TINY), 1)
            found.append((higher.bond, np.abs(higher.values - lower.values) * decay))
    return [drift for _, drift in sorted(found, key=lambda entry: entry[0])]


def truncation_error(history: Sequence[Outcome], last: Outcome, cautious: bool) -> Matrix:
    s = symptoms_of(last)
    recent = drifts(history, last)[-2:]
    error = 0.3 * s["state"] + 0.3 * s["operator"] + 0.02 * _root(last) + s["trace"]
    error += np.max(recent, axis=0) if len(recent) == 2 else _root(last)
    return np.maximum(error, s["amplitude"]) if cautious else error


def loop_error(last: Outcome) -> Matrix:
    s = symptoms_of(last)
    return s["loops"] + 0.5 * s["correlation"]


def step_pair(history: Sequence[Outcome]) -> tuple[Outcome, Outcome] | None:
    """The latest two passes that differ only in their steps."""
    known = {(outcome.bond, outcome.level): outcome for outcome in history}
    keys = [(bond, level) for bond, level in known if (bond, level - 1) in known]
    if not keys:
        return None
    bond, level = max(keys)
    return known[bond, level - 1], known[bond, level]


def step_error(history: Sequence[Outcome], last: Outcome, order: int, sizes: Matrix) -> Matrix:
    """Richardson's estimate."""
    pair = step_pair(history)
    if pair is None:
        return np.broadcast_to(sizes, last.values.shape)
    coarse, fine = pair
    change = np.maximum.accumulate(np.abs(fine.values - coarse.values), axis=0)
    return change / 3 / 2.0 ** (order * (last.level - fine.level))
