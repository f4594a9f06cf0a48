"""What programs and pickles from release 0.1 rely on."""

import pickle
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.linalg import expm

import qiskit_nmc
from qiskit_nmc import LindbladEvolution, PrecisionWarning
from qiskit_nmc.errors import OverTime


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("public-objects-0.1.pickle").read_bytes())


def test_a_pickled_estimator_runs_with_its_settings(stored):
    circuit = QuantumCircuit(1)
    circuit.ry(0.4, 0)
    result = stored["estimator"].run([(circuit, "Z")]).result()[0]
    assert result.data.evs == pytest.approx(np.cos(0.4))
    assert (result.metadata["method"], result.metadata["target_precision"]) == ("pauli", 0.02)


def test_pickled_dynamics_run(stored):
    # H = X with decay at rate 1/2: the Bloch equations give <Z> at t = 0.7.
    bloch = np.array([[0, 0, 0], [0, -0.25, -2], [0.5, 2, -0.5]])
    expected = (expm(0.7 * bloch) @ [1, 0, 1])[2]
    for evolution in (stored["evolution"], LindbladEvolution(stored["lindbladian"], 0.7)):
        circuit = QuantumCircuit(1)
        circuit.append(evolution, [0])
        result = qiskit_nmc.NMCEstimator().run([(circuit, "Z")]).result()[0]
        assert result.data.evs == pytest.approx(expected)


def test_pickled_results_open(stored):
    assert stored["job"].result()[0].data.evs == pytest.approx(np.cos(1))
    assert stored["history"].mean.shape == (1,)
    assert stored["shadows"].bits.shape == (4, 1)
    assert stored["assessment"].agreement == "consistent"
    assert "consistent" in stored["assessment"].to_html()
    assert isinstance(stored["error"], OverTime)
    assert isinstance(stored["warning"], PrecisionWarning)


def test_import_paths_work_in_a_new_interpreter():
    script = """
import qiskit_nmc.estimator
from qiskit_nmc.analysis import critical_noise
from qiskit_nmc.claims import Assessment
from qiskit_nmc.claims.certificate import make_certificate
from qiskit_nmc.echo import operator_echo
from qiskit_nmc.errors import OverMemory, OverTime
from qiskit_nmc.lindblad import Lindbladian
from qiskit_nmc.models import tfim
from qiskit_nmc.plots import plot_values
from qiskit_nmc.reference import exact_expectation
from qiskit_nmc.trajectories import sample_shadows
assert qiskit_nmc.estimator.NMCEstimator is qiskit_nmc.NMCEstimator
assert operator_echo is qiskit_nmc.operator_echo
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_version_is_that_of_the_distribution():
    assert qiskit_nmc.__version__ == version("qiskit-nmc")
