"""Wide circuits as people write them, and the forms that a transpiler gives them."""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate, efficient_su2
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit.synthesis import adder_ripple_c04, synth_qft_full

from benchmarks.workloads import Workload
from qiskit_nmc import models

Random = np.random.Generator


def _measured(circuit: QuantumCircuit, letters: str, *qubits: int) -> Workload:
    term = letters, list(qubits), 1
    return Workload(circuit, SparsePauliOp.from_sparse_list([term], circuit.num_qubits))


def _brickwork(size: int) -> list[tuple[int, int]]:
    return [(q, q + 1) for q in (*range(0, size - 1, 2), *range(1, size - 1, 2))]


def kicked_ising(random: Random) -> Workload:
    return _measured(models.kicked_ising(models.heavy_hex(), random.uniform(0.3, 0.6), 6), "Z", 62)


def ising_grid(random: Random, steps: int = 5) -> Workload:
    circuit, (coupling, kick, field) = QuantumCircuit(36), random.uniform(0.15, 0.35, 3)
    for _ in range(steps):
        circuit.rx(kick, range(36))
        circuit.rz(field, range(36))
        for link in models.links(models.square(6)):
            circuit.rzz(coupling, *link)
    return _measured(circuit, "Z", 14)


def heisenberg_chain(random: Random) -> Workload:
    circuit, fields = QuantumCircuit(40), random.normal(0, 0.15, 40)
    circuit.x(range(0, 40, 2))
    for _ in range(6):
        for link in _brickwork(40):
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(0.15, *link)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    return _measured(circuit, "Z", 20)


def free_fermions(random: Random) -> Workload:
    """So deep that only their structure makes them easy."""
    circuit, phases = QuantumCircuit(40), random.normal(0, 0.4, 40)
    circuit.x([q for q in range(40) if q % 4 < 2 or q > 24])
    for _ in range(14):
        for link in _brickwork(40):
            circuit.append(XXPlusYYGate(1.2), link)
        for qubit, phase in enumerate(phases):
            circuit.p(phase, qubit)
    return _measured(circuit, "Z", 28)


def ising_chain(random: Random) -> Workload:
    """Free fermions again, in another basis."""
    circuit, kick = QuantumCircuit(40), random.uniform(0.7, 1)
    circuit.h(range(40))
    for _ in range(18):
        for link in _brickwork(40):
            circuit.rzz(0.6, *link)
        circuit.rx(kick, range(40))
    return _measured(circuit, "X", 20)


def all_to_all(random: Random, size: int = 24) -> Workload:
    circuit = QuantumCircuit(size)
    circuit.ry(random.uniform(0.4, 0.8), range(size))
    for _ in range(3):
        for pair in combinations(range(size), 2):
            circuit.rzz(0.5 / size, *pair)
        circuit.rx(0.3, range(size))
    return _measured(circuit, "Z", 0)


def ion_trap(random: Random) -> Workload:
    circuit = QuantumCircuit(32)
    circuit.ry(random.uniform(0.5, 0.9), range(32))
    for a, b in combinations(range(32), 2):
        circuit.rxx(0.3 / (b - a) ** 0.7, a, b)
    return _measured(circuit, "Z", 16)


def qaoa(random: Random) -> Workload:
    edges = rustworkx.undirected_gnm_random_graph(40, 56, int(random.integers(1000))).edge_list()
    circuit = QuantumCircuit(40)
    circuit.h(range(40))
    for cost, mixer in ((0.45, -1.1), (0.8, -0.6)):
        for edge in edges:
            circuit.rzz(cost, *edge)
        circuit.rx(mixer, range(40))
    return _measured(circuit, "ZZ", *edges[0])


def ansatz(random: Random) -> Workload:
    circuit = efficient_su2(40, reps=6, entanglement="pairwise")
    angles = random.uniform(-0.5, 0.5, circuit.num_parameters)
    return _measured(circuit.assign_parameters(angles), "ZZ", 20, 21)


def random_brickwork(random: Random) -> Workload:
    circuit = QuantumCircuit(30)
    for link in _brickwork(30) * 3:
        circuit.unitary(random_unitary(4, seed=random), link)
    return _measured(circuit, "Z", 15)


def hubbard_ladder(random: Random) -> Workload:
    """Hopping across a Jordan-Wigner string."""
    terms = [(s + "Z" + s, [q, q + 1, q + 2], 0.5) for q in range(30) for s in "XY"]
    terms += [("ZZ", [q, q + 1], random.uniform(0.8, 1.2)) for q in range(0, 32, 2)]
    circuit = QuantumCircuit(32)
    circuit.x([q for q in range(32) if q % 4 in (0, 3)])
    for letters, qubits, weight in terms * 3:
        circuit.append(PauliEvolutionGate(SparsePauliOp(letters), 0.15 * weight), qubits)
    return _measured(circuit, "Z", 16)


def phase_estimation(random: Random, bits: int = 24, watched: int = 14) -> Workload:
    circuit, numerator = QuantumCircuit(bits + 1), int(random.integers(1, 11))
    circuit.x(bits)
    circuit.h(range(bits))
    for bit in range(bits):
        circuit.cp(2 * math.pi * (numerator * 2**bit % 11) / 11, bit, bits)
    circuit.compose(synth_qft_full(bits, inverse=True), range(bits), inplace=True)
    return _measured(circuit, "Z", watched)


def adder(random: Random) -> Workload:
    add = adder_ripple_c04(14, kind="fixed")
    circuit = QuantumCircuit(add.num_qubits)
    circuit.x(np.flatnonzero(random.random(28) < 0.6).tolist())
    return _measured(circuit.compose(add), "Z", 27)


def many_controls(random: Random) -> Workload:
    """The controls have met entangled bystanders, which a transpiler borrows."""
    circuit = QuantumCircuit(45)
    circuit.x(range(24))
    circuit.ry(random.uniform(0.5, 1), range(25, 45))
    for qubit in range(25, 44):
        circuit.cx(qubit, qubit + 1)
    for qubit in range(24):
        circuit.cz(qubit, 25 + qubit % 20)
    circuit.mcx(list(range(24)), 24)
    return _measured(circuit, "Z", 24)


def mirror(random: Random, size: int = 30) -> Workload:
    half = QuantumCircuit(size)
    for _ in range(5):
        for qubit in range(size):
            half.u(*random.uniform(0, math.pi, 3), qubit)
        for pair in random.permutation(size).reshape(-1, 2).tolist() + _brickwork(size):
            half.rzz(random.uniform(0.5, 1.3), *pair)
    circuit = half.copy()
    circuit.barrier()
    return _measured(circuit.compose(half.inverse()), "Z", size // 2)


CIRCUITS = (
    *(kicked_ising, ising_grid, heisenberg_chain, free_fermions, ising_chain, all_to_all, ion_trap),
    *(qaoa, ansatz, random_brickwork, hubbard_ladder, phase_estimation, adder, many_controls),
    mirror,
)


@cache
def device(name: str) -> Any:
    from qiskit_ibm_runtime import fake_provider

    return getattr(fake_provider, name)()


def transpiled(work: Workload, level: int, **target: Any) -> Workload:
    circuit = transpile(work.circuit, optimization_level=level, seed_transpiler=1, **target)
    return Workload(circuit, work.observable.apply_layout(circuit.layout))


def in_basis(work: Workload, level: int, gates: str) -> Workload:
    return transpiled(work, level, basis_gates=[*gates.split(), "rz", "sx", "x"])


def on_device(work: Workload, level: int, name: str) -> Workload:
    return transpiled(work, level, backend=device(name))


def twirled(work: Workload) -> Workload:
    work = in_basis(work, 1, "ecr")
    return in_basis(work._replace(circuit=pauli_twirl_2q_gates(work.circuit, seed=1)), 1, "ecr")


DEVICES = {"FakeSherbrooke": 1, "FakeTorino": 3}
"""With the optimisation level for each."""

FORMS: dict[str, Callable[[Workload], Workload]] = {
    "cz, level 0": partial(in_basis, level=0, gates="cz"),
    "cx, level 1": partial(in_basis, level=1, gates="cx"),
    "ecr, level 2": partial(in_basis, level=2, gates="ecr"),
    "cz, level 3": partial(in_basis, level=3, gates="cz"),
    "fractional, level 2": partial(in_basis, level=2, gates="cz rzz rx"),
    "twirled": twirled,
    **{
        f"{name}, level {level}": partial(on_device, level=level, name=name)
        for name, level in DEVICES.items()
    },
}
