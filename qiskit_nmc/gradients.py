"""Gradients for qiskit-algorithms and qiskit-machine-learning. Neither needs to be installed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_nmc.primitives.arguments import non_negative
from qiskit_nmc.primitives.differentiation import Differentiation
from qiskit_nmc.primitives.estimator import NMCEstimator, prepare
from qiskit_nmc.primitives.gradient import notices, places_of, pub_for, row_of
from qiskit_nmc.primitives.job import Job, Notice
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.runtime.control import Control

__all__ = ["NMCEstimatorGradient"]

try:
    from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult
except ImportError:
    if not TYPE_CHECKING:

        class BaseEstimatorGradient:
            """What qiskit-machine-learning needs of the class of qiskit-algorithms."""

            def __init__(self, estimator: NMCEstimator, precision: float | None) -> None:
                self._estimator, self.precision = estimator, precision

        @dataclass(frozen=True)
        class EstimatorGradientResult:
            """The fields of the class of qiskit-algorithms."""

            gradients: list[np.ndarray]
            metadata: list[dict[str, Any]]
            precision: float | Sequence[float]


class NMCEstimatorGradient(BaseEstimatorGradient):
    """The `gradient=` of `VQE` or `EstimatorQNN`: all of a value's derivatives at once.

    It is a `BaseEstimatorGradient` of qiskit-algorithms, if that is installed. It never rewrites a
    circuit, so each gate keeps its own noise.

    Args:
        estimator: An `NMCEstimator`, whose noise and settings it takes at each `run`.
        precision: The largest error wanted on each derivative. By default, the estimator's.

    Raises:
        TypeError: `estimator` is no `NMCEstimator`.
        ValueError: `precision` is negative.

    Example:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> from qiskit_nmc import NMCEstimator
        >>> from qiskit_nmc.gradients import NMCEstimatorGradient
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(Parameter("x"), 0)
        >>> gradient = NMCEstimatorGradient(NMCEstimator())
        >>> print(gradient.run([circuit], ["Z"], [[1.0]]).result().gradients[0].round(4))
        [-0.8415]
    """

    def __init__(self, estimator: NMCEstimator, precision: float | None = None) -> None:
        if not isinstance(estimator, NMCEstimator):
            raise TypeError(f"estimator must be an NMCEstimator, not {type(estimator).__name__}")
        super().__init__(
            estimator, None if precision is None else non_negative("precision", precision)
        )

    def run(
        self,
        circuits: Sequence[QuantumCircuit] | QuantumCircuit,
        observables: Any,
        parameter_values: Any,
        parameters: Sequence[Sequence[Parameter] | None] | None = None,
        *,
        precision: float | Sequence[float] | None = None,
    ) -> Job:
        """Start a job on copies of the circuits and the noise, and return at once.

        Args:
            circuits: A circuit for each gradient. Gradients share their work if they have the very
                same circuit and observable, and then also one `max_seconds`.
            observables: One for each circuit.
            parameter_values: For each circuit, a value for each of its parameters.
            parameters: For each circuit, those to differentiate by, or None for all.
            precision: One for all circuits, or one for each.

        Returns:
            A job, whose `result()` is an `EstimatorGradientResult`. Each gradient's `metadata`
            has the errors of its derivatives under `"stds"`.

        Raises:
            ValueError: The lists differ in length, or a parameter is unbound, foreign or not
                finite.

        Example:
            >>> from qiskit.circuit import Parameter, QuantumCircuit
            >>> from qiskit_nmc import NMCEstimator
            >>> from qiskit_nmc.gradients import NMCEstimatorGradient
            >>> a, b, circuit = Parameter("a"), Parameter("b"), QuantumCircuit(1)
            >>> _ = circuit.ry(a * b, 0)
            >>> job = NMCEstimatorGradient(NMCEstimator()).run([circuit], ["X"], [[2, 0]], [[b]])
            >>> print(job.result().gradients[0].round(4), job.result().metadata[0]["stds"])
            [2.] [0.]
        """
        if (kind := getattr(self, "_derivative_type", None)) and kind.name != "REAL":
            raise ValueError(
                f"NMCEstimatorGradient gives derivatives of expectation values, not of type {kind}"
            )
        circuits = [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits)
        if not isinstance(observables, list | tuple | np.ndarray):
            observables = [observables]
        precision = self.precision if precision is None else precision
        given: dict[str, Any] = {
            "observables": observables,
            "parameter_values": parameter_values,
            "parameters": [None] * len(circuits) if parameters is None else parameters,
            "precision": precision if np.ndim(precision) else [precision] * len(circuits),
        }
        for name, each in given.items():
            if len(each) != len(circuits):
                raise ValueError(f"{name} has {len(each)} entries, for {len(circuits)} circuits")
        batches: dict[tuple, _Batch] = {}
        entries = enumerate(zip(circuits, *given.values(), strict=True))
        for number, (circuit, observable, values, wanted, own) in entries:
            key = id(circuit), id(observable), None if wanted is None else tuple(wanted), own
            if key not in batches:
                batches[key] = _Batch(pub_for(circuit, observable, own), wanted)
            batches[key].add(number, values)
        return self._start(list(batches.values()), is_uniform=not np.ndim(precision))

    def _run(self, *arguments: Any, **keywords: Any) -> EstimatorGradientResult:
        return self.run(*arguments, **keywords).result()

    def _start(self, batches: list["_Batch"], is_uniform: bool) -> Job:
        execution = prepare(self._estimator, [batch.pub for batch in batches])
        tasks = [Differentiation(execution, number) for number in range(len(batches))]

        def work(control: Control) -> tuple[Any, list[Notice]]:
            found = []
            for batch, task, pub in zip(batches, tasks, execution.pubs, strict=True):
                own = task.at(np.array(batch.rows), batch.places, control)
                for number, estimate in zip(batch.numbers, own, strict=True):
                    found.append((number, estimate, _metadata(estimate, batch), pub.precision))
            found.sort(key=lambda entry: entry[0])
            estimates = [entry[1] for entry in found]
            metadata, precisions = [entry[2] for entry in found], [entry[3] for entry in found]
            gradients = [estimate.values[1:] for estimate in estimates]
            shown = precisions[0] if is_uniform and precisions else precisions
            result = EstimatorGradientResult(gradients, metadata, shown)
            return result, notices(execution, estimates, precisions)

        return Job(work, execution.progress)


class _Batch:
    """The gradients of one job that differ only in their parameters' values."""

    def __init__(self, pub: tuple, wanted: Sequence[Parameter] | None) -> None:
        self.pub, self._parameters = pub, list(pub[0].parameters)
        self.wanted = self._parameters if wanted is None else list(wanted)
        self.places = np.array(places_of(self.wanted, self._parameters), dtype=np.int64)
        self.numbers: list[int] = []
        self.rows: list[np.ndarray] = []

    def add(self, number: int, values: Any) -> None:
        try:
            self.rows.append(row_of(values, self._parameters))
        except ValueError as error:
            raise ValueError(f"Circuit {number}: {error}") from None
        self.numbers.append(number)


def _metadata(estimate: Estimate, batch: _Batch) -> dict[str, Any]:
    return {
        "parameters": batch.wanted,
        "stds": estimate.stds[1:],
        "value": float(estimate.values[0]),
        "differentiation": estimate.details["differentiation"],
        "method": estimate.method,
        "error_kind": estimate.error_kind,
        "converged": bool(estimate.converged),
    }
