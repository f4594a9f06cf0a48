"""Training families of other couplings and fields, on combs, rings with tails, and wide chains."""

import math

from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import phase_amplitude_damping_error

from benchmarks.calibration.cases import Case, Random, gate_noise, log_uniform, mean_z, pauli_sum
from benchmarks.calibration.families.fermions import Fermions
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
from qiskit_nmc import LindbladEvolution, Lindbladian


def _comb(random: Random, size: int) -> Edges:
    """A line with a tooth on each qubit."""
    return [(q - 1 if q % 2 else q - 2, q) for q in range(1, size)]


def _lollipop(random: Random, size: int) -> Edges:
    return [*chain(random, size), (0, int(random.integers(4, size - 2)))]


_GRAPHS = _comb, _lollipop, _lollipop, heavy_hex, ladder, chain


def twisted_exchange(b: Builder) -> None:
    """An antisymmetric exchange, ZX - XZ, in a field."""
    twist, field = b.random.uniform([0.15, 0.1], [0.8, 1.2])
    for _ in b.steps(7, 20):
        b.circuit.rz(field, range(b.size))
        for edge in b.edges:
            b.circuit.rzx(twist, *edge)
            b.pair("rzx", edge[::-1], -twist)


def compass(b: Builder) -> None:
    """Each bond couples along one of the three axes."""
    names, (coupling, field) = ("rxx", "ryy", "rzz"), b.random.uniform([0.3, 0.05], [1.3, 0.5])
    for _ in b.steps(8, 24):
        b.circuit.r(field, math.pi / 4, range(b.size))
        for index, edge in enumerate(b.edges):
            b.pair(names[index % 3], edge, coupling)


def quasiperiodic(b: Builder) -> None:
    """An Ising coupling in a strong field whose period does not fit the lattice."""
    coupling, depth, shift = b.random.uniform([0.25, 0.3, 0], [1.0, 2.0, 6])
    b.circuit.x(range(0, b.size, 3))
    for _ in b.steps(10, 30):
        for qubit in range(b.size):
            b.circuit.rz(0.7 + depth * math.cos(3.883 * qubit + shift), qubit)
        for edge in b.edges:
            b.pair("rxx", edge, coupling)


def spin_echo(b: Builder) -> None:
    """Imperfect π pulses on every other qubit refocus a part of the coupling."""
    coupling, kick, flaw = b.random.uniform([0.4, 0.2, 0], [1.6, 0.9, 0.25])
    period = int(b.random.integers(2, 6))
    for step in b.steps(10, 28):
        b.circuit.rx(kick, range(b.size))
        for edge in b.edges:
            b.pair("rzz", edge, coupling)
        if step % period == period - 1:
            b.circuit.rx(math.pi + flaw, range(0, b.size, 2))


def warm_start(b: Builder) -> None:
    """A variational circuit whose angles start near zero."""
    spread = log_uniform(b.random, 0.15, 0.9)
    for _ in b.steps(6, 16):
        for qubit in range(b.size):
            b.circuit.ry(b.random.normal(0, spread), qubit)
        for edge in b.edges:
            b.pair("crx", edge, b.random.normal(0, 2 * spread))


def cluster_chain(random: Random, noisy: bool) -> Case:
    """Three-body terms ZXZ against a field, in a device's gates."""
    size, (step, field) = 10 if noisy else 16, random.uniform([0.15, 0.4], [0.7, 2.0])
    circuit = QuantumCircuit(size)
    for _ in range(random.integers(4, 14)):
        circuit.cz(range(size - 1), range(1, size))
        circuit.rx(step, range(size))
        circuit.cz(range(size - 1), range(1, size))
        circuit.rz(step * field, range(size))
        circuit.ry(step / 3, range(size))
    circuit, gates = in_a_basis(random, circuit)
    observables = [pauli_sum([("Z", [size // 2], 1)], size), mean_z(size)]
    return Case(circuit, observables, gate_noise(random, gates, 0.01) if noisy else None)


def hidden_shift(random: Random, noisy: bool) -> Case:
    """An oracle with cubic terms, on a slightly wrong superposition, in several gate sets."""
    half = 4 if noisy else 6
    size, tilt = 2 * half, random.uniform(0, 0.4)
    triples = [random.choice(half, 3, replace=False) for _ in range(random.integers(1, 4))]
    circuit, shift = QuantumCircuit(size), random.choice(size, half, replace=False).tolist()
    for side in (0, half):
        circuit.h(range(size))
        circuit.ry(tilt, range(size))
        circuit.cz(range(half), range(half, size))
        for triple in triples:
            circuit.ccz(*(triple + side).tolist())
        circuit.z(shift)
    circuit.h(range(size))
    circuit, gates = in_a_basis(random, circuit)
    observables = [pauli_sum([("Z", [random.integers(size)], 1)], size), mean_z(size)]
    return Case(circuit, observables, gate_noise(random, gates, 0.005) if noisy else None)


def warm_sawtooth(random: Random, noisy: bool) -> Case:
    """Triangles that share corners, which relax towards a warm state."""
    size, rate = 9, log_uniform(random, 0.001, 0.04)
    links = chain(random, size) + [(q, q + 2) for q in range(0, size - 2, 2)]
    error = phase_amplitude_damping_error(rate, rate * noisy, random.uniform(0, 0.3))
    circuit, (kick, coupling) = QuantumCircuit(size), random.uniform(0.25, 1.0, 2)
    for _ in range(random.integers(5, 16)):
        circuit.ry(kick, range(size))
        for link in links:
            circuit.rzz(coupling, *link)
        for qubit in range(size):
            circuit.append(error, [qubit])
    return Case(circuit, [pauli_sum([("Z", [random.integers(size)], 1)], size), mean_z(size)])


def anisotropic_comb(random: Random, noisy: bool) -> Case:
    """Continuous time: three unequal couplings, with decay on the teeth and dephasing elsewhere."""
    size, rate = 8, log_uniform(random, 0.005, 0.2)
    couplings = zip(("XX", "YY", "ZZ"), random.uniform(0.1, 0.8, 3), strict=True)
    terms = [(pair, link, each) for pair, each in couplings for link in _comb(random, size)]
    terms += [("Z", [q], 0.4) for q in range(size)]
    jumps = [(["Z", [[0, 1], [0, 0]]][q % 2], [q], rate) for q in range(size * noisy)]
    circuit, model = QuantumCircuit(size), Lindbladian(pauli_sum(terms, size), jumps)
    circuit.ry(random.uniform(0, 1.5), range(0, size, 2))
    circuit.append(LindbladEvolution(model, random.uniform(1, 4)), range(size))
    return Case(circuit, [pauli_sum([("Z", [4], 1)], size), pauli_sum([("XX", [2, 3], 1)], size)])


def wide_disorder(random: Random, noisy: bool) -> Case:
    """Free fermions on 36 sites with random bonds and energies. No noise acts."""
    size, disorder = 36, random.uniform(0, 1.5)
    hops, energies = random.uniform(0.6, 1.8, size), random.normal(0, disorder, size)
    fermions = Fermions(filled := random.random(size) < 0.4)
    for step in range(random.integers(12, 36)):
        fermions.hop(step, lambda qubit: XXPlusYYGate(hops[qubit]))
        fermions.shift(enumerate(energies))
    return fermions.case(17, (1 - 2 * filled) / size)


def wide_rewind(random: Random, noisy: bool) -> Case:
    """A tilted state on 30 qubits evolves, and returns by its layers in other orders. In place of
    noise, the circuit is transpiled."""
    size, tilt = 30, random.uniform(0, 1.2)
    links = [_comb, _lollipop, tree][random.integers(3)](random, size)
    kicks, phase = random.uniform(0.6, 1.5, random.integers(4, 11)), random.uniform(1.0, 3.0)
    circuit = QuantumCircuit(size)
    circuit.ry(tilt, range(size))
    for sign in (1, -1):
        for kick in kicks[::sign]:
            circuit.rx(kick * (sign > 0), range(size))
            for link in random.permutation(links).tolist():
                circuit.cp(sign * phase, *link)
            circuit.rx(-kick * (sign < 0), range(size))
        circuit.ry(1e-4, range(size))
    circuit = in_a_basis(random, circuit)[0] if noisy else circuit
    observable = pauli_sum([("Z", [random.integers(size)], 1)], size)
    return Case(circuit, [observable], None, [math.cos(tilt)], 1e-3)


def operator_memory(random: Random, noisy: bool) -> Case:
    """An operator echo of a spin echo."""
    b = Builder(random, [_comb, _lollipop, ring][random.integers(3)](random, 8), noisy)
    b.depth = 0.5
    spin_echo(b)
    return Case(b.circuit, [SparsePauliOp("IIIIXIII")], echo=True)


_DYNAMICS = twisted_exchange, compass, quasiperiodic, spin_echo, warm_start
FAMILIES = [
    *(on_graphs(dynamics, _GRAPHS) for dynamics in _DYNAMICS),
    cluster_chain,
    hidden_shift,
    warm_sawtooth,
    anisotropic_comb,
    wide_disorder,
    wide_rewind,
    operator_memory,
]
