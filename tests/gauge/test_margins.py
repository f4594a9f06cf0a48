import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_nmc import LindbladEvolution, models
from qiskit_nmc.gauge.margins import find_margins
from qiskit_nmc.lowering import lower_circuit


def test_each_gate_and_link_has_its_margin_on_the_users_qubits():
    circuit = QuantumCircuit(6)
    circuit.h(5)
    circuit.cx(5, 1)
    ring = models.tfim(models.chain(3, periodic=True), gamma=0.5)
    circuit.append(LindbladEvolution(ring, 1), [4, 2, 0])
    circuit.t(4)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.5, 2), "cx")
    program = lower_circuit(circuit, noise)

    margins = find_margins(program)
    assert [(g.source.name, g.qubits) for g in margins.gates] == [
        ("h", (5,)),
        ("cx", (5, 1)),
        ("t", (4,)),
    ]
    assert [g.needed for g in margins.gates] == pytest.approx([0, 1 / 3, 1 - 0.5**0.5])
    assert [g.present for g in margins.gates] == pytest.approx([0, 0.5, 0])
    assert [link.qubits for link in margins.links] == [(4, 2), (4, 0), (2, 0)]
    assert [link.present for link in margins.links] == pytest.approx([3.75 / 2] * 3)
    assert (margins.critical_depolarizing, margins.critical_noise) == pytest.approx((1 / 3, 8 / 3))
    assert [g.source.name for g in find_margins(program, block_size=2).gates] == ["t"]
