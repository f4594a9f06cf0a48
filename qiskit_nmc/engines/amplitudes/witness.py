"""A second opinion on a truncated Pauli estimate.

That estimate's error rests on a sample of the dropped strings, so it holds for typical inputs. A
gate with many controls acts on one input in 2^k, and no sample sees it. But a state that triggers
it has few amplitudes, and can be followed forward. A generic circuit outgrows them within its
first gates, so the check costs it little.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.amplitudes.simulator import Simulator, fitting_capacity
from qiskit_nmc.engines.jumps.sampler import FIRST_STAGE, Sampler, Sums
from qiskit_nmc.engines.jumps.unravel import Site, Unravelling
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.errors import OverTime
from qiskit_nmc.program import Evolution
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem, split_by
from qiskit_nmc.runtime.control import Control

_FIRST_CAPACITY, _SECOND_CAPACITY = 128, 1024
_FIRST_OPERATIONS, _PREFIX_GROWTH = 128, 4
_UNRAVEL_SECONDS = 3e-5

_GROSS = 0.1
"""Of an observable's range. A smaller doubt is not worth a larger state."""

_CURABLE = 0.25
"""Of an observable's range. A bias up to this may vanish in the engine's larger state."""

_ADVICE = (
    "The circuit acts on its input unlike on most, as a gate with many controls does: following "
    "the state forward contradicts the truncated Pauli value. "
)


class _Effort(NamedTuple):
    trajectories: int
    seconds_an_operation: float  # nominal


_ROUTINE, _IN_DOUBT = _Effort(64, 1e-4), _Effort(1024, 2e-3)


class _Hearing(NamedTuple):
    """The trajectories of one sweep point."""

    sampler: Sampler
    simulator: Simulator
    operations: int
    usual_loss: float  # of a trajectory with no fault

    @property
    def seconds_each(self) -> float:
        return self.simulator.seconds / self.simulator.trajectories

    def double(self, effort: _Effort, control: Control) -> bool:
        """Double the trajectories, if the effort and the time allow. Returns whether they grew."""
        sampler, count = self.sampler, self.sampler.count
        size = count or FIRST_STAGE
        allowed = effort.seconds_an_operation * max(self.operations, _FIRST_OPERATIONS)
        affordable = (count + size) * self.seconds_each <= allowed
        if sampler.is_random and count < effort.trajectories and affordable:
            with suppress(OverTime):
                for _ in range(size // FIRST_STAGE):
                    sampler.sample(FIRST_STAGE, control)
        return sampler.count > count


class Witness:
    """Its seed is fixed, so that the Pauli method's numbers do not depend on the user's."""

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._problem, self._settings, self._control = problem, settings, control
        self._splits: dict[int, Site] = {}

    @cached_property
    def _groups(self) -> list[Indices]:
        operations = self._problem.program.operations
        evolves = any(isinstance(operation, Evolution) for operation in operations)
        return [] if evolves else split_by(self._problem.points)

    @cached_property
    def _first(self) -> _Hearing | None:
        """Only one point's hearing is kept, as each is as large as the program."""
        control = self._control.within(self._control.seconds_left / 2)
        return self._hear(self._groups[0], _FIRST_CAPACITY, control) if self._groups else None

    def prepare(self) -> bool:
        """Follow the first point now. Returns whether its state stays small."""
        return self._first is not None

    def sees_all(self) -> bool:
        """Whether it follows every point closely enough to notice a conjunction."""
        hearings = map(self._hearing, range(max(len(self._groups), 1)))
        return all(each is not None and 2 * each.usual_loss <= _CURABLE for each in hearings)

    def _hearing(self, number: int) -> _Hearing | None:
        if not number:
            return self._first
        return self._hear(self._groups[number], _FIRST_CAPACITY, self._control)

    def predict_seconds(self, at_any_bias: bool) -> float:
        """What the engine would take to reach the precision, judging by the first point."""
        if self._first is None:
            return math.inf
        sampler, precision = self._first.sampler, self._settings.precision
        trajectories, tolerable = 1.0, np.maximum(precision, EXACT_ERROR)
        if sampler.is_random:
            if not precision or not sampler.count:
                return math.inf
            trajectories = sampler.count * max(sampler.stds.max() / precision, 1) ** 2
            tolerable = np.maximum(precision, _CURABLE * sampler.sums.ranges)
        if not at_any_bias and np.any(sampler.bias > tolerable):
            return math.inf
        setting_up = _UNRAVEL_SECONDS * self._first.operations
        return len(self._groups) * (setting_up + trajectories * self._first.seconds_each)

    def audit(self, estimate: Estimate) -> Estimate:
        """The estimate, with wider errors at each point where the two disagree. Under `auto`, the
        witness's own values take the place of those that they beat."""
        if estimate.error_bound is None:
            return estimate
        unproven = estimate.error_bound > 3 * estimate.stds + EXACT_ERROR
        for number, cells in enumerate(self._groups if unproven.any() else []):
            if unproven[cells].any() and (sampler := self._refute(number, estimate)):
                estimate = self._amend(estimate, cells, sampler)
        return estimate

    def _amend(self, estimate: Estimate, cells: Indices, sampler: Sampler) -> Estimate:
        assert estimate.error_bound is not None
        values, stds, bounds = estimate.values.copy(), estimate.stds.copy(), estimate.error_bound
        errors = sampler.bias + sampler.stds
        distance = np.abs(sampler.values - values[cells])
        stds[cells] = np.maximum(stds[cells], np.minimum(distance + errors, bounds[cells]))
        method, advice = estimate.method, _ADVICE + "Use method='auto', with no cutoff."
        if self._settings.may_choose:
            advice = _ADVICE + "Ask for less precision."
            if (better := errors < stds[cells]).any():
                method, bounds = "amplitudes", bounds.copy()
                values[cells[better]], stds[cells[better]] = sampler.values[better], errors[better]
                bounds[cells[better]] += distance[better]
        details = estimate.details | {"predicted_seconds": math.inf}
        return Estimate(values, stds, method, "truncation", False, bounds, advice, details)

    def _refute(self, number: int, estimate: Estimate) -> Sampler | None:
        """Samples on while a disagreement may be chance, and enlarges the state once if it may be
        its truncation. Returns the evidence, if the disagreement is neither."""
        cells, control, may_enlarge = self._groups[number], self._control, True
        hearing = self._hearing(number)
        while hearing is not None:
            sampler = hearing.sampler
            ranges, stds, bias = sampler.sums.ranges, sampler.stds, sampler.bias
            allowed = 3 * estimate.stds[cells] + EXACT_ERROR * (1 + ranges)
            gap = np.abs(sampler.values - estimate.values[cells]) - allowed
            if np.any(gap > bias + 4 * stds):
                return sampler
            if np.any(gap > bias + stds) and hearing.double(_IN_DOUBT, control):
                continue
            if not (may_enlarge and np.any(np.minimum(gap - stds, bias) > _GROSS * ranges)):
                break
            hearing, may_enlarge = self._hear(cells, _SECOND_CAPACITY, control), False
        return None

    def _hear(self, cells: Indices, capacity: int, control: Control) -> _Hearing | None:
        """None if the time ends first, or if the state outgrows the capacity."""
        program, point = self._problem.program, int(self._problem.points[cells[0]])
        capacity = fitting_capacity(capacity, program.num_qubits, self._settings.max_memory)
        sums, operations = Sums.of(self._problem, cells), program.operations
        lengths = [len(operations)]
        while lengths[-1] > _PREFIX_GROWTH * _FIRST_OPERATIONS:
            lengths.append(lengths[-1] // _PREFIX_GROWTH)
        try:
            for length in reversed(lengths):  # most states outgrow it on a short prefix
                control.check()
                prefix = replace(program, operations=operations[:length]).at(point)
                simulator = Simulator(program.num_qubits, sums, capacity)
                sampler = Sampler(Unravelling(prefix, self._splits), sums, simulator, [0], 1)
                if (loss := sampler.read_usual(control).losses[0, 1]) == 1:
                    return None
        except OverTime:
            return None
        hearing = _Hearing(sampler, simulator, len(operations), loss)
        while hearing.double(_ROUTINE, control):
            pass
        return hearing
