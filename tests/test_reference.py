import math

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc.reference import exact_expectation
from tests.random_models import DECAY, evolved


def test_a_damped_rotation_turns_the_right_way():
    circuit = evolved(Lindbladian(SparsePauliOp("X", 0.5), [("X", [0], 0.2)]), 1.3)
    damping = math.exp(-0.4 * 1.3)
    assert exact_expectation(circuit, ["Y", "Z"]) == pytest.approx(
        [-damping * math.sin(1.3), damping * math.cos(1.3)]
    )


def test_gates_with_noise_around_an_evolution_on_permuted_qubits():
    noise = NoiseModel()
    noise.add_quantum_error(depolarizing_error(0.1, 1), "x", [2])
    circuit = QuantumCircuit(3)
    circuit.x(2)
    circuit.append(LindbladEvolution(Lindbladian(SparsePauliOp("II"), [(DECAY, 0, 1)]), 1), [2, 0])
    circuit.x(2)
    expected = [-0.9 * (1 - 1.9 / math.e), 1]
    assert exact_expectation(circuit, ["ZII", "IIZ"], noise) == pytest.approx(expected)


def test_a_few_qubits_of_a_wide_circuit():
    noise = NoiseModel()
    noise.add_quantum_error(depolarizing_error(0.1, 2), "cx", [5, 100])
    circuit = QuantumCircuit(127)
    circuit.h(5)
    circuit.cx(5, 100)
    zz = SparseObservable.from_sparse_list([("ZZ", [5, 100], 1)], 127)
    assert exact_expectation(circuit, zz, noise) == pytest.approx(0.9)


def test_gates_that_aer_refuses():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.initialize([0, 1], 0)
    with circuit.for_loop(range(3)):
        circuit.ch(0, 1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1), [2])
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("ZI", 0.25), ("II", 0.75)]), "ch")
    assert exact_expectation(circuit, ["IXI", "ZII"]) == pytest.approx([1, 0.024318], abs=1e-6)
    assert exact_expectation(circuit, "IXI", noise) == pytest.approx(0.25)


@pytest.mark.parametrize("as_expression", [False, True])
def test_feed_forward_feels_measurement_and_readout_errors(as_expression):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), "measure")
    noise.add_readout_error(ReadoutError([[0.95, 0.05], [0.2, 0.8]]), [0])
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1, 0)
    circuit.measure(0, 0)
    bit = circuit.clbits[0]
    with circuit.if_test(expr.logic_not(expr.logic_not(bit)) if as_expression else (bit, 1)):
        circuit.x(1)
    one = (1 - 0.8 * math.cos(1)) / 2
    expected = [0, 1 - 2 * (0.8 * one + 0.05 * (1 - one))]
    assert exact_expectation(circuit, ["IX", "ZI"], noise) == pytest.approx(expected)


def test_projectors_and_measurement_without_conditions():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    assert exact_expectation(circuit, SparseObservable("++")) == pytest.approx(0.5)
    circuit.measure(0, 0)
    assert exact_expectation(circuit, SparseObservable("++")) == pytest.approx(0.25)


def test_errors_on_a_whole_box_and_on_an_evolution():
    circuit = evolved(Lindbladian(SparsePauliOp("Z")), 1)
    with circuit.box(label="layer"):
        circuit.x(0)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(
        depolarizing_error(0.1, 1), ["lindblad_evolution", "layer", "x"]
    )
    assert exact_expectation(circuit, "Z", noise) == pytest.approx(-0.81)
