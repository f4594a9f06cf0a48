"""The planner's run: passes at ever larger bonds, and trajectories at the one that suffices."""

import math
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.base import advice
from qiskit_nmc.engines.base.blas import routines
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.simulator import Backend
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.base.trajectories.tally import FIRST_STAGE
from qiskit_nmc.engines.mps import costs
from qiskit_nmc.engines.mps.chain import (
    INEXACT_LOSS,
    Meter,
    OutOfAllowance,
    TooEntangled,
    Truncation,
)
from qiskit_nmc.engines.mps.error_bar import Values, extrapolated_error, last_change, spread_of
from qiskit_nmc.engines.mps.ladder import MEMORY_ADVICE, Ladder, Need, Rung
from qiskit_nmc.engines.mps.ordering import places_of
from qiskit_nmc.engines.mps.passes import Pass, Trajectories, backend_of
from qiskit_nmc.engines.mps.spares import with_new_spares
from qiskit_nmc.engines.mps.state import Layout
from qiskit_nmc.errors import OverMemory, OverTime, Unsupported
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.allocator import keep_freed_pages
from qiskit_nmc.runtime.control import Control

_USELESS_LOSS = 1.0
"""With this much dropped, the bar is about as wide as an observable's range."""

_WASTEFUL_LOSS = 0.2
"""With this much, it is too wide to be worth more trajectories or sweep points at that bond."""

_BIAS_SHARE = 1 / 3
"""Of the precision, for truncation, where trajectories are sampled."""

_STEP_SHARE = 1 / 5
"""Of the precision, for the time steps of evolutions."""

_USUAL_PRECISION = 0.01
"""For the floor and the time steps, if the user has fixed the effort and asks for no precision."""


class MpsRun:
    """`forecast` chooses the next step, and `advance` takes it."""

    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        routines(np.dtype(complex))
        program = problem.program
        if settings.must_be_exact and program.evolutions:
            raise Unsupported(
                "method='mps' takes time steps through an evolution, so it cannot reach precision "
                "0. Ask for a positive precision, or use method='pauli'."
            )
        self._given, self._settings = problem, settings
        self._precision = settings.precision or _USUAL_PRECISION * settings.fixes_effort
        self._record = (settings.checkpoint or Checkpoint()).within("mps")
        self._key = f"passes of {len(problem.points)} cells, {len(program.operations)} operations"
        self._passes = [Pass.restored(each) for each in self._record.load(self._key) or ()]
        self._ladder = Ladder(self._passes, settings, program.num_qubits, self._precision)
        self._layouts: dict[int, Layout] = {}
        self._is_resuming = bool(self._passes)
        self._driver: Trajectories | None = None  # at the last bond, if its trial got through
        self._next_bond = 0  # or 0 if the driver goes on
        self._is_last_resort = False  # whether the next or the last pass is only for a rough value
        self._least_seconds = 0.0  # of the next trial, from one that outran its allowance
        self._best: Estimate | None = None
        self._obstacle = ""  # to a larger bond, as advice

    def parts(self) -> Indices:
        return by_time_series(self._given, group_points(self._given.program))

    @cached_property
    def _problem(self) -> Problem:
        return with_new_spares(self._given)

    @cached_property
    def _sums(self) -> Sums:
        observables = self._given.observables
        return Sums.of(observables, np.arange(len(observables)))

    @property
    def _setup_seconds(self) -> float:
        once = costs.ORDER_SECONDS + costs.OPERATION_SECONDS * len(self._given.program.operations)
        return costs.PASS_SECONDS + once * (not self._layouts)

    def forecast(self, budget: float) -> Forecast | None:
        if self._is_resuming:
            return Forecast(self._setup_seconds)
        if not self._passes:
            guess = costs.first_pass_seconds(self._given.program)
            return self._planned(Rung(self._ladder.doubled(), Forecast(guess)))
        driver, self._next_bond = self._driver, 0
        sampling = driver.forecast(budget) if driver else None
        if driver and not driver.has_first_values:
            rough = float(self._sums.ranges.max()) * min(self._passes[-1].loss, 1)
            return sampling and sampling._replace(error=max(sampling.error, rough, EXACT_ERROR))
        need = self._need(sampling)
        is_enough = driver and (self._is_last_resort or need.bar <= need.goal)
        if not is_enough and not (self._best and self._best.converged):
            if isinstance(rung := self._ladder.next(budget, need), Rung):
                self._obstacle = ""
                return self._planned(rung)
            self._obstacle = rung
            if not (driver or self._best) and self._settings.method == "mps":
                self._is_last_resort = True
                return self._planned(self._ladder.rough(budget, need))
        return sampling and sampling._replace(error=max(sampling.error, need.bar))

    def _planned(self, rung: Rung) -> Forecast:
        self._next_bond, (step, total, error) = rung
        step = self._setup_seconds + max(step, self._least_seconds)
        return Forecast(step, max(total, step), error)

    def _need(self, sampling: Forecast | None) -> Need:
        driver, widest = self._driver, float(self._sums.ranges.max())
        series = len(np.unique(self.parts())) if len(self._given.program.sweep) > 1 else 1
        if not driver:
            return Need(widest, widest, self._precision, series, 0.0)
        is_random = any(tally.count for tally in driver.tallies)
        goal = self._precision * (_BIAS_SHARE if is_random else 1)
        bonds = self._bonds(driver)
        likely = np.minimum(driver.by_cell("bias"), driver.by_cell("bias_bound"))
        error = min(max(likely.max(), extrapolated_error(bonds).max()), widest)
        return Need(
            float(error),
            float(max(error, min(last_change(bonds).max(), widest))),
            EXACT_ERROR if self._settings.max_bond else goal,
            len(driver.tallies) * (1 + FIRST_STAGE * is_random),
            sampling.total if sampling else 0.0,
        )

    def advance(self, control: Control, allowance: float) -> float:
        keep_freed_pages()
        try:
            with one_blas_thread():
                seconds = self._step(control, allowance)
        except OverMemory:
            self._best = self._best and replace(self._best, advice=MEMORY_ADVICE)
            raise
        if (driver := self._driver) and (found := driver.estimate()):
            last = self._passes[-1]
            if driver.has_first_values and not last.first_values:
                last.first_values = self._values(driver)
            self._best = self._better(driver, self._judged(driver, found))
        if self._best and not self._best.converged:
            self._note_shortfall(control.seconds_left * self._settings.threads, seconds)
        if self._record.file:
            self._record.save(self._key, [asdict(each) for each in self._passes])
        return seconds

    def _better(self, driver: Trajectories, found: Estimate) -> Estimate:
        """A smaller bond's estimate stands only while it has more trajectories behind it, and it is
        wrong by at least as much as the larger bond shows."""
        best, last = self._best, self._passes[-1]
        is_finished = not any(tally.is_open for tally in driver.tallies)
        if not best or is_finished or best.details["bond"] == last.widest:
            return found
        if last.first_values and best.error_bound is not None:
            change = np.minimum(self._change(driver), best.error_bound)
            best = replace(best, stds=np.maximum(best.stds, change))
        return min(found, best, key=lambda each: each.stds.max())

    def _note_shortfall(self, budget: float, seconds: float) -> None:
        """Give the best estimate its advice, in case this step turns out to be the last."""
        assert self._best
        ahead, spent = self.forecast(budget), max(seconds, self._passes[-1].seconds)
        needed = ahead.total if ahead else math.inf
        only_samples = self._driver and not (self._obstacle or self._next_bond)
        if only_samples and self._best.advice:  # the driver's own, on the trajectories to come
            return
        self._best = replace(
            self._best,
            advice=self._obstacle or advice.more_time(self._settings, needed, spent),
            details=self._best.details | {"predicted_seconds": needed},
        )

    def _step(self, control: Control, allowance: float) -> float:
        setup = self._setup_seconds
        if self._is_resuming:
            last, self._is_resuming = self._passes[-1], False
            if last.progress == 1:
                truncation = Truncation(last.bond, last.floor)
                self._driver = self._driver_at(truncation, Meter(), last.seconds)
            return setup
        if self._next_bond:
            return setup + self._try(self._next_bond, control, allowance)
        assert self._driver
        seconds = self._driver.advance(control, allowance)
        # It has a new backend if it has turned from the problem's uncut twin to the problem.
        self._driver.backend = self._driver.backend._replace(seconds=self._passes[-1].seconds)
        return seconds

    def _driver_at(self, truncation: Truncation, meter: Meter, seconds: float) -> Trajectories:
        # Sampling leaves room for the error that the change between bonds shows.
        precision = self._settings.precision * math.sqrt(1 - _BIAS_SHARE**2)
        settings = replace(self._settings, precision=precision)

        def backend_for(problem: Problem) -> Backend:
            if id(program := problem.program) not in self._layouts:
                tolerance = 0.0
                if time := sum(map(program.longest, program.evolutions)):
                    scale = 2 * self._sums.ranges.max() * spread_of(self._sums) or 1.0
                    tolerance = _STEP_SHARE * self._precision / scale / time
                self._layouts[id(program)] = Layout(program.derived(places_of), tolerance)
            return backend_of(self._layouts[id(program)], truncation, settings, meter, seconds)

        driver = Trajectories.of(self._problem, settings, backend_for)
        assert isinstance(driver, Trajectories)
        return driver

    def _max_loss(self, bond: int, driver: Trajectories) -> float:
        if self._is_last_resort or bond == self._settings.max_bond:
            return math.inf
        if self._settings.must_be_exact:
            return INEXACT_LOSS
        return _USELESS_LOSS if driver.is_one_state else _WASTEFUL_LOSS

    def _try(self, bond: int, control: Control, allowance: float) -> float:
        """Run one trajectory at a new bond, unless it costs or loses too much."""
        program, truncation, meter = self._given.program, self._ladder.truncation(bond), Meter()
        driver, progress = self._driver_at(truncation, meter, costs.PASS_SECONDS), 1.0
        meter.max_seconds, meter.max_loss = allowance, self._max_loss(bond, driver)
        try:
            if driver.is_one_state and not driver.has_first_values:
                driver.advance(control, allowance)
            else:
                driver.try_one(control)
        except OverTime:
            raise OverTime(
                f"method='mps' did not finish a pass at bond {bond} within max_seconds: raise that."
            ) from None
        except (OutOfAllowance, TooEntangled) as reason:
            time = sum(map(program.longest, program.evolutions))
            done = meter.time / time if time else meter.gates / (len(driver.unravelling.steps) + 1)
            progress = min(max(done, 1e-3), 0.999)
            if isinstance(reason, OutOfAllowance):
                self._least_seconds = meter.seconds * min(max(1 / progress, 2), 8)
                return meter.seconds
        seconds = meter.seconds - meter.setup_seconds + costs.CALL_SECONDS
        has_room = driver.is_one_state and progress == 1 and meter.bond < bond
        self._passes.append(
            Pass(*truncation, seconds, progress, meter.loss, meter.splits, meter.bond, has_room)
        )
        meter.max_seconds = meter.max_loss = math.inf
        driver.backend = driver.backend._replace(seconds=seconds)
        self._least_seconds, self._driver = 0.0, driver if progress == 1 else None
        return meter.seconds

    def _values(self, driver: Trajectories) -> Values:
        return Values(driver.by_cell("values"), driver.by_cell("bias_bound"), self._passes[-1].loss)

    def _bonds(self, driver: Trajectories) -> list[Values]:
        if not self._passes[-1].first_values:
            return [self._values(driver)]
        return [each.first_values for each in self._passes if each.first_values]

    def _change(self, driver: Trajectories) -> Matrix:
        """The error that the change between bonds shows."""
        bonds = self._bonds(driver)
        return np.maximum(extrapolated_error(bonds), last_change(bonds))

    def _judged(self, driver: Trajectories, found: Estimate) -> Estimate:
        settings, last = self._settings, self._passes[-1]
        found = replace(found, details=found.details | {"bond": last.widest})
        if found.error_bound is None:
            return found
        found = driver.with_change(found, self._change(driver))
        if settings.max_bond or settings.shots:  # the effort is the user's, whatever the error
            need = self._need(None)
            is_met = need.bar <= need.goal or self._ladder.is_at_its_top
        else:
            is_met = found.stds.max() <= settings.precision
        is_finished = not any(tally.is_open for tally in driver.tallies)
        return replace(found, converged=bool(is_finished and is_met))

    def estimate(self) -> Estimate | None:
        return self._best
