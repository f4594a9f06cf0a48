"""The error bars of gradients that are truncated or sampled."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import (
    PauliEvolutionGate,
)
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_nmc import (
    NMCEstimator,
    PrecisionWarning,
    models,
    value_and_gradient,
)
from qiskit_nmc.errors import OverTime
from qiskit_nmc.gradients import NMCEstimatorGradient
from qiskit_nmc.planner import race
from qiskit_nmc.program.problem import Estimate
from tests.primitives.gradients.helpers import (
    A,
    B,
    gradient,
    noisy,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*get no noise", "ignore:.*noise model")


def kicked(shared):
    circuit, angles = QuantumCircuit(8), ParameterVector("angle", 2 if shared else 8)
    for _ in range(4 if shared else 1):
        for qubit in range(8):
            circuit.rx(angles[0 if shared else qubit], qubit)
        for qubit in range(8):
            circuit.rzz(angles[1] if shared else 0.9, qubit, (qubit + 1) % 8)
    if not shared:
        circuit.compose(models.kicked_ising(models.chain(8), 0.5, 3, zz_angle=0.8), inplace=True)
    return circuit


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "keywords",
    [{"cutoff": 1e-2}, {"cutoff": 1e-4}, {"max_bond": 4}, {"method": "aer", "shots": 20}],
    ids=str,
)
def test_the_errors_of_an_inexact_gradient_cover_the_exact_one(keywords, shared):
    """At an angle of 0 a truncation drops the very strings that carry the derivative."""
    circuit, noise = kicked(shared), noisy(one=["h"], two=["rzz"])
    observable = SparsePauliOp(["IIIZIIII", "IIIIYZII"])
    x = np.array([0.5, 0.8] if shared else [0.3, 0.6, 0.0, 0.0, 0.4, 1e-3, 0.9, 0.2])
    wanted = circuit.parameters[:1] if shared else circuit.parameters[2:6]
    exact = gradient(circuit, observable, x, noise, wanted)[0]
    found, metadata = gradient(circuit, observable, x, noise, wanted, seed=1, **keywords)
    assert (metadata["differentiation"] == "adjoint") == ("cutoff" in keywords)
    assert metadata["error_kind"] != "exact"
    assert np.all(np.abs(found - exact) <= 3 * metadata["stds"])
    if keywords == {"cutoff": 1e-4}:
        assert metadata["stds"].max() < np.abs(exact).max() / 4


def test_a_circuit_of_16_qubits_takes_a_tape_or_its_state_vector():
    """At a Clifford point, near it and far from it, against shifts of Aer."""
    lattice, angles = models.links(models.square(4)), iter(ParameterVector("angle", 80))
    circuit = QuantumCircuit(16)
    for _ in range(5):
        for qubit in range(16):
            circuit.ry(next(angles), qubit)
        for link in lattice:
            circuit.cz(*link)
    observable = SparsePauliOp.from_sparse_list([("ZZ", [5, 6], 1), ("X", [10], 0.5)], 16)
    aer = AerEstimator(options={"backend_options": {"max_parallel_threads": 1}})
    cases = [(0, "pauli", "exact"), (0.15, "pauli", "truncation"), (1, "auto", "exact")]
    for spread, method, kind in cases:
        x = spread * np.random.default_rng(0).normal(size=80)
        keywords = {"method": method, "max_memory": 2**27, "default_precision": 0.003}
        found, metadata = gradient(circuit, observable, x, **keywords)
        assert (metadata["differentiation"], metadata["error_kind"]) == ("adjoint", kind)
        places = np.argsort(np.abs(found))[[-1, -3, -10, -20]]
        points = x + np.pi / 2 * np.array([np.eye(80)[places], -np.eye(80)[places]])
        ahead, behind = aer.run([(circuit, observable, points)]).result()[0].data.evs
        assert np.abs(found).max() > 0.01 and metadata["stds"].max() <= 0.003
        errors = np.abs(found[places] - (ahead - behind) / 2)
        assert np.all(errors <= 3 * metadata["stds"][places] + 1e-10)


def test_a_tape_is_not_trusted_where_countless_tiny_strings_add_up():
    """Decay turns a long string of Z into a great many, whose squares sum to almost nothing."""
    size, noise = 40, NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.4), "id")
    circuit = QuantumCircuit(size)
    circuit.ry(A, 0)
    circuit.append(PauliEvolutionGate(SparsePauliOp("X" * size), 1e-4), range(size))
    circuit.id(range(size))
    found, metadata = gradient(circuit, "Z" * size, [1.0], noise, default_precision=0.05)
    assert abs(found[0] + 0.6 * math.sin(1)) <= 3 * metadata["stds"][0] + 1e-6 < 0.2
    with pytest.raises(OverTime, match=r"no estimate of the gradient.*method='auto'"):
        gradient(circuit, "Z" * size, [1.0], noise, cutoff=1e-3)  # every pass gives 0


def test_the_precision_holds_for_each_derivative():
    circuit, noise = QuantumCircuit(2), noisy()
    for _ in range(2):
        circuit.ry(2 * A, 0)
        circuit.rx(B, 1)
    exact = gradient(circuit, "ZZ", [0.2, 0.3], noise)[0]
    with ThreadPoolExecutor(2) as pool:
        keywords = {"method": "markov", "seed": 1, "default_precision": 0.05, "executor": pool}
        found, metadata = gradient(circuit, "ZZ", [0.2, 0.3], noise, **keywords)
    assert metadata["method"] == "markov" and 0 < metadata["stds"].max() <= 0.05
    assert np.all(np.abs(found - exact) <= 4 * metadata["stds"])


def test_shot_noise_is_that_of_shifts_on_hardware():
    circuit, shots, calls = QuantumCircuit(1), 400, 100
    circuit.ry(A, 0)
    observable = SparsePauliOp(["Z", "I"], [3, 1])
    objective = value_and_gradient(circuit, observable, shot_noise=shots, seed=1)
    slopes = np.array([objective([1.0])[1][0] for _ in range(calls)])
    spread = 3 * math.cos(1) / math.sqrt(2 * shots)
    assert abs(slopes.mean() + 3 * math.sin(1)) < 4 * spread / math.sqrt(calls)
    assert abs(slopes.std() / spread - 1) < 4 / math.sqrt(2 * calls)
    again = value_and_gradient(circuit, observable, shot_noise=shots, seed=1)
    assert again([1.0])[1][0] == slopes[0]


def test_a_gradient_that_falls_short_warns():
    circuit = models.kicked_ising(models.square(6), 0.7, 12, zz_angle=0.7)
    circuit.rx(A, 0)
    keywords = {"method": "pauli", "max_seconds": 0.3, "default_precision": 1e-9}
    with pytest.warns(PrecisionWarning, match="The gradient reached an error"):
        value_and_gradient(circuit, "Z".rjust(36, "I"), **keywords)([0.2])


def test_a_gradient_with_no_estimate_is_an_error(monkeypatch):
    circuit = QuantumCircuit(1)
    circuit.rx(A, 0)

    def nothing_known(problem, settings, control):
        size = len(problem.points)
        return Estimate(np.zeros(size), np.ones(size), "tensor", "truncation", False)

    monkeypatch.setattr(race, "solve", nothing_known)
    with pytest.raises(OverTime, match="no estimate of the gradient"):
        value_and_gradient(circuit, "Z", method="tensor")([0.2])
    gradient = NMCEstimatorGradient(NMCEstimator(method="tensor"))
    with pytest.raises(OverTime, match="no estimate of the gradient"):
        gradient.run([circuit], ["Z"], [[0.2]]).result()
