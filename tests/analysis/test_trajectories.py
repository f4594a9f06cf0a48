from functools import reduce
from itertools import product

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import stats

from qiskit_nmc import (
    Lindbladian,
    growth_rate,
    models,
    particle_history,
    sample_shadows,
)
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.runtime import limits
from tests.engines.markov.physics import random_circuit
from tests.random_models import evolved


def lattice_model(side, gamma):
    return models.tfim(models.square(side, periodic=True), gamma=gamma)


def test_the_population_grows_at_the_predicted_rate_in_any_order_of_times():
    model, times = lattice_model(6, 0.5), np.array([[0.04, 0.0], [0.02, 0.04]])
    history = particle_history(model, times, initial=models.bell_pairs(36), shots=4000, seed=1)
    assert (history.mean[0, 1], history.stds[0, 1]) == (1, 0)
    assert history.mean[0, 0] == history.mean[1, 1]
    assert np.log(history.mean) == pytest.approx(growth_rate(model) * 36 * times, rel=0.1)


def test_the_historys_error_is_its_spread_over_seeds():
    model = lattice_model(3, 0.5)
    runs = np.array([particle_history(model, 0.1, shots=500, seed=seed) for seed in range(100)])
    assert runs[:, 0].std(ddof=1) == pytest.approx(runs[:, 1].mean(), rel=4 / np.sqrt(200))


def test_only_a_classical_history_has_no_error():
    classical = particle_history(lattice_model(3, 1), [0, 5], shots=10)
    assert (classical.mean.tolist(), classical.stds.tolist()) == ([1, 1], [0, 0])
    unseen = particle_history(lattice_model(3, 0.9), [1e-9], shots=10, seed=1)
    assert unseen.mean == 1
    assert unseen.stds > 0


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"times": [0.1, -1]}, ValueError, "a time must be finite and non-negative, not -1"),
        ({"times": [np.nan]}, ValueError, "nan"),
        ({"times": [1j]}, TypeError, "real"),
        ({"times": [5]}, OverMemory, "predicted particle growth"),
        ({"shots": 1}, ValueError, "at least 2"),
        ({"shots": 2.5}, ValueError, "shots"),
        ({"initial": QuantumCircuit(3)}, ValueError, "initial has 3 qubits"),
        ({"initial": [1, 0]}, TypeError, "QuantumCircuit"),
    ],
)
def test_bad_input_to_the_history(changes, error, message):
    with pytest.raises(error, match=message):
        particle_history(lattice_model(4, 0), **{"times": [0.01], "shots": 10} | changes)


def exact_distribution(circuit, qubits, noise):
    """Of 2 · basis + bit on each of these qubits, the first being the slowest index."""
    strings = ["".join(letters) for letters in product("IXYZ", repeat=len(qubits))]
    paulis = [SparsePauliOp.from_sparse_list([(s, qubits, 1)], circuit.num_qubits) for s in strings]
    effects = np.hstack([np.ones((6, 1)), np.kron(np.eye(3), [[1], [-1]])]) / 6
    return reduce(np.kron, [effects] * len(qubits)) @ exact_expectation(circuit, paulis, noise)


def ring():
    model = models.tfim(models.chain(3, periodic=True), gamma=1.4)
    return evolved(model, 0.04, models.bell_pairs(3, [(2, 0)])), None


@pytest.mark.parametrize(("circuit", "noise"), [ring(), random_circuit(0, True)[::2]])
def test_shadows_follow_the_exact_distribution(circuit, noise):
    shots, qubits = 300_001, [2, 0, 1]
    shadows = sample_shadows(circuit, shots, noise_model=noise, seed=1)
    assert shadows.bases.shape == shadows.bits.shape == (shots, circuit.num_qubits)
    outcomes = (2 * shadows.bases + shadows.bits)[:, qubits] @ [36, 6, 1]
    counts = np.bincount(outcomes, minlength=216)
    expected = shots * exact_distribution(circuit, qubits, noise)
    assert stats.chisquare(counts, expected).pvalue > 1e-4
    assert stats.chisquare(counts).pvalue < 1e-100


def test_successive_shadows_are_independent():
    """Here lanes that shared their events would have a correlation near 0.15."""
    circuit = evolved(Lindbladian(SparsePauliOp("X"), [("X", [0], 1.0)]), 0.6)
    bases, bits = sample_shadows(circuit, 100_000, seed=1)
    z = ((bases == 2) * (1 - 2 * bits)).ravel()
    for lag in (1, 2, 16):
        assert abs(np.corrcoef(z[lag:], z[:-lag])[0, 1]) < 4.5 / np.sqrt(len(z))


def test_a_seed_fixes_the_shadows_on_any_threads(monkeypatch):
    circuit = evolved(lattice_model(32, 1.05), 0.1, models.bell_pairs(1024))
    many = sample_shadows(circuit, 3000, seed=4)
    monkeypatch.setattr(limits, "available_cores", lambda: 1)
    assert np.array_equal(sample_shadows(circuit, 2000, seed=4), np.array(many)[:, :2000])


def test_shadows_below_the_threshold_are_refused_with_the_margin():
    with pytest.raises(ValueError, match=r"jump rates must be 1\.25 times as large"):
        sample_shadows(evolved(lattice_model(3, 0.8), 1), 10)
    with pytest.raises(ValueError, match="no factor on the jump rates"):
        sample_shadows(evolved(lattice_model(3, 0), 1), 10)
    ghz = QuantumCircuit(12)
    ghz.h(0)
    ghz.cx(range(11), range(1, 12))
    with pytest.raises(ValueError, match=r"probability 0\.6667 .* cx on"):
        sample_shadows(ghz, 10)


def test_bad_input_to_the_shadows():
    with pytest.raises(ValueError, match="shots"):
        sample_shadows(QuantumCircuit(1), 0)
    with pytest.raises(MemoryError, match="several calls"):
        sample_shadows(QuantumCircuit(1000), 10**13)
    with pytest.raises(ValueError, match=r"\bt\b"):
        sample_shadows(evolved(lattice_model(3, 1), Parameter("t")), 10)
