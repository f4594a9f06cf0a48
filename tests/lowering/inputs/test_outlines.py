"""Gates with no path to the observables are never read, but for their faults."""

import gc

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_aer.noise import depolarizing_error

from qiskit_nmc.lowering.inputs.outlines import within_cone
from tests.lowering.helpers import close, lower, model, ours


def test_the_cone_follows_gates_and_measured_bits():
    circuit = QuantumCircuit(4, 1)
    circuit.ry(0.4, 3)
    circuit.ry(0.7, 2)
    circuit.cx(2, 1)
    circuit.barrier()
    circuit.h(2)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    assert [position for position, _ in within_cone(circuit, [0])] == [1, 2, 3, 5, 6]
    close(ours((circuit, "IIIZ")), np.cos(0.7))


@pytest.mark.parametrize("swept", [False, True])
def test_a_bad_angle_outside_the_cone_is_refused(swept):
    circuit = QuantumCircuit(2)
    circuit.rx(1 / Parameter("a") if swept else np.nan, 1)
    with pytest.raises(ValueError, match="'rx' at position 0"):
        lower((circuit, "IZ", [[1.0], [0.0]] if swept else None))
    assert gc.isenabled()


def test_a_gate_outside_the_cone_is_warned_of():
    circuit, said = QuantumCircuit(2), []
    circuit.x(0)
    circuit.ry(0.3, 1)
    lower((circuit, "IZ"), model(x=depolarizing_error(0.1, 1)), warn=said.append)
    assert ["without noise: ry" in message for message in said] == [True]


def test_the_cycle_collector_is_left_as_it_was():
    gc.disable()
    try:
        lower((QuantumCircuit(1), "Z"))
        assert not gc.isenabled()
    finally:
        gc.enable()
    lower((QuantumCircuit(1), "Z"))
    assert gc.isenabled()
