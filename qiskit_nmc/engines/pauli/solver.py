"""Refines a problem's jobs in rounds, so that all have an estimate before any has a fine one."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_nmc._native import ffi
from qiskit_nmc.engines.pauli.courses import group_points
from qiskit_nmc.engines.pauli.exact import WholeVector
from qiskit_nmc.engines.pauli.jobs import EXACT_CONE, EXACT_TRIAL, Job
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import OPERATION_SECONDS, DensePlan, Resources
from qiskit_nmc.engines.pauli.shares import Share, share_out
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.program import Matrix, Observables
from qiskit_nmc.program.problem import EXACT_ERROR, Estimate, Problem, split_by
from qiskit_nmc.runtime.control import Control

_TRIFLING_SECONDS = 0.02
_SPARE_SECONDS = 0.1
_JOB_SECONDS = 5e-4
_SMALL_JOB_SECONDS = 0.05
"""Jobs below this run side by side, and larger ones in turn on all the threads."""

_REFUSAL_SECONDS = 2.0
"""Once precision 0 has failed, the time spent on learning what precision would work."""


_PREPARED: WeakKeyDictionary[Observables, tuple[tuple, PackedCircuit, DensePlan]] = (
    WeakKeyDictionary()
)


def _prepare(problem: Problem) -> tuple[PackedCircuit, DensePlan]:
    """An optimiser's pubs come with the very same operations and observables, time after time."""
    known = _PREPARED.get(problem.observables)
    if known is None or known[0] is not problem.program.operations:
        circuit = PackedCircuit(problem.program)
        known = problem.program.operations, circuit, DensePlan(circuit, problem.observables.paulis)
        _PREPARED[problem.observables] = known
    return known[1:]


def _while_allowed(jobs: list[Job], control: Control) -> Iterator[Job]:
    """Merely planning many jobs can take long."""
    for job in jobs:
        control.check()
        yield job


class Solver:
    """`refine` may stop early, so that a planner can try another method and then come back."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._circuit, plan = _prepare(problem)
        self.courses = group_points(problem.program)
        self.whole = WholeVector(plan, problem, self.courses)
        fits = settings.cutoff is None and self.whole.bytes_needed <= settings.max_memory
        self.whole_seconds = self.whole.seconds if fits else math.inf
        self._exact: Matrix | None = None
        self._must_be_exact = settings.precision == 0 and settings.cutoff is None

    @property
    def is_small(self) -> bool:
        """Whether the result is promised to be exact."""
        return self.whole.plan.shape.cone <= EXACT_CONE

    @property
    def is_plainly_dense(self) -> bool:
        """Whether the whole vector costs less than even setting up sparse passes would."""
        passes = len(self.courses.rows) * min(len(self._problem.observables), self.whole.plan.count)
        each = _JOB_SECONDS + self.whole.plan.shape.operations * OPERATION_SECONDS
        return self.whole_seconds <= _TRIFLING_SECONDS + passes * each

    @cached_property
    def _uses(self) -> list[tuple[np.ndarray, float, list[tuple[Job, float]]]]:
        """For each observable on each course: its cells, its constant, and its jobs' multiples."""
        problem, settings = self._problem, self._settings
        recipes = share_out(self._circuit, problem.observables, np.unique(problem.columns).tolist())
        numbers, stops = self.courses.numbers[problem.points], self.courses.stops[problem.points]
        jobs: dict[tuple[Share, int], Job] = {}
        uses = []
        for cells in split_by(numbers * len(problem.observables) + problem.columns):
            number = numbers[cells[0]]
            constant, multiples = recipes[problem.columns[cells[0]]]
            norms = sum(abs(scale) * share.norm for share, scale in multiples)
            for share, scale in multiples:
                if (share, number) not in jobs:
                    jobs[share, number] = Job(
                        share, self.courses.course(number), settings.max_memory
                    )
                job, wanted = jobs[share, number], stops[cells]
                target = settings.precision * share.norm / norms
                job.targets[wanted] = np.minimum(job.targets[wanted], target)
                job.scale = max(job.scale, abs(scale))
            uses.append((cells, constant, [(jobs[s, number], scale) for s, scale in multiples]))
        for job in jobs.values():
            job.spare_seconds = _SPARE_SECONDS / len(jobs)
            job.hides_conjunction = problem.program.hides_conjunction
            if settings.cutoff is not None:
                job.fix_cutoff(settings.cutoff / job.scale)
        return uses

    @cached_property
    def _jobs(self) -> list[Job]:
        return list(dict.fromkeys(job for *_, multiples in self._uses for job, _ in multiples))

    def refine(self, control: Control, patience: Callable[[], float] = lambda: math.inf) -> None:
        """Stop early rather than spend more nominal seconds than `patience` gives, which is asked
        only if the problem is more than a trifle."""
        settings = self._settings
        with control.watch("pauli") as progress, suppress(OverTime):
            resources = Resources(settings.threads, settings.max_memory, control, progress)
            if self.is_plainly_dense:
                self._run_whole(resources)
            while self._exact is None and (jobs := [job for job in self._jobs if job.is_open]):
                exact = [job.wants_exact for job in _while_allowed(jobs, resources.control)]
                if self._must_be_exact and not all(exact):
                    if patience() < math.inf:
                        return
                    refusing = resources.control.within(_REFUSAL_SECONDS)
                    resources = replace(resources, control=refusing)
                each = min(
                    EXACT_TRIAL * self.whole_seconds, patience() if any(exact) else math.inf
                ) / len(jobs)
                costs = [job.next_seconds(each) for job in _while_allowed(jobs, resources.control)]
                spent = sum(job.spent for job in self._jobs)
                prefers_whole = self.whole_seconds < spent + 2 * sum(costs)
                cost = self.whole_seconds if prefers_whole else spent + sum(costs)
                if cost > _TRIFLING_SECONDS and cost > 1.01 * patience():
                    return
                if prefers_whole:
                    self._run_whole(resources)
                else:
                    self._run_round(jobs, costs, each, resources)

    def _run_whole(self, resources: Resources) -> None:
        control, risk = resources.control, 0.3 if self._settings.precision == 0 else 1.2
        seconds, self.whole_seconds = self.whole_seconds, math.inf
        if seconds < _TRIFLING_SECONDS:
            control = control.unhurried()
        elif risk * seconds / resources.threads > control.seconds_left:
            return
        try:
            hurried = control.within(0.9 * control.seconds_left)
            self._exact = self.whole.run(replace(resources, control=hurried))
        except (OverTime, OverMemory):
            return

    def _run_round(
        self, jobs: list[Job], costs: list[float], patience: float, resources: Resources
    ) -> None:
        control = resources.control
        small = [job for job, cost in zip(jobs, costs, strict=True) if cost < _SMALL_JOB_SECONDS]
        workers = min(resources.threads, len(small), resources.max_memory // 2**26)
        if workers > 1:
            alone = Resources(1, resources.max_memory // workers, control)
            seconds = control.seconds_left * workers / len(jobs)
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(lambda job: job.advance(alone, seconds, patience), small))
        large = [
            pair
            for pair in zip(jobs, costs, strict=True)
            if workers < 2 or pair[1] >= _SMALL_JOB_SECONDS
        ]
        weights = np.minimum([cost for _, cost in large], 1e9)
        own = resources if len(large) == 1 else replace(resources, progress=ffi.NULL)
        for place, (job, _) in enumerate(large):
            resources.progress[0] = weights[:place].sum() / weights.sum()
            job.advance(
                own, control.seconds_left * weights[place] / weights[place:].sum(), patience
            )

    def estimate(self) -> Estimate:
        """The best so far."""
        problem, settings = self._problem, self._settings
        details: dict[str, float]
        if self._exact is not None:
            details = {"dense_qubits": self.whole.plan.shape.width}
            return Estimate(
                self._exact, np.zeros_like(self._exact), "pauli", "exact", True, details=details
            )
        values, stds, bounds = np.zeros((3, len(problem.points)))
        stops = self.courses.stops[problem.points]
        for cells, constant, multiples in self._uses:
            values[cells] = constant
            for job, scale in multiples:
                values[cells] += scale * job.values[stops[cells]]
                stds[cells] += abs(scale) * job.stds[stops[cells]]
                bounds[cells] += abs(scale) * job.bounds[stops[cells]]
        passes = [(job.ladder.rungs[-1], job.scale) for job in self._jobs if job.ladder.rungs]
        details = {"particles": max((rung.particles for rung, _ in passes), default=0)}
        if bounds.max() <= EXACT_ERROR:
            return Estimate(values, np.zeros_like(stds), "pauli", "exact", True, details=details)
        stds[bounds <= EXACT_ERROR] = 0
        if passes:
            details["cutoff"] = max(rung.cutoff * scale for rung, scale in passes)
        converged = stds.max() <= settings.precision * (1 + 1e-9)
        if settings.cutoff is not None:
            converged = not any(job.limit or job.is_open for job in self._jobs)
        advice = "" if converged else self._advice(stds.max())
        if not converged and settings.cutoff is None and settings.precision:
            details["predicted_seconds"] = sum(job.seconds_to_target for job in self._jobs)
        return Estimate(values, stds, "pauli", "truncation", converged, bounds, advice, details)

    def _advice(self, reached: float) -> str:
        worst = max(self._jobs, key=lambda job: (bool(job.limit), job.shortfall))
        limit = worst.limit or "max_seconds"
        if self._settings.cutoff is not None:
            return "The cut-off did not fit max_seconds and max_memory: raise it, or them."
        advice = f"Raise {limit}, or ask for a precision of {reached:.2g} or more."
        if worst.hides_conjunction:
            return (
                "The circuit holds Toffoli logic or a gate with many controls, whose effect can "
                f"hide in the dropped strings, so the error is half of the rigorous bound. {advice}"
            )
        if not worst.ladder.rungs or not self._settings.precision:
            return advice
        last, growth = worst.ladder.rungs[-1], worst.ladder.growth_to_target()
        particles = f"{last.particles * growth:.0e}" if growth < 1e12 else "far too many"
        return (
            f"The last pass held {last.particles} strings, and by its trend the precision needs "
            f"{particles}. {advice}"
        )

    def finish(self, control: Control) -> Estimate:
        self.refine(control)
        estimate = self.estimate()
        if self._must_be_exact and not estimate.converged:
            shape = self.whole.plan.shape
            raise ValueError(
                f"precision 0 cannot be met: the light cone has {shape.cone} qubits, "
                f"{shape.width} of them in play at once, and its strings outgrow max_seconds or "
                f"max_memory. A precision of {1.05 * estimate.stds.max():.2g} can be met, and a "
                "finer one with more time. Light cones of up to 14 qubits are exact, given the "
                "time and 2.2 GB (6.5 GB under an evolution)"
            )
        return estimate
