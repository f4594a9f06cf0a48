"""The error of a pass, from its symptoms, the passes before it and tests on patches.

docs/explanation/error-bars.md has the idea.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.error_model import (
    AMOUNT,
    MIRROR,
    SCALE,
    SWITCH,
    ErrorModel,
    ErrorTerm,
    Features,
)
from qiskit_nmc.engines.tensor.passes import SYMPTOMS, Outcome
from qiskit_nmc.program import Matrix

_RICHARDSON = 1 / 3
"""The factor for second order. Fourth order is not trusted to do better."""
_PLAIN = "erased", "trace", "whole_trace", "loops", "correlation"
_FORWARD = {"forward": SWITCH}

MODEL = ErrorModel(
    "tensor",
    {
        # What the lost weight would have added: as the patches show, or at worst.
        "tested loss": ErrorTerm(
            ("lost", "sensitivity"), {"coarseness": SCALE, **_FORWARD}, MIRROR
        ),
        "untested loss": ErrorTerm(("untested", "lost"), least=MIRROR),
        # To first order, what is dropped overlaps a little with the other side. That of a density
        # operator does so most: its norm counts long strings for less than they may be worth.
        "partly lost": ErrorTerm(("kept",), {"lost": AMOUNT, "coarseness": SCALE, **_FORWARD}),
        "overlap": ErrorTerm(("kept", "root"), {"likely_sensitivity": SCALE}),
        "untested overlap": ErrorTerm(("untested", "kept", "root"), {"mixed": SWITCH}),
        # In a first pass, nothing shows yet that what was dropped is not all in phase.
        "uncompared": ErrorTerm(("uncompared", "kept", "root"), least=MIRROR),
        "density": ErrorTerm(("kept",), {"density_root": AMOUNT, "coarseness": SCALE}),
        "trace": ErrorTerm(("trace",)),
        # Rare faults have little norm. On a polarised state their effects all have one sign, and a
        # chain of gates can spread each over all the sites.
        "rare faults": ErrorTerm(("whole_trace",), {"signal": SCALE}, MIRROR),
        "relaxed": ErrorTerm(("erased",), {"signal": SCALE}, MIRROR),
        "drift": ErrorTerm(("kept", "drift"), {"mixed": SWITCH, "coarseness": SCALE}),
        "trend": ErrorTerm(("trend",), {"likely_sensitivity": SCALE}),
        "loops": ErrorTerm((), {"loops": AMOUNT}),
        "correlation": ErrorTerm((), {"correlation": AMOUNT, "mixed": SWITCH, **_FORWARD}),
        "steps": ErrorTerm(("steps",), least=_RICHARDSON),
        # The steps may have been compared at a smaller bond, which saw only a part of their error.
        "unseen steps": ErrorTerm(("unseen_steps",)),
    },
)

_LIKE_LOSS = 0.7
"""A patch test stands for a pass in full if it lost at least this much of what the pass did."""
_LIKE_DISTANCE = 0.3  # between the logarithms of two losses
_LEAST_LOSS = 0.02
"""Added to each loss, as errors that belong to no loss would otherwise dominate."""
_COARSEST, _FINEST = 4, 32
"""A loss costs less at a larger bond. The training runs show that only within this range."""
_LEAST_GAIN = 0.1
_TINY = 1e-300


class PatchTest(NamedTuple):
    """What passes on exactly solved patches showed."""

    errors: Matrix
    lost: Matrix  # the share of the weight that each pass lost
    resolution: float  # the size of a value in a random state of the larger patch

    def sensitivity(self, lost: Matrix) -> tuple[Matrix, Matrix]:
        """The error for each unit of the weight lost, mostly by the passes that lost about as much
        as this. And how far, from 0 to 1, they lost enough to tell."""
        distances = np.log(lost[..., None] + _LEAST_LOSS) - np.log(self.lost + _LEAST_LOSS)
        weights = 1 / (_LIKE_DISTANCE**2 + distances**2)
        squares = weights @ (self.errors / (self.lost + _LEAST_LOSS)) ** 2 / weights.sum(axis=-1)
        likeness = np.minimum(self.lost.mean() / (_LIKE_LOSS * lost + _TINY), 1)
        return np.sqrt(squares + self.resolution**2), likeness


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

    @property
    def total(self) -> Matrix:
        return self.truncation + self.loops + self.steps


def errors_of(history: Sequence[Outcome], last: Outcome, setting: Setting) -> Errors:
    parts = MODEL.parts(features(history, last, setting))
    loops = parts.pop("loops") + parts.pop("correlation")
    steps = parts.pop("steps") + parts.pop("unseen steps")
    return Errors(*(setting.ranges * part for part in (sum(parts.values()), loops, steps)))


def features(history: Sequence[Outcome], last: Outcome, setting: Setting) -> Features:
    ranges, patch_test = setting.ranges + _TINY, setting.patch_test
    symptoms = {name: size / ranges for name, size in symptoms_of(last).items()}
    lost = lost_share(last, ranges)
    sensitivity, likeness = patch_test.sensitivity(lost) if patch_test else (0.0, 0.0)
    sensitivity = likeness * sensitivity
    steps, unseen_steps = _step_change(history, last, setting.order, ranges)
    trend = drift = np.zeros_like(lost)
    for lower, higher in _rises(history)[-2:]:
        change = np.abs(
            np.clip(higher.values / ranges, -1, 1) - np.clip(lower.values / ranges, -1, 1)
        )
        before, after, now = (_log_loss(each, ranges) for each in (lower, higher, last))
        gain = np.maximum(before - after, _LEAST_GAIN * after) + _TINY
        trend = np.maximum(trend, np.minimum(change * now, gain) / gain)
        drift = np.maximum(drift, change * np.minimum(_root(last) / (_root(lower) + _TINY), 1))
    return {
        "lost": lost,
        "kept": 1 - lost,
        "sensitivity": sensitivity,
        "untested": 1 - likeness,
        "root": _root(last) / ranges,
        "density_root": symptoms["state_root"] * (not last.is_pure),
        "uncompared": float(not _rises(history)),
        "trend": trend,
        "drift": drift,
        "steps": steps / ranges,
        "unseen_steps": unseen_steps / ranges,
        **{name: symptoms[name] for name in _PLAIN},
        "signal": np.minimum(np.abs(last.values) / ranges, 1),
        "likely_sensitivity": sensitivity + (1 - likeness) / 2,
        "coarseness": _COARSEST / np.clip(last.bond, _COARSEST, _FINEST),
        "forward": 1.0 + (last.meeting == 1),
        "mixed": 2.0 - last.is_pure,
    }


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


def _log_loss(outcome: Outcome, ranges: Matrix) -> Matrix:
    return -np.log1p(-np.minimum(lost_share(outcome, ranges), 1 - 1e-15))


def _rises(history: Sequence[Outcome]) -> list[tuple[Outcome, Outcome]]:
    """Each two passes that differ only by a rise of the bond, by the bond that it reached."""
    ordered = sorted(history, key=lambda outcome: (outcome.level, outcome.bond))
    pairs = [pair for pair in pairwise(ordered) if pair[0].level == pair[1].level]
    return sorted(pairs, key=lambda pair: pair[1].bond)


def step_pair(history: Sequence[Outcome]) -> tuple[Outcome, Outcome] | None:
    """The latest two passes that differ only in their steps."""
    known = {(outcome.bond, outcome.level): outcome for outcome in history}
    keys = [(bond, level) for bond, level in known if (bond, level - 1) in known]
    if not keys:
        return None
    bond, level = max(keys)
    return known[bond, level - 1], known[bond, level]


def _step_change(
    history: Sequence[Outcome], last: Outcome, order: int, ranges: Matrix
) -> tuple[Matrix, Matrix]:
    """The largest up to each time, as at one time it may vanish by chance. And the root of what
    the passes that showed it had lost beyond the last one."""
    pair = step_pair(history)
    if pair is None or not order:
        zeros = np.zeros_like(last.values)
        return zeros + ranges / _RICHARDSON * bool(order), zeros
    coarse, fine = pair
    change = np.maximum.accumulate(np.abs(fine.values - coarse.values), axis=0)
    unseen = np.maximum(_root(fine) - _root(last), 0)
    finer = 2.0 ** (order * (last.level - fine.level))
    return change / finer, unseen / finer
