"""Steady states: each trajectory runs for a burn-in time, and is then averaged over time.

A trajectory's whole average is one sample, and groups of trajectories are independent, so
autocorrelation needs no estimate. The burn-in is the danger: a slow mode shows no drift, and looks
just like a steady state. What it does show is a memory of the initial state. So unless the burn-in
is known exactly, it is doubled until runs from very different states agree.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.special import ndtri

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov.burn_in import exact_burn_in
from qiskit_nmc.engines.markov.estimation import Estimation, estimation_of
from qiskit_nmc.engines.markov.observable_table import ObservableTable
from qiskit_nmc.engines.markov.starts import restarted
from qiskit_nmc.errors import OverTime, Unsupported
from qiskit_nmc.gauge.build import all_classical
from qiskit_nmc.gauge.cache import by_identity
from qiskit_nmc.gauge.chain import Chain, Flow
from qiskit_nmc.program import Matrix, Program, Slot
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

RUNS = 9
"""From the circuit's own state, and from each of `restarted`."""

_WINDOW = 2
"""The time that is averaged over, in burn-in times."""

_MOST_READINGS = 1024
_LEAST_TRIAL_SHOTS = 512
_TRIAL_ERROR = 1 / 25
"""Of one trial's reading, as a share of its observable's range."""

_FALSE_ALARMS = 0.05
_PATIENCE_SECONDS = 60.0
"""The nominal cost beyond which the burn-in stops doubling, if no deadline does that sooner."""


def sample_steady_state(
    chain: Chain, program: Program, problem: Problem, settings: Settings, control: Control
) -> Estimate:
    """`program` is the problem's, with the angles that the chain has."""
    return _SteadyState(chain, problem, settings).estimate(program, control)


class _SteadyState:
    def __init__(self, chain: Chain, problem: Problem, settings: Settings) -> None:
        self._chain, self._problem, self._settings = chain, problem, settings
        self._table = table = ObservableTable(problem.observables, chain.readings, chain.weights)
        sampled = problem.columns[table.scales[problem.columns] > 0]
        self._scales, self._ranges = table.scales[sampled], table.ranges[sampled]
        # The errors that the user asks for, for a variance of 1 a reading.
        shots = settings.shots
        self._errors = (
            shots**-0.5 + 0 * self._scales if shots else settings.precision / self._scales
        )
        self._runs = count()

        flows = {i: stage for i, stage in enumerate(chain.stages) if isinstance(stage, Flow)}
        self._endless = {i: flow for i, flow in flows.items() if flow.time == math.inf}
        self._is_swept = any(isinstance(flow.time, Slot) for flow in flows.values())
        escape = by_identity(lambda matrix: float(-matrix.diagonal().min()))
        totals = [
            sum(escape(link.matrix) for link in flow.links) for flow in self._endless.values()
        ]
        self._event_rate = sum(totals)
        # A reading is worth taking once each qubit has met an event, unless it costs more.
        after = len(chain.stages) - max(self._endless)
        reading = table.factor_counts[problem.columns].sum() / 4 + 4 * after
        self._spacing = max(chain.num_qubits / 2, reading) / (max(totals) or 1.0)

    def estimate(self, program: Program, control: Control) -> Estimate:
        tolerance = float(np.min(self._errors / self._ranges)) / 50
        paulis = self._problem.observables.paulis
        exact = exact_burn_in(program, paulis, tolerance, control.unhurried())
        if not all_classical(self._endless.values()):
            cause = "the noise is below the classical threshold (see critical_noise)"
            if exact == math.inf:
                cause = f"the system never settles, and {cause}"
            raise Unsupported(f"the markov method has no steady state to sample: {cause}")
        if exact == math.inf:
            raise OverTime(
                "the system does not settle within 1e10 times its shortest time scale, so no "
                "trajectory of the markov method would reach its steady state"
            )
        if exact is not None:
            try:
                with self._estimation(self._chain, exact, self._settings, control) as estimation:
                    return _with_burn_in(estimation.run(control), exact)
            except OverTime as error:
                raise OverTime(f"the system settles by the time {exact:.2g}, and {error}") from None
        others = restarted(self._chain, self._problem.observables)
        burn_in, has_forgotten = self._find_burn_in(others, control)
        return self._until_runs_agree(others, burn_in, has_forgotten, control)

    def _estimation(
        self, chain: Chain, burn_in: float, settings: Settings, control: Control
    ) -> AbstractContextManager[Estimation]:
        """A run with random numbers of its own. A sweep over times leaves no room to average."""
        readings = 1 if self._is_swept else math.ceil(_WINDOW * burn_in / self._spacing)
        readings = min(max(readings, 1), _MOST_READINGS)
        stages, times = list(chain.stages), None
        places = [i for i, s in enumerate(stages) if isinstance(s, Flow) and s.time == math.inf]
        for place, flow in zip(places, self._endless.values(), strict=True):
            is_averaged = readings > 1 and place == places[-1]
            stages[place] = flow._replace(time=Slot(0) if is_averaged else burn_in)
        if readings > 1:
            times = burn_in * np.linspace(1, 1 + _WINDOW, readings)

        run = next(self._runs)
        seed = np.random.SeedSequence([settings.seed, run]).generate_state(1, np.uint64)[0]
        saved = (settings.checkpoint or Checkpoint()).within(f"run {run} from {burn_in:.9g}")
        own = replace(settings, seed=int(seed), checkpoint=saved)
        timed = replace(chain, stages=tuple(stages))
        return estimation_of(timed, self._problem, self._table, own, control, times)

    def _repeat(
        self, chain: Chain, burn_in: float, shots: int, settings: Settings, control: Control
    ) -> Estimate:
        with self._estimation(chain, burn_in, settings, control) as estimation:
            return estimation.draw(shots, control)

    def _can_afford(self, burn_in: float, shots: int, control: Control) -> bool:
        """Whether there is time for all the runs, twice over."""
        events = 2 * RUNS * shots * (1 + _WINDOW) * burn_in * self._event_rate
        seconds = events * costs.CLASSICAL_EVENT_SECONDS
        if control.seconds_left == math.inf:
            return seconds < _PATIENCE_SECONDS
        return seconds < control.seconds_left * self._settings.threads

    def _find_burn_in(self, others: list[Chain], control: Control) -> tuple[float, bool]:
        """By small trials. Also says whether they came to agree, before their cost ended them."""
        errors = np.maximum(self._errors, _TRIAL_ERROR * self._ranges)
        shots = max(math.ceil(errors.min() ** -2), _LEAST_TRIAL_SHOTS)
        local = replace(self._settings, executor=None)
        burn_in = self._chain.num_qubits / (self._event_rate or 1.0)
        while True:
            trials: list[Estimate] = []
            for chain in [*others, self._chain]:
                trials.append(self._repeat(chain, burn_in, shots, local, control))
                if _disagreement(trials).any():
                    break
            else:
                break
            if not self._can_afford(2 * burn_in, shots, control):
                return burn_in, False
            burn_in *= 2
        # The memory has fallen from about 1 to what the trials can see. If it goes on falling
        # exponentially, this factor takes it to a small part of the error.
        stds = np.max([trial.stds for trial in trials], axis=0)
        seen = 4 * stds[self._table.scales[self._problem.columns] > 0] / self._scales / self._ranges
        wanted = np.minimum(self._errors / self._ranges, seen / 4) / 20
        factors = np.log(wanted.clip(min=1e-12)) / np.log(seen.clip(1e-12, 0.5))
        return burn_in * float(np.clip(factors.max(), 1.5, 6)), True

    def _until_runs_agree(
        self, others: list[Chain], burn_in: float, has_forgotten: bool, control: Control
    ) -> Estimate:
        """The run from the circuit's state, with what the others disagree by added to its error."""
        settings, precision = self._settings, self._settings.precision
        if not has_forgotten:  # no precision is in reach, so more trajectories are of no use
            loose = _TRIAL_ERROR * float(np.min(self._scales * self._ranges))
            settings = replace(settings, precision=max(precision, loose))
        while True:
            portion = control.within(control.seconds_left / RUNS)
            with self._estimation(self._chain, burn_in, settings, portion) as estimation:
                own = estimation.run(portion)
            runs, shots = [own], own.details["shots"]
            for done, chain in enumerate(others):
                portion = control.within(control.seconds_left / (len(others) - done))
                runs.append(self._repeat(chain, burn_in, shots, settings, portion))
            apart = _disagreement(runs)
            stds = np.hypot(own.stds, apart)
            is_precise = has_forgotten if settings.shots else bool(np.all(stds <= precision))
            events = sum(run.details["events"] for run in runs)
            found = replace(
                _with_burn_in(own, burn_in, events=events),
                stds=stds,
                converged=own.converged and is_precise,
            )
            # At the same precision, a second try would only give a small slow mode another chance
            # to pass unseen.
            finer = 4 if settings.precision == precision else 1
            if is_precise or not (
                own.converged
                and has_forgotten
                and self._can_afford(2 * burn_in, finer * shots, control)
            ):
                break
            settings, burn_in = replace(settings, precision=precision / 2), 2 * burn_in
        if found.converged or (has_forgotten and not apart.any()):
            return found
        spread = np.ptp([run.values for run in runs], axis=0).max()
        return replace(
            found,
            advice=f"The system has not settled by the time {burn_in:.3g}: runs from different "
            f"initial states still differ by {spread:.2g}, which stds allows for. A larger "
            "max_seconds helps if it has a slow mode, but not if a quantity is conserved: then "
            "evolve for a finite time.",
        )


def _with_burn_in(estimate: Estimate, burn_in: float, **details: int) -> Estimate:
    return replace(estimate, details=estimate.details | details | {"settling_time": burn_in})


def _disagreement(runs: Sequence[Estimate]) -> Matrix:
    """By cell: how far the runs' values spread, beyond what chance explains. Mostly 0."""
    values, stds = np.array([run.values for run in runs]), np.array([run.stds for run in runs])
    ends = np.array([values.argmin(axis=0), values.argmax(axis=0)])
    variance = np.sum(np.take_along_axis(stds, ends, axis=0) ** 2, axis=0)
    threshold = ndtri(_FALSE_ALARMS / (RUNS * (RUNS - 1) * values.shape[1]))
    return np.sqrt(np.maximum(np.ptp(values, axis=0) ** 2 - threshold**2 * variance, 0))
