import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, HGate
from qiskit.quantum_info import PTM, Operator, Pauli, random_quantum_channel
from scipy.linalg import expm

from qiskit_nmc.program import Channel, PauliMixture, PauliString, Program, Rotation, Slot, Source
from qiskit_nmc.program.paulis import embed
from qiskit_nmc.program.preparation import fold_preparation

SOURCE = Source(0, "gate", 0)


def ptm(operation):
    return PTM(operation).data.real


@pytest.mark.parametrize(("letters", "label"), [((2,), "Y"), ((1, 3), "ZX"), ((3, 2, 1), "XYZ")])
def test_rotation_matrix_is_qiskits(letters, label):
    rotation = Rotation(tuple(range(len(letters))), letters, 0.7, SOURCE)
    unitary = Operator(expm(-0.35j * Pauli(label).to_matrix()))
    np.testing.assert_allclose(rotation.matrix, ptm(unitary), atol=1e-14)


def test_mixture_matrix_is_qiskits():
    mixture = PauliMixture((4, 9), (PauliString((9,), (1,)),), (0.2,), SOURCE)
    expected = 0.8 * np.eye(16) + 0.2 * ptm(Pauli("XI"))
    np.testing.assert_allclose(mixture.matrix, expected, atol=1e-14)


def test_embed_orders_qubits_as_qiskit_does():
    channel = random_quantum_channel(4, seed=1)
    expected = ptm(PTM(np.eye(64)).compose(channel, qargs=[2, 0]))
    np.testing.assert_allclose(embed(ptm(channel), (7, 3), (3, 5, 7)), expected, atol=1e-14)


def test_a_point_binds_its_slots():
    program = Program((0,), (Rotation((0,), (1,), Slot(1), SOURCE),), np.array([[1, 2], [3, 4.0]]))
    assert program.at(1).operations[0].angle == 4


def test_folding_stops_at_the_block_size():
    h, cx = ptm(HGate()), ptm(CXGate())
    gates = [((0,), h), ((0, 2), cx), ((2, 1), cx), ((1,), h)]
    program = Program((0, 1, 2), tuple(Channel(*gate, SOURCE) for gate in gates))
    blocks, rest = fold_preparation(program, 2)
    assert rest == list(program.operations[2:])
    assert [block.qubits for block in blocks] == [(0, 2), (1,)]
    np.testing.assert_allclose(
        blocks[0].expectations.reshape(4, 4), np.diag([1, 1, -1, 1]), atol=1e-14
    )


def test_derived_results_follow_the_operations_and_not_the_sweep():
    def fresh(program, *arguments):
        return lambda: None  # cannot be pickled

    program = Program((0,), (Rotation((0,), (1,), Slot(0), SOURCE),), np.zeros((1, 1)))
    known = replace(program, sweep=np.ones((3, 1))).derived(fresh)
    assert program.derived(fresh) is known
    assert program.derived(fresh, 2) is not known
    assert program.at(0).derived(fresh) is not known
    assert replace(program, wires=(0, 1)).derived(fresh) is not known
    copy = pickle.loads(pickle.dumps(program))
    assert replace(copy, sweep=np.ones((2, 1))).derived(fresh) is copy.derived(fresh) is not known
