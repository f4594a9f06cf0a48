"""Free fermions on a chain: a circuit of any width, built beside its exact answers."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import pauli_error

from benchmarks.calibration.cases import Case, pauli_sum


class Fermions:
    """Hopping, phases and dephasing keep the correlations ⟨c†c⟩ closed among themselves."""

    def __init__(self, filled: np.ndarray) -> None:
        self.size, self.circuit = len(filled), QuantumCircuit(len(filled))
        self.circuit.x(np.flatnonzero(filled).tolist())
        self._pairs = np.diag(filled).astype(complex)

    def hop(self, parity: int, gate_at: Callable[[int], XXPlusYYGate]) -> None:
        """A gate on every other bond, given by the bond's first qubit."""
        for qubit in range(parity % 2, self.size - 1, 2):
            self.circuit.append(gate := gate_at(qubit), [qubit, qubit + 1])
            turn, span = gate.to_matrix()[1:3, 1:3], slice(qubit, qubit + 2)
            self._pairs[span] = turn @ self._pairs[span]
            self._pairs[:, span] = self._pairs[:, span] @ turn.conj().T

    def shift(self, phases: Iterable[tuple[int, float]]) -> None:
        for qubit, phase in phases:
            self.circuit.p(phase, qubit)
            self._pairs[qubit] *= np.exp(1j * phase)
            self._pairs[:, qubit] *= np.exp(-1j * phase)

    def dephase(self, rate: float) -> None:
        for qubit in range(self.size if rate else 0):
            self.circuit.append(pauli_error([("Z", rate), ("I", 1 - rate)]), [qubit])
        self._pairs *= np.where(np.eye(self.size), 1, (1 - 2 * rate) ** 2)

    def answers(self, sums_of_z: list[SparsePauliOp]) -> list[float]:
        z = 1 - 2 * self._pairs.diagonal().real
        return [sum(w.real * z[q] for _, (q,), w in each.to_sparse_list()) for each in sums_of_z]

    def case(self, qubit: int, weights: ArrayLike) -> Case:
        """Its observables are one qubit's Z, and a weighted sum of all."""
        terms = [("Z", [q], weight) for q, weight in enumerate(np.asarray(weights)) if weight]
        observables = [pauli_sum([("Z", [qubit], 1)], self.size), pauli_sum(terms, self.size)]
        return Case(self.circuit, observables, None, self.answers(observables))
