"""A gradient from plain values: by the shift rule where that holds, and else by differences."""

from collections import Counter
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.planner.rewrites.differences import POINTS
from qiskit_nmc.planner.rewrites.shifts import by_shifts
from qiskit_nmc.program import Matrix, Program, Rotation, Slot
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

WIDEST_RADIUS = 0.5
"""Of the first window of finite differences, in the parameter's own units."""

DIFFERENCE_RUNS = 4 * POINTS
"""About what one parameter's differences cost, in runs at the precision of a shift."""

_MOST_SHIFTED_SLOTS = 12
"""If a parameter turns more rotations, and need not be exact, differences take fewer runs."""

_UNKNOWN_SECONDS, _LEAST_SECONDS = 0.1, 2e-4
"""What a value is taken to cost before the first one is known, and at least."""


class Neighbourhood(Protocol):
    """The values around the point where a gradient is wanted."""

    @property
    def is_measured(self) -> bool:
        """Whether they carry shot noise, which no backward pass would."""

    def at_slots(self, rows: Matrix, precision: float, control: Control) -> Estimate:
        """At these rows of the program's sweep."""

    def slope(self, place: int, radius: float, control: Control) -> Estimate:
        """By finite differences in one of the parameters, with a first window of this radius."""


class GradientByValues:
    """A run at one point. Its first step finds the value, which tells what the others cost."""

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, nearby: Neighbourhood) -> None:
        self._problem, self._precision, self.nearby = problem, settings.precision, nearby
        self._jacobian = jacobian = problem.jacobians[0]
        counts = (jacobian != 0).sum(axis=0)
        self._is_shifted = abs(jacobian[problem.program.derived(_unshiftable)]).sum(axis=0) == 0
        if settings.precision and not nearby.is_measured:
            self._is_shifted &= counts <= _MOST_SHIFTED_SLOTS
        self._shifts = 1 + 2 * int(counts[self._is_shifted].sum())
        self.runs = self._shifts + DIFFERENCE_RUNS * int(np.count_nonzero(~self._is_shifted))
        self.value: Estimate | None = None
        self._estimate: Estimate | None = None

    def parts(self) -> Indices:
        return self._problem.points

    def forecast(self, budget: float) -> Forecast | None:
        if self._estimate or self.value is None:
            return None if self._estimate else Forecast(_UNKNOWN_SECONDS)
        total = self.runs * max(self.value.seconds, _LEAST_SECONDS)
        if total > budget:  # the values will be rougher, by an unknown amount
            return Forecast(budget)
        return Forecast(total, total, self._precision * (self.value.error_kind != "exact"))

    def advance(self, control: Control, allowance: float) -> float:
        sweep, jacobian, nearby = self._problem.program.sweep, self._jacobian, self.nearby
        if self.value is None:
            share = control.within(control.seconds_left / 4)
            self.value = nearby.at_slots(sweep, self._precision, share)
            return self.value.seconds
        count, shifted = jacobian.shape[1], csr_array(jacobian.multiply(self._is_shifted))
        share = control.within(control.seconds_left * self._shifts / self.runs)
        parts = [Part(self.value, np.zeros(1, np.int64))]
        for each in by_shifts(nearby.at_slots, sweep[0], shifted, self._precision, share):
            parts.append(Part(each, 1 + np.arange(count)))
        radii = WIDEST_RADIUS / np.sqrt(np.maximum(jacobian.power(2).sum(axis=0) / 4, 1))
        self._estimate = with_differences(parts, nearby, ~self._is_shifted * radii, control)
        return self._estimate.seconds

    def estimate(self) -> Estimate | None:
        return self._estimate


def with_differences(
    parts: list[Part], nearby: Neighbourhood, radii: Matrix, control: Control
) -> Estimate:
    """The value and the derivatives in `parts`, and those by the parameters that have a radius."""
    places = np.flatnonzero(radii).tolist()
    for done, place in enumerate(places):
        share = control.within(control.seconds_left / (len(places) - done))
        parts = [*parts, Part(nearby.slope(place, radii[place], share), np.array([1 + place]))]
    details = {"differentiation": "differences" if places else "shifts"}
    return replace(merge(parts, 1 + len(radii)), details=details)


def _unshiftable(program: Program) -> list[int]:
    """The columns that are not the angle of just one rotation."""
    angles = Counter(each.angle for each in program.operations if isinstance(each, Rotation))
    others = [each.time for each in program.evolutions]
    others += [angle for angle, uses in angles.items() if uses > 1]
    return [each.column for each in others if isinstance(each, Slot)]
