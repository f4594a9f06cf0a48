"""An operation is known by what it is, whatever it is called."""

import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit import Gate, Instruction
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Kraus
from qiskit_aer.noise import QuantumError, amplitude_damping_error

from qiskit_nmc import NMCEstimator
from qiskit_nmc.lowering.inputs.kinds import KINDS
from qiskit_nmc.reference import exact_expectation
from tests.lowering.helpers import close, lower, model, ours

# Qiskit itself takes no gate named `store`, nor Aer an error with one named `kraus`.
NAMES = [
    *sorted(KINDS - {"store"}),
    "x",
    "cx",
    "id",
    "rz",
    "mcx",
    "unitary",
    "pauli",
    "diagonal",
    "qft",
]
NAMES += ["PauliEvolution", "initialize", "save_statevector", "annotated", "multiplexer"]


def body(name):
    circuit = QuantumCircuit(1, name=name)
    circuit.ry(1, 0)
    return circuit


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


class Matrix(Gate):
    def __array__(self, dtype=None, copy=None):
        return RYGate(1).to_matrix()


@pytest.mark.parametrize("name", NAMES)
def test_a_users_gate_may_have_any_name(name):
    gate, matrix = body(name).to_gate(), Matrix(name, 1, [])
    circuits = [holding(each) for each in (gate, body(name).to_instruction(), matrix)]
    circuits.append(holding(holding(gate).to_gate().inverse(annotated=True)))
    results = NMCEstimator().run([(circuit, "Z") for circuit in circuits]).result()
    close([result.data.evs for result in results], [np.cos(1)] * 4)
    close([exact_expectation(circuit, "Z") for circuit in circuits], [np.cos(1)] * 4)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "kraus"])
def test_so_may_a_part_of_an_error(name):
    noise = model(id=QuantumError([(body(name).to_gate(), 0.5), (QuantumCircuit(1), 0.5)]))
    circuit = QuantumCircuit(1)
    circuit.id(0)
    close(ours((circuit, "Z"), noise), (1 + np.cos(1)) / 2)


@pytest.mark.parametrize("name", ["x", "h", "mcx", "qft", "kraus"])
@pytest.mark.parametrize("annotated", [False, True])
def test_so_may_a_controlled_gate(name, annotated):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.append(body(name).to_gate().control(1, annotated=annotated), [0, 1])
    close([ours((circuit, "ZI")), exact_expectation(circuit, "ZI")], [np.cos(1)] * 2)


@pytest.mark.parametrize("name", ["mcx", "kraus", "delay", "initialize"])
def test_the_parts_of_a_users_gate_get_their_errors(name):
    noise = model(ry=amplitude_damping_error(0.5))
    close(ours((holding(body(name).to_gate()), "Z"), noise), (1 + np.cos(1)) / 2)


@pytest.mark.parametrize("name", ["delay", "box", "kraus", "x"])
def test_a_gate_defined_in_openqasm(name):
    circuit = qasm2.loads(f"gate {name} a {{ U(pi,0,pi) a; }} qreg q[1]; {name} q[0];")
    close([ours((circuit, "Z")), exact_expectation(circuit, "Z")], [-1, -1])


@pytest.mark.parametrize("name", ["barrier", "reset", "measure", "kraus", "qft", "permutation"])
def test_an_opaque_gate_is_refused_under_any_name(name):
    with pytest.raises(ValueError, match="opaque"):
        lower((holding(Gate(name, 1, [])), "Z"))


def test_instructions_that_have_only_their_name_still_run():
    error = amplitude_damping_error(0.25)
    circuit = qasm2.loads("opaque delay(t) a; qreg q[1]; U(pi,0,pi) q[0]; delay(8) q[0];")
    circuit.append(Instruction("kraus", 1, 0, Kraus(error).data), [0])
    close(ours((circuit, "Z")), -0.5)
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.append(error, [0])
    circuit.append(Kraus(error), [0])
    file = io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    close(ours((qpy.load(file)[0], "Z")), 1 - 2 * 0.75**2)
