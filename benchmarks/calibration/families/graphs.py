"""Training families that put a kind of dynamics on a random kind of graph."""

import math
from collections.abc import Callable

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error, phase_damping_error

from benchmarks.calibration.cases import Case, Family, Random, mean_z, pauli_sum
from qiskit_nmc import LindbladEvolution, Lindbladian, models

Edges = list[tuple[int, int]]


def chain(random: Random, size: int) -> Edges:
    return [(q, q + 1) for q in range(size - 1)]


def tree(random: Random, size: int) -> Edges:
    edges: Edges = []
    for qubit in range(1, size):
        free = [q for q in range(qubit) if sum(q in edge for edge in edges) < 3]
        edges.append((int(random.choice(free[-3:])), qubit))
    return edges


def ring(random: Random, size: int) -> Edges:
    return [*chain(random, size), (0, size - 1)]


def ladder(random: Random, size: int) -> Edges:
    return models.links(models.square(2, size // 2))


def square(random: Random, size: int) -> Edges:
    rows = math.isqrt(size)
    return models.links(models.square(rows, size // rows))


def heavy_hex(random: Random, size: int) -> Edges:
    """A hexagon with tails, or on few qubits two smaller loops that share a path."""
    if size < 13:
        return [*ring(random, size - 1), (0, size - 1), (size // 2, size - 1)]
    edges = ring(random, 12)
    corners = random.permutation(6).tolist()
    return edges + [(2 * corners[q - 12], q) for q in range(12, size)]


GRAPHS = chain, tree, ring, ladder, square, heavy_hex


class Builder:
    """A circuit on a graph, with one kind of error after each two-qubit gate."""

    def __init__(self, random: Random, edges: Edges, noisy: bool) -> None:
        self.size = 1 + max(map(max, edges))
        self.circuit, self.random = QuantumCircuit(self.size), random
        self.edges = sorted(edges, key=lambda edge: (min(edge) % 2, edge[1] - edge[0]))
        self.rate = noisy * math.exp(random.uniform(math.log(0.002), math.log(0.03)))
        self._kind = random.integers(3)
        self.depth = 1.0 if len(edges) <= self.size + 1 else 0.5

    def pair(self, name: str, edge: tuple[int, int], *angles: float) -> None:
        getattr(self.circuit, name)(*angles, *edge)
        self.noise(edge)

    def noise(self, edge: tuple[int, ...]) -> None:
        if self.rate and self._kind == 0:
            self.circuit.append(depolarizing_error(self.rate, 2), edge[:2])
        elif self.rate:
            error = (amplitude_damping_error, phase_damping_error)[self._kind - 1](self.rate)
            for qubit in edge:
                self.circuit.append(error, [qubit])

    def turn_all(self, spread: float) -> None:
        for qubit in range(self.size):
            self.circuit.u(*self.random.uniform(-spread, spread, 3), qubit)

    def steps(self, least: int, most: int) -> range:
        return range(max(round(self.depth * self.random.integers(least, most + 1)), 2))


def random_layers(b: Builder) -> None:
    spread = b.random.choice([0.4, 0.8, math.pi])
    for _ in b.steps(4, 10):
        b.turn_all(spread)
        for edge in b.edges:
            b.pair("cz", edge)
    b.turn_all(spread)


def kicked_ising(b: Builder) -> None:
    """Slow to thermalise."""
    kick, tilt, coupling = b.random.uniform([0.3, 0, 0.4], [1.0, 0.6, 1.6])
    for _ in b.steps(10, 30):
        b.circuit.rx(kick, range(b.size))
        b.circuit.rz(tilt, range(b.size))
        for edge in b.edges:
            b.pair("rzz", edge, coupling)


def quench(b: Builder) -> None:
    """A quench from a product state, in Trotter steps that may be small."""
    step, anisotropy = b.random.choice([0.1, 0.25, 0.6]), b.random.uniform(0, 2)
    b.circuit.x([q for q in range(b.size) if b.random.random() < 0.4] or [0])
    for _ in b.steps(8, 24):
        for edge in b.edges:
            b.circuit.rxx(step, *edge)
            b.circuit.ryy(step, *edge)
            b.pair("rzz", edge, anisotropy * step)


def disturbed_mirror(b: Builder) -> None:
    """A circuit and its inverse, with noise or a small turn in between."""
    layers = [
        b.random.uniform(-1, 1, (b.size, 3)) * b.random.uniform(0.5, 3) for _ in b.steps(3, 6)
    ]
    for layer in layers:
        for qubit, angles in enumerate(layer):
            b.circuit.u(*angles, qubit)
        for edge in b.edges:
            b.pair("cz", edge)
    b.circuit.rx(b.random.uniform(0, 0.1 if b.rate else 0.4), range(b.size))
    for layer in reversed(layers):
        for edge in reversed(b.edges):
            b.pair("cz", edge)
        for qubit, (theta, phi, lam) in enumerate(layer):
            b.circuit.u(-theta, -lam, -phi, qubit)


def cat(b: Builder) -> None:
    """A GHZ state along a random spanning tree, disturbed on every bond, and perhaps undone."""
    reached, order = [0], []
    while len(reached) < b.size:
        ways = [e for edge in b.edges for e in (edge, edge[::-1]) if e[1] not in reached]
        ways = [way for way in ways if way[0] in reached]
        order.append(max(ways, key=lambda way: reached.index(way[0]) + b.random.random()))
        reached.append(order[-1][1])
    b.circuit.ry(b.random.uniform(0.6, 1.6), 0)
    for edge in order:
        b.pair("cx", edge)
    name = b.random.choice(["rzz", "cry", "rxx"])
    for _ in b.steps(1, 4):
        b.turn_all(0.15)
        for edge in b.edges:
            b.pair(name, edge, b.random.uniform(0, 0.6))
    if b.random.random() < 0.6:
        for edge in reversed(order):
            b.pair("cx", edge)
        b.circuit.h(0)


def near_clifford(b: Builder) -> None:
    for _ in b.steps(3, 8):
        for qubit in range(b.size):
            b.circuit.rx(math.pi / 2 * b.random.integers(2) + b.random.normal(0, 0.2), qubit)
            b.circuit.rz(math.pi / 2 * b.random.integers(2), qubit)
        for edge in b.edges:
            if b.random.random() < 0.7:
                b.pair("cz", edge)


def toffoli_logic(b: Builder) -> None:
    for qubit in range(b.size):
        b.circuit.ry(b.random.uniform(0, math.pi), qubit)
    triples = [
        (*e, q) for e in b.edges for f in b.edges if e != f and e[1] in f for q in f if q != e[1]
    ]
    for _ in range(int(b.random.choice([5, b.size, 2 * b.size]))):
        triple = b.random.permutation(triples[b.random.integers(len(triples))]).tolist()
        b.circuit.ccx(*triple)
        for edge in b.random.permutation(b.edges)[:3].tolist():
            b.pair("cx", edge)


def evolution(b: Builder) -> None:
    """Continuous time, with damping, pumping or dephasing if it is noisy."""
    pairs = [("ZZ",), ("XX", "YY"), ("XX", "YY", "ZZ")][b.random.integers(3)]
    terms = [(pair, edge, 1 / len(pairs)) for pair in pairs for edge in b.edges]
    for letter, field in zip("XZ", b.random.uniform(0, 1.2, 2), strict=True):
        terms += [(letter, [q], field * b.random.uniform(0.7, 1)) for q in range(b.size)]
    jump = [[[0, 1], [0, 0]], [[0, 0], [1, 0]], "Z"][b.random.integers(3)]
    jumps = [(jump, [q], 6 * b.rate) for q in range(b.size) if b.rate]
    model = Lindbladian(SparsePauliOp.from_sparse_list(terms, b.size), jumps)
    b.turn_all(b.random.choice([0.3, 2]))
    b.circuit.append(LindbladEvolution(model, b.depth * b.random.uniform(1, 4)), range(b.size))


def observed(b: Builder) -> Case:
    """With a string and a sum, or else with many observables at once."""
    random, size = b.random, b.size

    def string(weight: int) -> SparsePauliOp:
        return pauli_sum([("Z" * weight, random.choice(size, weight, replace=False), 1)], size)

    if random.random() < 0.25:
        sites = [pauli_sum([(random.choice(list("XZZ")), [q], 1)], size) for q in range(0, size, 2)]
        return Case(b.circuit, [string(2), mean_z(size), *sites], together=True)
    energy = [(pair, edge, 1 / size) for pair in ("XX", "ZZ") for edge in b.edges]
    total = pauli_sum(energy, size) if random.random() < 0.5 else mean_z(size)
    return Case(b.circuit, [string(int(random.choice([1, 1, 1, 2, 4]))), total])


def on_graphs(dynamics: Callable[[Builder], None], graphs: tuple = GRAPHS) -> Family:
    def family(random: Random, noisy: bool) -> Case:
        size = int(random.integers(9, 11) if noisy else random.integers(14, 19))
        builder = Builder(random, graphs[random.integers(len(graphs))](random, size), noisy)
        dynamics(builder)
        return observed(builder)

    family.__name__ = dynamics.__name__
    return family


_DYNAMICS = random_layers, kicked_ising, quench, disturbed_mirror, cat, near_clifford, toffoli_logic
FAMILIES = [on_graphs(dynamics) for dynamics in (*_DYNAMICS, evolution)]
