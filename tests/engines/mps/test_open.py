"""Noise, measurements and evolutions, against Aer's density matrix and SciPy."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error, pauli_error
from scipy.linalg import expm

from qiskit_nmc import LindbladEvolution, Lindbladian, reference
from qiskit_nmc.engines.mps import MpsRun
from qiskit_nmc.errors import Unsupported
from tests.engines.base.test_trajectories import NOISES, assert_standard_normal, noisy_pub
from tests.engines.mps.circuits import kicked_top, solve, string
from tests.lowering.helpers import aer, close, lower, model, scrambled


def pauli_sum(terms, size):
    return SparsePauliOp.from_sparse_list(terms, size)


@pytest.mark.parametrize("name", ["pauli", "device", "extremal"])
def test_errors_are_standard_normal(name):
    noise = model(cx=NOISES[name]())
    problem, truth = lower(noisy_pub(), noise), aer(noisy_pub(), noise)
    assert_standard_normal(problem, truth, seeds=16, prepare=MpsRun)


def test_a_distant_teleportation_follows_every_outcome():
    circuit = QuantumCircuit(30, 2)
    circuit.ry(0.9, 0)
    circuit.h(1)
    circuit.cx(1, 29)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(29)
    with circuit.if_test((0, 1)):
        circuit.z(29)
    result = solve((circuit, [string(letter, [29], 30) for letter in "XZ"]))
    close(result.values, [np.sin(0.9), np.cos(0.9)])


def test_a_wide_conjunction_of_noisy_bits():
    circuit = QuantumCircuit(31)
    circuit.x(range(30))
    circuit.id(range(30))
    circuit.mcx(list(range(30)), 30)
    noise = model(id=pauli_error([("X", 0.03), ("I", 0.97)]))
    result = solve((circuit, string("Z", [30], 31)), noise, precision=0.02)
    assert (result.error_kind, result.converged) == ("statistical", True)
    assert abs(result.values - (1 - 2 * 0.97**30)) < 4 * result.stds


def test_truncated_trajectories_are_the_same_on_any_threads_or_executor():
    pub, noise = kicked_top(12, 3, 2.0, 0.9)[0], model(rx=depolarizing_error(0.05, 1))
    alone = solve(pub, noise, precision=0.02)
    assert alone.converged and alone.details["shots"] > 64
    with ThreadPoolExecutor(2) as executor:
        for changes in {"threads": 3}, {"executor": executor}:
            close(solve(pub, noise, precision=0.02, **changes).values, alone.values, 1e-13)


LOWER = [[0, 1], [0, 0]]
FAR = [("ZZ", pair, 1 / (pair[1] - pair[0]) ** 1.5) for pair in combinations(range(5), 2)]
FIELDS = [("X", [qubit], 0.8 - 0.1 * qubit) for qubit in range(5)]
HOPS = [(letters, pair, 0.5) for pair in pairwise(range(5)) for letters in ("XX", "YY")]
OBSERVABLES = [string("Z", [2], 5), string("XY", [0, 3], 5), string("YZZ", [1, 2, 4], 5)]


def evolved(generator, time):
    circuit = scrambled(5)
    circuit.append(LindbladEvolution(generator, time), range(5))
    return circuit


CLOSED = {
    "long range": lambda: Lindbladian(pauli_sum(FAR + FIELDS, 5)),
    "steep": lambda: Lindbladian(pauli_sum([(s, q, w**4.5) for s, q, w in FAR] + FIELDS, 5)),
    "wide": lambda: Lindbladian(pauli_sum([*HOPS, ("XZZY", [0, 1, 3, 4], 0.7), FIELDS[2]], 5)),
    "driven": lambda: Lindbladian(
        [pauli_sum(HOPS + FAR, 5), (pauli_sum(FIELDS, 5), lambda t: np.cos(9 * t) + (t > 0.7))]
    ),
}


@pytest.mark.parametrize("precision", [1e-2, 1e-5])
@pytest.mark.parametrize("name", CLOSED)
def test_the_error_of_the_time_steps_is_covered(name, precision):
    circuit = evolved(CLOSED[name](), 1.5)
    result = solve((circuit, OBSERVABLES), precision=precision)
    errors = np.abs(result.values - [reference.exact_expectation(circuit, o) for o in OBSERVABLES])
    assert (result.error_kind, result.converged) == ("truncation", True)
    assert np.all(errors < result.stds) and errors.max() > result.stds.max() / 1000


def test_commuting_terms_take_no_steps():
    circuit = evolved(Lindbladian(pauli_sum(FAR, 5)), 40.0)
    result = solve((circuit, OBSERVABLES))
    assert result.error_kind == "exact"
    close(result.values, [reference.exact_expectation(circuit, o) for o in OBSERVABLES], 1e-9)


def test_time_steps_cannot_reach_precision_0():
    with pytest.raises(Unsupported, match="time steps"):
        solve((evolved(CLOSED["wide"](), 1.0), OBSERVABLES), precision=0)


def test_a_time_series_of_a_particle_with_long_hops():
    size, times = 24, np.linspace(0.2, 1.0, 3)
    gaps = np.abs(np.subtract.outer(range(size), range(size)))
    hops = np.where((gaps > 0) & (gaps < 4), 1 / np.maximum(gaps, 1) ** 2, 0)
    links = np.transpose(np.nonzero(np.triu(hops))).tolist()
    terms = [(letters, link, hops[tuple(link)] / 2) for link in links for letters in ("XX", "YY")]
    circuit = QuantumCircuit(size)
    circuit.x(10)
    circuit.append(
        LindbladEvolution(Lindbladian(pauli_sum(terms, size)), Parameter("t")), range(size)
    )
    result = solve((circuit, string("Z", [11], size), times[:, None]))
    truth = [1 - 2 * abs(expm(-1j * time * hops)[11, 10]) ** 2 for time in times]
    assert result.converged and np.all(np.abs(result.values - truth) < result.stds)


@pytest.mark.parametrize("is_collective", [False, True])
def test_jumps_give_normal_errors(is_collective):
    jumps = [(LOWER, [qubit], 0.3) for qubit in range(5)]
    if is_collective:
        parts = [(a, [q], w * 0.2) for q in (0, 2, 4) for a, w in (("X", 1), ("Y", 1j))]
        jumps = [(pauli_sum(parts, 5), range(5), 1), (np.diag([1, -1]), [1], 0.2)]
    circuit = evolved(Lindbladian(pauli_sum(HOPS + FIELDS, 5), jumps), 0.8)
    truth = [reference.exact_expectation(circuit, each) for each in OBSERVABLES]
    assert_standard_normal(lower((circuit, OBSERVABLES)), truth, 10, 60, MpsRun)


@pytest.mark.parametrize("field", [0.0, 0.1])
def test_a_decay_that_lasts_a_thousand_lifetimes(field):
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    terms = [("ZZ", [0, 1], 0.1), ("X", [1], field)]
    decay = Lindbladian(pauli_sum(terms, 2), [(LOWER, [0], 50.0)])
    circuit.append(LindbladEvolution(decay, 20.0), [0, 1])
    close(solve((circuit, "IZ"), shots=2).values, [1])


def test_gates_with_a_thousand_lifetimes_of_decay():
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    for _ in range(8000):
        circuit.cz(0, 1)
    error = amplitude_damping_error(0.1)
    close(solve((circuit, "IZ"), model(cz=error.tensor(error)), shots=2).values, [1])


def test_the_time_steps_suffice_for_a_sum_of_many_terms():
    size = 25
    hops = [(letters, pair, 0.5) for pair in pairwise(range(size)) for letters in ("XX", "YY")]
    circuit = QuantumCircuit(size)
    circuit.x(12)
    circuit.append(LindbladEvolution(Lindbladian(pauli_sum(hops, size)), 3.0), range(size))
    pairs = [(a, b) for a, b in combinations(range(size), 2) if (a, b) != (12, 13)]
    result = solve((circuit, pauli_sum([("ZZ", pair, 1) for pair in pairs], size)))
    chances = np.abs(expm(-3j * (np.eye(size, k=1) + np.eye(size, k=-1)))[12]) ** 2
    truth = sum(1 - 2 * chances[a] - 2 * chances[b] for a, b in pairs)
    assert result.converged and abs(result.values - truth) < result.stds
