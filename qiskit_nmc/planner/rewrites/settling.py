"""Lets an engine that knows only finite times find a steady state, by evolving until it settles.

A value that has stopped moving may only be waiting for a slow mode, or for a front to arrive. So
the evolution is also run from two unrelated states. If all three agree, the observable has
forgotten its start. If they do not, it may be conserved: then its drift is extrapolated to the
slowest time scale that the generator's rates suggest.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qiskit_nmc.engines.base.protocol import Engine, Forecast, Prepare, Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import NEVER_SETTLES, OverBudget
from qiskit_nmc.program import Channel, Evolution, Generator, Operation, Slot, Source
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

_SAMPLES = np.array([0.25, 0.31, 0.43, 0.5, 0.59, 0.73, 0.89, 1.0])
"""Of each stage's time. They are uneven, so that no period hides between them."""
_HALF = 3
_STARTS = ((0.28, 0.0, -0.96), (-0.8, 0.6, 0.0))
"""The Bloch vector of every qubit, in the other two states."""
_GROWTH = 2.5
_INNER_SHARE = 0.3


@dataclass
class _Frontier:
    """The first stage that no engine has found too short."""

    stage: int = 0


def with_settling(engines: list[Engine]) -> list[Engine]:
    """The same rows of the table, for one program with an infinite time."""
    frontier = _Frontier()
    return [
        engine
        if engine.takes_infinite_times
        else engine._replace(prepare=partial(SettlingRun, engine.prepare, frontier))
        for engine in engines
    ]


class _TimeScales:
    def __init__(self, generators: list[Generator]) -> None:
        turns, decays = [np.zeros(0)], [np.zeros(0)]
        for generator in generators:
            distinct = {(id(t.hamiltonian), id(t.dissipator)): t for t in generator.local}
            for term in distinct.values():
                turns.append(np.abs(term.hamiltonian).ravel())
                decays.append(np.abs(term.dissipator.diagonal()))
            turns.append(np.array([2 * abs(term.coefficient) for term in generator.wide]))
            decays.append(np.array([2 * term.rate for term in generator.wide]))
        rates, damping = np.concatenate(turns + decays), np.concatenate(decays)
        fastest = float(rates.max(initial=0)) or 1.0
        slowest = float(rates[rates > 1e-14 * fastest].min(initial=fastest))
        width = max(generator.num_qubits for generator in generators)
        self.is_damped = bool(damping.any())
        self.first = 2 / float(damping.max() if self.is_damped else fastest)
        self.crossing = width / slowest
        """By this time every qubit has felt every other."""
        self.longest = 10 * width**2 * fastest / slowest**2
        """That of diffusion, at a rate of second order."""


class SettlingRun:
    """Stages of growing time. A step of this run is one of the engine, from one state."""

    per_observable = False

    def __init__(
        self,
        prepare: Prepare,
        frontier: _Frontier,
        problem: Problem,
        settings: Settings,
        control: Control,
    ) -> None:
        self._prepare, self._frontier, self._problem = prepare, frontier, problem
        self._settings, self._control = settings, control
        evolutions = problem.program.evolutions
        self._scales = _TimeScales([each.generator for each in evolutions if each.is_endless])
        self._norms = problem.scales
        self._stage, self._found = frontier.stage, list[Estimate]()
        self._estimate: Estimate | None = None
        self._run: Run | None = self._start()

    @property
    def _time(self) -> float:
        return self._scales.first * _GROWTH**self._stage

    def _start(self) -> Run:
        problem, settings, variant = self._problem, self._settings, len(self._found)
        program, count = problem.program, len(_SAMPLES)
        operations: list[Operation] = []
        for operation in program.operations:
            if isinstance(operation, Evolution) and operation.is_endless:
                if variant:
                    reset = np.outer([1, *_STARTS[variant - 1]], [1.0, 0, 0, 0])
                    for qubit in operation.qubits:
                        source = Source(-2 - len(operations), "reset", operation.source.position)
                        operations.append(Channel((qubit,), reset, source))
                operation = replace(operation, time=Slot(program.sweep.shape[1]))
            operations.append(operation)
        times = np.tile(self._time * _SAMPLES, len(program.sweep))
        sweep = np.column_stack([np.repeat(program.sweep, count, axis=0), times])
        finite = Problem(
            replace(program, operations=tuple(operations), sweep=sweep),
            problem.observables,
            (count * problem.points[:, None] + np.arange(count)).ravel(),
            np.repeat(problem.columns, count),
            problem.echo,
        )
        checkpoint = settings.checkpoint
        checkpoint = checkpoint and checkpoint.within(f"settling {self._stage}.{variant}")
        inner = replace(
            settings, precision=_INNER_SHARE * settings.precision, checkpoint=checkpoint
        )
        return self._prepare(finite, inner, self._control)

    def parts(self) -> Indices:
        return np.zeros_like(self._problem.points)

    def forecast(self, budget: float) -> Forecast | None:
        while self._run is not None:
            left = 1 + len(_STARTS) - len(self._found)
            if forecast := self._run.forecast(budget / left):
                error = max(forecast.error, self._settings.precision, EXACT_ERROR)
                # Every engine must reach the same time, which is guessed to be two stages on.
                ahead = _GROWTH ** (self._frontier.stage + 2 - self._stage)
                total = (left + ahead * (1 + len(_STARTS))) * forecast.total
                return Forecast(forecast.step, total, error)
            self._finish_run()
        return None

    def advance(self, control: Control, allowance: float) -> float:
        assert self._run is not None
        left = 1 + len(_STARTS) - len(self._found)
        spent = self._run.advance(control.within(control.seconds_left / left), allowance)
        self.forecast(control.seconds_left * self._settings.threads)  # concludes a finished stage
        return spent

    def estimate(self) -> Estimate | None:
        return self._estimate

    def _finish_run(self) -> None:
        assert self._run is not None
        found, self._run = self._run.estimate(), None
        if found is None:
            return
        self._found.append(found)
        if len(self._found) > len(_STARTS):
            self._estimate = self._assessed()
            if self._estimate.converged or not all(each.converged for each in self._found):
                return
            self._frontier.stage = max(self._frontier.stage, self._stage + 1)
            self._stage, self._found = self._frontier.stage, []
        with suppress(OverBudget):
            self._run = self._start()

    def _assessed(self) -> Estimate:
        own, scales, time, settings = self._found[0], self._scales, self._time, self._settings
        shape = len(self._found), -1, len(_SAMPLES)
        values = np.reshape([each.values for each in self._found], shape)
        noises = np.reshape([each.stds for each in self._found], shape).max(axis=2)
        early, late = np.ptp(values[..., : _HALF + 1], axis=2), np.ptp(values[..., _HALF:], axis=2)

        moves = late[0] > 6 * noises[0] + 1e-9 * self._norms
        persists = moves & (late[0] > early[0] / 2) & (late[0] > settings.precision / 5)
        if np.any(persists & (time > scales.longest) if scales.is_damped else moves):
            raise ValueError(NEVER_SETTLES)
        # Sampled values scatter by about three errors. That much is no drift, but may hide some.
        scatter = 3 * noises.max(axis=0) * bool(own.details.get("shots"))
        apart = np.ptp(values[..., _HALF:], axis=0).max(axis=1)
        errors = np.maximum(late[0] - scatter, 0) + 2 * np.maximum(apart - scatter, 0) + scatter / 3
        if time >= scales.crossing:
            errors = np.minimum(errors, (late[0] + noises[0]) * max(scales.longest / time, 2))
        limit, bounds = values[0, :, -1], self._norms + np.abs(values[0, :, -1])
        stds = np.minimum(errors + noises.max(axis=0), bounds)
        details = own.details | {"settling_time": time}
        if np.all(stds <= EXACT_ERROR):
            return Estimate(limit, np.zeros_like(stds), own.method, "exact", True, details=details)
        if self._estimate is not None and self._estimate.stds.max() < stds.max():
            return self._estimate
        converged = stds.max() <= settings.precision
        if settings.fixes_effort:
            converged = np.all(errors <= np.maximum(3 * noises.max(axis=0), settings.precision))
        advice = f"The evolution had not settled by the time {time:.3g}. "
        advice += "Raise max_seconds, or ask for less precision."
        return Estimate(
            limit, stds, own.method, "truncation", bool(converged), bounds, advice, details
        )
