"""Training families of weak gates, reversals and amplitude amplification."""

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import ZGate
from qiskit.quantum_info import SparsePauliOp, random_hermitian
from scipy.linalg import expm

from benchmarks.calibration.cases import (
    Case,
    Random,
    gate_noise,
    log_uniform,
    pauli_sum,
)
from benchmarks.calibration.families.graphs import Builder, Edges, chain, on_graphs, ring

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


def operator_return(random: Random, noisy: bool) -> Case:
    """An operator echo of a reversal that overshoots."""
    b = Builder(random, [_dumbbell, _spider, ring][random.integers(3)](random, 8), noisy)
    b.depth = 0.6
    overshot_reversal(b)
    return Case(b.circuit, [SparsePauliOp("IIZIIZII")], echo=True)


FAMILIES = [
    *(on_graphs(dynamics, _GRAPHS) for dynamics in (weak_generic, overshot_reversal)),
    amplification,
    operator_return,
]
