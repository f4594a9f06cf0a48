"""Memory experiments in the rotated surface code, which keep a logical |0⟩."""

from functools import partial
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error

from benchmarks.panel import aer, tools
from benchmarks.panel.task import Task
from benchmarks.panel.tasks import parts
from benchmarks.panel.tasks.parts import Random, between


def _stabilizers(distance: int) -> list[tuple[bool, list[int]]]:
    """Whether each is of X, and its qubits. A row of Z commutes with them all."""
    found, inside = [], range(distance)
    for row, column in product(range(-1, distance), repeat=2):
        is_x = (row + column) % 2 == 0
        corners = product((row, row + 1), (column, column + 1))
        qubits = [r * distance + c for r, c in corners if r in inside and c in inside]
        if len(qubits) == 4 or (len(qubits) == 2 and is_x == (row in (-1, distance - 1))):
            found.append((is_x, qubits))
    return found


def _experiment(distance: int, rounds: int, idles: bool, records: bool = True) -> QuantumCircuit:
    """Without `records`, one ancilla serves every stabilizer, and nothing is measured."""
    data, checks = distance**2, _stabilizers(distance)
    circuit = QuantumCircuit(data + (len(checks) if records else 1), rounds * len(checks))
    for bit, (is_x, qubits) in enumerate(checks * rounds):
        if idles and bit % len(checks) == 0:
            circuit.id(range(data))
        ancilla = data + bit % len(checks) * records
        if is_x:
            circuit.h(ancilla)
            circuit.cx(ancilla, qubits)
            circuit.h(ancilla)
        else:
            circuit.cx(qubits, ancilla)
        if records:
            circuit.measure(ancilla, bit)
        circuit.reset(ancilla)
    return circuit


def _detector_rate(rounds: int, bits: np.ndarray) -> np.ndarray:
    """The share of the syndrome bits that differ from the round before."""
    return np.diff(bits.reshape(len(bits), rounds, -1), axis=1).mean(axis=(1, 2))


def _over_rotation(angle: float) -> NoiseModel:
    noise = NoiseModel(["h", "cx"])
    noise.add_all_qubit_quantum_error(coherent_unitary_error(RXGate(angle).to_matrix()), "id")
    return noise


def memory(random: Random) -> Task:
    rounds, noise = between(random, 3, 4), _over_rotation(random.uniform(0.15, 0.25))
    title = f"a distance-3 memory, {rounds} rounds, coherent noise, the logical Z"
    rivals = [aer.whole_mps, tools.qsim3, aer.statevector]
    task, narrow = (
        Task(
            title,
            c,
            [parts.mean(c.num_qubits, "ZZZ", [range(3)])],
            rivals,
            aer.density_matrix,
            noise,
        )
        for c in (_experiment(3, rounds, True, records) for records in (True, False))
    )
    return task._replace(written=narrow)


def memory_shots(random: Random) -> Task:
    rounds, noise = between(random, 3, 4), _over_rotation(random.uniform(0.7, 0.8))
    title = f"shots of a distance-3 memory, {rounds} rounds, coherent noise"
    circuit, score = _experiment(3, rounds, True), partial(_detector_rate, rounds)
    return Task(title, circuit, [], [tools.qsim3, aer.statevector], aer.mps, noise, score=score)


def memory_clifford(random: Random) -> Task:
    distance, chance, noise = (
        2 * between(random, 3, 4) + 1,
        random.uniform(0.01, 0.02),
        NoiseModel(),
    )
    noise.add_all_qubit_quantum_error(depolarizing_error(chance, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[1 - chance, chance], [chance, 1 - chance]]))
    title = f"shots of a distance-{distance} memory, {distance} rounds, Pauli noise"
    circuit, score = _experiment(distance, distance, False), partial(_detector_rate, distance)
    stim = partial(tools.stim_sampler, depolarizing=chance, flip=chance)
    return Task(title, circuit, [], [aer.stabilizer], stim, noise, score=score)


TASKS = memory, memory_shots, memory_clifford
