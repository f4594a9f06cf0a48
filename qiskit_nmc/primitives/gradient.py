"""An objective function for optimisers that take a value and its gradient together."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit_aer.noise import NoiseModel

from qiskit_nmc.primitives.differentiation import Differentiation
from qiskit_nmc.primitives.estimator import NMCEstimator, prepare
from qiskit_nmc.primitives.execution import Execution, shortfall
from qiskit_nmc.primitives.job import Job, Notice
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.runtime.control import Control

__all__ = ["value_and_gradient"]


def value_and_gradient(
    circuit: QuantumCircuit,
    observable: Any,
    noise_model: NoiseModel | None = None,
    **estimator_keywords: Any,
) -> Callable[[Any], tuple[float, Matrix]]:
    """The function x → (⟨O⟩, its gradient), as SciPy's `minimize` takes it with `jac=True`.

    It works on copies of the circuit, the observable and the noise, as they stand now.

    Args:
        circuit: A circuit with parameters. They may be shared, stand in expressions, and be the
            time of an evolution.
        observable: One observable O, in any form that a pub takes.
        noise_model: An Aer `NoiseModel`.
        estimator_keywords: As for `NMCEstimator`, but for `checkpoint`. `default_precision` holds
            for the value and for each derivative, and `max_seconds` for each call.

    Returns:
        A function of the parameters' values, given in the order of `circuit.parameters` or as a
        dictionary. It returns a float, and an array in that order. It gives a `PrecisionWarning`
        if its budget ends before the precision is met.

    Raises:
        TypeError: An argument has the wrong type.
        OverTime: From the function, if `max_seconds` ends with no estimate of the gradient.
        ValueError: There are several observables. The function raises it too, if a parameter is
            unbound, foreign or not finite, or the circuit cannot be simulated.

    Example:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> from qiskit_nmc import value_and_gradient
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(2 * Parameter("x"), 0)
        >>> value, gradient = value_and_gradient(circuit, "Z")([0.5])
        >>> print(round(value, 4), gradient.round(4))
        0.5403 [-1.6829]
    """
    return _Objective(NMCEstimator(noise_model, **estimator_keywords), circuit, observable)


class _Objective:
    def __init__(self, estimator: NMCEstimator, circuit: QuantumCircuit, observable: Any) -> None:
        self._execution = prepare(estimator, [pub_for(circuit, observable, None)])
        self._differentiation = Differentiation(self._execution, 0)
        self._parameters = list(circuit.parameters)

    def __call__(self, x: Any) -> tuple[float, Matrix]:
        row = row_of(x, self._parameters)

        def work(control: Control) -> tuple[Any, list[Notice]]:
            found = self._differentiation.at(row[None], np.arange(len(row)), control)
            precision = self._execution.pubs[0].precision
            return found[0].values, notices(self._execution, found, [precision])

        values: Any = Job(work, self._execution.progress).result()
        return float(values[0]), values[1:]


def pub_for(circuit: QuantumCircuit, observable: Any, precision: float | None) -> tuple:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}")
    return circuit, observable, np.zeros(circuit.num_parameters), precision


def notices(
    execution: Execution, estimates: list[Estimate], precisions: list[float]
) -> list[Notice]:
    return shortfall("Gradient", estimates, precisions) + execution.notices()


def row_of(values: Any, parameters: Sequence[Parameter]) -> Matrix:
    """A number for each of a circuit's parameters, from a vector or a dictionary."""
    if isinstance(values, Mapping):
        values = _in_order(values, parameters)
    given = np.asarray(values)
    if given.dtype.kind not in "iuf":
        try:
            given = np.array([_real(each) for each in given.flat]).reshape(given.shape)
        except (TypeError, ValueError) as cause:
            raise TypeError(f"The parameters' values must be real numbers: {cause}") from None
    row = np.array(given, dtype=np.float64, ndmin=1)
    if row.shape != (len(parameters),):
        got = f"{len(row)} values" if row.ndim == 1 else f"an array of shape {row.shape}"
        missing = parameters[len(row) :] if row.ndim == 1 else []
        raise ValueError(
            f"The circuit has {len(parameters)} parameters, but got {got}."
            + (f" The parameter {missing[0]} is unbound." if missing else "")
        )
    if not np.isfinite(row).all():
        culprit = parameters[np.flatnonzero(~np.isfinite(row))[0]]
        raise ValueError(f"The parameter {culprit} is NaN or infinite.")
    return row


def _real(number: Any) -> float:
    if isinstance(number, str | bytes) or complex(number).imag:
        raise TypeError(f"{number} is not one")
    return complex(number).real


def places_of(wanted: Any, parameters: Sequence[Parameter]) -> list[int]:
    """Where each of the wanted parameters, or of their names, stands among a circuit's."""
    places: dict[Any, int] = {each: place for place, each in enumerate(parameters)}
    places |= {each.name: place for place, each in enumerate(parameters)}
    for each in wanted:
        if each not in places:
            is_namesake = str(each) in places
            raise ValueError(
                f"The parameter {each} is not in the circuit"
                + (", which has another of that name." if is_namesake else ".")
            )
    return [places[each] for each in wanted]


def _in_order(values: Mapping[Any, Any], parameters: Sequence[Parameter]) -> list[Any]:
    pairs: list[tuple[Any, Any]] = []
    for key, value in values.items():
        if not isinstance(key, ParameterVector | tuple):
            pairs.append((key, value))
        elif np.shape(value) == (len(key),):
            pairs += zip(key, value, strict=True)
        else:
            raise ValueError(f"{key} needs {len(key)} values, not {np.size(value)}.")
    places = places_of([key for key, _ in pairs], parameters)
    found = dict(zip(places, (value for _, value in pairs), strict=True))
    for place, parameter in enumerate(parameters):
        if place not in found:
            raise ValueError(f"The parameter {parameter} is unbound.")
    return [found[place] for place in range(len(parameters))]
