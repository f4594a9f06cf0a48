"""The planner's run: passes at ever larger bonds, and trajectories at the one that suffices."""

import math
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from qiskit_nmc.engines.base.blas import routines
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.labels import by_time_series
from qiskit_nmc.engines.base.protocol import Forecast
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.simulator import Backend
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.base.trajectories.tally import FIRST_STAGE
from qiskit_nmc.engines.mps import costs, ladder
from qiskit_nmc.engines.mps.chain import Meter, OutOfAllowance, TooEntangled, Truncation
from qiskit_nmc.engines.mps.error_bar import Values, error_from_change, spread_of
from qiskit_nmc.engines.mps.ordering import places_of
from qiskit_nmc.engines.mps.passes import Pass, Trajectories, backend_of, state_bytes
from qiskit_nmc.engines.mps.spares import with_new_spares
from qiskit_nmc.engines.mps.state import Layout
from qiskit_nmc.errors import OverMemory, Unsupported
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.allocator import keep_freed_pages
from qiskit_nmc.runtime.control import Control

_USELESS_LOSS = 1.0
"""With this much dropped, the bar is as wide as an observable's range."""

_INEXACT_LOSS = 1e-21

_BIAS_SHARE = 1 / 3
"""Of the precision, for truncation, where trajectories are sampled."""

_STEP_SHARE = 1 / 5
"""Of the precision, for the time steps of evolutions."""

_LONG_SHOT_SHARE = 1 / 30
"""Of the budget, for a pass that is unlikely to get through. Bonds can be exact all at once."""

_USUAL_PRECISION = 0.01
"""For the floor and the time steps, if the user has fixed the effort and asks for no precision."""


class MpsRun:
    per_observable = False

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        routines(np.dtype(complex))
        program = problem.program
        if settings.must_be_exact and program.evolutions:
            raise Unsupported(
                "method='mps' takes time steps through an evolution, so it cannot reach precision "
                "0. Ask for a positive precision, or use method='pauli'."
            )
        self._problem, self._settings = with_new_spares(problem), settings
        self._precision = settings.precision or _USUAL_PRECISION * settings.fixes_effort
        self._record = (settings.checkpoint or Checkpoint()).within("mps")
        self._key = f"passes of {len(problem.points)} cells, {len(program.operations)} operations"
        self._passes = [_restored(each) for each in self._record.load(self._key) or ()]
        self._layouts: dict[int, Layout] = {}
        self._driver: Trajectories | None = None  # at the last bond, if its trial got through
        self._best: Estimate | None = None
        self._next_bond = 0  # 0 while the driver goes on
        self._least_seconds = 0.0  # of the next trial, from one that outran its allowance
        self._obstacle = "Raise max_seconds, or ask for less precision."
        self._is_resuming = bool(self._passes)

    def parts(self) -> Indices:
        return by_time_series(self._problem, group_points(self._problem.program))

    @cached_property
    def _sums(self) -> Sums:
        observables = self._problem.observables
        return Sums.of(observables, np.arange(len(observables)))

    def forecast(self, budget: float) -> Forecast | None:
        if self._is_resuming:
            return Forecast(costs.PASS_SECONDS)
        if not self._passes:
            self._next_bond = self._rung_above(0)
            each = costs.OPERATION_SECONDS * (not self._layouts) + costs.GATE_SECONDS
            step = costs.PASS_SECONDS + each * len(self._problem.program.operations)
            return Forecast(max(step, self._least_seconds))
        driver, self._next_bond = self._driver, 0
        ahead = driver.forecast(budget) if driver else None
        if driver and not driver.has_first_values:
            return ahead and Forecast(ahead.step, ahead.total, max(ahead.error, self._trial_error))
        if self._best and self._best.converged:
            return None
        bias = float(self._bias.max()) if driver else float(self._sums.ranges.max())
        rise = self._rise(budget, bias, ahead)
        return rise or (ahead and ahead._replace(error=max(ahead.error, bias)))

    @property
    def _trial_error(self) -> float:
        return float(self._sums.ranges.max()) * min(self._passes[-1].loss, 1)

    def _rung_above(self, bond: int) -> int:
        """Twice the bond, or the next of those that lead to the user's by doubling."""
        if not (rung := self._settings.max_bond):
            return 2 * bond or ladder.FIRST_BOND
        while (half := rung // 2) > bond and (
            half >= ladder.FIRST_BOND or rung == self._settings.max_bond
        ):
            rung = half
        return rung

    def _rise(self, budget: float, bias: float, sampling: Forecast | None) -> Forecast | None:
        """Choose the next bond, unless a larger one is of no use or out of reach."""
        settings, passes, last = self._settings, self._passes, self._passes[-1]
        is_random = bool(self._driver and self._driver.by_cell("count").any())
        goal = self._precision * (_BIAS_SHARE if is_random else 1)
        is_exact = last.loss < _INEXACT_LOSS and bias <= goal
        if last.bond == settings.max_bond or is_exact or (bias <= goal and not settings.max_bond):
            return None
        series = len(np.unique(self.parts()))
        count = series * (1 + FIRST_STAGE * is_random)
        size = self._problem.program.num_qubits
        largest = ladder.largest_bond(passes, budget / count, size, settings.max_memory)
        bond, decay = self._rung_above(last.bond), ladder.decay_of(passes)
        needed = last.bond * (bias / goal) ** (1 / max(decay, 0.1)) if goal and decay else math.inf
        if settings.max_bond:
            needed = settings.max_bond
        else:
            bond = int(min(bond, largest, max(1.2 * needed, 1.5 * last.bond, 32)))
            bond -= bond % 4
        if state_bytes(size, max(bond, int(ladder.LEAST_RISE * last.bond))) > settings.max_memory:
            self._obstacle = "A larger bond does not fit max_memory. Raise that."
            return None
        if bond < ladder.LEAST_RISE * last.bond:
            return None
        step = max(ladder.seconds_at(bond, passes), self._least_seconds) + costs.PASS_SECONDS
        if last.progress < 1 and not settings.max_bond:
            is_likely = ladder.may_get_through(passes, largest)
            step = max(step * min(1.5 * last.progress, 1), self._least_seconds)
            if not is_likely and step > _LONG_SHOT_SHARE * min(budget, 60):
                self._obstacle = (
                    "The state is too entangled. Use another method."
                )
                return None
        reached = bias * (last.bond / min(largest, needed)) ** decay
        total = ladder.seconds_at(needed, passes) * count if needed <= largest else math.inf
        if sampling:  # the same trajectories cost more at the larger bond
            if (
                sampling.error * math.sqrt(step / last.seconds) > max(bias, goal * 10)
                and not settings.max_bond
            ):
                return None
            total += sampling.total * ladder.seconds_at(min(needed, largest), passes) / last.seconds
        self._next_bond = bond
        return Forecast(step, max(total, step), max(reached, self._precision, 1e-9))

    def advance(self, control: Control, allowance: float) -> float:
        keep_freed_pages()
        with one_blas_thread():
            if self._is_resuming:
                seconds = self._resume()
            elif self._next_bond:
                seconds = self._try(self._next_bond, control, allowance)
            else:
                assert self._driver
                seconds = self._driver.advance(control, allowance)
        driver = self._driver
        if driver and driver.has_first_values and not self._passes[-1].first_values:
            self._passes[-1].first_values = driver.values()
        self._record.save(self._key, [asdict(each) for each in self._passes])
        if driver and (found := self._estimate_of(driver)):
            is_better = not self._best or found.stds.max() <= self._best.stds.max()
            is_known = self._best and self._best.details["bond"] == found.details["bond"]
            if is_better or is_known or not driver.forecast(math.inf):
                self._best = found
        return seconds

    def _resume(self) -> float:
        last, self._is_resuming = self._passes[-1], False
        if last.progress == 1:
            self._driver = self._driver_at(Truncation(last.bond, last.floor), Meter(), last.seconds)
        return costs.PASS_SECONDS

    def _driver_at(self, truncation: Truncation, meter: Meter, seconds: float) -> Trajectories:
        def backend_for(problem: Problem) -> Backend:
            program = problem.program
            if id(program) not in self._layouts:
                time = sum(map(program.longest, program.evolutions)) or 1.0
                scale = 2 * self._sums.ranges.max() * spread_of(self._sums) or 1.0
                tolerance = _STEP_SHARE * self._precision / scale / time
                self._layouts[id(program)] = Layout(program.derived(places_of), tolerance)
            return backend_of(self._layouts[id(program)], truncation, settings, meter, seconds)

        # Sampling leaves room for the error that the change between bonds shows.
        precision = self._settings.precision * math.sqrt(1 - _BIAS_SHARE**2)
        settings = replace(self._settings, precision=precision)
        driver = Trajectories.of(self._problem, settings, backend_for)
        assert isinstance(driver, Trajectories)
        return driver

    def _try(self, bond: int, control: Control, allowance: float) -> float:
        """Run one trajectory at a new bond, unless it costs or loses too much."""
        settings, program = self._settings, self._problem.program
        setup = costs.PASS_SECONDS
        setup += costs.OPERATION_SECONDS * len(program.operations) * (not self._layouts)
        meter = Meter(allowance, _INEXACT_LOSS if settings.must_be_exact else _USELESS_LOSS)
        if settings.max_bond and 2 * bond + 1 >= settings.max_bond:
            meter.max_loss = math.inf
        truncation = Truncation(bond, ladder.floor_after(self._passes, self._precision))
        driver, progress = self._driver_at(truncation, meter, setup), 1.0
        try:
            if driver.is_one_state and not driver.has_first_values:
                driver.advance(control, allowance)
            else:
                driver.try_one(control)
        except (OutOfAllowance, TooEntangled) as reason:
            progress = meter.gates / (len(driver.unravelling.steps) + 1)
            if program.evolutions:
                progress = meter.time / (sum(map(program.longest, program.evolutions)) or 1)
            progress = min(max(progress, 1e-3), 0.999)
            if isinstance(reason, OutOfAllowance):
                self._least_seconds = meter.seconds * min(max(1 / progress, 2), 8)
                return setup + meter.seconds
        except OverMemory:
            self._obstacle = "A larger bond does not fit max_memory. Raise that."
            raise
        seconds = meter.seconds - meter.setup_seconds + costs.CALL_SECONDS
        self._passes.append(
            Pass(*truncation, seconds, progress, meter.loss, meter.splits, meter.bond)
        )
        self._least_seconds, self._driver = 0.0, None
        if progress == 1:
            self._driver = driver
            driver.backend = driver.backend._replace(seconds=seconds)
            meter.max_seconds = meter.max_loss = math.inf
        return setup + meter.seconds

    @property
    def _change(self) -> Matrix:
        """The error that the change between bonds shows."""
        assert self._driver
        found = [each.first_values for each in self._passes if each.first_values]
        return error_from_change(
            found if self._passes[-1].first_values else [self._driver.values()]
        )

    @property
    def _bias(self) -> Matrix:
        assert self._driver
        likely, bounds = self._driver.by_cell("bias"), self._driver.by_cell("bias_bound")
        return np.maximum(np.minimum(likely, bounds), self._change)

    def _estimate_of(self, driver: Trajectories) -> Estimate | None:
        if not (found := driver.estimate()):
            return None
        settings, last = self._settings, self._passes[-1]
        found = replace(
            found, details=found.details | {"bond": last.widest, "dropped_weight": last.loss}
        )
        if found.error_bound is None:
            return found
        widest = driver.by_cell("ranges") + np.abs(driver.by_cell("values"))
        # The error of the time steps is measured, which is no proof.
        bounds = widest if self._problem.program.evolutions else found.error_bound
        stds = np.maximum(found.stds, np.hypot(driver.by_cell("stds"), self._change))
        stds = np.minimum(stds, bounds)
        is_met = stds.max() <= settings.precision or bool(
            settings.shots and self._bias.max() <= self._precision
        )
        if settings.max_bond:
            is_met = last.bond == settings.max_bond
        is_finished = not any(tally.is_open for tally in driver.tallies)
        return replace(found, stds=stds, error_bound=bounds, converged=bool(is_finished and is_met))

    def estimate(self) -> Estimate | None:
        if self._best:
            return replace(self._best, advice=self._best.advice or self._obstacle)
        if not self._passes:
            return None
        sums, columns = self._sums, self._problem.columns
        values, ranges = sums.offsets[columns], sums.ranges[columns]
        return Estimate(values, ranges, "mps", "truncation", False, ranges, self._obstacle)


def _restored(saved: dict) -> Pass:
    arrays = saved["first_values"]
    return Pass(**saved | {"first_values": arrays and Values(*np.array(arrays, dtype=float))})
