"""Training families of operator echoes."""

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import SparsePauliOp, random_unitary

from benchmarks.calibration.cases import Case, Family, Random, gate_noise, log_uniform, observables
from qiskit_nmc import LindbladEvolution, Lindbladian, models

Links = list[tuple[int, int]]


def _lattice(random: Random) -> tuple[int, Links]:
    rows, columns = [(1, 8), (2, 4), (1, 7), (2, 4), (3, 3)][random.integers(5)]
    return rows * columns, models.links(models.square(rows, columns, periodic=columns == 7))


def _dynamics(random: Random, size: int, links: Links) -> QuantumCircuit:
    """Random gates, a kicked Ising model, the same near Clifford angles, or small Trotter steps."""
    kind, circuit = random.integers(5), QuantumCircuit(size)
    spread, kick, bond = log_uniform(random, 0.2, 1.5), *random.uniform(0.2, 1.5, 2)
    step = log_uniform(random, 0.02, 0.3)
    for _ in range(random.integers(*[(1, 4), (2, 7), (2, 8), (2, 8), (5, 14)][kind])):
        for qubit in range(size):
            angles = [0, random.normal(0, spread), kick, np.pi / 2 + random.normal(0, step), step]
            circuit.rx(angles[kind], qubit)
            circuit.rz(random.normal(0, spread) if kind == 1 else angles[kind] / 3, qubit)
        for link in links[::2] + links[1::2]:
            if kind:
                circuit.rzz([0, random.normal(0, spread), bond, np.pi / 2, step][kind], *link)
            else:
                circuit.unitary(random_unitary(4, seed=random), link)
    return circuit


def _mirror(random: Random, size: int, links: Links, low: float, high: float) -> QuantumCircuit:
    """Forward, a perturbation of some qubits, and back. Half have their gates listed otherwise."""
    half = _dynamics(random, size, links)
    circuit, angle = half.copy(), log_uniform(random, low, high)
    turn = [circuit.rx, circuit.rz][random.integers(2)]
    turn(angle, random.permutation(size)[: random.choice([1, 1, 3, size])].tolist())
    circuit.compose(half.inverse(), inplace=True)
    return dag_to_circuit(circuit_to_dag(circuit)) if random.integers(2) else circuit


def _case(random: Random, circuit: QuantumCircuit, links: Links, noisy: bool = False) -> Case:
    string = observables(random, circuit.num_qubits, links)[0]
    return Case(circuit, [string], gate_noise(random, ["rzz", "unitary"]) if noisy else None)


def weak_mirror(random: Random, size: int, links: Links) -> Case:
    return _case(random, _mirror(random, size, links, 0.01, 0.5), links)


def strong_mirror(random: Random, size: int, links: Links) -> Case:
    return _case(random, _mirror(random, size, links, 0.7, np.pi), links)


def lopsided_mirror(random: Random, size: int, links: Links) -> Case:
    """More gates follow, or a second mirror does, so the meeting point is no mirror's centre."""
    circuit = _mirror(random, size, links, 0.01, 1)
    if random.integers(2):
        circuit.compose(_mirror(random, size, links, 0.01, 1), inplace=True)
    else:
        circuit.compose(models.kicked_ising(links, 0.4, 2, zz_angle=0.5), inplace=True)
    return _case(random, circuit, links)


def scrambler(random: Random, size: int, links: Links) -> Case:
    half = _dynamics(random, size, links)
    return _case(random, half.compose(half), links)


def noisy_mirror(random: Random, size: int, links: Links) -> Case:
    return _case(random, _mirror(random, size, links, 0.01, 2), links, noisy=True)


def noisy_scrambler(random: Random, size: int, links: Links) -> Case:
    return _case(random, _dynamics(random, size, links), links, noisy=True)


def sums(random: Random, size: int, links: Links) -> Case:
    size, links = 6, models.links(models.square(2, 3))
    mirror = random.integers(2)
    circuit = _mirror(random, size, links, 0.01, 2) if mirror else _dynamics(random, size, links)
    case = _case(random, circuit, links, noisy=bool(random.integers(2)))
    return case._replace(observables=observables(random, size, links)[1:])


def resets(random: Random, size: int, links: Links) -> Case:
    """Some qubits are reset, at the start or halfway, and the echo nears an expectation value."""
    half, circuit = _dynamics(random, size, links), QuantumCircuit(size)
    circuit.reset(random.permutation(size)[: random.integers(1, size)].tolist())
    parts = [[circuit, half], [half, circuit, half.inverse()], [circuit, half, half.inverse()]]
    whole = QuantumCircuit(size)
    for part in parts[random.integers(3)]:
        whole.compose(part, inplace=True)
    return _case(random, whole, links)


def autocorrelation(random: Random, size: int, links: Links) -> Case:
    size, links = 6, models.links(models.square(1, 6))
    terms = [(str(random.choice(["ZZ", "XX"])), list(link), random.normal()) for link in links]
    terms += [(letter, [qubit], random.normal()) for qubit in range(size) for letter in "XZ"]
    jump = [np.diag([1, -1]), np.array([[0, 1], [0, 0]])][random.integers(2)]
    jumps = [(jump, [qubit], log_uniform(random, 0.001, 0.2)) for qubit in range(size)]
    lindbladian = Lindbladian(SparsePauliOp.from_sparse_list(terms, size), jumps)
    circuit = QuantumCircuit(size)
    circuit.append(LindbladEvolution(lindbladian, random.uniform(0.3, 3)), range(size))
    return _case(random, circuit, links)


def creep(random: Random, size: int, links: Links) -> Case:
    """Many tiny turns about one axis, then a Clifford gate that brings their branch back to Z."""
    circuit, turn = QuantumCircuit(4), log_uniform(random, 1e-4, 1e-2)
    coupling = log_uniform(random, 1e-4, 0.05)
    for _ in range(random.integers(10, 150)):
        circuit.rx(turn, range(4))
        for qubit in range(3):
            circuit.rzz(coupling, qubit, qubit + 1)
    circuit.sx(range(4))
    noise = gate_noise(random, ["rzz"], strongest=0.005) if random.integers(2) else None
    return Case(circuit, [SparsePauliOp("IIZI")], noise)


def _echoes(draw: Callable[[Random, int, Links], Case]) -> Family:
    def family(random: Random, noisy: bool) -> Case:
        return draw(random, *_lattice(random))._replace(echo=True)

    family.__name__ = f"echo_{draw.__name__}"
    return family


_MIRRORS = weak_mirror, strong_mirror, lopsided_mirror, noisy_mirror
_OTHERS = scrambler, noisy_scrambler, sums, resets, autocorrelation, creep
FAMILIES = [_echoes(draw) for draw in (*_MIRRORS, *_OTHERS)]
