"""Training families whose gates follow one another along a path, as those of Qiskit's circuit
library do. One layer then carries correlations all the way around a loop."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error

from benchmarks.calibration.cases import Case, Random, gate_noise, log_uniform, mean_z, pauli_sum
from benchmarks.calibration.families.graphs import (
    Builder,
    Edges,
    heavy_hex,
    ladder,
    on_graphs,
    ring,
    square,
)


def _along_paths(edges: Edges) -> Edges:
    """In the order of a depth-first walk, each from the qubit that it reached first."""
    left, path, ordered = list(edges), [0], []
    while path:
        here = path[-1]
        if edge := next((edge for edge in left if here in edge), None):
            left.remove(edge)
            path.append(sum(edge) - here)
            ordered.append((here, path[-1]))
        else:
            path.pop()
    return ordered


def cx_staircase(b: Builder) -> None:
    spread = log_uniform(b.random, 0.1, 1.5)
    for _ in b.steps(2, 6):
        b.turn_all(spread)
        for edge in _along_paths(b.edges):
            b.pair("cx", edge)
    b.turn_all(spread)


def exchange_staircase(b: Builder) -> None:
    """Nearly whole swaps take an excitation far along the path."""
    angle, anisotropy = b.random.uniform([0.8, 0], [1.5, 1.2])
    b.turn_all(b.random.choice([0.5, 3]))
    for _ in b.steps(2, 6):
        for edge in _along_paths(b.edges):
            b.circuit.rxx(angle, *edge)
            b.circuit.ryy(angle, *edge)
            b.pair("rzz", edge, anisotropy * angle)


def _read_widely(random: Random, circuit: QuantumCircuit, gates: list[str], noisy: bool) -> Case:
    size = circuit.num_qubits
    energy = [("ZZ", [q, q + 1], 1 / size) for q in range(size - 1)]
    energy += [("X", [q], 1 / size) for q in range(size)]
    one = pauli_sum([("Z", [random.integers(size)], 1)], size)
    observables = [mean_z(size), [pauli_sum(energy, size), one][random.integers(2)]]
    return Case(circuit, observables, gate_noise(random, gates, 0.02) if noisy else None)


def circular_ansatz(random: Random, noisy: bool) -> Case:
    size = int(random.integers(9, 11) if noisy else random.integers(14, 19))
    make = [library.real_amplitudes, library.efficient_su2][random.integers(2)]
    entanglement, reps = str(random.choice(["circular", "sca"])), int(random.integers(2, 8))
    circuit = make(size, entanglement=entanglement, reps=reps)
    spread = log_uniform(random, 0.1, 1.2)
    circuit.assign_parameters(random.uniform(-spread, spread, circuit.num_parameters), inplace=True)
    return _read_widely(random, circuit, ["cx"], noisy)


def _relaxing_ansatz(random: Random, size: int, reps: int, entanglement: str) -> Case:
    """Near a basis state, under a device's relaxation, which changes each long parity alike."""
    make = [library.real_amplitudes, library.efficient_su2][random.integers(2)]
    ansatz, spread = (
        make(size, entanglement=entanglement, reps=reps),
        log_uniform(random, 0.03, 0.6),
    )
    circuit = QuantumCircuit(size)
    for qubit in np.flatnonzero(random.random(size) < random.choice([0, 0, 0.3])).tolist():
        circuit.x(qubit)
    circuit &= ansatz.assign_parameters(random.uniform(-spread, spread, ansatz.num_parameters))
    time = log_uniform(random, 0.002, 0.3) / size
    decay, noise = (
        thermal_relaxation_error(1, random.uniform(0.5, 2), time),
        NoiseModel(["ry", "rz"]),
    )
    noise.add_all_qubit_quantum_error(decay.tensor(decay), "cx")
    return _read_widely(random, circuit, [], False)._replace(noise=noise)


def relaxing_staircase(random: Random, noisy: bool) -> Case:
    entanglement = str(random.choice(["linear", "reverse_linear", "circular", "sca"]))
    return _relaxing_ansatz(random, 10, int(random.integers(3, 9)), entanglement)


def wide_staircase(random: Random, noisy: bool) -> Case:
    """Few of its qubits are in play at once, so the dense vector has the answer."""
    entanglement = str(random.choice(["linear", "reverse_linear"]))
    size, reps = random.integers([20, 3], [48, 7]).tolist()
    return _relaxing_ansatz(random, size, reps, entanglement)


def feature_overlap(random: Random, noisy: bool) -> Case:
    """A feature map of one point, undone by that of a point nearby."""
    size = 10 if noisy else 16
    encode = library.zz_feature_map(size, int(random.integers(2, 5)), entanglement="circular")
    point = random.uniform(0, math.pi, size)
    near = point + random.normal(0, log_uniform(random, 0.005, 0.1), size)
    circuit = encode.assign_parameters(point).compose(encode.assign_parameters(near).inverse())
    return _read_widely(random, circuit, ["cx"], noisy)


def neel_quench(random: Random, noisy: bool) -> Case:
    """Few steps on a square lattice, row by row. Each term of the order parameter errs alike."""
    rows, columns = (3, 3) if noisy else (4, 4)
    size, step = rows * columns, random.uniform(0.08, 0.3)
    signs = np.array([(-1) ** (q // columns + q % columns) for q in range(size)])
    circuit = QuantumCircuit(size)
    circuit.x(np.flatnonzero(signs < 0).tolist())
    for _ in range(random.integers(2, 6)):
        for edge in CouplingMap.from_grid(rows, columns, bidirectional=False).get_edges():
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(step, *edge)
    order = pauli_sum([("Z", [q], sign / size) for q, sign in enumerate(signs)], size)
    return Case(circuit, [order], gate_noise(random, ["rzz"], 0.02) if noisy else None)


_LOOPS = ring, ring, heavy_hex, ladder, square


FAMILIES = [
    *(on_graphs(dynamics, _LOOPS) for dynamics in (cx_staircase, exchange_staircase)),
    circular_ansatz,
    relaxing_staircase,
    wide_staircase,
    feature_overlap,
    neel_quench,
]
