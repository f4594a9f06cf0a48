"""A task in the form that suits a tool. None of this is on the tool's clock."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import UnitaryGate
from qiskit.providers import BackendV2
from qiskit.quantum_info import Kraus, Operator, SparseObservable
from qiskit_aer.noise import NoiseModel
from qiskit_aer.utils import insert_noise

from benchmarks.panel.task import Task

_ROTATIONS = ["rx", "ry", "rz", "rxx", "ryy", "rzz"]
_PROJECTORS = [np.diag([1, 0]), np.diag([0, 1])]


def terms_of(observable: Any) -> list[tuple[str, list[int], float]]:
    return [(letters, list(at), weight.real) for letters, at, weight in observable.to_sparse_list()]


def compact(task: Task) -> Task:
    """Without the idle qubits, and with the others in the order that they had before routing."""
    circuit = task.circuit
    if circuit.layout is None:
        return task
    busy = {qubit for gate in circuit.data if gate.name != "barrier" for qubit in gate.qubits}
    order = [q for q in circuit.layout.initial_index_layout() if circuit.qubits[q] in busy]
    place = {circuit.qubits[old]: new for new, old in enumerate(order)}
    narrow = QuantumCircuit(len(order))
    narrow.add_register(*circuit.cregs)
    for gate in circuit.data:
        if gate.name != "barrier":
            narrow.append(gate.operation, [place[q] for q in gate.qubits], gate.clbits)
    observables = [
        SparseObservable.from_sparse_list(
            [(s, [order.index(q) for q in at], w) for s, at, w in terms_of(each)], len(order)
        )
        for each in task.observables
    ]
    return task._replace(circuit=narrow, observables=observables)


def in_gates(circuit: QuantumCircuit, names: Collection[str]) -> QuantumCircuit:
    """Any other gate becomes its matrix if it is on one or two qubits, and else its definition."""
    plain = circuit.copy_empty_like()
    for gate in _narrow_gates(circuit, names):
        plain._append(gate)
    return plain


def _narrow_gates(circuit: QuantumCircuit, names: Collection[str]) -> Iterator[CircuitInstruction]:
    for gate in circuit.data:
        if gate.name in (*names, "barrier", "measure", "reset", "unitary", "quantum_channel"):
            yield gate
        elif len(gate.qubits) <= 2 and not gate.is_parameterized():
            matrix = UnitaryGate(Operator(gate.operation), check_input=False)
            yield CircuitInstruction(matrix, gate.qubits)
        else:
            body = gate.operation.definition
            outer = dict(zip(body.qubits, gate.qubits, strict=True))
            for inner in _narrow_gates(body, names):
                yield inner.replace(qubits=[outer[qubit] for qubit in inner.qubits])


def noise_model(task: Task) -> NoiseModel | None:
    return NoiseModel.from_backend(task.noise) if isinstance(task.noise, BackendV2) else task.noise


def as_matrices(task: Task) -> dict[str, Any]:
    """JSON data, in which a gate is its Kraus operators and its qubits, the highest digit first.

    Matrices are listed once, with each real part before its imaginary part. In a sampling task a
    measurement is the number of its bit, in a list, in place of the number of its matrices.
    """
    if noise := noise_model(task):
        noisy = insert_noise(task.circuit, noise)
        noisy._layout = task.circuit.layout
        task = task._replace(circuit=noisy)
    task = compact(task)
    bound = (
        [task.circuit] if task.points is None else map(task.circuit.assign_parameters, task.points)
    )
    numbers: dict[Any, int] = {}
    matrices, circuits = [], []
    for circuit in bound:
        circuits.append(gates := [])
        for gate in _narrow_gates(circuit, ()):
            at = [circuit.find_bit(qubit).index for qubit in reversed(gate.qubits)]
            if gate.name == "measure" and task.score:
                gates.append([[circuit.find_bit(gate.clbits[0]).index], at])
            elif gate.name != "barrier":
                operation = gate.operation
                error = getattr(operation, "_quantum_error", None)
                key = error.id if error else (gate.name, np.array(operation.params).tobytes())
                if numbers.setdefault(key, len(numbers)) == len(matrices):
                    kraus = (
                        _PROJECTORS if gate.name == "measure" else Kraus(error or operation).data
                    )
                    matrices.append(np.array(kraus, complex).view(float).tolist())
                gates.append([numbers[key], at])
    return {
        "qubits": task.circuit.num_qubits,
        "matrices": matrices,
        "circuits": circuits,
        "observables": [terms_of(each) for each in task.observables],
    }


def misreadings(task: Task) -> np.ndarray:
    """By bit and by its true value, the chance that it is read wrongly."""
    circuit, noise = task.circuit, noise_model(task)
    errors = [e for e in noise.to_dict()["errors"] if e["type"] == "roerror"] if noise else []
    chances = np.zeros((circuit.num_qubits, 2))
    for error in errors:
        at = np.ravel(error.get("gate_qubits", range(circuit.num_qubits)))
        chances[at] = 1 - np.diag(error["probabilities"])
    read = {circuit.find_bit(g.clbits[0]).index: g.qubits[0] for g in circuit.data if g.clbits}
    return chances[[circuit.find_bit(read[bit]).index for bit in sorted(read)]]


def as_rotations(task: Task) -> dict[str, Any]:
    """JSON data for a Pauli propagator. The task has one observable."""
    task = compact(task)
    circuit = transpile(task.circuit, basis_gates=_ROTATIONS, optimization_level=0)
    gates = [
        (gate.name, float(gate.params[0]), [circuit.find_bit(q).index for q in gate.qubits])
        for gate in circuit.data
        if gate.name != "barrier" and gate.params[0]
    ]
    (observable,) = task.observables
    return {"qubits": circuit.num_qubits, "gates": gates, "observable": terms_of(observable)}
