"""Measures one value ever more finely. Each step works on the largest part of its error."""

import math
from typing import NamedTuple

from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.planner.checks.correction import Correction, Measured
from qiskit_nmc.planner.checks.time_steps import ORDER, in_steps, least_operations, setup_seconds
from qiskit_nmc.planner.evidence import COVERED
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_FIRST_SECONDS, _OPERATION_SECONDS = 3e-3, 8e-6
"""A first step takes about this long, and so much more for each operation."""

_FINEST = 1e-4
"""Of an observable's range. The state drops light directions at any bond, and multiplies in single
precision. No change between bonds shows that."""

_LAST_RATIOS = 2.75, 2.5, 2.25, 2.0, 1.75, 1.5
"""A bond doubles, but for the last rise of a large one: that is the first of these that fits."""
_LARGE_BOND = 32
_STEEPEST_COST, _MARGIN = 2.6, 1.1
"""The cost grows with at most this power of the bond, and may pass its forecast by this factor."""

_STRING_BYTES, _LETTER_BYTES = 400, 24
"""That a sample and its reader hold for each string, and for each of its qubits."""


def first_seconds(operations: float) -> float:
    """Nominal, of a measurement's first step."""
    return _FIRST_SECONDS + _OPERATION_SECONDS * operations


class _Effort(NamedTuple):
    strings: int = 500  # in the sample
    bonds: tuple[int, int] = 0, 4  # the one to compare with, and the state's
    trajectories: int = 0  # with faults
    halvings: int = 1  # of an evolution's time steps


class Measurement:
    """Of one cell. `found` is the latest result, and `seconds` are the nominal ones so far."""

    def __init__(self, problem: Problem, cell: int, max_memory: int, control: Control) -> None:
        self._problem, self._cell = problem, cell
        self._max_memory, self._control = max_memory, control
        self._effort = _Effort()
        self._corrections: dict[tuple[int, int], Correction] = {}  # by strings and halvings
        self._too_few_seconds = 0.0  # for the next step, which was given up after so many
        self.found: Measured | None = None
        self.seconds = 0.0

    def hoped(self, seconds: float) -> float:
        """About the least error that so many more nominal seconds could reach."""
        if not self.found:
            return 0.0
        gain = math.sqrt(1 + seconds / self._repeat_seconds)
        # The change is the smaller bond's error, which the next step may leave behind. The first
        # trajectories replace a guess, and so gain more than later ones.
        noise = self.found.noise / (1 if self._effort.trajectories else gain)
        return self.found._replace(change=0.0, noise=noise).std / gain

    def advance(self, seconds: float, most_seconds: float) -> bool:
        """Take a step, if one should fit `seconds`. It is given up after `most_seconds`. Both are
        nominal. Returns whether a step was tried."""
        fitting = [step for step in self._next_steps(seconds) if step[1] <= seconds]
        if not fitting or seconds <= 2 * self._too_few_seconds:
            return False
        effort, cost = fitting[0]
        # A first state that loses more leaves no hope of an error within the observable's range.
        most_loss = math.inf if self.found else COVERED * math.sqrt(seconds / cost)
        try:
            self.found, self._effort = self._measure(effort, most_seconds, most_loss), effort
            self._too_few_seconds = 0.0
        except OverTime:
            self._too_few_seconds = most_seconds
        except (OverMemory, Unsupported):
            self._too_few_seconds = math.inf
        keys = self._keys(self._effort) if self.found else []
        self._corrections = {key: self._corrections[key] for key in keys}
        return True

    def _next_steps(self, seconds: float) -> list[tuple[_Effort, float]]:
        """The choices, each with its nominal seconds, and the best first."""
        program, effort, found = self._problem.program, self._effort, self.found
        if not found:
            operations = least_operations(program, self._problem.points[self._cell])
            operations *= 3 if program.evolutions else 1  # at two lengths of step
            return [(effort, first_seconds(operations) + 2 * setup_seconds(program))]
        bias, again = math.hypot(found.loss, found.change), self._repeat_seconds
        largest = max(bias, found.sampling, found.noise, found.steps)
        if largest <= found.rounding:
            return []
        if largest == found.noise:
            count = max(2 * effort.trajectories, 2)
            cost = again * (count - effort.trajectories) / (1 + effort.trajectories)
            return [(effort._replace(trajectories=count), cost)]
        if largest == found.sampling:
            held = 4 * effort.strings * (_STRING_BYTES + _LETTER_BYTES * program.num_qubits)
            steps = [(effort._replace(strings=4 * effort.strings), 3 * again)]
            return steps if 2 * held < self._max_memory else []
        if largest == found.steps:
            return [(effort._replace(halvings=effort.halvings + 1), 2 * again)]
        return self._larger_bonds(seconds)

    def _larger_bonds(self, seconds: float) -> list[tuple[_Effort, float]]:
        bond = self._effort.bonds[1]
        # Small bonds cost little more than the interpreter does.
        now, power = self._seconds_at(bond), min(math.log2(1 + bond / 6), _STEEPEST_COST)
        is_last = now * (2**power + (2 * _LAST_RATIOS[-1]) ** power) > seconds
        return [
            (self._effort._replace(bonds=(bond, int(ratio * bond))), _MARGIN * now * ratio**power)
            for ratio in (_LAST_RATIOS if is_last and bond >= _LARGE_BOND else (2.0,))
        ]

    @property
    def _repeat_seconds(self) -> float:
        """What it would take to read the latest result again."""
        return sum(map(self._seconds_at, self._effort.bonds))

    def _seconds_at(self, bond: int) -> float:
        once = sum(each.trajectory_seconds(bond) for each in self._corrections.values())
        return once * (1 + self._effort.trajectories)

    def _keys(self, effort: _Effort) -> list[tuple[int, int]]:
        """An evolution is also taken in steps of twice the length."""
        count = 2 if self._problem.program.evolutions else 1
        return [(effort.strings, effort.halvings - fewer) for fewer in range(count)]

    def _measure(self, effort: _Effort, seconds: float, most_loss: float) -> Measured:
        end, results = self.seconds + seconds, []
        for key in self._keys(effort):
            if is_new := key not in self._corrections:
                self._corrections[key] = self._correction(key[1], end - self.seconds)
            correction = self._corrections[key]
            before = 0.0 if is_new else correction.seconds
            try:
                results.append(correction.measure(*effort[:3], end - self.seconds, most_loss))
            finally:
                self.seconds += correction.seconds - before
        return results[0]._replace(
            steps=abs(results[0].value - results[-1].value) / ORDER,
            rounding=_FINEST * float(self._problem.scales[self._cell]),
        )

    def _correction(self, halvings: int, seconds: float) -> Correction:
        problem, cell = self._problem, self._cell
        if problem.program.evolutions:
            self.seconds += setup_seconds(problem.program)
            problem, cell = in_steps(problem, cell, halvings, seconds / _OPERATION_SECONDS), 0
        return Correction(problem, cell, self._max_memory, self._control)
