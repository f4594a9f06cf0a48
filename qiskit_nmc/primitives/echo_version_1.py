"""Resumes an echo from a checkpoint of version 1.

Such a file records one ordinary pub for each Pauli string of the observables, with the extra qubit
of `engines/ancilla.py` written into its circuit. Those pubs are frozen, since the file names them
by a hash.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Qubit
from qiskit.primitives import PubResult
from qiskit.quantum_info import SparseObservable

from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.primitives.cells import Cells, PauliKey, pauli_sum
from qiskit_nmc.primitives.execution import Execution, pub_result
from qiskit_nmc.primitives.job import Job
from qiskit_nmc.primitives.submission import accept
from qiskit_nmc.program.paulis import LETTERS, pauli_matrices
from qiskit_nmc.program.problem import Estimate


def resume_echo(execution: Execution, progress: bool | None) -> PubResult:
    """The echo of the execution's one pub."""
    (pub,) = execution.pubs
    cells, width = Cells.of(pub), pub.circuit.num_qubits
    sums = [pauli_sum(observable) for observable in cells.observables]
    uses: dict[PauliKey, dict[int, float]] = defaultdict(dict)
    for cell, column in enumerate(cells.columns):
        for string, weight in sums[column].items():
            uses[string][cell] = weight
    tagged = [
        SparseObservable.from_sparse_list(
            [(f"{letters}Z", [*qubits, width], w) for (letters, qubits), w in terms.items()],
            width + 1,
        )
        for terms in sums
    ]
    norms = np.array([sum(map(abs, terms.values())) for terms in sums])
    pubs = []
    for string, used in uses.items():
        columns, points = cells.columns[list(used)], cells.points[list(used)]
        values = cells.sweep[points if np.ptp(points) else points[0]]
        own = _with_prefix(pub.circuit, string), [tagged[column] for column in columns], values
        pubs.append(accept(own, pub.precision / norms[columns].max()))
    seconds = execution.max_seconds and execution.max_seconds / len(pubs)
    results = Job(replace(execution, pubs=pubs, max_seconds=seconds, echo=False), progress).result()
    parts = [
        Part(_estimate(result), np.array(list(used)), np.array(list(used.values())))
        for result, used in zip(results, uses.values(), strict=True)
    ]
    return pub_result(pub, merge(parts, pub.size))


def _estimate(result: PubResult) -> Estimate:
    details = dict(result.metadata)
    method, kind, converged = map(details.pop, ("method", "error_kind", "converged"))
    bound, advice = details.pop("error_bound", None), details.pop("advice", "")
    return Estimate(
        result.data.evs, result.data.stds, method, kind, converged, bound, advice, details
    )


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
