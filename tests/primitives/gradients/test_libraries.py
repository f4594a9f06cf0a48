"""Gradients in the loops of SciPy, qiskit-algorithms and qiskit-machine-learning."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit.circuit.library import (
    efficient_su2,
    real_amplitudes,
    zz_feature_map,
)
from scipy.optimize import minimize

from qiskit_nmc import (
    NMCEstimator,
    value_and_gradient,
)
from qiskit_nmc.gradients import NMCEstimatorGradient
from tests.primitives.gradients.helpers import ENERGY, layered, noisy

pytestmark = pytest.mark.filterwarnings("ignore:.*get no noise", "ignore:.*noise model")


def test_scipy_and_vqe_find_the_ground_state():
    from qiskit_algorithms import VQE
    from qiskit_algorithms.gradients import BaseEstimatorGradient
    from qiskit_algorithms.optimizers import L_BFGS_B

    ansatz, estimator = efficient_su2(3, reps=3), NMCEstimator()
    start = np.random.default_rng(0).uniform(-1, 1, ansatz.num_parameters)
    least = np.linalg.eigvalsh(ENERGY.to_matrix())[0]
    found = minimize(value_and_gradient(ansatz, ENERGY), start, jac=True, method="L-BFGS-B")
    assert found.fun == pytest.approx(least, abs=1e-5)
    ours = NMCEstimatorGradient(estimator)
    assert isinstance(ours, BaseEstimatorGradient)
    vqe = VQE(estimator, ansatz, L_BFGS_B(), gradient=ours, initial_point=start)
    assert vqe.compute_minimum_eigenvalue(ENERGY).eigenvalue == pytest.approx(least, abs=1e-5)


def test_real_time_evolution_is_refused_its_imaginary_derivatives():
    from qiskit_algorithms.time_evolvers.variational import RealMcLachlanPrinciple

    with pytest.warns(UserWarning):
        principle = RealMcLachlanPrinciple(gradient=NMCEstimatorGradient(NMCEstimator()))
    with pytest.raises(ValueError, match="IMAG"):
        principle.gradient.run([layered()], [ENERGY], [[1, 2, 3]])


def test_a_neural_network_has_the_gradients_of_its_own_shifts_and_trains():
    from qiskit_machine_learning.algorithms import NeuralNetworkRegressor
    from qiskit_machine_learning.neural_networks import EstimatorQNN
    from qiskit_machine_learning.optimizers import L_BFGS_B

    features, ansatz = zz_feature_map(2, reps=1), real_amplitudes(2, reps=1, parameter_prefix="y")
    estimator = NMCEstimator(noisy(one=["h"], two=["cx"]))
    ours, theirs = (
        EstimatorQNN(
            circuit=features.compose(ansatz),
            estimator=estimator,
            input_params=features.parameters,
            weight_params=ansatz.parameters,
            gradient=each,
            input_gradients=True,
        )
        for each in (NMCEstimatorGradient(estimator), None)
    )
    random = np.random.default_rng(0)
    inputs, teacher = random.uniform(0, 3, (6, 2)), random.uniform(-1, 1, 4)
    pairs = zip(ours.backward(inputs, teacher), theirs.backward(inputs, teacher), strict=True)
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-8)
    targets, ours.input_gradients = ours.forward(inputs, teacher).ravel(), False
    student = NeuralNetworkRegressor(ours, optimizer=L_BFGS_B(), initial_point=teacher + 0.4)
    assert student.fit(inputs, targets).score(inputs, targets) > 0.999


def test_neither_library_is_needed():
    script = """
import sys
sys.modules["qiskit_algorithms"] = sys.modules["qiskit_machine_learning"] = None
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_nmc import NMCEstimator, gradients
circuit = QuantumCircuit(1)
circuit.ry(Parameter("x"), 0)
result = gradients.NMCEstimatorGradient(NMCEstimator()).run([circuit], ["X"], [[0]]).result()
assert abs(result.gradients[0][0] - 1) < 1e-12
"""
    subprocess.run([sys.executable, "-c", script], check=True)
