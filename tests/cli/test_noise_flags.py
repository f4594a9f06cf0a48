"""No gate escapes the command line's noise without a notice."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, library
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp, Statevector, random_unitary
from qiskit_aer.noise import PauliLindbladError, amplitude_damping_error, depolarizing_error


@pytest.fixture
def estimate(run):
    def estimate(circuit, *words):
        with open("a.qpy", "wb") as file:
            qpy.dump(circuit, file)
        result = run("estimate", "a.qpy", "--precision", 0, "--json", *words)
        assert result.code == 0, result.err
        return result

    return estimate


def gates(width):
    chain = QuantumCircuit(width)
    chain.h(0)
    chain.cx(range(width - 1), range(1, width))
    return [
        library.PermutationGate(np.roll(range(width), 1)),
        library.LinearFunction(np.tri(width, dtype=bool)),
        library.QFTGate(width),
        library.UnitaryGate(random_unitary(2**width, seed=0)),
        library.DiagonalGate(np.exp(1j * np.arange(2**width) ** 2)),
        library.PauliGate("X" * width),
        library.PauliEvolutionGate(SparsePauliOp("X" * width), 0.3),
        library.HamiltonianGate(Pauli("Y" * width).to_matrix(), 0.3),
        library.StatePreparation(np.full(2**width, 2 ** (-width / 2))),
        library.UCRYGate(list(range(1, 2 ** (width - 1) + 1))),
        library.RYGate(0.3).control(width - 1, ctrl_state=0, annotated=False),
        AnnotatedOperation(library.SGate(), [InverseModifier(), ControlModifier(width - 1)]),
        Clifford(chain),
        chain.to_gate(),
        chain.to_instruction(),
    ]


@pytest.mark.parametrize(
    "gate", [*gates(2), *gates(3)], ids=lambda gate: f"{type(gate).__name__}{gate.num_qubits}"
)
def test_full_depolarizing_leaves_nothing_of_any_gate(estimate, gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    words = [f"-o{letter}{qubit}" for qubit in range(gate.num_qubits) for letter in "XYZ"]
    paulis = [(Pauli(word[2]), [int(word[3])]) for word in words]
    ideal = [Statevector(circuit).expectation_value(*each).real for each in paulis]
    assert estimate(circuit, *words, "--depolarizing", 0).json["evs"] == pytest.approx(
        ideal, abs=1e-7
    )
    words.append("-o" + " ".join(f"X{qubit}" for qubit in range(gate.num_qubits)))
    evs = estimate(circuit, *words, "--depolarizing", 1).json["evs"]
    assert evs == pytest.approx([0] * len(words), abs=1e-9)


def test_a_permutation_gets_the_noise_of_its_swaps(estimate):
    circuit = QuantumCircuit(3)
    circuit.append(library.PermutationGate([1, 2, 0]), range(3))
    found = estimate(circuit, "-o", "Z0 Z1 Z2", "--depolarizing-2q", 0.1)
    assert found.json["evs"] == pytest.approx([0.81])
    assert "permutation: taken apart" in found.err
    found = estimate(circuit, "-o", "Z0", "--depolarizing-2q", 0.1, "--ideal", "permutation")
    assert (found.json["evs"], found.err) == (pytest.approx([1]), "")


def test_what_gets_no_noise_or_is_approximated_gets_a_notice(estimate):
    circuit = QuantumCircuit(3)
    circuit.initialize([0, 1], 0)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["XXI", "ZIZ"]), 0.3), range(3))
    found = estimate(circuit, "-o", "Z0", "--depolarizing", 0.1)
    assert "initialize: run without noise" in found.err
    assert "PauliEvolution: replaced by Qiskit's product formula" in found.err


@pytest.mark.parametrize("noise", [(), ("--depolarizing-2q", 0.5)], ids=str)
def test_aers_errors_in_a_qpy_file_act(estimate, noise):
    inner = QuantumCircuit(1)
    inner.append(PauliLindbladError(["X"], [0.3]), [0])
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.append(amplitude_damping_error(0.2), [0])
    with circuit.for_loop(range(2)):
        circuit.append(depolarizing_error(0.1, 1), [1])
    circuit.append(inner.to_instruction(), [2])
    evs = estimate(circuit, "-oZ0", "-oZ1", "-oZ2", *noise).json["evs"]
    assert evs == pytest.approx([-0.6, 0.81, math.exp(-0.6)])
