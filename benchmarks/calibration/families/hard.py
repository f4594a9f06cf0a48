"""Training families on which truncations stall, or lose nearly everything."""

import math

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import MCXGate

from benchmarks.calibration.cases import (
    Case,
    Random,
    gate_noise,
    in_layers,
    log_uniform,
    mean_z,
    pauli_sum,
    pure_answers,
)
from benchmarks.calibration.families.graphs import Builder, chain, heavy_hex, observed, ring, tree
from qiskit_nmc import NMCEstimator, models

Links = list[tuple[int, int]]

BASES = [["cz", "rz", "sx", "x"], ["cx", "u"], ["ecr", "rz", "sx", "x"]]


def _sparse_builder(random: Random, noisy: bool) -> Builder:
    graph = [heavy_hex, heavy_hex, heavy_hex, tree, chain][random.integers(5)]
    return Builder(random, graph(random, 10 if noisy else 18), noisy)


def slow_floquet(random: Random, noisy: bool) -> Case:
    """Weak kicks between the layers of bonds nearly conserve an energy, so order decays slowly."""
    b = _sparse_builder(random, noisy)
    kick, tilt, coupling = random.uniform([0.25, 0, 0.6], [0.75, 0.35, 1.4])
    for _ in range(random.integers(6, 20)):
        for layer in in_layers(b.edges):
            b.circuit.rx(kick, range(b.size))
            b.circuit.rz(tilt, range(b.size))
            for edge in layer:
                b.pair("rzz", edge, coupling)
    return observed(b)


def strong_bonds(random: Random, noisy: bool) -> Case:
    """Bonds at or near a Clifford angle, and kicks from ordered to chaotic."""
    b = _sparse_builder(random, noisy)
    kick, coupling = random.uniform(0.4, 1.5), math.pi / 2 + random.choice([0, 0, 0.15, -0.3])
    for _ in range(random.integers(8, 26)):
        for qubit in range(b.size):
            b.circuit.rx(kick * random.uniform(0.95, 1.05), qubit)
        for edge in b.edges:
            b.pair("rzz", edge, coupling)
    return observed(b)


def _wide_lattice(random: Random) -> tuple[int, Links, int]:
    """Its size, its links, and a qubit far from its edge."""
    lattice = [models.heavy_hex(3, 11), models.heavy_hex(4, 7), models.chain(40)][
        random.integers(3)
    ]
    return lattice.size(), models.links(lattice), int(lattice.distance_matrix.max(axis=0).argmin())


def _drive(random: Random, size: int, links: Links, steps: int) -> QuantumCircuit:
    kick, tilt = random.uniform(0.5, 1.5), random.choice([0, random.uniform(0, 0.8)])
    coupling, circuit = random.choice([math.pi / 2, random.uniform(0.7, 1.5)]), QuantumCircuit(size)
    for _ in range(steps):
        for qubit in range(size):
            circuit.rx(kick * random.uniform(0.9, 1.1), qubit)
        circuit.rz(tilt, range(size))
        for layer in in_layers(links):
            for link in layer:
                circuit.rzz(coupling, *link)
    return circuit


def wide_mirror(random: Random, noisy: bool) -> Case:
    """Tiny turns keep the halves from cancelling. A turn of every qubit may follow."""
    size, links, site = _wide_lattice(random)
    half = _drive(random, size, links, random.integers(3, 13))
    circuit = half.copy()
    circuit.rx(1e-4, range(size))
    circuit.compose(half.inverse(), inplace=True)
    turn = random.choice([0, random.uniform(0, 1.4)])
    circuit.ry(turn, range(size))
    if random.random() < 0.4:
        basis = BASES[random.integers(3)]
        circuit = transpile(circuit, basis_gates=basis, optimization_level=1, seed_transpiler=1)
    observables = [pauli_sum([("Z", [site], 1)], size), mean_z(size)]
    return Case(circuit, observables[: random.integers(1, 3)], None, [math.cos(turn)] * 2, 1e-4)


def commuted_mirror(random: Random, noisy: bool) -> Case:
    """The way back has each layer's gates in their first order, so none meets its inverse."""
    is_wide = not noisy and random.random() < 0.5
    b = _sparse_builder(random, noisy)
    if is_wide:
        _, links, site = _wide_lattice(random)
        b = Builder(random, links, noisy)
    kicks = random.uniform(0.5, 1.5) * random.uniform(0.9, 1.1, (random.integers(3, 11), b.size))
    coupling = random.choice([math.pi / 2, random.uniform(0.7, 1.5)])
    for row in kicks:
        for qubit, kick in enumerate(row):
            b.circuit.rx(kick, qubit)
        for edge in b.edges:
            b.pair("rzz", edge, coupling)
    b.circuit.ry(1e-4 if is_wide else random.uniform(0, 0.3), range(b.size))
    for row in kicks[::-1]:
        for edge in b.edges:
            b.pair("rzz", edge, -coupling)
        for qubit, kick in enumerate(row):
            b.circuit.rx(-kick, qubit)
    if is_wide:
        return Case(b.circuit, [pauli_sum([("Z", [site], 1)], b.size)], None, [1.0], 1e-4)
    return observed(b)


def wide_drive(random: Random, noisy: bool) -> Case:
    """Too wide for a state vector, so the answer is our own at a far larger bond."""
    size, links, site = _wide_lattice(random)
    is_chain = len(links) < size
    steps = random.integers(*[[(7, 11), (4, 7)], [(10, 18), (6, 12)]][is_chain][noisy])
    circuit, observable = _drive(random, size, links, steps), pauli_sum([("Z", [site], 1)], size)
    noise = gate_noise(random, ["rzz"], 0.03) if noisy else None
    bond = 96 if is_chain else 32 if noisy else 16
    fine, rough = (
        NMCEstimator(noise, max_bond=each, threads=1, max_seconds=None)
        .run([(circuit, observable)])
        .result()[0]
        .data.evs
        for each in (bond, 2 * bond // 3)
    )
    return Case(circuit, [observable], noise, [float(fine)], 1e-4 + 2 * abs(float(fine - rough)))


def noisy_drive(random: Random, noisy: bool) -> Case:
    """The widest noisy circuits that the dense vector solves in seconds."""
    b = Builder(random, [heavy_hex, tree, ring][random.integers(3)](random, 12), False)
    circuit = _drive(random, b.size, b.edges, random.integers(6, 20))
    observables = [pauli_sum([("Z", [random.integers(b.size)], 1)], b.size), mean_z(b.size)]
    return Case(circuit, observables[: 1 + noisy], gate_noise(random, ["rzz"], 0.04))


def grover(random: Random, noisy: bool) -> Case:
    """Its gates with many controls are spelled in a device's gates, with no spare qubit."""
    size = int(random.integers(6, 9) if noisy else random.integers(8, 12))
    circuit, everyone = QuantumCircuit(size), list(range(size))
    marked = [qubit for qubit in everyone if random.random() < 0.5] or [0]
    circuit.h(everyone)
    for _ in range(random.integers(1, 4)):
        for flipped in (marked, everyone):
            circuit.x(flipped)
            circuit.h(size - 1)
            circuit.append(MCXGate(size - 1), everyone)
            circuit.h(size - 1)
            circuit.x(flipped)
            circuit.h(everyone)
    basis = BASES[random.integers(3)]
    spelled = transpile(circuit, basis_gates=basis, optimization_level=1, seed_transpiler=1)
    observables = [pauli_sum([("Z", [random.integers(size)], 1)], size)]
    if noisy:
        return Case(
            spelled, observables, gate_noise(random, basis[:1], log_uniform(random, 1e-4, 3e-3))
        )
    return Case(spelled, observables, None, pure_answers(circuit, observables).tolist())


FAMILIES = [
    slow_floquet,
    strong_bonds,
    wide_mirror,
    commuted_mirror,
    wide_drive,
    noisy_drive,
    grover,
]
