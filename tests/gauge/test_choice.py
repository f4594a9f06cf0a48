import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize_scalar

from qiskit_nmc import Lindbladian, critical_depolarizing, critical_noise, models
from qiskit_nmc.gauge import sharing
from qiskit_nmc.gauge.build import build_chain
from qiskit_nmc.gauge.cache import solutions
from qiskit_nmc.gauge.choice import choose
from qiskit_nmc.gauge.frames import named_frame
from qiskit_nmc.gauge.links import Lattice
from qiskit_nmc.gauge.thresholds import least_common_factor
from qiskit_nmc.lowering import lower_circuit
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.runtime.control import Control
from tests.exact_chains import assert_exact, is_classical
from tests.random_models import evolved


def threshold(model, shares=None):
    lattice = Lattice(lower_lindbladian(model))
    shares = shares or sharing.joint_shares(lattice, Control())
    totals = np.zeros((model.num_qubits, 2))
    np.add.at(totals, np.ravel(list(lattice.links)), np.reshape(shares, (-1, 2)))
    np.testing.assert_allclose(totals, 1, atol=1e-12)
    return least_common_factor(lattice.split(shares).terms, named_frame("pauli6"), Control())


def test_joint_shares_match_a_scan():
    pairs = [(a + b, link, 1) for link in ((0, 1), (1, 2)) for a in "XYZ" for b in "XYZ"]
    model = Lindbladian(SparsePauliOp(["IXX", "XXI", "IZI"], [1, 0.3, 2]), pairs)
    scan = minimize_scalar(
        lambda x: threshold(model, [(1, 1, x, 0.5), (1 - x, 0.5, 1, 1)]), bounds=(0, 1)
    )
    assert threshold(model) == pytest.approx(scan.fun, abs=1e-4)
    assert threshold(model) < 0.95 * critical_noise(model)


def test_a_large_lattice_is_mended_in_patches(monkeypatch):
    monkeypatch.setattr(sharing, "_PATCH", 5)
    model = models.tfim(models.square(3), gamma=1, noise="depolarizing", disorder=0.8, seed=3)
    assert threshold(model) < 0.95 * critical_noise(model)


def test_the_best_frame_follows_a_tilted_axis():
    axis = SparsePauliOp(["X", "Y", "Z"], [0.6, 0.48, 0.64])
    model = Lindbladian(axis, [(axis, [0], 1)])
    assert critical_noise(model) == math.inf
    assert critical_noise(model, frame="best") <= 1 + 1e-9


def test_the_search_is_reproducible_and_beats_every_named_frame():
    circuit = QuantumCircuit(1)
    circuit.rx(0.3, 0)
    found = []
    for _ in range(2):
        solutions.clear()
        found.append(critical_depolarizing(circuit, frame="best"))
    named = [critical_depolarizing(circuit, frame=f) for f in ("pauli6", "cube", "icosahedron")]
    assert found[0] == found[1] < min(named)


def test_a_searched_frame_keeps_every_mean():
    jumps = [(letter, [0], 0.35) for letter in "XYZ"]
    circuit = evolved(Lindbladian(SparsePauliOp(["X", "Z"], [0.9, 0.3]), jumps), 0.7)
    chain = build_chain(lower_circuit(circuit), "best")
    assert 6 < len(chain.weights) <= 16
    assert is_classical(chain)
    assert_exact(chain, circuit)


def test_the_papers_frame_is_kept_when_it_suffices():
    circuit = evolved(models.tfim(models.square(3, periodic=True), gamma=1), 1)
    assert len(build_chain(lower_circuit(circuit), "best").weights) == 6


@pytest.mark.parametrize("seconds", [0, 1])
def test_a_short_budget_gives_the_best_so_far(seconds, monkeypatch):
    monkeypatch.setattr("qiskit_nmc.gauge.choice._MAX_SECONDS", seconds)
    model = models.tfim([(0, 1)], J=0.77, gamma=1, noise="link")
    lattice = Lattice(lower_lindbladian(model))
    choice = choose("best", [], [lattice], Control())
    assert least_common_factor(lattice.split().terms, choice.frame, Control()) <= critical_noise(
        model
    )
