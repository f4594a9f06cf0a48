import numpy as np
import pytest
from qiskit.quantum_info import (
    PTM,
    Kraus,
    Operator,
    SuperOp,
    random_quantum_channel,
    random_unitary,
)

from qiskit_nmc.program import channels


@pytest.mark.parametrize("width", [1, 2, 3])
def test_conversions_agree_with_qiskit(width):
    channel = random_quantum_channel(2**width, rank=3, seed=width)
    transfer, superoperator = PTM(channel).data.real, SuperOp(channel).data
    assert np.allclose(channels.transfer_of_kraus(np.array(Kraus(channel).data)), transfer)
    assert np.allclose(channels.transfer_of_superoperator(superoperator), transfer)
    for choi in channels.choi_of(transfer), channels.choi_of_superoperator(superoperator):
        kraus = channels.kraus_of(choi)
        assert len(kraus) == 3
        assert SuperOp(Kraus(list(kraus))) == SuperOp(channel)
    assert not channels.is_unitary(transfer)


@pytest.mark.parametrize("unitary", [Operator.from_label("YX"), random_unitary(8, seed=1)])
def test_a_unitary_comes_back_up_to_a_phase(unitary):
    transfer = PTM(unitary).data.real
    assert channels.is_unitary(transfer)
    assert Operator(channels.unitary_of(transfer)).equiv(unitary)


def test_the_weakest_noise_is_not_unitary():
    assert not channels.is_unitary(np.diag([1, 1 - 1e-12, 1 - 1e-12, 1]))
