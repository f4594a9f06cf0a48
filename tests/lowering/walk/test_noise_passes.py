"""A model's custom passes act inside control flow and composites, as Aer's do once inlined."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import RXGate, SXGate
from qiskit_aer import noise as errors

from qiskit_nmc import NMCEstimator
from tests.lowering.helpers import aer, close, ours, scrambled, some_paulis

PAULIS = some_paulis(3)


def with_passes(op_types=(SXGate, RXGate)):
    def damping(gate, qubits):
        if gate.name not in ("sx", "rx"):
            return None
        return errors.amplitude_damping_error(0.1 * (1 + qubits[0] + sum(gate.params)))

    noise = errors.NoiseModel()
    noise._custom_noise_passes += [
        errors.RelaxationNoisePass([1, 2, 3], [1, 3, 2], op_types=Delay),
        errors.LocalNoisePass(damping, op_types),
    ]
    return noise


def work(circuit, angle=0.5):
    circuit.sx(2)
    circuit.delay(0.3, 2, "s")
    circuit.rx(angle, 1)


def loop(circuit):
    with circuit.for_loop(range(3)) as index:
        work(circuit, index)


def broken_loop(circuit):
    with circuit.for_loop(range(3)):
        work(circuit)
        circuit.break_loop()


def branch(circuit):
    with circuit.if_test((0, 0)) as otherwise:
        circuit.sx(1)
    with otherwise, circuit.for_loop(range(2)):
        work(circuit)


def dead_branch(circuit):
    circuit.sx(1)
    with circuit.if_test((1, 1)):
        work(circuit)


def switch(circuit):
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1):
            work(circuit)
        with case(case.DEFAULT):
            circuit.x(2)


def start():
    circuit = scrambled(3, 2)
    circuit.reset(0)
    circuit.x(0)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("add", [work, loop, broken_loop, branch, dead_branch, switch])
def test_control_flow(add):
    circuit = start()
    add(circuit)
    if circuit.num_parameters:
        pytest.skip("Qiskit 2.1 counts a loop's index among the circuit's parameters")
    expected = aer((circuit, PAULIS), with_passes())
    assert np.abs(expected - aer((circuit, PAULIS))).max() > 0.01
    for noise in (with_passes(), with_passes(None)):
        close(ours((circuit, PAULIS), noise), expected)


@pytest.mark.parametrize("op_types", [None, (SXGate, RXGate)])
def test_boxes_and_composites(op_types):
    flat, boxed, composite, body = start(), start(), start(), QuantumCircuit(3)
    work(flat)
    work(body)
    with boxed.box():
        work(boxed)
    composite.append(body.reverse_bits().to_instruction(), [2, 1, 0])
    for circuit in (boxed, composite):
        close(ours((circuit, PAULIS), with_passes(op_types)), aer((flat, PAULIS), with_passes()))


def test_a_sweep_gives_the_passes_numbers():
    circuit, noise = scrambled(3), with_passes()
    with circuit.for_loop(range(2)):
        work(circuit, Parameter("t"))
    values = NMCEstimator(noise).run([(circuit, "ZZZ", [0.2, 0.9])]).result()[0].data.evs
    close(values, [aer((circuit.assign_parameters([t]), "ZZZ"), noise) for t in (0.2, 0.9)])


def test_passes_that_cannot_run_are_reported():
    circuit, said = QuantumCircuit(1), []
    circuit.sx(0)
    ours((circuit, "Z"), with_passes(), warn=said.append)
    assert ["holds a delay" in message for message in said] == [True]
