"""The bar of the tensor network on its own, with no other method to check it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_nmc import models
from qiskit_nmc.engines.base.error_model import CAUTION
from qiskit_nmc.engines.tensor import error_bar, refinement
from qiskit_nmc.engines.tensor.error_bar import PatchTest, Setting
from qiskit_nmc.engines.tensor.passes import SYMPTOMS, Outcome
from qiskit_nmc.planner.checking import Checking
from tests.engines.tensor.circuits import chain, pauli_sum, pure_values, run


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(Checking, "step", lambda *_: False)


def weak_quench(size, steps, coupling=1.3, field=0.12):
    """The order parameter of an Ising chain. It is the Pfaffian of the first Majoranas'
    correlations, where an extra one at the edge pairs with the first Z."""
    circuit, modes = QuantumCircuit(size), np.eye(2 * size + 1)

    def turn(firsts, angle):
        a, b, cos, sin = modes[firsts], modes[firsts + 1], np.cos(angle), np.sin(angle)
        modes[firsts], modes[firsts + 1] = cos * a + sin * b, cos * b - sin * a

    for _ in range(steps):
        circuit.rx(field, range(size))
        turn(np.arange(1, 2 * size, 2), field)
        circuit.rzz(coupling, range(size - 1), range(1, size))
        turn(np.arange(2, 2 * size - 1, 2), coupling)
    rows = modes[: 2 * (size // 2) + 2]
    pairs = rows[:, 0:-1:2] @ rows[:, 1::2].T
    truth = np.sqrt(np.linalg.det(pairs - pairs.T))
    return circuit, pauli_sum([("Z", [size // 2], 1)], size), truth


def melting_wall(size, steps, angle=0.7, width=4):
    """The parity of a window beside a domain wall in the XY chain, which is a determinant."""
    circuit, orbitals = QuantumCircuit(size), np.eye(size, size // 2, dtype=complex)
    hop = np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * np.eye(2)[::-1]
    circuit.x(range(size // 2))
    for pair in (chain(size)[::2] + chain(size)[1::2]) * steps:
        circuit.rxx(angle, *pair)
        circuit.ryy(angle, *pair)
        orbitals[list(pair)] = hop @ orbitals[list(pair)]
    window = range(size // 2 + 1, size // 2 + 1 + width)
    inside = orbitals[window]
    truth = np.linalg.det(np.eye(width) - 2 * inside @ inside.conj().T).real
    return circuit, pauli_sum([("Z" * width, window, 1)], size), truth


@pytest.mark.parametrize("model", [weak_quench, melting_wall])
def test_the_free_fermion_answers_are_those_of_a_state_vector(model):
    circuit, observable, truth = model(10, 7)
    assert pure_values(circuit, [observable]) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "size", "steps", "bond"),
    [(weak_quench, 40, 160, 16), (melting_wall, 70, 36, 16), (melting_wall, 70, 36, 32)],
)
def test_a_small_loss_that_adds_in_phase_is_covered(model, size, steps, bond):
    circuit, observable, truth = model(size, steps)
    result = run(circuit, observable, max_bond=bond, max_seconds=None).data
    assert 1e-4 < abs(result.evs - truth) <= 3 * result.stds < 0.9


def outcome(bond, value, lost):
    symptoms = dict.fromkeys(SYMPTOMS, 0.0) | {"operator": lost, "operator_root": lost**0.5}
    table = np.reshape(list(symptoms.values()), (-1, 1, 1))
    return Outcome(bond, 0, True, np.array([[value]]), table, True, False, bond, 0.5, 0.5)


def errors(first_value, lost, patch_loss=None, is_one_string=True):
    history = [outcome(8, first_value, 0.5), outcome(16, 0.5, lost)]
    test = patch_loss and PatchTest(np.array([0.01]), np.array([patch_loss]), 0.002)
    return error_bar.errors_of(history, history[-1], Setting(np.ones(1), 0, test), is_one_string)


def test_the_bar_is_never_below_the_last_change_unless_the_loss_rules_that_out():
    assert errors(0.5, 1e-3).total < 0.01
    assert errors(0.45, 1e-3).total == pytest.approx(0.05)
    assert errors(0.45, 1e-12).total < 1e-5


def test_only_patches_of_like_loss_that_test_the_value_remove_the_caution():
    tested, of_a_sum = errors(0.5, 0.2, 0.25), errors(0.5, 0.2, 0.25, is_one_string=False)
    assert tested.is_tested and not of_a_sum.is_tested
    assert of_a_sum.total == pytest.approx(CAUTION * tested.total)
    assert not errors(0.5, 0.2, 0.05).is_tested
    assert not errors(0.5, 0.2, 0.9).is_tested


def test_a_result_names_the_patches_as_its_evidence(monkeypatch):
    monkeypatch.setattr(refinement, "_PATCH_SHARE", np.inf)
    monkeypatch.setattr(refinement, "_LARGE_LOSS", np.inf)  # one patch test, whatever the clock
    lattice = models.heavy_hex(3, 11)
    circuit, z = models.kicked_ising(lattice, 1.25, 18), pauli_sum([("Z", [19], 1)], lattice.size())
    assert run(circuit, z, max_bond=8).metadata["evidence"] == "patch"
