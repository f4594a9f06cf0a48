"""What a Pauli pass dropped is measured, to widen a bar and to correct a value."""

import math
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qiskit_nmc.engines.mps.reader import StringReader
from qiskit_nmc.planner import table
from qiskit_nmc.runtime.control import Control
from tests.engines.pauli.test_sampling import case, expectations
from tests.engines.tensor.circuits import grid, pauli_sum, run


@pytest.fixture
def only_pauli(monkeypatch):
    monkeypatch.setattr(table, "ENGINES", [e for e in table.ENGINES if e.method == "pauli"])


def twisted_spins(size=46, steps=5, twist=0.013, kick=0.3):
    """Countless weak rotations, whose dropped branches add in phase. The truth is from one spin."""
    circuit, m = QuantumCircuit(size), size / 2 - np.arange(size + 1)
    up = np.diag(np.sqrt(size / 2 * (size / 2 + 1) - m[1:] * (m[1:] + 1)), 1)
    x, state = (up + up.T) / 2, expm(np.pi / 4 * (up.T - up))[:, 0]
    circuit.ry(np.pi / 2, range(size))
    for _ in range(steps):
        for pair in combinations(range(size), 2):
            circuit.rzz(twist, *pair)
        circuit.rx(kick, range(size))
        state = expm(-1j * kick * x) @ (np.exp(-1j * twist * m**2) * state)
    return circuit, pauli_sum([("X", [0], 1)], size), 2 * (state.conj() @ x @ state).real / size


def test_errors_that_add_in_phase_are_corrected(only_pauli):
    circuit, observable, truth = twisted_spins()
    results = [
        run(circuit, observable, method="pauli", threads=n, max_seconds=None) for n in (1, 2)
    ]
    for result in results:
        assert result.metadata["corrected"]
        assert result.metadata["converged"]
        assert abs(result.data.evs - truth) < min(result.data.stds, result.metadata["error_bound"])
        assert result.metadata["evidence"] == "measurement"
    assert results[0].data.evs == pytest.approx(results[1].data.evs, abs=1e-9)


def ising_lattice(steps):
    circuit = QuantumCircuit(20)
    for _ in range(steps):
        circuit.rx(0.55, range(20))
        for edge in grid(4, 5):
            circuit.rzz(0.45, *edge)
    return circuit, [pauli_sum([("Z", [qubit], 1)], 20) for qubit in (7, 12)]


@pytest.mark.filterwarnings("ignore::qiskit_nmc.PrecisionWarning")
def test_a_lattice_that_outgrows_the_memory_is_corrected(monkeypatch):
    circuit, observables = ising_lattice(9)
    truth = run(circuit, observables, method="statevector").data.evs
    monkeypatch.setattr(table, "ENGINES", [e for e in table.ENGINES if e.method == "pauli"])
    options = {"method": "pauli", "precision": 0.05, "max_memory": 2**25, "max_seconds": None}
    result = run(circuit, observables, **options)
    assert result.metadata["corrected"]
    assert np.all(np.abs(result.data.evs - truth) < 2 * result.data.stds)
    assert result.data.stds.max() <= 0.05


def test_trajectories_read_the_noisy_state():
    scores = []
    for seed in range(6):
        sampler, _ = case(seed)
        dropped = sampler.sample(0.2, 1000, 0, math.inf)
        exact = expectations(dropped.operations)[(dropped.times, *dropped.letters.T)]
        reader = StringReader(sampler._program, np.zeros(0), dropped, 2**30)
        clean, *noisy = (
            dropped.weights @ reader.read(4, n, math.inf, Control())[0] for n in range(60)
        )
        share = reader.noisy_share
        mean = (1 - share) * clean + share * np.mean(noisy)
        error = share * np.std(noisy) / math.sqrt(len(noisy)) + 1e-9
        scores.append((mean - dropped.weights @ exact) / error)
    assert 0.1 < np.abs(scores).max() < 4
