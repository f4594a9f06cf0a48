"""Training families of changing drives, constrained and classical logic, and GHZ sensors."""

import math

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXPlusYYGate, excitation_preserving
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error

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


def _theta(random: Random, size: int) -> Edges:
    """A ring with one chord."""
    return [*ring(random, size), (1, int(random.integers(4, size - 2)))]


def _binary_tree(random: Random, size: int) -> Edges:
    return [((q - 1) // 2, q) for q in range(1, size)]


_GRAPHS = _theta, _binary_tree, ring, heavy_hex, ladder, chain


def device_noise(random: Random, gates: list[str], strongest: float) -> NoiseModel:
    """Depolarizing and thermal relaxation together, as a device's model has them."""
    rate = log_uniform(random, strongest / 20, strongest)
    decay = thermal_relaxation_error(1, random.uniform(0.4, 1.6), rate / 2)
    model = NoiseModel(["rz", "sx", "x", "rx", "ry", "u", "h"])
    error = depolarizing_error(rate, 2).compose(decay.tensor(decay))
    model.add_all_qubit_quantum_error(error, gates)
    return model


def alternating_axes(b: Builder) -> None:
    """The coupling is along Z in even steps and along X in odd ones."""
    couplings, field = b.random.uniform(0.2, 1.1, 2), b.random.uniform(0, 0.5)
    for step in b.steps(8, 24):
        b.circuit.ry(field, range(b.size))
        for edge in b.edges:
            b.pair(("rzz", "rxx")[step % 2], edge, couplings[step % 2])


def east_model(b: Builder) -> None:
    """A spin turns only where its neighbour is excited."""
    turn, energy = b.random.uniform([0.4, 0], [1.6, 1.2])
    b.circuit.x([0, *(q for q in range(1, b.size) if b.random.random() < 0.3)])
    for _ in b.steps(6, 20):
        for edge in sorted(b.edges):
            b.pair("cry", edge, turn)
        b.circuit.rz(energy, range(b.size))


def chirped_kicks(b: Builder) -> None:
    """The axis of the kicks turns ever faster."""
    kick, coupling, chirp = b.random.uniform([0.3, 0.4, 0], [1.2, 1.5, 0.05])
    for step in b.steps(10, 28):
        b.circuit.r(kick, chirp * step**2, range(b.size))
        for edge in b.edges:
            b.pair("cp", edge, 2 * coupling)


def random_bonds(b: Builder) -> None:
    """A spin glass with anisotropic bonds, from a tilted state."""
    strengths = b.random.normal(0, b.random.uniform(0.2, 0.7), (len(b.edges), 2))
    b.turn_all(0.8)
    for _ in b.steps(8, 22):
        for edge, (along, across) in zip(b.edges, strengths, strict=True):
            b.circuit.ryy(across / 2, *edge)
            b.pair("rzz", edge, along)


def parity_walk(b: Builder) -> None:
    """CX gates on random bonds, in either direction, between small turns."""
    spread = log_uniform(b.random, 0.08, 0.8)
    for _ in b.steps(4, 10):
        b.turn_all(spread)
        for edge in b.random.permutation(b.edges)[: 3 * len(b.edges) // 4]:
            b.pair("cx", tuple(b.random.permutation(edge).tolist()))


def conserving_ansatz(random: Random, noisy: bool) -> Case:
    """Qiskit's ansatz for a fixed number of excitations, on a ring and in a device's gates."""
    size, reps = 10 if noisy else 16, int(random.integers(2, 7))
    ansatz = excitation_preserving(size, "fsim", "circular", reps)
    angles = random.normal(0, log_uniform(random, 0.3, 2), ansatz.num_parameters)
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, int(random.integers(2, 4))))
    circuit, gates = in_a_basis(random, circuit.compose(ansatz.assign_parameters(angles)))
    hopping = [(pair, [q, q + 1], 1 / size) for q in range(size - 1) for pair in ("XX", "YY")]
    observables = [pauli_sum([("Z", [size // 2], 1)], size), pauli_sum(hopping, size)]
    return Case(circuit, observables, device_noise(random, gates, 0.01) if noisy else None)


def _sensor(random: Random, size: int, phase: float, stray: float, flips: bool) -> QuantumCircuit:
    """A GHZ state gathers a phase amid stray couplings, and is folded back."""
    prepare = QuantumCircuit(size)
    prepare.h(0)
    prepare.cx(range(size - 1), range(1, size))
    circuit = prepare.copy()
    for _ in range(random.integers(2, 7)):
        circuit.rz(phase / 3, range(size))
        circuit.rx(stray * flips, range(size))
        circuit.rzx(stray, range(size - 1), range(1, size))
    return circuit.compose(prepare.inverse())


def phase_sensor(random: Random, noisy: bool) -> Case:
    """Under relaxation, and transpiled gate by gate."""
    size, phase, stray = 10, random.uniform(0, 0.15), log_uniform(random, 0.03, 0.4)
    circuit = _sensor(random, size, phase, stray, noisy)
    basis = [["cz", "ecr"][random.integers(2)], "rz", "sx", "x"]
    circuit = transpile(circuit, basis_gates=basis, optimization_level=1)
    observables = [pauli_sum([("Z", [0], 1)], size), mean_z(size)]
    return Case(circuit, observables, device_noise(random, basis[:1], 0.01))


def resynthesised_sensor(random: Random, noisy: bool) -> Case:
    """With `cz` the transpiler adds only small turns that undo each other. The large ones that come
    with `ecr` are for the cross-check to cover. No noise acts."""
    size, stray = int(random.integers(15, 21)), log_uniform(random, 0.02, 0.1)
    circuit = _sensor(random, size, random.uniform(0.3, 1.5) / size, stray, noisy)
    basis = ["cz", "rz", "sx", "x"]
    circuit = transpile(circuit, basis_gates=basis, optimization_level=2, seed_transpiler=1)
    return Case(circuit, [pauli_sum([("Z", [0], 1)], size)])


def majority_votes(random: Random, noisy: bool) -> Case:
    """Toffoli and Fredkin gates on tilted bits, in several gate sets."""
    size, tilt = 9 if noisy else 13, random.uniform(0.2, 1.2)
    circuit = QuantumCircuit(size)
    for qubit in range(size):
        circuit.ry(tilt + math.pi * random.integers(2), qubit)
    for _ in range(random.integers(3, 9)):
        low = int(random.integers(size - 2))
        trio = random.permutation(range(low, low + 3)).tolist()
        circuit.cx(trio[2], trio[:2])
        (circuit.ccx, circuit.cswap)[random.integers(2)](*trio)
    circuit, gates = in_a_basis(random, circuit)
    observables = [pauli_sum([("ZZ", [3, 5], 1)], size), mean_z(size)]
    return Case(circuit, observables, gate_noise(random, gates, 0.005) if noisy else None)


def pumped_ring(random: Random, noisy: bool) -> Case:
    """Continuous time: an XY ring in a staggered field, with gain and loss on alternate sites."""
    size, rate = 8, log_uniform(random, 0.005, 0.2)
    couplings = zip(("XX", "YY"), random.uniform(0.2, 0.8, 2), strict=True)
    terms = [(pair, link, each) for pair, each in couplings for link in ring(random, size)]
    terms += [("ZX"[q % 2], [q], 0.5 * (-1) ** (q // 2)) for q in range(size)]
    lowering = np.array([[0, 1], [0, 0]])
    jumps = [([lowering, lowering.T][q % 2], [q], rate) for q in range(size * noisy)]
    circuit, model = QuantumCircuit(size), Lindbladian(pauli_sum(terms, size), jumps)
    circuit.append(LindbladEvolution(model, random.uniform(1, 3.5)), range(size))
    return Case(circuit, [pauli_sum([("Z", [2], 1)], size), pauli_sum([("ZZ", [1, 4], 1)], size)])


def wide_pump(random: Random, noisy: bool) -> Case:
    """Free fermions on a chain of 34 sites, whose bonds and energies cycle. No noise acts."""
    size, depth, period = 34, random.uniform(0.2, 0.9), random.integers(6, 20)
    fermions = Fermions(filled := np.arange(size) % 3 == 0)
    for step in range(random.integers(12, 34)):
        angle = 2 * math.pi * step / period
        gate = XXPlusYYGate(1.2 + (-1) ** step * depth * math.cos(angle))
        fermions.hop(step, lambda _, gate=gate: gate)
        fermions.shift((qubit, depth * math.sin(angle)) for qubit in range(0, size, 2))
    return fermions.case(15, (1 - 2 * filled) / size)


def wide_conjugation(random: Random, noisy: bool) -> Case:
    """On 28 qubits, Z gates on one sublattice turn the hopping round, so the same circuit undoes
    itself. In place of noise, it is transpiled."""
    size, tilt = 28, random.uniform(0, 1.3)
    links = [chain, _binary_tree, tree][random.integers(3)](random, size)
    sides = np.zeros(size, dtype=int)
    for parent, child in links:
        sides[child] = 1 - sides[parent]
    there = QuantumCircuit(size)
    for angle in random.uniform(0.4, 1.3, random.integers(3, 8)):
        for link in random.permutation(links).tolist():
            there.rxx(angle, *link)
            there.ryy(angle / 2, *link)
    circuit, odd = QuantumCircuit(size), np.flatnonzero(sides).tolist()
    circuit.ry(tilt, range(size))
    for half in (there, there.reverse_ops()):
        circuit &= half
        circuit.z(odd)
        circuit.rx(1e-4, range(size))
    circuit = in_a_basis(random, circuit)[0] if noisy else circuit
    observable = pauli_sum([("Z", [random.integers(size)], 1)], size)
    return Case(circuit, [observable], None, [math.cos(tilt)], 1e-3)


def operator_chirp(random: Random, noisy: bool) -> Case:
    """An operator echo of chirped kicks."""
    b = Builder(random, [_theta, _binary_tree, chain][random.integers(3)](random, 8), noisy)
    b.depth = 0.5
    chirped_kicks(b)
    return Case(b.circuit, [pauli_sum([("Z", [3], 1)], 8)], echo=True)


_DYNAMICS = alternating_axes, east_model, chirped_kicks, random_bonds, parity_walk
FAMILIES = [
    *(on_graphs(dynamics, _GRAPHS) for dynamics in _DYNAMICS),
    conserving_ansatz,
    phase_sensor,
    resynthesised_sensor,
    majority_votes,
    pumped_ring,
    wide_pump,
    wide_conjugation,
    operator_chirp,
]
