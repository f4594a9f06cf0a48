"""Training families of assorted drives, on graphs with few loops."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate, pauli_two_design

from benchmarks.calibration.cases import Case, Random, gate_noise, log_uniform, mean_z, pauli_sum
from benchmarks.calibration.families.graphs import (
    Builder,
    Edges,
    chain,
    heavy_hex,
    ladder,
    on_graphs,
    ring,
    tree,
)
from benchmarks.calibration.families.phenomena import in_a_basis
from benchmarks.calibration.families.protocols import device_noise
from qiskit_nmc import LindbladEvolution, Lindbladian


def _figure_of_eight(random: Random, size: int) -> Edges:
    """Two rings that share a qubit."""
    return [*chain(random, size), (0, size // 2), (size // 2, size - 1)]


def _fork(random: Random, size: int) -> Edges:
    """A line that splits in two."""
    return [(q - 1 if q <= size // 2 else q - 2, q) for q in range(1, size)]


_GRAPHS = _figure_of_eight, _fork, ring, heavy_hex, ladder, tree


def three_stroke_drive(b: Builder) -> None:
    """Each step turns about another axis."""
    kicks, coupling = b.random.uniform(0.2, 1.0, 3), b.random.uniform(0.4, 1.4)
    for step in b.steps(10, 28):
        (b.circuit.rx, b.circuit.ry, b.circuit.rz)[step % 3](kicks[step % 3], range(b.size))
        for edge in b.edges:
            b.pair("rzz", edge, coupling)


def fading_exchange(b: Builder) -> None:
    """An exchange that dies away, in a field that grows."""
    first, field = b.random.uniform([0.3, 0.1], [1.1, 0.8])
    b.circuit.x(range(1, b.size, 4))
    for step in (steps := b.steps(8, 22)):
        b.circuit.rx(field * step / len(steps), range(b.size))
        for edge in b.edges:
            b.circuit.rxx(first * 0.93**step, *edge)
            b.pair("ryy", edge, first * 0.93**step)


def dilute_kicks(b: Builder) -> None:
    """Controlled phases everywhere, and strong kicks on a few qubits."""
    share, phase = b.random.uniform([0.2, 0.8], [0.6, math.pi])
    for _ in b.steps(10, 26):
        for qubit in np.flatnonzero(b.random.random(b.size) < share).tolist():
            b.circuit.ry(b.random.normal(0, 1.1), qubit)
        for edge in b.edges:
            b.pair("cp", edge, phase)


def cross_resonance(b: Builder) -> None:
    """Always-on ZX and ZZ terms between detuned qubits."""
    drive, stray = b.random.uniform([0.2, 0], [0.9, 0.3])
    detunings = b.random.normal(0, 0.6, b.size)
    b.turn_all(0.6)
    for _ in b.steps(8, 22):
        for qubit, detuning in enumerate(detunings):
            b.circuit.rz(detuning, qubit)
        for edge in b.edges:
            b.circuit.rzz(stray, *edge)
            b.pair("rzx", edge, drive)


def graph_state_cycles(b: Builder) -> None:
    """A graph state is made and unmade again and again, with a small flaw each time."""
    flaw = log_uniform(b.random, 0.05, 0.5)
    for _ in b.steps(2, 6):
        b.circuit.h(range(b.size))
        for _ in range(2):
            for edge in b.edges:
                b.pair("cz", edge)
            b.circuit.r(flaw, 1.0, range(b.size))
        b.circuit.h(range(b.size))


def two_design(random: Random, noisy: bool) -> Case:
    """Qiskit's circuit for barren plateaus, in a device's gates."""
    size, reps = 10 if noisy else 16, int(random.integers(4, 14))
    ansatz = pauli_two_design(size, reps, seed=int(random.integers(2**31)))
    angles = random.normal(0, log_uniform(random, 0.2, 1.5), ansatz.num_parameters)
    circuit, gates = in_a_basis(random, ansatz.assign_parameters(angles))
    observables = [pauli_sum([("ZZ", [4, 5], 1)], size), mean_z(size)]
    return Case(circuit, observables, device_noise(random, gates, 0.02) if noisy else None)


def shared_excitation(random: Random, noisy: bool) -> Case:
    """A W state, whose excitation then hops while a weak drive makes others, under device noise."""
    size, (hop, drive) = 10, random.uniform([0.3, 0.03], [1.2, 0.3])
    circuit = QuantumCircuit(size)
    circuit.x(0)
    for qubit in range(size - 1):
        circuit.cry(2 * math.acos((size - qubit) ** -0.5), qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    for step in range(random.integers(4, 14)):
        circuit.ry(drive, range(size))
        for qubit in range(step % 2, size - 1, 2):
            circuit.append(XXPlusYYGate(hop), [qubit, qubit + 1])
    circuit, gates = in_a_basis(random, circuit)
    observables = [pauli_sum([("Z" * 6, range(2, 8), 1)], size), mean_z(size)]
    return Case(circuit, observables, device_noise(random, gates, 0.01))


def coined_walk(random: Random, noisy: bool) -> Case:
    """A coin steers swaps along a line of tilted bits, in several gate sets."""
    size, tilt = 9 if noisy else 13, random.uniform(0.1, 1.0)
    circuit = QuantumCircuit(size)
    circuit.ry(tilt, range(size))
    circuit.x(range(1, size, 3))
    for _ in range(random.integers(3, 9)):
        coin = int(random.integers(size - 2))
        circuit.ry(random.uniform(0.5, 2), coin)
        circuit.cswap(coin, coin + 1, coin + 2)
    circuit, gates = in_a_basis(random, circuit)
    observables = [pauli_sum([("Z", [4], 1)], size), pauli_sum([("XX", [5, 6], 1)], size)]
    return Case(circuit, observables, gate_noise(random, gates, 0.005) if noisy else None)


def dephased_fork(random: Random, noisy: bool) -> Case:
    """Continuous time: a tilted Ising model with dephasing everywhere and decay at the ends."""
    size, rate, (across, along) = 8, log_uniform(random, 0.005, 0.2), random.uniform(0.2, 1.1, 2)
    terms = [("ZZ", link, 0.8) for link in _fork(random, size)]
    terms += [(p, [q], field) for q in range(size) for p, field in (("Y", across), ("Z", along))]
    jumps = [("Z", [q], rate / 3) for q in range(size)]
    jumps += [([[0, 1], [0, 0]], [q], 3 * rate) for q in (0, 6, 7)]
    circuit, model = QuantumCircuit(size), Lindbladian(pauli_sum(terms, size), jumps * noisy)
    circuit.x(range(0, size, 3))
    circuit.append(LindbladEvolution(model, random.uniform(1, 4)), range(size))
    return Case(circuit, [pauli_sum([("Z", [4], 1)], size), pauli_sum([("XZ", [1, 2], 1)], size)])


def wide_unwinding(random: Random, noisy: bool) -> Case:
    """On 26 qubits, layers of ZZ gates are undone in two halves, each in a new order. In place of
    noise, the circuit is transpiled."""
    size, tilt = 26, random.uniform(0, 1.3)
    links = [_fork, ring, tree][random.integers(3)](random, size)
    layers = random.uniform([0.5, 0.5], [1.4, 1.5], (random.integers(4, 11), 2))
    circuit = QuantumCircuit(size)
    circuit.rx(tilt, range(size))
    for kick, coupling in layers:
        circuit.rzz(coupling, *np.transpose(links).tolist())
        circuit.ry(kick, range(size))
    for kick, coupling in layers[::-1]:
        circuit.ry(1e-5 - kick, range(size))
        for link in random.permutation(2 * links).tolist():
            circuit.rzz(-coupling / 2, *link)
    circuit = in_a_basis(random, circuit)[0] if noisy else circuit
    observable = pauli_sum([("Z", [random.integers(size)], 1)], size)
    return Case(circuit, [observable], None, [math.cos(tilt)], 1e-3)


def operator_resonance(random: Random, noisy: bool) -> Case:
    """An operator echo of cross resonance."""
    b = Builder(random, [_figure_of_eight, _fork, ring][random.integers(3)](random, 8), noisy)
    b.depth = 0.5
    cross_resonance(b)
    return Case(b.circuit, [pauli_sum([("Z", [2], 1)], 8)], echo=True)


_DYNAMICS = three_stroke_drive, fading_exchange, dilute_kicks, cross_resonance, graph_state_cycles


FAMILIES = [
    *(on_graphs(dynamics, _GRAPHS) for dynamics in _DYNAMICS),
    two_design,
    shared_excitation,
    coined_walk,
    dephased_fork,
    wide_unwinding,
    operator_resonance,
]
