"""Effects of many-body physics and reversals, on graphs with few loops and in many gate sets."""

import math

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXMinusYYGate, XXPlusYYGate, ZGate
from qiskit.quantum_info import SparsePauliOp, random_hermitian
from qiskit_aer.noise import amplitude_damping_error, reset_error
from scipy.linalg import expm

from benchmarks.calibration.cases import (
    Case,
    Random,
    gate_noise,
    in_layers,
    log_uniform,
    mean_z,
    pauli_sum,
)
from benchmarks.calibration.families.fermions import Fermions
from benchmarks.calibration.families.graphs import Builder, Edges, chain, on_graphs, ring
from qiskit_nmc import LindbladEvolution, Lindbladian

_BASES = [["cz", "u"], ["cx", "rx", "ry"], ["ecr", "rx", "rz"], ["rzz", "rz", "sx", "x"]]


def in_a_basis(random: Random, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[str]]:
    basis, level = _BASES[random.integers(len(_BASES))], int(random.integers(1, 4))
    found = transpile(circuit, basis_gates=basis, optimization_level=level, seed_transpiler=2)
    return found, basis[:1]


def _spider(random: Random, size: int) -> Edges:
    """Three legs from one qubit."""
    return [(max(q - 3, 0), q) for q in range(1, size)]


def _dumbbell(random: Random, size: int) -> Edges:
    """Two rings and a bridge."""
    last = 2 * size // 5
    return [*chain(random, size), (0, last), (size - 1 - last, size - 1)]


def _diamonds(random: Random, size: int) -> Edges:
    """Squares that share corners."""
    sides = (0, 1), (0, 2), (1, 3), (2, 3)
    return [(q + a, q + b) for q in range(0, size - 3, 3) for a, b in sides]


_GRAPHS = _spider, _dumbbell, _dumbbell, _diamonds, ring, chain


def domain_wall(b: Builder) -> None:
    """Hopping with a flux and a strong conditional phase, from a tilted wall."""
    hop, phase, flux, tilt = b.random.uniform([0.5, 0.3, 0, 0], [1.8, 2.8, 1, 0.7])
    for qubit in range(b.size):
        b.circuit.ry(tilt if qubit < b.size // 2 else math.pi - tilt, qubit)
    for _ in b.steps(5, 16):
        for edge in b.edges:
            b.circuit.append(XXPlusYYGate(hop, flux), edge)
            b.pair("cp", edge, phase)


def fibonacci_drive(b: Builder) -> None:
    """Two weak kicks alternate without a period, which heats slowly."""
    kicks, coupling = b.random.uniform(0.15, 0.75, 2), b.random.uniform(0.5, 1.5)
    for step in b.steps(14, 36):
        which = int((step + 2) * 0.618034) - int((step + 1) * 0.618034)
        b.circuit.r(kicks[which], 1.1 * which, range(b.size))
        for edge in b.edges:
            b.pair("rzz", edge, coupling)


def pair_creation(b: Builder) -> None:
    """A vacuum decays into pairs, which then scatter."""
    rate, mass, scattering = b.random.uniform([0.3, 0, 0.1], [1.0, 0.8, 0.9])
    for _ in b.steps(8, 22):
        b.circuit.rz(mass, range(b.size))
        for edge in b.edges:
            b.circuit.append(XXMinusYYGate(rate), edge)
            b.pair("rzz", edge, scattering)


def weak_generic(b: Builder) -> None:
    """One generic gate near the identity, on every bond again and again."""
    generator = random_hermitian(4, seed=int(b.random.integers(2**31))).data
    gate = expm(-1j * b.random.uniform(0.06, 0.3) * generator)
    for _ in b.steps(8, 24):
        for edge in b.edges:
            b.circuit.unitary(gate, edge)
            b.noise(edge)


def overshot_reversal(b: Builder) -> None:
    """An evolution, a small turn, and up to two more steps back than there were forward."""
    steps, (kick, coupling) = b.steps(4, 11), b.random.uniform([0.4, 0.5], [1.3, 2.4])
    for _ in steps:
        b.circuit.ry(kick, range(b.size))
        for edge in b.edges:
            b.pair("cp", edge, coupling)
    b.circuit.rx(log_uniform(b.random, 0.01, 0.2), range(b.size))
    for _ in range(len(steps) + b.random.integers(3)):
        for edge in b.edges:
            b.pair("cp", edge, -coupling)
        b.circuit.ry(-kick, range(b.size))


def lattice_gauge(random: Random, noisy: bool) -> Case:
    """Matter on even qubits hops across links on odd ones, in a device's gates."""
    size, step, field = 9 if noisy else 17, random.uniform(0.15, 0.6), random.uniform(0.2, 1.5)
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, 4))
    for _ in range(random.integers(4, 14)):
        for link in [*range(1, size, 4), *range(3, size, 4)]:
            circuit.cx(link, [link - 1, link + 1])
            circuit.rx(step, link)
            circuit.cx(link, [link - 1, link + 1])
        circuit.rz(step * field, range(1, size, 2))
        circuit.rz(step * 0.7, range(0, size, 2))
    circuit, gates = in_a_basis(random, circuit)
    links = pauli_sum([("Z", [q], 2 / size) for q in range(1, size, 2)], size)
    observables = [pauli_sum([("Z", [size // 2], 1)], size), links]
    return Case(circuit, observables, gate_noise(random, gates, 0.01) if noisy else None)


def amplification(random: Random, noisy: bool) -> Case:
    """Amplitude amplification from a tilted state, in several gate sets."""
    size = int(random.integers(6, 9) if noisy else random.integers(8, 12))
    start, circuit = QuantumCircuit(size), QuantumCircuit(size)
    for qubit in range(size):
        start.ry(random.uniform(0.9, 2.2), qubit)
    circuit.compose(start, inplace=True)
    marked = random.choice(size, random.integers(3, 6), replace=False).tolist()
    for _ in range(random.integers(1, 4)):
        circuit.append(ZGate().control(len(marked) - 1, annotated=True), marked)
        circuit.compose(start.inverse(), inplace=True)
        circuit.append(ZGate().control(size - 1, ctrl_state=0, annotated=True), range(size))
        circuit.compose(start, inplace=True)
    circuit, gates = in_a_basis(random, circuit)
    noise = gate_noise(random, gates, 0.002) if noisy else None
    return Case(circuit, [pauli_sum([("Z", marked[:1], 1)], size)], noise)


def leaky_ladder(random: Random, noisy: bool) -> Case:
    """Short loops under weak non-unital noise: decay on one leg, and resets on the other."""
    size, rate = 10, log_uniform(random, 0.001, 0.03)
    links = [(q, q + 2) for q in range(size - 2)] + [(q, q + 1) for q in range(0, size, 4)]
    errors = amplitude_damping_error(rate), reset_error(rate * noisy / 2, rate / 2)
    circuit, (kick, coupling) = QuantumCircuit(size), random.uniform(0.3, 1.1, 2)
    for _ in range(random.integers(6, 18)):
        circuit.rx(kick, range(size))
        for layer in in_layers(links):
            for link in layer:
                circuit.crz(2 * coupling, *link)
        for qubit in range(size):
            circuit.append(errors[qubit % 2], [qubit])
    return Case(circuit, [pauli_sum([("Z", [random.integers(size)], 1)], size), mean_z(size)])


def stark_chain(random: Random, noisy: bool) -> Case:
    """Continuous time: hopping in a field gradient, with loss and dephasing."""
    size, slope, links = 8, random.uniform(0, 0.8), chain(random, 8)
    terms = [(pair, link, 0.5) for pair in ("XX", "YY") for link in links]
    terms += [("ZZ", link, random.uniform(0.1, 0.6)) for link in links]
    terms += [(letter, [q], h) for q in range(size) for letter, h in (("Z", slope * q), ("X", 0.2))]
    rates = log_uniform(random, 0.003, 0.1) * np.array([1, random.random()])
    kinds = list(zip(["Z", [[0, 1], [0, 0]]], rates, strict=True)) * noisy
    jumps = [(jump, [q], rate) for jump, rate in kinds for q in range(size)]
    circuit = QuantumCircuit(size)
    circuit.x([q for q in range(size) if q % 4 < 2])
    model = Lindbladian(pauli_sum(terms, size), jumps)
    circuit.append(LindbladEvolution(model, random.uniform(1, 4)), range(size))
    return Case(circuit, [pauli_sum([("Z", [4], 1)], size), pauli_sum([("ZZ", [2, 5], 1)], size)])


def wide_dimers(random: Random, noisy: bool) -> Case:
    """Free fermions on 44 sites with strong and weak bonds. With noise, each qubit dephases."""
    size, rate = 44, log_uniform(random, 0.002, 0.02) * noisy
    hops, filled = random.uniform([0.9, 0.3], [2.2, 1.2]), np.arange(size) % 3 == 0
    fermions = Fermions(filled)
    for step in range(random.integers(12, 34)):
        fermions.hop(step, lambda qubit: XXPlusYYGate(hops[qubit % 2]))
        fermions.dephase(rate)
    return fermions.case(21, filled / filled.sum())


def wide_folding(random: Random, noisy: bool) -> Case:
    """Twice there and back on 32 qubits, with each layer in a new order, and then one turn."""
    size = 32
    links, circuit = (
        [_dumbbell, _spider, ring][random.integers(3)](random, size),
        QuantumCircuit(size),
    )
    kicks, coupling = random.uniform(0.5, 1.4, random.integers(3, 8)), random.uniform(0.8, 2.4)
    for _ in range(2):
        for sign in (1, -1):
            for kick in kicks[::sign]:
                circuit.ry(kick * (sign > 0), range(size))
                for link in random.permutation(links).tolist():
                    circuit.rzz(sign * coupling, *link)
                circuit.ry(-kick * (sign < 0), range(size))
            circuit.rx(1e-4, range(size))
    circuit.rx(turn := random.uniform(0, 1.2), range(size))
    circuit = in_a_basis(random, circuit)[0] if noisy else circuit
    observable = pauli_sum([("Z", [random.integers(size)], 1)], size)
    return Case(circuit, [observable], None, [math.cos(turn)], 1e-3)


def operator_return(random: Random, noisy: bool) -> Case:
    """An operator echo of a reversal that overshoots."""
    b = Builder(random, [_dumbbell, _spider, ring][random.integers(3)](random, 8), noisy)
    b.depth = 0.6
    overshot_reversal(b)
    return Case(b.circuit, [SparsePauliOp("IIZIIZII")], echo=True)


_DYNAMICS = domain_wall, fibonacci_drive, pair_creation, weak_generic, overshot_reversal
FAMILIES = [
    *(on_graphs(dynamics, _GRAPHS) for dynamics in _DYNAMICS),
    lattice_gauge,
    amplification,
    leaky_ladder,
    stark_chain,
    wide_dimers,
    wide_folding,
    operator_return,
]
