import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import library as lib
from qiskit.quantum_info import DensityMatrix, Pauli, SparseObservable, SparsePauliOp
from qiskit_aer import noise as errors

from qiskit_nmc import LindbladEvolution, Lindbladian
from qiskit_nmc.program import Evolution
from tests.lowering.helpers import close, lower, model, ours, scrambled

PIECES = [
    *(lib.CXGate(), lib.CZGate(), lib.ECRGate(), lib.SwapGate(), lib.CCXGate(), lib.HGate()),
    *(lib.TGate(), lib.XGate(), lib.RXGate(0.4), lib.RZGate(0.9), lib.RZZGate(0.7), lib.Reset()),
    *(lib.RZXGate(0.3), lib.CRYGate(1.1), lib.CPhaseGate(0.6), lib.iSwapGate()),
    *(
        error.to_instruction()
        for error in (
            errors.depolarizing_error(0.2, 2),
            errors.amplitude_damping_error(0.3).tensor(errors.phase_damping_error(0.2)),
            errors.PauliError(["III", "XYZ", "ZZI"], [0.7, 0.2, 0.1]),
            errors.PauliLindbladError(["IXX", "ZYZ"], [0.2, 0.1]),
        )
    ),
]


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.sampled_from(PIECES), st.permutations(range(4))), max_size=8),
    st.text("IIXYZZ", min_size=4, max_size=4),
)
def test_the_cut_changes_no_value(gates, pauli):
    circuit = scrambled(4)
    for gate, qubits in gates:
        circuit.append(gate, qubits[: gate.num_qubits])
    close(ours((circuit, pauli)), DensityMatrix(circuit).expectation_value(Pauli(pauli)).real)


def z_on(qubit, width):
    return SparseObservable.from_sparse_list([("Z", [qubit], 1)], width)


def test_commuting_gates_and_their_pauli_noise_add_one_qubit_a_layer():
    circuit = QuantumCircuit(100)
    for _ in range(3):
        circuit.rx(0.3, range(100))
        for qubit in range(99):
            circuit.rzz(0.5, qubit, qubit + 1)
    program = lower((circuit, z_on(50, 100)), model(rzz=errors.depolarizing_error(0.1, 2))).program
    assert program.wires == (48, 49, 50, 51, 52)


@pytest.mark.parametrize("inside", [False, True])
def test_a_gate_in_the_cone_keeps_its_whole_error(inside):
    error, circuit = errors.depolarizing_error(0.1, 2), QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.h(2)
    if inside:
        circuit.append(error, [0, 1])
    gate, noise = lower((circuit, "IIX"), None if inside else model(cx=error)).program.operations
    assert gate.qubits == noise.qubits == (0, 1)
    assert gate.source == noise.source


def test_a_reset_ends_the_cone():
    circuit = scrambled(6)
    circuit.reset(5)
    circuit.ry(1, 5)
    assert lower((circuit, ["ZIIIII", "XIIIII"])).program.wires == (5,)


def test_an_evolution_keeps_only_the_connected_qubits():
    terms = [("XX", [0, 2], 0.5), ("Z", [2], 1), ("XYZ", [1, 3, 4], 1)]
    wide = Lindbladian(SparsePauliOp.from_sparse_list(terms, 30), [("X", [2], 0.1)])
    circuit = QuantumCircuit(30)
    circuit.append(LindbladEvolution(wide, 0.7), range(30))
    (evolution,) = lower((circuit, z_on(2, 30))).program.operations
    assert isinstance(evolution, Evolution)
    assert evolution.generator.num_qubits == 2
    small = QuantumCircuit(2)
    narrow = Lindbladian(SparsePauliOp(["XX", "ZI"], [0.5, 1]), [("X", [1], 0.1)])
    small.append(LindbladEvolution(narrow, 0.7), [0, 1])
    close(ours((circuit, z_on(2, 30))), ours((small, "ZI")))
    close(ours((circuit, z_on(3, 30))), np.cos(1.4))
