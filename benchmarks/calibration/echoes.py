"""Measures how often the true operator echo lies within three `stds` of a truncated result.

python -m benchmarks.calibration.echoes [circuits of each family] [seed]

The constants of `echo_error.py` were fitted at seeds 0, 1, 3 and 5. The others are held out.
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp, random_unitary

from benchmarks.calibration.cases import Case, Random, gate_noise, log_uniform, observables
from benchmarks.calibration.summary import HEADING, line
from qiskit_nmc import LindbladEvolution, Lindbladian, models
from qiskit_nmc.engines import ancilla, table
from qiskit_nmc.engines.pauli import DenseRun, EchoRun
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.program.problem import EXACT_ERROR, Problem
from qiskit_nmc.runtime.control import Control

Links = list[tuple[int, int]]

_SETTINGS = Settings(precision=1e-9, seed=0, threads=1, max_memory=2**31, method="pauli")
_MOST_SECONDS = 0.02  # nominal, for one pass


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


Family = Callable[[Random, int, Links], Case]
FAMILIES: list[Family] = [
    weak_mirror,
    strong_mirror,
    lopsided_mirror,
    scrambler,
    noisy_mirror,
    noisy_scrambler,
    sums,
    resets,
    autocorrelation,
    creep,
]


def problem_of(family: Family, index: int, seed: int) -> Problem:
    random = np.random.default_rng([FAMILIES.index(family), index, seed])
    case = family(random, *_lattice(random))
    pub = EstimatorPub.coerce((case.circuit, case.observables))
    return lower_pub(pub, case.noise, echo=True, warn=lambda _: None)


def exact_echo(problem: Problem) -> float:
    """By the dense vector and an extra qubit, which share no kernel with the lists of strings."""
    dense = next(engine for engine in table.ENGINES if engine.prepare is DenseRun)
    run = ancilla.with_ancilla(dense).prepare(problem, _SETTINGS, Control())
    run.advance(Control(), np.inf)
    estimate = run.estimate()
    assert estimate is not None
    return float(estimate.values[0])


def passes(problem: Problem) -> Iterator[tuple[float, float, float]]:
    """The value, `stds` and bound after each pass, since a budget may end a run at any of them.

    It drives a refinement itself, since the estimator would solve such small circuits exactly.
    """
    _, constant, multiples = EchoRun(problem, _SETTINGS, Control())._uses[0]
    for each, scale in multiples:
        each.wants_exact, each._tried_closed = False, 2**60
        each.schedule.planned.append(3 * each.schedule.planned[-1])
        while each.is_open and (each.schedule.planned or each.next_seconds() < _MOST_SECONDS):
            each.advance(Resources(1, _SETTINGS.max_memory, Control()), np.inf, np.inf)
            yield constant + scale * each.values[0], scale * each.stds[0], scale * each.bounds[0]


def ratios(problem: Problem) -> Iterator[float]:
    """Error over `stds`, for each pass that has an error. Raises if a rigorous bound fails."""
    truth = exact_echo(problem)
    for value, std, bound in passes(problem):
        if (error := abs(value - truth)) > EXACT_ERROR:
            if error > bound * (1 + 1e-9):
                raise AssertionError(f"the error {error} exceeds its bound {bound}")
            yield error / std


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("circuits", nargs="?", type=int, default=20)
    parser.add_argument("seed", nargs="?", type=int, default=4)
    arguments = parser.parse_args()
    print(HEADING)
    everything = []
    for family in FAMILIES:
        problems = (problem_of(family, i, arguments.seed) for i in range(arguments.circuits))
        found = [ratio for problem in problems for ratio in ratios(problem)]
        print(line(family.__name__, found), flush=True)
        everything += found
    print(line("all", everything))


if __name__ == "__main__":
    main()
