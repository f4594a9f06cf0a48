"""One job's work: each pub is lowered, solved, and packed as a result."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverTime, PrecisionWarning
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.lowering.inputs.outlines import outline_of
from qiskit_nmc.lowering.noise.aer_fields import NoiseTables
from qiskit_nmc.lowering.noise.devices import with_errors_from_aer
from qiskit_nmc.lowering.noise.layer_noise import unused_warning
from qiskit_nmc.lowering.noise.layers import LearnedLayer
from qiskit_nmc.lowering.parameters.sweep import NeedsBinding, Sweep
from qiskit_nmc.lowering.recent import Recent
from qiskit_nmc.lowering.walk.tape import Tape
from qiskit_nmc.planner import race as planner
from qiskit_nmc.planner import table
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.primitives.job import Job, Notice
from qiskit_nmc.primitives.resume import Position, Records, problem_seed
from qiskit_nmc.primitives.resume.echo_version_1 import EchoByStrings
from qiskit_nmc.primitives.shot_noise import Measurements
from qiskit_nmc.program.problem import Estimate, Problem, split_by
from qiskit_nmc.program.rounding import rounded_up
from qiskit_nmc.runtime.checkpoint_file import CheckpointFile
from qiskit_nmc.runtime.control import Control

_LEAST_SECONDS = 0.05
_READING_SECONDS = 5.0
"""Reading may take this long however short `max_seconds` is, as it has no partial result."""

_TINY_QUBITS, _TINY_SIZE = 6, 1000
"""The size counts the gates and the observables' terms, at every point of every pub."""

_SHOTS_WARNING = (
    "shots selects method='markov' and fixes its number of trajectories, whatever the precision. "
    "It does not emulate the shot noise of measurements, as shot_noise does, and with little noise "
    "the error can be far larger. Remove shots for a value at the precision, or name the method to "
    "silence this."
)


@dataclass
class Execution:
    """`settings` holds the job's seed, from which each problem gets its own."""

    pubs: list[EstimatorPub]
    noise: NoiseTables
    settings: Settings
    seeded: bool
    readout: bool
    max_seconds: float | None
    checkpoint: Path | None
    progress: bool | None
    shown: set[str]  # the warnings on circuits that the estimator has already given
    recent: Recent
    echo: bool = False  # whether the values are operator echoes
    shot_noise: int | None = None  # the measurements of each Pauli term
    run_number: int = 0  # among the estimator's, so that each run draws new shot noise
    edit: Callable[[Tape], None] | None = None  # makes a variant of each unrolled circuit
    _messages: dict[str, Any] = field(default_factory=dict)
    _used_layers: set[LearnedLayer] = field(default_factory=set)
    _records: Records | None = None
    _solved: int = 0
    _has_lowered: bool = False

    def start(self) -> Job:
        return Job(self, self.progress, at_once=self._is_tiny())

    def _is_tiny(self) -> bool:
        """Whether it is sure to take so little that a thread of its own would slow it much."""
        settings = self.settings
        if self.checkpoint or settings.executor or settings.fixes_effort or self.echo:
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
        measurements = [Measurements(pub) for pub in self.pubs if self.shot_noise]
        pubs = [each.pub for each in measurements] or self.pubs
        with CheckpointFile(self.checkpoint) if self.checkpoint else nullcontext() as file:
            estimates = self._estimate_all(pubs, file, control)
        notices = self.notices()
        if short := [index for index, estimate in enumerate(estimates) if not estimate.converged]:
            first, *others = short
            message = (
                f"Pub {first} reached an error of {rounded_up(estimates[first].stds.max())} at "
                f"precision {self.pubs[first].precision:g}. {estimates[first].advice}"
            )
            if others:
                message += f" {len(others)} more did not converge: see their metadata."
            notices.insert(0, Notice(message, PrecisionWarning))
        if shots := self.shot_noise:
            rng = np.random.default_rng([self.settings.seed % 2**128, self.run_number])
            pairs = zip(measurements, estimates, strict=True)
            estimates = [each.draw(estimate, shots, rng) for each, estimate in pairs]
        results = list(map(pub_result, self.pubs, estimates))
        return PrimitiveResult(results, {"version": 2}), notices

    def _estimate_all(
        self, pubs: list[EstimatorPub], file: CheckpointFile | None, control: Control
    ) -> list[Estimate]:
        if file and file.version == 1 and self.echo:
            echo = EchoByStrings(*pubs)
            seconds = self.max_seconds and self.max_seconds / len(echo.pubs)
            plain = replace(self, max_seconds=seconds, echo=False)
            return [echo.combine(plain._estimate_all(echo.pubs, file, control))]
        if file:
            if file.version == 1:
                self.noise = with_errors_from_aer(self.noise)
            self._records = Records(file, pubs, self.noise, self.readout, self.seeded)
        return [
            self.estimate(pub, control.within(self.max_seconds), number)
            for number, pub in enumerate(pubs)
        ]

    def notices(self) -> list[Notice]:
        """The warnings on the circuits that have been lowered, and on the settings."""
        if self._has_lowered and (unused := unused_warning(self.noise.layers, self._used_layers)):
            self._messages.setdefault(unused)
        messages = [*self._messages, *_surprises(self.settings)]
        return [Notice(message, UserWarning, self.shown) for message in messages]

    def lower(self, pub: EstimatorPub, control: Control, sweep: Sweep | None = None) -> Problem:
        """A `sweep` takes the place of the pub's parameter values."""
        method = self.settings.method
        problem = lower_pub(
            pub,
            self.noise,
            readout=self.readout,
            echo=self.echo,
            solve_lone_qubits=method != "markov",
            warn=self._messages.setdefault,
            check=control.unhurried().within(max(control.seconds_left, _READING_SECONDS)).check,
            recent=self.recent if method in ("auto", "pauli") and not sweep else None,
            used_layers=self._used_layers,
            edit=self.edit,
            sweep=sweep,
        )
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
        if self._records:
            settings = replace(self.settings, precision=precision)
            return self._records.solve(at, problem, settings, control, planner.solve)
        seed = problem_seed(self.settings.seed, at.serial)
        return planner.solve(
            problem, replace(self.settings, precision=precision, seed=seed), control
        )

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
        except OverTime:
            advice = "Reading the circuit took all of max_seconds: raise it."
            if not pub.precision:
                raise OverTime(advice) from None
            return _ignorance(pub, method, advice, self.echo)
        if control.seconds_left < seconds / 2:  # reading a huge circuit must not starve the method
            control = control.unhurried().within(seconds / 2)
        return self.solve(problem, pub.precision, control, number, point)

    def _point_by_point(self, pub: EstimatorPub, control: Control, number: int) -> Estimate:
        """For a sweep over a gate that is defined only once its parameters are numbers."""
        sweep = pub.parameter_values.ravel()
        points = np.arange(sweep.size).reshape(pub.parameter_values.shape)
        points = np.broadcast_to(points, pub.shape).ravel()
        observables = _observables(pub)
        parts = []
        for point, cells in enumerate(split_by(points)):
            wanted = ObservablesArray(observables[cells], validate=False)
            single = EstimatorPub(pub.circuit, wanted, sweep[point], pub.precision, validate=False)
            seconds = max(control.seconds_left / (sweep.size - point), _LEAST_SECONDS)
            estimate = self.estimate(single, control.unhurried().within(seconds), number, point)
            parts.append(Part(estimate, cells))
        return merge(parts, pub.size, keeps_history=True)


def _surprises(settings: Settings) -> Iterator[str]:
    """Warnings on settings that do not do what their user is likely to expect."""
    method = table.selected_method(settings)
    if settings.shots is not None and settings.method == "auto":
        yield _SHOTS_WARNING
    if settings.shots is not None and method not in ("markov", "aer"):
        yield f"shots counts trajectories, and has no effect on method={method!r}."
    if settings.cutoff is not None and method != "pauli":
        yield f"cutoff is for method='pauli', and has no effect on method={method!r}."


def _ignorance(pub: EstimatorPub, method: str, advice: str, echo: bool) -> Estimate:
    """What is known without the circuit: no value exceeds the sum of its observable's weights."""
    bounds = np.array([np.abs(observable.coeffs).sum() for observable in _observables(pub)])
    bounds = bounds**2 if echo else bounds
    return Estimate(np.zeros(pub.size), bounds, method, "truncation", False, bounds, advice)


def _observables(pub: EstimatorPub) -> np.ndarray:
    """The observable of each of the pub's values."""
    return np.broadcast_to(pub.observables.sparse_observables_array(), pub.shape).ravel()


def pub_result(pub: EstimatorPub, estimate: Estimate) -> PubResult:
    def shaped(values: Any) -> np.ndarray:
        return np.array(values, dtype=np.float64).reshape(pub.shape)

    metadata = {
        **estimate.details,
        "target_precision": pub.precision,
        "circuit_metadata": pub.circuit.metadata or {},  # jobs may share a copy that has none
        "method": estimate.method,
        "converged": bool(estimate.converged),
        "error_kind": estimate.error_kind,
    }
    if not estimate.converged:
        metadata["advice"] = estimate.advice
    if estimate.error_bound is not None:
        metadata["error_bound"] = shaped(estimate.error_bound)
    data = DataBin(evs=shaped(estimate.values), stds=shaped(estimate.stds), shape=pub.shape)
    return PubResult(data, metadata)
