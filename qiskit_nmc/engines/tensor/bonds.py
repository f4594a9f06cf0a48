"""The bond schedule of one route: which pass comes next, its cost, and what it should reach."""

import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.tensor import error_bar
from qiskit_nmc.engines.tensor.error_bar import Errors, PatchTest, Setting
from qiskit_nmc.engines.tensor.network import Accuracy
from qiskit_nmc.engines.tensor.passes import Outcome, Route
from qiskit_nmc.engines.tensor.update import DOUBLE_FLOOR, ROUNDING, SINGLE_FLOOR
from qiskit_nmc.engines.tensor.work import Effort
from qiskit_nmc.program import Matrix

_FIRST_BOND = 4
_MOST_LEVELS = 12
_FLOOR = 0.01
_EXACT_SIZE = 128
"""Larger decompositions take several times as long to be exact as to meet the precision."""
_LARGE_BOND = 32
_LARGEST_BOND = 1 << 14
_STEEP, _SHALLOW = 10, 5
"""If twice the bond would cost the first factor more, the bond rises by less. If four times the
bond would cost less than the second, it may rise by more."""
_LARGE_LOSS = 0.3
_LONG_SECONDS = 1.0
"""For a longer pass the bond rises by only a half, if that should meet the precision."""
_LEAST_RISE, _LAST_RISE = 1.15, 1.35
_MARGIN = 0.85
"""The share of the time or the memory left that a pass may expect to need."""


class Goal(NamedTuple):
    tolerances: Matrix  # the precision, for each scaled observable
    ranges: Matrix
    order: int  # of the product formula, or 0 if nothing depends on the steps
    max_bond: int | None
    max_memory: int
    is_one_string: bool  # and so a patch tests the value itself

    @property
    def is_exactness(self) -> bool:
        return self.max_bond is None and not self.tolerances.any()


class PlannedPass(NamedTuple):
    bond: int
    level: int
    seconds: float  # nominal
    forward_rounds: int | None = None  # of a pass that is known to lose nothing


def _fineness(outcome: Outcome) -> tuple[int, int]:
    return outcome.bond, outcome.level


class BondSchedule:
    def __init__(self, route: Route, goal: Goal) -> None:
        self.route, self.layout, self._goal = route, route.layout, goal
        self.history: list[Outcome] = []
        self.errors: Errors | None = None  # of `best`
        self.patch_test: PatchTest | None = None
        self.patch_tests = 0  # that have been tried
        self.ceiling = math.inf  # the least bond that has failed
        self._truncations: dict[int, float] = {}  # by bond, in units of the tolerance
        self._degree = max(2, *map(len, self.layout.neighbours))

    @property
    def best(self) -> Outcome:
        return max(self.history, key=_fineness)

    @property
    def seconds(self) -> float:
        """The nominal cost of its passes so far."""
        return sum(outcome.seconds for outcome in self.history)

    @property
    def setting(self) -> Setting:
        return Setting(self._goal.ranges, self._goal.order, self.patch_test)

    def add(self, outcome: Outcome) -> None:
        self.history.append(outcome)
        self._assess(self.history)

    def learn(self, patch_test: PatchTest) -> None:
        """Assess all the passes anew, since the forecast compares their errors."""
        self.patch_test = patch_test
        for count in range(len(self.history)):
            self._assess(self.history[: count + 1])

    def _assess(self, history: list[Outcome]) -> None:
        best = max(history, key=_fineness)
        errors = error_bar.errors_of(history, best, self.setting, self._goal.is_one_string)
        self.errors, self._truncations[best.bond] = errors, self.excess(errors.truncation)

    def excess(self, errors: Matrix) -> float:
        """The largest error, in units of its tolerance, or of a tiny one if that is 0."""
        goal = self._goal
        return float((errors / np.maximum(goal.tolerances, 1e-13 * goal.ranges + 1e-300)).max())

    @property
    def is_exact(self) -> bool:
        return self.best.is_lossless and self.layout.is_tree and not self._goal.order

    @property
    def has_converged(self) -> bool:
        if self.errors is None:
            return False
        if self.is_exact or self._goal.is_exactness:
            return self.is_exact
        if self._goal.max_bond is None:
            return self.excess(self.errors.total) <= 1
        return self._is_full and self._step_pass() is None

    @property
    def is_held_back_by_loops(self) -> bool:
        """Whether a larger bond is of little use."""
        if self.errors is None or self.layout.is_tree:
            return False
        loops = self.excess(self.errors.loops)
        return loops > 0.7 and loops > 2 * self.excess(self.errors.truncation)

    def is_held_back_by_the_state(self, budget: float) -> bool:
        """Whether the state goes all the way, and no bond within the budget would do for that."""
        if len(self.history) < 2 or self.best.meeting < 1 or self._is_full:
            return False
        step = self.next_pass(budget)
        return step is None or self.outlook(step, budget)[0] > budget

    @property
    def _is_full(self) -> bool:
        """Whether the bond may not rise, or would not be used."""
        best = self.best
        return best.is_lossless or best.bond == self._goal.max_bond

    def next_pass(self, budget: float) -> PlannedPass | None:
        """The next that fits in so many nominal seconds, after the first."""
        if self.has_converged:
            return None
        chosen = self._step_pass() or self._bond_pass(budget)
        return (
            chosen if chosen and chosen.seconds <= budget and chosen.bond < self.ceiling else None
        )

    def accuracy(self, step: PlannedPass, precision: float) -> Accuracy:
        """For a precision relative to the observables' 2-norms."""
        bond = step.bond
        if step.forward_rounds is not None:
            return Accuracy(bond, ROUNDING, forward_rounds=step.forward_rounds)
        floor = min(_FLOOR * precision**2, SINGLE_FLOOR)
        lower = [outcome for outcome in self.history if outcome.bond < bond]
        if lower:
            before = max(lower, key=lambda outcome: outcome.bond)
            lost = error_bar.lost_share(before, self._goal.ranges).max()
            if before.largest_bond < before.bond or lost < _LARGE_LOSS / 3:
                # The floor falls at large bonds, so that it never keeps the passes from the goal.
                floor *= min(_LARGE_BOND / bond, 1) ** 2
        may_round = floor >= DOUBLE_FLOOR and self._goal.max_bond is None
        return Accuracy(bond, max(floor, ROUNDING), _EXACT_SIZE if may_round else math.inf)

    def first_pass(self) -> PlannedPass:
        bond = self._goal.max_bond or _FIRST_BOND
        if self._goal.max_bond:
            bond = max(bond // 4, 1)
            while bond > 4 * _FIRST_BOND:
                bond //= 2
        return PlannedPass(bond, int(bool(self._goal.order)), 0.0)

    def _step_pass(self) -> PlannedPass | None:
        """A pass that measures the error of the steps, or that halves them."""
        goal, best, errors = self._goal, self.best, self.errors
        assert errors is not None
        if not goal.order:
            return None
        pair = error_bar.step_pair(self.history)
        truncation, steps = self.excess(errors.truncation), self.excess(errors.steps)
        is_settled = self._is_full or (goal.max_bond is None and truncation < 0.7)
        if pair is None and not (is_settled or len(self.history) > 1):
            return None
        wants_finer = steps > max(0.4, 1 - truncation) and steps > truncation
        is_stale = pair is None or ((is_settled or wants_finer) and 2 * pair[1].bond < best.bond)
        if is_stale:
            return PlannedPass(best.bond, best.level - 1, best.seconds / 2)
        if wants_finer and best.level < _MOST_LEVELS and goal.tolerances.any():
            return PlannedPass(best.bond, best.level + 1, 2 * best.seconds)
        return None

    def _bond_pass(self, budget: float) -> PlannedPass | None:
        goal, best = self._goal, self.best
        if self._is_full or (self.is_held_back_by_loops and goal.max_bond is None):
            return None
        if goal.is_exactness and self._seconds_to_exactness() > budget:
            return None
        if goal.max_bond:
            bond = goal.max_bond
            while bond > 4 * best.bond + 3:
                bond //= 2
            return PlannedPass(bond, best.level, min(self._seconds_at(bond), budget))
        bond = 2 * best.bond
        if self._seconds_at(bond) > _STEEP * best.seconds and not goal.is_exactness:
            bond = 3 * best.bond // 2
        elif self._has_lost_much and self._seconds_at(2 * bond) < _SHALLOW * best.seconds:
            bond *= 2
        by_time, modest = self._bond_within(_MARGIN * budget), 3 * best.bond // 2
        if (
            modest <= by_time
            and self._seconds_at(modest) > _LONG_SECONDS
            and self._rise_to_precision()[0] * best.bond < modest
        ):
            bond = modest
        elif by_time < _LAST_RISE * bond:  # no further pass would fit, so this takes all the time
            bond = by_time
        room = (_MARGIN * goal.max_memory / best.peak_bytes) ** (1 / self._degree)
        bond = int(min(bond, best.bond * room, self.ceiling - 1))
        if bond < _LEAST_RISE * best.bond:
            return None
        return PlannedPass(bond, best.level, self._seconds_at(bond))

    def _seconds_at(self, bond: float) -> float:
        """Each part of the cost grows as its own power of the bond, if all the bonds fill up."""
        best, degree = self.best, self._degree
        layers = 2 * degree if best.is_pure and best.meeting < 1 else degree + 1
        powers = Effort(0.2, 2, degree + 0.7, layers - 0.2)
        rise = bond / best.bond
        return sum(part * rise**power for part, power in zip(best.cost, powers, strict=True))

    def _bond_within(self, seconds: float) -> int:
        bonds = range(self.best.bond + 1, _LARGEST_BOND)
        return self.best.bond + bisect(bonds, seconds, key=self._seconds_at)

    def _seconds_to_exactness(self) -> float:
        """A lossless bond grows by a factor with each round, up to that of a general state."""
        best = self.best
        bits = math.log2(2 * best.bond) / max(best.lossless_share, 1e-3) - 1
        bits = min(bits, len(self.layout) // 2 * (1 if best.is_pure else 2), 40)
        # Few bonds come near the largest.
        return self._seconds_at(best.bond * max(2**bits / best.bond, 2) ** 0.7)

    def _rise_to_precision(self) -> tuple[float, float]:
        """The factor on the bond that should meet it, and the power by which the error falls."""
        assert self.errors is not None
        truncation, fixed = self.excess(self.errors.truncation), self.excess(self.errors.loops)
        slope = 1.0
        if len(self._truncations) > 1:
            (low, before), (high, now) = sorted(self._truncations.items())[-2:]
            slope = math.log((before + 1e-30) / (now + 1e-30)) / math.log(high / low)
        slope = min(max(slope, 0.0), 5.0) + 0.5  # Schmidt values fall ever faster
        return min(max(truncation / max(1 - fixed, 0.3), 1) ** (1 / slope), _LARGEST_BOND), slope

    def outlook(self, step: PlannedPass, budget: float) -> tuple[float, float]:
        """The nominal seconds to the precision, and the excess at that point or at the budget."""
        goal, best, errors = self._goal, self.best, self.errors
        assert errors is not None
        if goal.is_exactness:
            return self._seconds_to_exactness(), math.inf
        truncation, fixed = self.excess(errors.truncation), self.excess(errors.loops)
        lossless = self._seconds_to_exactness() if self.layout.is_tree else math.inf
        # Passes that have lost much say nothing of far larger ones.
        is_blind = self._has_lost_much and step.seconds < budget / 16
        if not self._is_full and (is_blind or len(self._truncations) < 2):
            return (lossless, 1.0) if lossless < budget / 4 else (math.inf, math.inf)
        rise, slope = self._rise_to_precision()
        total = step.seconds + (
            self._seconds_at(rise * best.bond) if rise * best.bond > step.bond else 0
        )
        total = min(total, max(lossless, step.seconds))
        if total <= budget:
            return (total, 1.0) if fixed < 1 else (math.inf, fixed)
        reach = max(self._bond_within(_MARGIN * budget), step.bond) / best.bond
        return total, max(fixed + truncation / reach**slope, 1.01)

    @property
    def _has_lost_much(self) -> bool:
        return float(error_bar.lost_share(self.best, self._goal.ranges).max()) > _LARGE_LOSS
