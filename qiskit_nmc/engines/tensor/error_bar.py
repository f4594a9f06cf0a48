"""The error of a pass, from the weight that it lost, the passes before it and tests on patches.

docs/explanation/error-bars.md has the idea.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.engines.base.error_model import (
    CAUTION,
    MIRROR,
    ErrorModel,
    ErrorTerm,
    Features,
    cautious,
)
from qiskit_nmc.engines.tensor.passes import SYMPTOMS, Outcome
from qiskit_nmc.program import Matrix

_RICHARDSON = 1 / 3
"""The factor for second order. Fourth order is not trusted to do better."""

MODEL = ErrorModel(
    "tensor",
    {
        # The lost weight, at the error that each unit of it caused on the patches.
        "tested loss": ErrorTerm(("tested_loss",)),
        # Any other loss may count in full, as it does in a mirror circuit. So may lost decay and
        # rare faults: they have little norm, but all pull a polarised value the same way.
        "coherent loss": ErrorTerm(("coherent_loss",), least=MIRROR),
        # To first order, what one side dropped overlaps with what the other side kept.
        "overlap": ErrorTerm(("kept", "root")),
        # A noisy state's norm counts its long strings for less than they may be worth.
        "noisy overlap": ErrorTerm(("kept", "noisy_root")),
        # What belief propagation leaves out, by the first terms of the loop series.
        "loops": ErrorTerm(("loops",)),
        # A correlation round a loop may count in full. A noisy state halves each letter, and so
        # shows at most a quarter of that between two sites.
        "correlation": ErrorTerm(("correlation",), {"mixed": (2.0, 5.0)}, MIRROR),
        "steps": ErrorTerm(("steps",), least=_RICHARDSON),
    },
)

_LIKE_LOSS = 1 / 2
"""Two losses are alike if each is at least this much of the other."""
_TINY = 1e-300


class PatchTest(NamedTuple):
    """What passes on exactly solved patches showed."""

    errors: Matrix
    lost: Matrix  # the share of the weight that each pass lost
    resolution: float  # the size of a value in a random state of the larger patch

    def like(self, lost: Matrix) -> NDArray[np.bool_]:
        """By [..., pass], whether that pass on a patch lost about as much."""
        own = lost[..., None]
        return (_LIKE_LOSS * own <= self.lost) & (_LIKE_LOSS * self.lost <= own)

    def sensitivity(self, lost: Matrix) -> Matrix:
        """The error for each unit of lost weight, by the passes of like loss if there are any.
        It is 1 in a mirror circuit."""
        like = self.like(lost)
        chosen = like | ~like.any(axis=-1, keepdims=True)
        squares = (chosen @ self.errors**2) / (chosen @ self.lost**2 + _TINY)
        return np.sqrt(np.minimum(squares + self.resolution**2, 1))

    def speaks_for(self, lost: Matrix) -> NDArray[np.bool_]:
        """Whether a pass on a patch lost about as much, or more."""
        return _LIKE_LOSS * lost <= self.lost.max()


class Setting(NamedTuple):
    """What a pass's error depends on, beside the passes."""

    ranges: Matrix
    order: int  # of the product formula, or 0 if nothing depends on the steps
    patch_test: PatchTest | None


class Errors(NamedTuple):
    """The parts of `stds`, each by [time point, observable]. They add."""

    truncation: Matrix
    loops: Matrix
    steps: Matrix
    is_tested: bool  # whether patches vouch for the truncation's part, which then has no caution

    @property
    def total(self) -> Matrix:
        return self.truncation + self.loops + self.steps


def errors_of(
    history: Sequence[Outcome], last: Outcome, setting: Setting, is_one_string: bool
) -> Errors:
    """Patches test only a few strings, so they are no evidence on a sum of many."""
    found, ranges, test = features(history, last, setting), setting.ranges, setting.patch_test
    parts = {name: ranges * part for name, part in MODEL.parts(found).items()}
    loops, steps = parts.pop("loops") + parts.pop("correlation"), parts.pop("steps")
    lost, rise = lost_share(last, ranges), _last_rise(history)
    truncation = sum(parts.values(), np.zeros_like(lost))
    is_tested = bool(is_one_string and rise and test and test.like(lost).any(axis=-1).all())
    # After a first pass, nothing shows yet that the lost amplitude is not all error.
    change = _change(*rise, ranges) if rise else MIRROR * found["kept"] * _root(last)
    # Dropping a share L of a state's weight moves a value by at most 2√L of its range.
    truncation = cautious(truncation, np.minimum(change, 2 * np.sqrt(lost) * ranges))
    if is_tested:
        truncation /= CAUTION
    return Errors(truncation, CAUTION * loops, CAUTION * steps, is_tested)


def features(history: Sequence[Outcome], last: Outcome, setting: Setting) -> Features:
    ranges, test = setting.ranges + _TINY, setting.patch_test
    symptoms = {name: size / ranges for name, size in symptoms_of(last).items()}
    lost, signal = lost_share(last, ranges), np.minimum(np.abs(last.values) / ranges, 1)
    tested = lost * test.speaks_for(lost) if test else np.zeros_like(lost)
    return {
        "kept": 1 - lost,
        "tested_loss": tested * test.sensitivity(lost) if test else 0.0,
        "coherent_loss": lost - tested + signal * (symptoms["erased"] + symptoms["trace"]),
        "root": _root(last) / ranges,
        "noisy_root": symptoms["state_root"] * (not last.is_pure),
        "loops": symptoms["loops"],
        "correlation": symptoms["correlation"],
        "mixed": 2.0 - last.is_pure,
        "steps": _step_change(history, last, setting.order, ranges) / ranges,
    }


def symptoms_of(outcome: Outcome) -> dict[str, Matrix]:
    return dict(zip(SYMPTOMS, outcome.symptoms, strict=True))


def lost_share(outcome: Outcome, ranges: Matrix) -> Matrix:
    """The share of the weight that one side or the other has lost."""
    symptoms = symptoms_of(outcome)
    state, operator = (symptoms[side] / (ranges + _TINY) for side in ("state", "operator"))
    return np.minimum(state + operator - state * operator, 1)


def _root(outcome: Outcome) -> Matrix:
    """The lost amplitude: the square root of the lost weight."""
    symptoms = symptoms_of(outcome)
    return np.hypot(symptoms["state_root"], symptoms["operator_root"])


def _change(lower: Outcome, higher: Outcome, ranges: Matrix) -> Matrix:
    return np.abs(np.clip(higher.values, -ranges, ranges) - np.clip(lower.values, -ranges, ranges))


def _last_rise(history: Sequence[Outcome]) -> tuple[Outcome, Outcome] | None:
    """The two passes that differ only by the rise to the largest bond."""
    ordered = sorted(history, key=lambda outcome: (outcome.level, outcome.bond))
    pairs = [pair for pair in pairwise(ordered) if pair[0].level == pair[1].level]
    return max(reversed(pairs), key=lambda pair: pair[1].bond, default=None)


def step_pair(history: Sequence[Outcome]) -> tuple[Outcome, Outcome] | None:
    """The latest two passes that differ only in their steps."""
    known = {(outcome.bond, outcome.level): outcome for outcome in history}
    keys = [(bond, level) for bond, level in known if (bond, level - 1) in known]
    if not keys:
        return None
    bond, level = max(keys)
    return known[bond, level - 1], known[bond, level]


def _step_change(history: Sequence[Outcome], last: Outcome, order: int, ranges: Matrix) -> Matrix:
    """What halving the steps changed, scaled to the last pass's steps. It is the largest up to
    each time, as at one time it may vanish by chance."""
    pair = step_pair(history)
    if pair is None or not order:
        return np.zeros_like(last.values) + ranges / _RICHARDSON * bool(order)
    coarse, fine = pair
    change = np.maximum.accumulate(np.abs(fine.values - coarse.values), axis=0)
    return change / 2.0 ** (order * (last.level - fine.level))
