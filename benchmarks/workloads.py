"""The circuits of the Pauli frame's benchmarks."""

import math
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import LindbladEvolution, Lindbladian, models

JUMP_RATE = 0.1
TIMES = np.linspace(0, 2, 21)


class Workload(NamedTuple):
    circuit: QuantumCircuit
    observable: SparsePauliOp
    noise: NoiseModel | None = None
    values: np.ndarray | None = None

    @property
    def pub(self) -> tuple:
        return self.circuit, self.observable, self.values


def _z(qubits: list[int], size: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], size)


def kicked_ising(
    lattice: CouplingMap, site: int, steps: int, theta: float = math.pi / 4, p: float = 0.01
) -> Workload:
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(p, 2), "rzz")
    return Workload(models.kicked_ising(lattice, theta, steps), _z([site], lattice.size()), noise)


def tilted_ising() -> Workload:
    circuit = QuantumCircuit(36)
    for _ in range(21):
        for link in models.links(models.square(6)):
            circuit.rzz(0.075, *link)
        circuit.rz(0.05, range(36))
        circuit.rx(0.05, range(36))
    return Workload(circuit, _z([14, 15], 36))


def ansatz(size: int, repetitions: int = 6, points: int | None = None) -> Workload:
    line = CouplingMap.from_line(size)
    backend = GenericBackendV2(size, coupling_map=line, seed=1)
    circuit = efficient_su2(size, entanglement="linear", reps=repetitions)
    circuit = transpile(circuit, backend, seed_transpiler=1)
    terms = [(pair, [q, q + 1], 1) for pair in ("XX", "ZZ") for q in range(size - 1)]
    observable = SparsePauliOp.from_sparse_list(terms, size).apply_layout(circuit.layout)
    shape = circuit.num_parameters if points is None else (points, circuit.num_parameters)
    values = np.random.default_rng(1).uniform(-math.pi, math.pi, shape)
    return Workload(circuit, observable, NoiseModel.from_backend(backend), values)


def chain_terms(size: int) -> list:
    return [("Z", [q], 1.0) for q in range(size)] + [
        ("XX", [q, q + 1], 0.5) for q in range(size - 1)
    ]


def open_chain(size: int) -> Workload:
    jumps = [(jump, [q], JUMP_RATE) for q in range(size) for jump in ("Z", [[0, 1], [0, 0]])]
    model = Lindbladian(SparsePauliOp.from_sparse_list(chain_terms(size), size), jumps)
    circuit = QuantumCircuit(size)
    circuit.append(LindbladEvolution(model, Parameter("t")), range(size))
    return Workload(circuit, _z([size // 2], size), None, TIMES[:, None])
