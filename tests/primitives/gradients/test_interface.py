"""What a gradient takes and gives, and how it refuses bad input."""

import math
import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_nmc import (
    NMCEstimator,
    value_and_gradient,
)
from qiskit_nmc.gradients import NMCEstimatorGradient
from tests.primitives.gradients.helpers import (
    ENERGY,
    A,
    B,
    C,
    gradient,
    layered,
    noisy,
    steered,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*get no noise", "ignore:.*noise model")


def test_a_job_keeps_the_order_of_its_gradients_and_of_their_parameters():
    first, second = layered(), steered()
    points = np.random.default_rng(0).normal(size=(4, 3))
    circuits, wanted = [first, second, first, first], [None, [C, A], None, [B]]
    estimator = NMCEstimator(noisy(), threads=2)
    result = NMCEstimatorGradient(estimator).run(circuits, [ENERGY] * 4, points, wanted).result()
    for circuit, x, own, found in zip(circuits, points, wanted, result.gradients, strict=True):
        places = [each.index for each in own or (A, B, C)]
        expected = value_and_gradient(circuit, ENERGY, noisy())(x)[1]
        np.testing.assert_allclose(found, expected[places], atol=1e-12)
    assert result.metadata[1]["parameters"] == [C, A] and result.precision == 0.01


def test_later_changes_do_not_reach_the_objective_and_a_dictionary_may_give_the_values():
    circuit, noise = layered(), noisy()
    objective = value_and_gradient(circuit, ENERGY, noise)
    expected = value_and_gradient(circuit, ENERGY, noise)([1, 2, 3])
    circuit.x(0)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.5, 1), "u")
    for values in ({C: 3, A: 1, "p[1]": 2}, {A.vector: [1, 2, 3]}):
        assert objective(values)[0] == expected[0]
    assert pickle.loads(pickle.dumps(objective))([1, 2, 3])[0] == pytest.approx(expected[0])


def test_parameters_that_cannot_matter_have_zero_derivatives():
    circuit = QuantumCircuit(2, global_phase=A)
    circuit.rx(B, 1)
    for keywords in ({}, {"method": "aer"}):
        value, found = value_and_gradient(circuit, "IZ", **keywords)([1, 2])
        assert value == 1 and list(found) == [0, 0]
        assert value_and_gradient(QuantumCircuit(1), "I", **keywords)([])[1].shape == (0,)


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ([1, 2], ValueError, r"3 parameters, but got 2 values. The parameter p\[2\] is unbound"),
        ([1, 2, 3, 4], ValueError, "3 parameters, but got 4 values"),
        ([[1, 2, 3]], ValueError, r"shape \(1, 3\)"),
        ([1, math.nan, 3], ValueError, r"p\[1\] is NaN"),
        ([1, 2j, 3], TypeError, "real numbers"),
        (["1", "2", "3"], TypeError, "real numbers"),
        ([1, Parameter("q"), 3], TypeError, "real numbers.*q"),
        ({A: 1, C: 3}, ValueError, r"p\[1\] is unbound"),
        ({A: 1, B: 2, C: 3, Parameter("q"): 4}, ValueError, "q is not in the circuit"),
        ({Parameter("p[0]"): 1}, ValueError, "another of that name"),
        ({A.vector: [1, 2]}, ValueError, "needs 3 values, not 2"),
    ],
)
def test_bad_values_are_named(values, error, words):
    with pytest.raises(error, match=words):
        value_and_gradient(layered(), ENERGY)(values)
    with pytest.raises(error, match=words):
        gradient(layered(), ENERGY, values)


def test_other_bad_input_is_named(tmp_path):
    with pytest.raises(ValueError, match="q is not in the circuit"):
        gradient(layered(), ENERGY, [1, 2, 3], parameters=[Parameter("q")])
    with pytest.raises(ValueError, match="one observable, not of 2"):
        value_and_gradient(layered(), ["ZZZ", "XXX"])
    with pytest.raises(ValueError, match="no checkpoint"):
        value_and_gradient(layered(), ENERGY, checkpoint=tmp_path / "file")
    with pytest.raises(ValueError, match="observables has 2 entries, for 1"):
        NMCEstimatorGradient(NMCEstimator()).run([layered()], [ENERGY] * 2, [[1, 2, 3]])
    with pytest.raises(TypeError, match="must be an NMCEstimator"):
        NMCEstimatorGradient(AerEstimator())
    circuit = QuantumCircuit(1)
    circuit.ry(A**0.5, 0)
    with pytest.raises(ValueError, match=r"no finite derivative by p\[0\]"):
        value_and_gradient(circuit, "X")([0])


def test_noise_that_misses_the_circuit_gets_its_warning_once():
    objective = value_and_gradient(layered(), ENERGY, noisy(one=["sx"], two=["ecr"]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        objective([1, 2, 3]), objective([3, 2, 1])
    assert len(caught) == 1 and "ecr" in str(caught[0].message)
