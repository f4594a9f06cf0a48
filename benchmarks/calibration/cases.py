"""What the circuit families share: lattices, noise, observables and known answers."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import (
    NoiseModel,
    amplitude_damping_error,
    depolarizing_error,
    thermal_relaxation_error,
)
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_nmc import NMCEstimator, models

Random = np.random.Generator

NOISY_QUBITS = 10
"""The most that a dense vector solves in a moment."""


class Case(NamedTuple):
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    noise: NoiseModel | None = None
    answers: list[float] | None = None  # if they are known without a simulation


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
    pub = [(case.circuit, case.observables)]
    if case.circuit.num_qubits <= NOISY_QUBITS:
        return (
            NMCEstimator(case.noise, method="pauli", threads=1)
            .run(pub, precision=0)
            .result()[0]
            .data.evs
        )
    assert case.noise is None
    options = {"backend_options": {"method": "statevector", "max_parallel_threads": 1}}
    plain = case.circuit.decompose("PauliEvolution")  # exact, for single strings
    return AerEstimator(options=options).run([(plain, case.observables)]).result()[0].data.evs
