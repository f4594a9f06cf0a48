"""Which observable and which parameter values each of a pub's values belongs to."""

from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable

PauliKey = tuple[str, tuple[int, ...]]
"""A Pauli string, as its letters and their qubits."""


class Cells(NamedTuple):
    """Value i, in C order, is that of `observables[columns[i]]` at `sweep[points[i]]`."""

    observables: list[SparseObservable]
    sweep: np.ndarray  # [point, parameter], in the order of the circuit's parameters
    columns: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, pub: EstimatorPub) -> "Cells":
        def spread(array: Any) -> np.ndarray:
            return np.broadcast_to(np.arange(array.size).reshape(array.shape), pub.shape).ravel()

        bindings, parameters = pub.parameter_values, pub.circuit.parameters
        return cls(
            list(pub.observables.sparse_observables_array().ravel()),
            bindings.as_array(parameters).reshape(bindings.size, len(parameters)),
            spread(pub.observables),
            spread(bindings),
        )


def pauli_sum(observable: SparseObservable) -> dict[PauliKey, float]:
    """The weight of each distinct Pauli string."""
    terms = observable.as_paulis().simplify(1e-300).to_sparse_list()
    return {(letters, tuple(qubits)): weight.real for letters, qubits, weight in terms}
