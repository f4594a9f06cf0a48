"""An echo as a checkpoint of version 1 records it.

Such a file has one ordinary pub for each Pauli string of the observables, with an ancilla written
into its circuit. Those pubs must not change, since the file names them by a hash.
"""

from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Qubit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable

from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.primitives.cells import Cells, PauliKey, pauli_sum
from qiskit_nmc.primitives.submission import accept
from qiskit_nmc.program.paulis import LETTERS, pauli_matrices
from qiskit_nmc.program.problem import Estimate


class EchoByStrings:
    """Asks for a pub's echoes as the expectation values of `self.pubs`, and combines those."""

    def __init__(self, pub: EstimatorPub) -> None:
        cells, width = Cells.of(pub), pub.circuit.num_qubits
        sums = [pauli_sum(observable) for observable in cells.observables]
        self._size = pub.size
        self._weights: dict[PauliKey, dict[int, float]] = defaultdict(dict)  # by string and cell
        for cell, column in enumerate(cells.columns):
            for string, weight in sums[column].items():
                self._weights[string][cell] = weight
        tagged = [
            SparseObservable.from_sparse_list(
                [(f"{letters}Z", [*qubits, width], w) for (letters, qubits), w in terms.items()],
                width + 1,
            )
            for terms in sums
        ]
        norms = np.array([sum(map(abs, terms.values())) for terms in sums])
        self.pubs = []
        for string, used in self._weights.items():
            columns, points = cells.columns[list(used)], cells.points[list(used)]
            values = cells.sweep[points if np.ptp(points) else points[0]]
            own = _with_prefix(pub.circuit, string), [tagged[column] for column in columns], values
            self.pubs.append(accept(own, pub.precision / norms[columns].max()))

    def combine(self, estimates: list[Estimate]) -> Estimate:
        parts = (
            Part(estimate, np.array(list(used)), np.array(list(used.values())))
            for estimate, used in zip(estimates, self._weights.values(), strict=True)
        )
        return merge(parts, self._size)


def _with_prefix(circuit: QuantumCircuit, string: PauliKey) -> QuantumCircuit:
    """Mix every qubit fully, then write the string's eigenvalue on one more.

    The prefix is made of `kraus` instructions, on which no noise model acts.
    """
    width, paulis = circuit.num_qubits, pauli_matrices(1)
    prefix = QuantumCircuit(width + 1)
    mix = Instruction("kraus", 1, 0, list(paulis / 2))
    for qubit in range(width):
        prefix.append(mix, [qubit], copy=False)
    for letter, qubit in zip(*string, strict=True):
        minus = (paulis[0] - paulis[LETTERS.index(letter)]) / 2
        flip = np.eye(4) + np.kron(paulis[1] - paulis[0], minus)
        prefix.append(Instruction("kraus", 2, 0, [flip]), [qubit, width], copy=False)
    opening = Instruction("echo_prefix", width + 1, 0, [])
    opening.definition = prefix
    whole = circuit.copy_empty_like()
    whole.add_bits([Qubit()])
    whole.append(opening, whole.qubits, copy=False)
    for instruction in circuit.data:
        whole._append(instruction)
    return whole
