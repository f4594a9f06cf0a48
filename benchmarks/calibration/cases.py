"""What the circuit families share: lattices, noise, observables and known answers."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    amplitude_damping_error,
    depolarizing_error,
    thermal_relaxation_error,
)
from scipy.sparse.linalg import expm_multiply

from qiskit_nmc import LindbladEvolution, NMCEstimator, models, operator_echo
from qiskit_nmc.lowering import lower_pub
from qiskit_nmc.program.problem import Problem

Random = np.random.Generator

_UNKNOWN_TO_AER = ["PauliEvolution", "xx_plus_yy", "xx_minus_yy"]
"""Their definitions are exact, as each evolution here is under a single string."""

NOISY_QUBITS = 10
"""The most that a dense vector solves in a moment."""


class Case(NamedTuple):
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    noise: NoiseModel | None = None
    answers: list[float] | None = None  # if they are known without a simulation
    doubt: float = 1e-9  # how far off the answers may be. A smaller error tests nothing.
    together: bool = False  # whether the observables make one pub, and not a pub each
    echo: bool = False
    spelling: str = "written"


Family = Callable[[Random, bool], Case]
"""Draws a circuit, with noise or without."""


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def lattice(random: Random, noisy: bool) -> tuple[int, list[tuple[int, int]]]:
    shapes = [(1, 10), (2, 5), (3, 3)] if noisy else [(1, 16), (2, 8), (3, 5), (4, 4), (3, 4)]
    rows, columns = shapes[random.integers(len(shapes))]
    return rows * columns, models.links(models.square(rows, columns, periodic=rows == 1))


def gate_noise(random: Random, gates: list[str], strongest: float = 0.05) -> NoiseModel:
    """Depolarizing, decay or thermal relaxation on the named two-qubit gates."""
    p = log_uniform(random, strongest / 25, strongest)
    decay, thermal = amplitude_damping_error(p), thermal_relaxation_error(1, 0.7, p / 2)
    errors = [depolarizing_error(p, 2)] * 2 + [decay.tensor(decay), thermal.tensor(thermal)]
    model = NoiseModel(
        basis_gates=[*get_standard_gate_name_mapping(), "PauliEvolution"]
    )  # the others are ideal
    model.add_all_qubit_quantum_error(errors[random.integers(4)], gates)
    return model


def observables(random: Random, size: int, links: list[tuple[int, int]]) -> list[SparsePauliOp]:
    """One string, and one sum: a mean, an energy or a projector."""
    link = list(links[random.integers(len(links))])
    label = str(random.choice(["Z", "Z", "ZZ", "X", "Y", "XX"]))
    string = SparsePauliOp.from_sparse_list([(label, link[: len(label)], 1)], size)
    kind = random.integers(3)
    if kind == 0:
        terms = [("Z", [q], 1 / size) for q in range(size)]
    elif kind == 1:
        terms = [("ZZ", list(pair), log_uniform(random, 0.05, 1)) for pair in links]
        terms += [("X", [q], random.normal()) for q in range(size)]
    else:
        qubits = range(random.integers(2, 7))
        projector = SparseObservable.from_sparse_list([("0" * len(qubits), qubits, 1)], size)
        terms = projector.as_paulis().to_sparse_list()
    return [string, SparsePauliOp.from_sparse_list(terms, size)]


def known_answers(case: Case) -> np.ndarray:
    """Aer's state vector without noise. Else the dense engine, which the tests hold to Aer."""
    if case.answers is not None:
        return np.array(case.answers)
    exact = {"method": "pauli", "threads": 1, "default_precision": 0, "max_seconds": None}
    if case.echo:
        return operator_echo(case.circuit, case.observables, case.noise, **exact).data.evs
    if case.noise or case.circuit.num_qubits <= NOISY_QUBITS:
        pub = case.circuit, case.observables
        return NMCEstimator(case.noise, **exact).run([pub]).result()[0].data.evs
    return pure_answers(case.circuit, case.observables)


def pure_answers(circuit: QuantumCircuit, observables: list[SparsePauliOp]) -> np.ndarray:
    """For a circuit without noise, which may end in an evolution."""
    gates, last = circuit.decompose(_UNKNOWN_TO_AER), circuit.data[-1].operation
    if isinstance(last, LindbladEvolution):
        gates = circuit.copy()
        gates.data.pop()
        generator = -1j * last.time * last.lindbladian.hamiltonian.to_matrix(sparse=True)
        state = Statevector(expm_multiply(generator, Statevector(gates).data))
    else:
        gates.save_statevector()
        simulator = AerSimulator(method="statevector", max_parallel_threads=1)
        state = simulator.run(gates).result().get_statevector()
    return np.array([state.expectation_value(observable).real for observable in observables])


def pauli_sum(terms: list, size: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list(terms, size)


def mean_z(size: int) -> SparsePauliOp:
    return pauli_sum([("Z", [qubit], 1 / size) for qubit in range(size)], size)


def in_layers(links: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """The links, in groups that share no qubit."""
    layers: list[list[tuple[int, int]]] = []
    for link in links:
        free = (layer for layer in layers if not any(set(link) & set(other) for other in layer))
        if (layer := next(free, None)) is None:
            layers.append(layer := [])
        layer.append(link)
    return layers


def pubs(case: Case) -> Iterator[tuple[Problem, np.ndarray]]:
    """Each pub of a case, lowered, with its answers."""
    answers = known_answers(case)
    count = len(case.observables)
    for span in [slice(count)] if case.together else [slice(i, i + 1) for i in range(count)]:
        pub = EstimatorPub.coerce((case.circuit, case.observables[span]))
        yield lower_pub(pub, case.noise, echo=case.echo, warn=lambda _: None), answers[span]
