"""Gates whose strings mix in orbits of four, which have a kernel of their own."""

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, XXPlusYYGate
from qiskit.quantum_info import PTM, Kraus, random_unitary

from qiskit_nmc._native import available_kernels
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.pauli.plans import SparsePlan
from qiskit_nmc.program import Channel, PauliString, Program, Rotation
from tests.engines.pauli.random_programs import SOURCE
from tests.engines.pauli.test_plans import NO_SWEEP, resources, slow_values

DECAY = Kraus([np.diag([1, 0.9**0.5]), np.diag([0.1**0.5], 1)])


def layers(qubits):
    """Unital and relaxing one-qubit gates, exchanges, and Clifford gates that widen their moves."""
    for layer in range(6):
        for number, qubit in enumerate(qubits):
            turn = PTM(random_unitary(2, seed=10 * layer + number))
            yield (qubit,), turn.compose(DECAY) if (layer + number) % 3 == 0 else turn
        yield (qubits[layer % 5], qubits[(layer + 1) % 5]), PTM(CXGate())
        yield (qubits[(layer + 2) % 5], qubits[(layer + 4) % 5]), PTM(XXPlusYYGate(0.7))


def channels(qubits):
    return tuple(Channel(on, gate.data.real.copy(), SOURCE) for on, gate in layers(qubits))


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize("words", range(1, 6))
def test_orbits_on_rows_of_one_to_five_words_equal_the_slow_twin(kernel, monkeypatch, words):
    """Spectators stand between the five qubits. A half turn flips the Z of each, an even number."""
    monkeypatch.setenv("QISKIT_NMC_KERNEL", kernel)
    narrow = Program(tuple(range(5)), channels(range(5)))
    (expected,) = slow_values(narrow, [PauliString(tuple(range(5)), (3,) * 5)])
    assert abs(expected) > 0.01

    size, qubits = 32 * words - 1, [32 * (n % words) + n // words for n in range(5)]
    everyone = tuple(range(size))
    spare = tuple(qubit for qubit in everyone if qubit not in qubits)
    pad = Rotation(spare, (1,) * len(spare), np.pi, SOURCE)
    circuit = PackedCircuit(Program(everyone, (pad, *channels(qubits))))
    plan = SparsePlan(circuit, [PauliString(everyone, (3,) * size)])
    (outcome,) = plan.run(np.ones(1), NO_SWEEP, 1e-18, resources())
    assert outcome["value"] == pytest.approx(expected, abs=1e-12)
