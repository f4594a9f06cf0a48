"""Trajectories as a run of the planner. The first step has no faults, and each later one samples.

A batch's seed and size depend on the problem alone, and batches are added up in order. So the
numbers are the same on any threads or executor, and a run goes on from its last batch.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base import advice
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS, Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.simulator import Backend, Share
from qiskit_nmc.engines.base.trajectories.tally import FIRST_STAGE, Tally
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.base.trajectories.work import Series, Work
from qiskit_nmc.errors import OverBudget, OverTime, Unsupported
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, ErrorKind, Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.executors import Runner, Task, local_workers

_BATCH_SECONDS, _LARGEST_BATCH = 2.0, 128
_BATCHES_A_STAGE = 4
"""For the threads. Fewer and larger batches would share more of their work."""

_STATES_A_THREAD = 4
"""With less room, the threads work together on each state."""

_TYPICAL_SPREAD = 0.2
"""Of a Pauli string's value between trajectories, until it has been measured."""

_WIDER_TWIN = 64
"""The most that the gates outside the light cone may multiply a trajectory's cost."""


class _Job(NamedTuple):
    """What all batches have in common."""

    unravelling: Unravelling
    series: list[Series]
    backend: Backend
    share: Share
    seed: int


class _Batch(NamedTuple):
    series: int
    first: int = 0
    size: int = 0  # 0 stands for the trajectories with no fault
    at_least_one: bool = False


def _run_batch(job: _Job, batch: _Batch, control: Control) -> Matrix | OverTime | None:
    series = job.series[batch.series]
    try:
        control.check()
        process = FaultProcess(job.unravelling, series.times)
        simulator = job.backend.simulator(process, series.sums, job.share)
        if batch.size:
            rng = np.random.default_rng([job.seed, batch.series, batch.first])
            faults = [process.draw(rng, batch.at_least_one) for _ in range(batch.size)]
            return Tally.rows(simulator.sample(faults, rng, control), *series.places)
        readings = simulator.faultless(control)
    except OverTime as error:
        return error
    return Tally.rows(readings, *series.places) if readings else None


class TrajectoryRun:
    """`backend` may be replaced between steps, by one with a better measure of its `seconds`."""

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, backend: Backend) -> None:
        self._settings, self._is_over = settings, False
        self._fallback: tuple[Problem, Backend] | None = None
        self._take_up(problem, backend)

    def _take_up(self, problem: Problem, backend: Backend) -> None:
        self.work, self.backend = Work(problem, self._settings, backend), backend
        if self.work.first.fault_chance:
            self._check_sampling()

    @property
    def unravelling(self) -> Unravelling:
        return self.work.unravelling

    @property
    def tallies(self) -> list[Tally]:
        return self.work.tallies

    @classmethod
    def of(
        cls, problem: Problem, settings: Settings, backend_for: Callable[[Problem], Backend]
    ) -> "TrajectoryRun":
        """On the problem's uncut twin if that costs little more, as its outcomes may be certain.

        `backend_for` raises `Unsupported` or `OverBudget` if the engine cannot take a problem.
        """
        backend = backend_for(problem)
        with suppress(Unsupported, OverBudget):
            twin = problem.uncut and backend_for(problem.uncut)
            if problem.uncut and twin and twin.seconds < _WIDER_TWIN * backend.seconds:
                run = cls(problem.uncut, settings, twin)
                run._fallback = problem, backend
                return run
        return cls(problem, settings, backend)

    def _check_sampling(self) -> None:
        if not (self._settings.precision or self._settings.shots):
            raise Unsupported(
                f"method={self.backend.method!r} samples noise and measurements, so it cannot "
                "reach precision 0. Ask for a positive precision, or use method='pauli'."
            )

    def parts(self) -> Indices:
        return by_time_series(self.work.problem, self.work.table)

    def forecast(self, budget: float) -> Forecast | None:
        settings, seconds = self._settings, self.backend.seconds
        waiting = [tally for tally in self.tallies if tally.is_open]
        if self._is_over or not waiting:
            return None
        fresh = sum(not tally.has_begun for tally in waiting)
        step = seconds * (fresh or sum(tally.target - tally.count for tally in waiting))
        total = self._seconds_left
        if total == seconds * fresh:  # an exact run is all or nothing
            return Forecast(step, total, 0.0 if total <= budget else math.inf)
        done = seconds * sum(tally.count for tally in waiting)
        shortfall = max((done + total) / max(done + budget - seconds * fresh, 1e-9), 1)
        step = step if fresh else min(step, budget)  # samples are kept batch by batch
        return Forecast(step, total, (settings.precision or 1e-3) * shortfall**0.5)

    @property
    def _seconds_left(self) -> float:
        waiting = [tally for tally in self.tallies if tally.is_open]
        left = sum((not each.has_begun) + self._wanted(each) - each.count for each in waiting)
        return self.backend.seconds * left

    def _wanted(self, tally: Tally) -> float:
        """About how many trajectories this series needs in all."""
        settings = self._settings
        chance = tally.chance if tally.has_begun else self.work.first.fault_chance
        if not chance or settings.shots:
            return (settings.shots or 0) if chance else 0
        if tally.count:
            return max(tally.wanted(settings.precision), tally.target)
        wanted = settings.precision / chance
        by_spread = _TYPICAL_SPREAD**2 * self.work.largest_norm2 / wanted**2
        return max(FIRST_STAGE, by_spread + 1.5 * tally.ranges.max() / wanted)

    def advance(self, control: Control, allowance: float) -> float:
        settings, tallies, done = self._settings, self.tallies, 0
        batches = [_Batch(n) for n, tally in enumerate(tallies) if not tally.has_begun]
        batches = batches or sorted(self._batches(), key=lambda batch: batch.first)
        with control.progress(self.backend.method) as report, suppress(OverTime):
            for count, (batch, rows) in enumerate(self._outcomes(batches, control), 1):
                tally, done = tallies[batch.series], done + max(batch.size, 1)
                if rows is None and self._fallback:  # the twin's outcomes are random after all
                    (problem, backend), self._fallback = self._fallback, None
                    self._take_up(problem, backend)
                    return done * self.backend.seconds
                if batch.size and rows is not None:
                    tally.add(rows)
                else:
                    if rows is None or self.work.fault_chance(batch.series):
                        self._check_sampling()
                    tally.begin(rows, self.work.fault_chance(batch.series))
                tally.plan(settings.precision, settings.shots)
                self.work.save(batch.series)
                report(count / len(batches))
        self._is_over = done < sum(max(batch.size, 1) for batch in batches)
        if self._is_over and not any(tally.has_values for tally in tallies):
            more = advice.more_time(settings, self._seconds_left, 0.0, is_trend=False)
            raise OverTime(
                f"method={self.backend.method!r} had no time for its first value. {more}"
            )
        return done * self.backend.seconds

    def _batches(self) -> Iterator[_Batch]:
        """A stage is cut by its target alone, so that one that was interrupted is cut as before."""
        largest = int(np.clip(_BATCH_SECONDS / self.backend.seconds, 1, _LARGEST_BATCH))
        for number, tally in enumerate(self.tallies):
            size = min(largest, max(tally.target // (2 * _BATCHES_A_STAGE), FIRST_STAGE // 2))
            for first in range(tally.count, tally.target, size):
                yield _Batch(number, first, min(size, tally.target - first), tally.is_stratified)

    def _outcomes(
        self, batches: list[_Batch], control: Control
    ) -> Iterator[tuple[_Batch, Matrix | None]]:
        """In order. Raises `OverTime` at the first batch that the time did not suffice for."""
        settings, backend = self._settings, self.backend
        states = max(settings.max_memory // backend.state_bytes, 1)
        seconds = backend.seconds * sum(max(batch.size, 1) for batch in batches)
        is_spread = len(batches) > 1 and seconds > TRIFLING_SECONDS
        executor = settings.executor if is_spread else None
        workers = max(min(settings.threads, len(batches), states // _STATES_A_THREAD), 1)
        workers = workers if is_spread else 1
        share = Share(settings.threads // workers, states // workers)
        if (
            executor is not None
            and (share := Share(1, states // local_workers(executor))).states < 1
        ):
            executor, share = None, Share(settings.threads, states)
        job = _Job(self.unravelling, self.work.series, backend, share, settings.seed)

        def checked(found: Matrix | OverTime | None) -> Matrix | None:
            if isinstance(found, OverTime):
                raise found
            return found

        if workers == 1 and executor is None:
            yield from ((batch, checked(_run_batch(job, batch, control))) for batch in batches)
            return
        with Runner(executor, workers, job) as runner:
            tasks = (Task(batch, control.seconds_left) for batch in batches)
            arrived, due = {}, 0
            for number, found in runner.map(_run_batch, tasks, control):
                arrived[number] = found
                while due in arrived:
                    yield batches[due], checked(arrived.pop(due))
                    due += 1

    def estimate(self) -> Estimate | None:
        settings, method, tallies = self._settings, self.backend.method, self.tallies
        if not any(tally.has_values for tally in tallies):
            return None
        values, stds, biases, bounds, widest = np.zeros((5, len(self.work.problem.points)))
        for series, tally in zip(self.work.series, tallies, strict=True):
            cells = series.cells
            values[cells] = series.sums.offsets[series.places[1]] + tally.values
            stds[cells], biases[cells], bounds[cells] = tally.stds, tally.bias, tally.bias_bound
            widest[cells] = tally.ranges + np.abs(tally.values)
        shots, is_finished = sum(t.count for t in tallies), not any(t.is_open for t in tallies)
        kind: ErrorKind = "statistical" if stds.any() else "exact"
        found = Estimate(values, stds, method, kind, is_finished, details={"shots": shots})
        if not is_finished:
            spent = (shots + sum(t.has_begun for t in tallies)) * self.backend.seconds
            more = advice.more_time(settings, self._seconds_left, spent, is_trend=False)
            found = replace(found, advice=more)
        has_all = all(tally.has_values for tally in tallies)  # the others span their range
        if has_all and np.all(bounds <= np.maximum(stds / 10, EXACT_ERROR)):
            return found
        bounds = np.where(stds > 0, widest, np.minimum(bounds, widest))
        errors = np.minimum(stds + biases, bounds)
        is_met = is_finished and (settings.fixes_effort or errors.max() <= settings.precision)
        return replace(
            found, stds=errors, error_kind="truncation", converged=bool(is_met), error_bound=bounds
        )
