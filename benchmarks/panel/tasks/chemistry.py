"""Ansätze for electrons. The orbitals with spin up come first, and then those with spin down."""

from functools import reduce
from itertools import combinations, product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp

from benchmarks.panel import aer, tools
from benchmarks.panel.task import Task
from benchmarks.panel.tasks import parts
from benchmarks.panel.tasks.parts import Random, between


def _excitation(size: int, emptied: tuple[int, ...], filled: tuple[int, ...]) -> SparsePauliOp:
    """A product of annihilators and creators, by the Jordan-Wigner mapping."""

    def ladder(mode: int, sign: int) -> SparsePauliOp:
        ends = ("X", 0.5), ("Y", 0.5j * sign)
        terms = [("Z" * mode + letter, range(mode + 1), weight) for letter, weight in ends]
        return SparsePauliOp.from_sparse_list(terms, size)

    factors = [ladder(mode, -1) for mode in filled] + [ladder(mode, 1) for mode in emptied]
    return reduce(SparsePauliOp.dot, factors)


def _hartree_fock(orbitals: int) -> tuple[QuantumCircuit, list[int]]:
    circuit = QuantumCircuit(2 * orbitals)
    filled = [mode for mode in range(2 * orbitals) if mode % orbitals < orbitals // 2]
    circuit.x(filled)
    return circuit, filled


def _excitations(orbitals: int) -> list[SparsePauliOp]:
    """The singles and doubles that keep the spin."""
    size, filled = 2 * orbitals, _hartree_fock(orbitals)[1]
    empty = sorted(set(range(size)) - set(filled))
    return [
        _excitation(size, old, new)
        for rank in (1, 2)
        for old, new in product(combinations(filled, rank), combinations(empty, rank))
        if sum(mode // orbitals for mode in old) == sum(mode // orbitals for mode in new)
    ]


def _hamiltonian(random: Random, orbitals: int) -> SparsePauliOp:
    """With a molecule's kinds of term, and random integrals."""
    size = 2 * orbitals
    terms = [("Z", [q], 0.4 - 0.8 * (q % orbitals) / (orbitals - 1)) for q in range(size)]
    terms += [("ZZ", pair, random.uniform(0.05, 0.15)) for pair in combinations(range(size), 2)]
    moves = SparsePauliOp.sum([random.normal(0, 0.05) * each for each in _excitations(orbitals)])
    return (SparsePauliOp.from_sparse_list(terms, size) + moves + moves.adjoint()).simplify()


def _lucj(random: Random, orbitals: int, depth: int) -> QuantumCircuit:
    """A local unitary cluster Jastrow layer, which links the spins of every fourth orbital."""
    circuit, rotation = _hartree_fock(orbitals)[0], QuantumCircuit(2 * orbitals)
    for layer in range(depth):
        for low in range(layer % 2, orbitals - 1, 2):
            givens = XXPlusYYGate(random.normal(0, 0.7), np.pi / 2)
            for mode in (low, low + orbitals):
                rotation.append(givens, [mode, mode + 1])
    circuit.compose(rotation, inplace=True)
    for low, angle in enumerate(random.normal(0, 0.5, orbitals - 1)):
        circuit.cp(angle, [low, low + orbitals], [low + 1, low + orbitals + 1])
    for orbital in range(0, orbitals, 4):
        circuit.cp(random.normal(0, 0.5), orbital, orbital + orbitals)
    return circuit.compose(rotation.inverse())


def uccsd(random: Random) -> Task:
    orbitals = between(random, 5, 6)
    circuit, excitations = _hartree_fock(orbitals)[0], _excitations(orbitals)
    for each, amplitude in zip(excitations, ParameterVector("t", len(excitations)), strict=True):
        generator = (1j * (each - each.adjoint())).simplify()
        circuit.append(PauliEvolutionGate(generator, amplitude), circuit.qubits)
    energy, point = _hamiltonian(random, orbitals), random.normal(0, 0.05, (1, len(excitations)))
    title = f"UCCSD on {2 * orbitals} qubits, an energy of {len(energy):,} terms"
    return Task(title, circuit, [energy], [tools.qsim3], aer.statevector, points=point)


def lucj(random: Random) -> Task:
    orbitals = between(random, 8, 9)
    circuit, energy = _lucj(random, orbitals, orbitals), _hamiltonian(random, orbitals)
    title = f"LUCJ on {2 * orbitals} qubits, an energy of {len(energy):,} terms"
    return Task(title, circuit, [energy], [tools.qsim3, aer.mps], aer.statevector)


def lucj_wide(random: Random) -> Task:
    size = 2 * between(random, 18, 24)
    circuit, title = _lucj(random, size // 2, 8), f"LUCJ on {size} qubits, every occupation"
    task = Task(title, circuit, parts.every_z(size), [aer.mps], aer.whole_mps)
    return parts.on_device(task, "FakeTorino")


def lucj_shots(random: Random) -> Task:
    orbitals = between(random, 11, 12)
    size, filled = 2 * orbitals, _hartree_fock(orbitals)[1]
    order = parts.magnetisation(size, [-1 if mode in filled else 1 for mode in range(size)])
    circuit, title = _lucj(random, orbitals, orbitals), f"LUCJ on {size} qubits"
    return parts.sampled(Task(title, circuit, [order], [aer.mps, aer.statevector], tools.qsim3))


TASKS = uccsd, lucj, lucj_wide, lucj_shots
