"""Qiskit's `assign_parameters` also binds the original's composite gates inside control flow."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter

from qiskit_nmc import NMCEstimator, assess_claim
from qiskit_nmc.reference import exact_expectation


def turn(angle):
    inner = QuantumCircuit(1)
    inner.ry(angle, 0)
    return inner.to_gate()


def in_a_block(angle):
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(1)):
        circuit.append(turn(angle), [0])
    return circuit


def test_each_turn_of_a_loop_binds_its_own_index():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(1, 4)) as index, circuit.for_loop(range(1)):
        circuit.append(turn(0.2 * index), [0])
    if circuit.num_parameters:
        pytest.skip("Qiskit 2.1 counts a loop's index among the circuit's parameters")
    assert exact_expectation(circuit, "Z") == pytest.approx(np.cos(1.2))
    assert NMCEstimator().run([(circuit, "Z")]).result()[0].data.evs == pytest.approx(np.cos(1.2))


@pytest.mark.parametrize("saves", [False, True])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_sweep_that_is_bound_point_by_point(saves, wrapped, tmp_path):
    angle = Parameter("angle")
    circuit = in_a_block(angle)
    if wrapped:
        wrapper = Instruction("wrapper", 1, 0, [angle])
        wrapper.definition, circuit = circuit, QuantumCircuit(1)
        circuit.append(wrapper, [0])
    circuit.append(turn(angle).power(0.5, annotated=True), [0])
    estimator = NMCEstimator(checkpoint=tmp_path / "saved.json" if saves else None)
    result = estimator.run([(circuit, "Z", [[0.4], [1.0]])]).result()[0]
    assert result.data.evs == pytest.approx(np.cos([0.6, 1.5]))


def test_each_case_of_a_claim_gets_its_own_margin():
    def needed(angles):
        pub = in_a_block(Parameter("angle")), "Z", np.array(angles)[:, None]
        return assess_claim(pub).margin.critical_depolarizing

    assert needed([0.0, 0.7]) == pytest.approx(needed([0.7])) != 0
