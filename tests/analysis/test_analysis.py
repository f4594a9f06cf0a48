import itertools
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy.linalg import expm
from scipy.optimize import linprog

from qiskit_nmc import (
    Lindbladian,
    classicalizing_noise,
    critical_depolarizing,
    critical_noise,
    growth_rate,
    markov_matrix,
    models,
    saturation_population,
)
from qiskit_nmc.gauge.frames import Frame, named_frame
from qiskit_nmc.gauge.symmetry import Equations
from qiskit_nmc.reference import exact_expectation
from tests.random_models import DECAY, evolved, random_lindbladian

TORI = {
    1: models.chain(4, periodic=True),
    2: models.square(3, periodic=True),
    3: models.cubic(3, periodic=True),
}
OFF = ~np.eye(36, dtype=bool)
# [state, letter], built apart from the package's frames.
SIX = np.column_stack([np.ones(6), np.kron(np.eye(3), [[1], [-1]])]) / 6
TWO_QUBIT_PAULIS = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)]


def square_link(gamma):
    """One link of the square lattice, with a quarter of each field."""
    jumps = models.tfim([(0, 1)], gamma=gamma).jumps
    return Lindbladian(models.tfim([(0, 1)], h=0.25).hamiltonian, jumps)


def total_rate(model):
    return sum(rate for *_, rate in model.jumps)


@pytest.mark.parametrize(("width", "freedom"), [(1, 10), (2, 700)])
def test_gauge_freedom(width, freedom):
    matrix = Equations(named_frame("pauli6"), width, np.arange(6**width)[None]).matrix.toarray()
    assert matrix.shape[1] - np.linalg.matrix_rank(matrix) == freedom


@pytest.mark.parametrize(
    ("letters", "expected"), [("X", 1), ("XYZ", 0.5), ("Z", math.inf), ("", math.inf)]
)
def test_critical_noise_of_one_qubit(letters, expected):
    model = Lindbladian(SparsePauliOp("X"), [(letter, [0], 1) for letter in letters])
    assert critical_noise(model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dimension", "noise", "frame", "expected"),
    [
        (1, "paper", "pauli6", 4 / 3),
        (2, "paper", "pauli6", 1),
        (3, "paper", "pauli6", 1),
        (2, "depolarizing", "pauli6", 0.4),
        (2, "link", "pauli6", 0.25),
        (2, "paper", "cube", 0.9107),
        (2, "link", "cube", 0.2068),
        (2, "paper", "icosahedron", 0.9555),
        (2, "link", "icosahedron", 0.1524),
    ],
)
def test_critical_noise_of_the_tfim(dimension, noise, frame, expected):
    found = critical_noise(models.tfim(TORI[dimension], gamma=1, noise=noise), frame=frame)
    assert found == pytest.approx(expected, abs=1e-12 if frame == "pauli6" else 1e-4)
    at, below = (models.tfim(TORI[dimension], gamma=found * x, noise=noise) for x in (1, 1 - 1e-5))
    assert growth_rate(at, frame=frame) == 0 < growth_rate(below, frame=frame)


@pytest.mark.parametrize(("noise", "expected"), [("paper", 1.4), ("link", 0.2187)])
def test_the_six_states_turned_about_z(noise, expected, monkeypatch):
    c = math.sqrt(0.5)
    turned = Frame("turned", named_frame("pauli6").vectors @ [[c, c, 0], [-c, c, 0], [0, 0, 1]])
    monkeypatch.setattr("qiskit_nmc.gauge.choice.named_frame", lambda name: turned)
    model = models.tfim(TORI[2], gamma=1, noise=noise)
    assert critical_noise(model) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("operators", ["XYZ", [DECAY]])
def test_one_qubit_noise_never_suffices(operators):
    jumps = [(operator, [qubit], 1) for operator in operators for qubit in range(9)]
    assert critical_noise(Lindbladian(models.tfim(TORI[2]).hamiltonian, jumps)) == math.inf


@pytest.mark.parametrize(("energy", "rate"), [(1e-6, 1e6), (1e6, 1e-6), (1e6, 1e6)])
def test_critical_noise_at_any_scale(energy, rate):
    model = models.tfim(TORI[2], J=energy / 2, h=energy, gamma=rate, noise="link")
    assert critical_noise(model) == pytest.approx(0.25 * energy / rate, rel=1e-11)


def test_noise_that_is_itself_signed_can_overshoot():
    # On qubit 0 the jump turns the state, and too much of it undoes what a little achieves.
    turn = np.diag([1, np.exp(0.3j)])
    one = Lindbladian(SparsePauliOp("Z", -math.sin(0.3) / 2), [(turn, [0], 1)])
    assert 0 < critical_noise(one) < 1
    hamiltonian = SparsePauliOp(["IZ", "XI"], [-math.sin(0.3) / 2, 5])
    assert critical_noise(Lindbladian(hamiltonian, [(turn, [0], 1), ("X", [1], 1)])) == math.inf


@pytest.mark.parametrize(
    ("gamma", "gauge", "expected"),
    [
        *zip(
            (0, 0.25, 0.5, 0.75, 0.9, 1),
            ["optimal"] * 6,
            (4, 47 / 18, 5 / 3, 5 / 6, 1 / 3, 0),
            strict=True,
        ),
        (0, "none", 5.037),
        (1, "none", 16.444),
        (1, "canonical", 0),
    ],
)
def test_growth_rate(gamma, gauge, expected):
    found = growth_rate(models.tfim(TORI[2], gamma=gamma), gauge=gauge)
    assert found == pytest.approx(expected, abs=1e-3 if gauge == "none" else 1e-12)


def test_saturation_population():
    model = square_link(0.5)
    rates = markov_matrix(model)[OFF]
    expected = -2 * 36 * math.log(1 + rates[rates < 0].sum() / abs(rates).sum())
    assert saturation_population(model) == pytest.approx(expected)
    assert saturation_population(square_link(1)) == 1
    assert saturation_population(models.tfim(models.chain(500))) == math.inf


def test_least_total_pauli_rate_per_link():
    model = models.tfim(TORI[2], gamma=1)
    assert total_rate(classicalizing_noise(model.hamiltonian)) / 18 == pytest.approx(31 / 12)
    assert total_rate(model) / 18 == 3.75
    jumps = [
        markov_matrix(Lindbladian(SparsePauliOp("II"), [(p, [0, 1], 1)]), gauge="canonical")[OFF]
        for p in TWO_QUBIT_PAULIS[1:]
    ]
    bare = markov_matrix(square_link(0), gauge="canonical")[OFF]
    assert linprog(np.ones(15), -np.transpose(jumps), bare).fun == pytest.approx(2.75)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        SparsePauliOp(["IIX", "ZYI"], [1e-6, -2e-6]),
        random_lindbladian(3, seed=2).hamiltonian,
        models.tfim(models.square(3, 4)).hamiltonian,
        models.tfim(models.chain(45), disorder=0.5, seed=1).hamiltonian,
    ],
)
def test_classicalizing_noise_is_just_enough(hamiltonian):
    model = classicalizing_noise(hamiltonian)
    assert growth_rate(model) == 0
    assert critical_noise(model) == pytest.approx(1)


def test_least_escape_rate():
    matrix = markov_matrix(square_link(1))
    assert matrix[OFF].min() == 0
    assert -matrix.diagonal().mean() == pytest.approx(4.111, abs=1e-3)
    assert -matrix.diagonal().min() == pytest.approx(4.5)


@pytest.mark.parametrize("gauge", ["optimal", "canonical", "none"])
def test_every_gauge_gives_the_exact_distribution(gauge):
    model = random_lindbladian(2, seed=4)
    matrix = markov_matrix(model, gauge=gauge)
    before, after = (
        np.kron(SIX, SIX) @ exact_expectation(evolved(model, time), TWO_QUBIT_PAULIS)
        for time in (0.2, 0.7)
    )
    np.testing.assert_allclose(expm(0.5 * matrix) @ before, after, atol=1e-12)
    np.testing.assert_allclose(matrix.sum(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("model", [random_lindbladian(2, seed=7, noise=3), square_link(0.99)])
def test_the_optimum_equals_that_of_two_plain_programs(model):
    effects = np.kron(SIX, SIX)
    equal = np.vstack([np.kron(np.eye(36), effects.T), np.kron(np.ones(36), np.eye(36))])
    target = np.append(markov_matrix(model, gauge="none") @ effects, np.zeros(36))
    off = OFF.ravel() * 1.0
    negative, escape = np.append(0 * off, off), np.append(off, off)
    equations = {"A_eq": np.hstack([equal, -equal]), "b_eq": target}
    least = linprog(negative, **equations).fun
    rates = markov_matrix(model)[OFF]
    assert -rates[rates < 0].sum() == pytest.approx(least, rel=1e-8)
    second = linprog(escape, [negative], [least + 1e-9], **equations).fun
    assert abs(rates).sum() == pytest.approx(second, rel=1e-6)


@pytest.mark.parametrize(
    ("gate", "arguments", "expected"),
    [
        ("h", [0], 0),
        ("swap", [0, 1], 0),
        ("t", [0], 0.292893),
        ("rx", [0.3, 0], 0.200548),
        ("cx", [0, 1], 2 / 3),
        ("rzz", [0.2, 0, 1], 0.365512),
        ("rzz", [0.6, 0, 1], 0.603059),
    ],
)
def test_critical_depolarizing(gate, arguments, expected):
    circuit = QuantumCircuit(2)
    getattr(circuit, gate)(*arguments)
    assert critical_depolarizing(circuit) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("present", "extra"), [(0.5, 1 / 3), (2 / 3, 0), (0.9, 0)])
def test_critical_depolarizing_counts_the_noise_present(present, extra):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(present, 2), "cx")
    circuit = QuantumCircuit(2)
    circuit.cx(1, 0)
    assert critical_depolarizing(circuit, noise) == pytest.approx(extra, abs=1e-12)
    circuit.append(depolarizing_error(present, 2), [0, 1])
    assert critical_depolarizing(circuit) == pytest.approx(extra, abs=1e-12)


def test_no_noise_on_gates_mends_an_evolution():
    assert critical_depolarizing(evolved(square_link(0.5), 1)) == math.inf
    assert critical_depolarizing(evolved(square_link(1), 1)) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: markov_matrix(models.tfim(TORI[1])), "1 or 2 qubits"),
        (lambda: markov_matrix(square_link(1), gauge="Optimal"), "'Optimal'"),
        (lambda: markov_matrix(square_link(1), gauge="canonical", frame="cube"), "'pauli6' only"),
        (lambda: critical_noise(square_link(1), frame="sphere"), "'sphere'"),
        (lambda: critical_noise(SparsePauliOp("X")), "expected a Lindbladian"),
        (lambda: classicalizing_noise(SparsePauliOp("XYZ")), "Z0 Y1 X2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
