"""An estimator's job: each pub is lowered, solved, and packed as a result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray

from qiskit_nmc.errors import OverMemory, OverTime, PrecisionWarning
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.lowering.inputs.outlines import outline_of
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, Sweep
from qiskit_nmc.lowering.walk.steps import Unrolled
from qiskit_nmc.planner import race as planner
from qiskit_nmc.planner import table
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.primitives.base import BaseExecution, keeping_finished
from qiskit_nmc.primitives.job import Notice
from qiskit_nmc.primitives.resume import Position, Records, problem_seed, version_1
from qiskit_nmc.primitives.resume.echo_version_1 import EchoByStrings
from qiskit_nmc.primitives.shot_noise import Measurements
from qiskit_nmc.primitives.submission import READING_TOO_LONG
from qiskit_nmc.program.problem import Estimate, Problem, split_by
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.runtime import memory
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import READING_SECONDS, Control

_AS_WRITTEN = "markov", "aer"
"""The gauge needs each gate beside its own error, and Aer is a check on simplifying too."""

_LEAST_SECONDS = 0.05
"""For one of several problems that share a time limit."""
_SOLVING_SECONDS = 0.5
"""The time that a method gets even if copying and reading have used up `max_seconds`."""

_TINY_QUBITS, _TINY_SIZE = 6, 1000
"""The size counts the gates and the observables' terms, at every point of every pub."""


@dataclass(kw_only=True)
class Execution(BaseExecution):
    """An estimator's job."""

    readout: bool
    echo: bool = False  # whether the values are operator echoes
    shot_noise: int | None = None  # the measurements of each Pauli term
    run_number: int = 0  # among the estimator's, so that each run draws new shot noise
    edit: Callable[[Unrolled], None] | None = None  # makes a variant of each unrolled circuit
    shares_time: bool = False  # whether `max_seconds` is for all the pubs together
    copying_seconds: float = 0.0  # already spent on the pubs, before the job started
    _records: Records | None = None
    _solved: int = 0

    def _is_tiny(self) -> bool:
        settings = self.settings
        if settings.fixes_effort or self.echo:
            return False
        size = 0
        for pub in self.pubs:
            outline = outline_of(pub.circuit)
            if len(outline.names) > _TINY_SIZE or set(outline.kinds.values()) - {"barrier"}:
                return False
            terms = sum(map(len, pub.observables.sparse_observables_array().flat))
            size += (len(outline.names) + terms) * math.prod(pub.parameter_values.shape)
            if size > _TINY_SIZE or len(outline.active_qubits) > _TINY_QUBITS:
                return False
        return settings.method in ("auto", "pauli")

    def __call__(self, control: Control) -> tuple[PrimitiveResult, list[Notice]]:
        estimates: list[Estimate] = []
        with keeping_finished(lambda: list(map(_pub_result, self.pubs, estimates))):
            for estimate in self._estimates(control):
                estimates.append(estimate)
        results = PrimitiveResult(list(map(_pub_result, self.pubs, estimates)), {"version": 2})
        precisions = [pub.precision for pub in self.pubs]
        return results, shortfall("Pub", estimates, precisions) + self.notices()

    def estimates(self, control: Control) -> list[Estimate]:
        """One for each pub, with any shot noise."""
        return list(self._estimates(control))

    def _estimates(self, control: Control) -> Iterator[Estimate]:
        measurements = [Measurements(pub) for pub in self.pubs if self.shot_noise]
        pubs = [each.pub for each in measurements] or self.pubs
        with self._checkpoint_file(control) as file:
            estimates = self._estimate_all(pubs, file, control)
            if shots := self.shot_noise:
                rng = np.random.default_rng([self.settings.seed % 2**128, self.run_number])
                pairs = zip(measurements, estimates, strict=True)
                estimates = (each.draw(estimate, shots, rng) for each, estimate in pairs)
            yield from estimates

    def _estimate_all(
        self, pubs: list[EstimatorPub], file: CheckpointFile | None, control: Control
    ) -> Iterator[Estimate]:
        if file and file.version == 1 and self.echo:
            echo = EchoByStrings(*pubs)
            plain = replace(self, echo=False, shares_time=True)
            return iter([echo.combine(list(plain._estimate_all(echo.pubs, file, control)))])
        if file:
            if file.version == 1:
                self.noise = version_1.with_errors_from_aer(self.noise)
            self._records = Records(file, pubs, self.noise, self.readout, self.seeded)
        seconds = self.max_seconds
        if seconds is not None and pubs:
            copying = self.copying_seconds / (1 if self.shares_time else len(pubs))
            seconds = max(seconds - copying, min(seconds, _SOLVING_SECONDS))
        shares = _shares(control.within(seconds), len(pubs))
        return (
            self._estimate_pub(pub, number, next(shares) if self.shares_time else seconds, control)
            for number, pub in enumerate(pubs)
        )

    def _estimate_pub(
        self, pub: EstimatorPub, number: int, seconds: float | None, control: Control
    ) -> Estimate:
        solved = self._solved

        def attempt(limited: Control) -> Estimate:
            self._solved = solved  # a second attempt has the same seeds
            return self.estimate(pub, limited, number)

        budget = self.settings.max_memory
        return memory.within_budget(budget, seconds, control, attempt, attrgetter("advice"))

    @property
    def _is_version_1(self) -> bool:
        """Whether the checkpoint names each problem by a hash of its unsimplified program."""
        return self._records is not None and self._records.file.version == 1

    def lower(self, pub: EstimatorPub, control: Control, sweep: Sweep | None = None) -> Problem:
        """A `sweep` takes the place of the pub's parameter values."""
        method = table.selected_method(self.settings)
        try:
            problem = lower_pub(
                pub,
                self.noise,
                readout=self.readout,
                echo=self.echo,
                solve_lone_qubits=self.settings.method != "markov",
                warn=self.messages.setdefault,
                check=control.at_least(READING_SECONDS).check,
                recent=self.recent
                if self.settings.method in ("auto", "pauli") and not sweep
                else None,
                used_layers=self._used_layers,
                edit=self.edit,
                simplify=method not in _AS_WRITTEN and not self._is_version_1,
                sweep=sweep,
                max_memory=min(self.settings.max_memory, control.max_memory),
                whole_gates=not self._is_version_1,
            )
        except OverTime:
            raise OverTime(READING_TOO_LONG) from None
        self._has_lowered = True
        return problem

    def solve(
        self,
        problem: Problem,
        precision: float,
        control: Control,
        number: int = 0,
        point: int | None = None,
    ) -> Estimate:
        """`number` and `point` say where the problem stands in a checkpoint."""
        at, self._solved = Position(number, point, self._solved), self._solved + 1
        budget = self.settings.max_memory
        granted = int(min(budget, control.max_memory))
        if granted < budget and _may_fit_whole(problem, granted, budget):
            raise OverMemory("other jobs hold the memory")  # `within_budget` then waits for it
        settings = replace(self.settings, precision=precision, max_memory=granted)
        if self._records:
            return self._records.solve(at, problem, settings, control, planner.solve)
        seed = problem_seed(settings.seed, at.serial)
        return planner.solve(problem, replace(settings, seed=seed), control)

    def estimate(
        self, pub: EstimatorPub, control: Control, number: int = 0, point: int | None = None
    ) -> Estimate:
        method = self.settings.method
        if 0 in pub.shape:
            return Estimate(np.empty(0), np.empty(0), method, "exact", converged=True)
        seconds = control.seconds_left
        try:
            problem = self.lower(pub, control)
        except NeedsBinding:
            if pub.parameter_values.size == 1:
                raise
            return self._point_by_point(pub, control, number)
        control = control.at_least(min(seconds / 2, _SOLVING_SECONDS))
        return self.solve(problem, pub.precision, control, number, point)

    def _point_by_point(self, pub: EstimatorPub, control: Control, number: int) -> Estimate:
        """For a sweep over a gate that is defined only once its parameters are numbers."""
        sweep = pub.parameter_values.ravel()
        points = np.arange(sweep.size).reshape(pub.parameter_values.shape)
        points = np.broadcast_to(points, pub.shape).ravel()
        observables = _observables(pub)
        parts, shares = [], _shares(control, sweep.size)
        for point, cells in enumerate(split_by(points)):
            wanted = ObservablesArray(observables[cells], validate=False)
            single = EstimatorPub(pub.circuit, wanted, sweep[point], pub.precision, validate=False)
            share = control.unhurried().within(next(shares))
            parts.append(Part(self.estimate(single, share, number, point), cells))
        return merge(parts, pub.size, keeps_history=True)


def shortfall(name: str, estimates: list[Estimate], precisions: list[float]) -> list[Notice]:
    """A warning on the first estimate that did not converge, if any. `name` says what each is."""
    short = [index for index, estimate in enumerate(estimates) if not estimate.converged]
    if not short:
        return []
    first, *others = short
    which = f"{name} {first}" if len(estimates) > 1 or name == "Pub" else f"The {name.lower()}"
    message = (
        f"{which} reached an error of {rounded_up(estimates[first].stds.max())} at precision "
        f"{precisions[first]:g}. {estimates[first].advice}"
    )
    if others:
        message += f" {len(others)} more did not converge: see their metadata."
    return [Notice(message, PrecisionWarning)]


def _shares(control: Control, count: int) -> Iterator[float]:
    """The seconds for each of so many problems, which must all have a value."""
    overdue = control.at_least(control.seconds_left + READING_SECONDS)
    for done in range(count):
        if not overdue.seconds_left:
            raise OverTime(f"max_seconds sufficed for {done} of {count} circuits: raise it.")
        yield max(control.seconds_left / (count - done), _LEAST_SECONDS)


def _may_fit_whole(problem: Problem, granted: int, budget: int) -> bool:
    """Whether a few copies of all the amplitudes, or of all the Pauli weights, need more than is
    granted, and one fits the budget. The method would then depend on the other jobs."""
    qubits = min(problem.program.num_qubits, 64)
    return any(granted / 4 < size <= budget for size in (16 * 2**qubits, 8 * 4**qubits))


def _observables(pub: EstimatorPub) -> np.ndarray:
    """The observable of each of the pub's values."""
    return np.broadcast_to(pub.observables.sparse_observables_array(), pub.shape).ravel()


def _pub_result(pub: EstimatorPub, estimate: Estimate) -> PubResult:
    evs, stds = (_shaped(each, pub.shape) for each in (estimate.values, estimate.stds))
    metadata = metadata_of(estimate, pub.shape, pub.precision, pub.circuit)
    return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata)


def metadata_of(
    estimate: Estimate, shape: tuple[int, ...], precision: float, circuit: QuantumCircuit
) -> dict[str, Any]:
    metadata = {
        **estimate.details,
        "target_precision": precision,
        "circuit_metadata": circuit.metadata or {},  # jobs may share a copy that has none
        "method": estimate.method,
        "converged": bool(estimate.converged),
        "error_kind": estimate.error_kind,
    }
    if not estimate.converged:
        metadata["advice"] = estimate.advice
    if estimate.error_bound is not None:
        metadata["error_bound"] = _shaped(estimate.error_bound, shape)
    return metadata


def _shaped(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.array(values, dtype=np.float64).reshape(shape)
