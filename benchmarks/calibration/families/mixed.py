"""Training families on combs, honeycombs and triangles, and wide ones with closed forms."""

import itertools
import math

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import adder_ripple_c04, synth_integer_comparator_2s
from qiskit_aer.noise import (
    amplitude_damping_error,
    depolarizing_error,
    phase_amplitude_damping_error,
)

from benchmarks.calibration.cases import (
    Case,
    Random,
    gate_noise,
    in_layers,
    known_answers,
    log_uniform,
    mean_z,
    pauli_sum,
    pure_answers,
)
from benchmarks.calibration.families.fermions import Fermions
from benchmarks.calibration.families.graphs import Builder, Edges, chain, on_graphs
from qiskit_nmc import LindbladEvolution, Lindbladian

_BASES = [["rzz", "rx", "rz"], ["cz", "rx", "ry", "rz"], ["rxx", "rx", "ry", "rz"], ["ecr", "u"]]


def _comb(random: Random, size: int) -> Edges:
    spine = size - size // 3
    return chain(random, spine) + [(2 * (q - spine), q) for q in range(spine, size)]


def _honeycomb(random: Random, size: int) -> Edges:
    width = size // (3 if size > 12 else 2)
    size -= size % width
    rows = [(q, q + 1) for q in range(size - 1) if (q + 1) % width]
    return rows + [(q, q + width) for q in range(size - width) if (q // width + q % width) % 2 == 0]


def _theta(random: Random, size: int) -> Edges:
    """Two long loops that share a path."""
    third = size // 3
    return [*chain(random, size), (0, 2 * third), (third, size - 1)]


def _triangles(random: Random, size: int) -> Edges:
    return chain(random, size) + [(q, q + 2) for q in range(0, size - 2, 2)]


_GRAPHS = _comb, _honeycomb, _theta, _theta, _triangles, chain


def localised_floquet(b: Builder) -> None:
    """Hopping against static disorder, which slows the melting of a pattern."""
    hop, phase, disorder = b.random.uniform([0.2, 0.2, 0.5], [0.9, 1.5, 3])
    fields = b.random.uniform(-disorder, disorder, b.size)
    b.circuit.x(range(0, b.size, 2))
    for _ in b.steps(8, 24):
        for qubit, field in enumerate(fields):
            b.circuit.rz(field, qubit)
        for edge in b.edges:
            b.circuit.append(XXPlusYYGate(hop), edge)
            b.pair("cp", edge, phase)


def prethermal_floquet(b: Builder) -> None:
    """A fast drive about a tilted axis, from a tilted state."""
    kick, axis, coupling = b.random.uniform([0.2, 0, 0.5], [0.7, math.pi, 1.3])
    b.circuit.ry(b.random.uniform(0, 0.5), range(b.size))
    for step in b.steps(14, 40):
        b.circuit.r(kick * (1.5 if step % 2 else 0.8), axis, range(b.size))
        for edge in b.edges:
            b.pair("rzz", edge, coupling)


def annealing(b: Builder) -> None:
    steps, length = b.steps(10, 30), b.random.uniform(0.3, 0.9)
    couplings = b.random.choice([-1, 1, 0.5], len(b.edges))
    b.circuit.h(range(b.size))
    for step in steps:
        share = (step + 0.5) / len(steps)
        for edge, coupling in zip(b.edges, couplings, strict=True):
            b.pair("rzz", edge, length * share * coupling)
        b.circuit.rz(0.3 * length * share, range(b.size))
        b.circuit.rx(length * (1 - share), range(b.size))


def imperfect_reversal(b: Builder) -> None:
    """An evolution, and its reverse under slightly other fields."""
    steps, fields = b.steps(4, 10), b.random.uniform(0.4, 1.4, (2, b.size))
    coupling, mistake = b.random.uniform(0.6, 1.5), log_uniform(b.random, 0.005, 0.15)
    for _ in steps:
        for qubit in range(b.size):
            b.circuit.r(*fields[:, qubit], qubit)
        for edge in b.edges:
            b.pair("ryy", edge, coupling)
    fields[0] += b.random.normal(0, mistake, b.size)
    b.circuit.rz(mistake, range(b.size))
    for _ in steps:
        for edge in b.edges:
            b.pair("ryy", edge, -coupling)
        for qubit in range(b.size):
            b.circuit.r(-fields[0, qubit], fields[1, qubit], qubit)


def controlled_turns(b: Builder) -> None:
    """Each qubit turns by the state of its neighbours, as in a cellular automaton."""
    b.circuit.x([q for q in range(b.size) if b.random.random() < 0.4] or [0])
    angle, field = b.random.uniform(0.5, 2.2), b.random.uniform(0, 0.5)
    for step in b.steps(5, 14):
        b.circuit.ry(field, range(b.size))
        for edge in b.edges:
            b.pair("crx", edge[:: 1 if step % 2 else -1], angle)


def short_loops(random: Random, noisy: bool) -> Case:
    """A patch of the triangular lattice."""
    rows, columns = (2, 5) if noisy else [(2, 8), (3, 5)][random.integers(2)]
    size, cells = rows * columns, list(itertools.product(range(rows), range(columns)))
    moves = [(0, 1), (1, 0)] + [(1, 1)] * (rows == 2)
    links = [
        (cells.index((y, x)), cells.index((y + dy, x + dx)))
        for (y, x), (dy, dx) in itertools.product(cells, moves)
        if (y + dy, x + dx) in cells
    ]
    circuit, angle = QuantumCircuit(size), random.uniform(0.15, 0.7)
    for _ in range(random.integers(3, 9)):
        circuit.ry(random.uniform(0.3, 0.9), range(size))
        for layer in in_layers(links):
            for link in layer:
                circuit.rzx(angle, *link)
    observables = [pauli_sum([("ZZ", links[random.integers(len(links))], 1)], size), mean_z(size)]
    return Case(circuit, observables, gate_noise(random, ["rzx"], 0.01) if noisy else None)


def cooled_chain(random: Random, noisy: bool) -> Case:
    """Noise that is not unital: weak decay at a finite temperature, and a reset at one end."""
    size, rate = 10, log_uniform(random, 0.001, 0.04)
    decay = phase_amplitude_damping_error(rate, rate * random.random(), 0.3 * random.random())
    circuit, (kick, coupling) = QuantumCircuit(size), random.uniform(0.4, 1.3, 2)
    for _ in range(random.integers(8, 25)):
        circuit.ry(kick, range(size))
        for layer in in_layers(chain(random, size)):
            for link in layer:
                circuit.rzz(coupling, *link)
                circuit.rxx(coupling / 3, *link)
        for qubit in range(size):
            circuit.append(decay if qubit else amplitude_damping_error(0.5 + noisy / 2), [qubit])
    return Case(circuit, [pauli_sum([("Z", [random.integers(2, size)], 1)], size), mean_z(size)])


def rydberg_ring(random: Random, noisy: bool) -> Case:
    """Continuous time: driven atoms that block their neighbours, and decay."""
    size, blockade = 8, random.uniform(0.5, 2)
    terms = [("X", [q], 0.5) for q in range(size)]
    terms += [("Z", [q], random.uniform(-1.1, -0.9) * blockade) for q in range(size)]
    terms += [("ZZ", [q, (q + 1) % size], blockade / 2) for q in range(size)]
    jumps = [([[0, 1], [0, 0]], [q], log_uniform(random, 0.002, 0.2)) for q in range(size) if noisy]
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, random.integers(2, 5)))
    model = Lindbladian(pauli_sum(terms, size), jumps)
    circuit.append(LindbladEvolution(model, random.uniform(2, 6)), range(size))
    return Case(circuit, [pauli_sum([("Z", [3], 1)], size), pauli_sum([("XZ", [1, 2], 1)], size)])


def arithmetic(random: Random, noisy: bool) -> Case:
    """An adder or a comparator on nearly certain bits, in one of several gate sets."""
    bits = 4 if noisy else int(random.integers(5, 8))
    logic = adder_ripple_c04(bits, "half")
    if random.random() < 0.5:
        logic = synth_integer_comparator_2s(
            bits + 1, int(random.integers(2**bits, 2 ** (bits + 1)))
        )
    circuit = QuantumCircuit(size := logic.num_qubits)
    for qubit in range(size - 2):
        circuit.ry(math.pi * (random.random() < 0.7) + random.normal(0, 0.4), qubit)
    basis = _BASES[random.integers(len(_BASES))]
    circuit = transpile(circuit.compose(logic), basis_gates=basis, seed_transpiler=1)
    observables = [pauli_sum([("Z", [qubit], 1)], size) for qubit in (bits + 1, size - 2)]
    return Case(circuit, observables, gate_noise(random, basis[:1], 0.005) if noisy else None)


def wide_hopping(random: Random, noisy: bool) -> Case:
    """Free fermions that hop on 48 sites, and dephase. Their correlations ⟨c†c⟩ are closed."""
    size, rate = 48, log_uniform(random, 0.001, 0.02) * noisy
    filled, spread = random.random(size) < 0.5, random.uniform(0.4, 1.6)
    fermions = Fermions(filled)
    for step in range(random.integers(12, 36)):
        fermions.hop(
            step, lambda _: XXPlusYYGate(spread * random.uniform(0.7, 1.3), random.normal(0, 0.3))
        )
        fermions.dephase(rate)
    return fermions.case(24, (1 - 2 * filled) / size)


def wide_return(random: Random, noisy: bool) -> Case:
    """A wide circuit that its second half undoes, to leave a shallow one on a few qubits."""
    size, few = 36, 6
    links = [_honeycomb, _comb, _theta][random.integers(3)](random, size)
    half, tail = QuantumCircuit(size), QuantumCircuit(few)
    spread = random.uniform(0.5, 1.5)
    for _ in range(random.integers(3, 8)):
        for qubit in range(size):
            half.u(*random.normal(0, spread, 3), qubit)
        for layer in in_layers(links):
            for link in layer:
                half.cry(1.8, *link)
    for qubit in range(few - 1):
        tail.ry(random.normal(0, 0.6), qubit)
        tail.cx(qubit, qubit + 1)
    circuit = half.copy()
    circuit.ry(1e-4, range(size))
    circuit = circuit.compose(half.inverse()).compose(tail, range(12, 12 + few))
    if random.random() < 0.5:
        basis = _BASES[random.integers(len(_BASES))]
        circuit = transpile(circuit, basis_gates=basis, optimization_level=1, seed_transpiler=1)
    answers = pure_answers(tail, [pauli_sum([("Z", [2], 1)], few)]).tolist()
    return Case(circuit, [pauli_sum([("Z", [14], 1)], size)], None, answers, 1e-4)


def side_by_side(random: Random, noisy: bool) -> Case:
    """A sum over three separate systems, whose errors may all have one sign."""
    parts = []
    for _ in range(3):
        b = Builder(random, _theta(random, 9 if noisy else 14), noisy)
        prethermal_floquet(b)
        parts.append(Case(b.circuit, [mean_z(b.size)]))
    circuit = parts[0].circuit.tensor(parts[1].circuit).tensor(parts[2].circuit)
    answer = float(np.mean([known_answers(part) for part in parts]))
    return Case(circuit, [mean_z(circuit.num_qubits)], None, [answer])


def operator_spreading(random: Random, noisy: bool) -> Case:
    """An operator echo, of an evolution whose reverse has other fields."""
    b = Builder(random, [_theta, _comb, chain][random.integers(3)](random, 8), False)
    b.depth = 0.7
    imperfect_reversal(b)
    for qubit in range(b.size * noisy):
        b.circuit.append(depolarizing_error(0.01, 1), [qubit])
    return Case(b.circuit, [SparsePauliOp("IIIZZIII")], echo=True)


_DYNAMICS = localised_floquet, prethermal_floquet, annealing, imperfect_reversal, controlled_turns
FAMILIES = [
    *(on_graphs(dynamics, _GRAPHS) for dynamics in _DYNAMICS),
    short_loops,
    cooled_chain,
    rydberg_ring,
    arithmetic,
    wide_hopping,
    wide_return,
    side_by_side,
    operator_spreading,
]
