"""Wide projectors and wide unitaries, by the engines that take them and by those that do not."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import zz_feature_map
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_unitary
from qiskit_aer.noise import NoiseModel, ReadoutError

from qiskit_nmc import NMCEstimator
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.planner.rewrites import plain
from tests.lowering.helpers import close, scrambled


def run(circuit, observable, noise=None, **keywords):
    return NMCEstimator(noise, seed=1, **keywords).run([(circuit, observable)]).result()[0]


@pytest.mark.parametrize("method", ["auto", "pauli", "tensor", "aer", "mps", "statevector"])
def test_every_method_takes_both(method):
    circuit = scrambled(6)
    circuit.unitary(random_unitary(32, 1), [5, 0, 3, 1, 2])
    observable = SparseObservable.from_list([("0+1rXl", 30), ("IIZIII", 0.5)])
    truth = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_observable(observable))
    close(run(circuit, observable, method=method, default_precision=0).data.evs, truth.real, 1e-8)


def test_a_wide_unitary_is_applied_and_never_synthesised(monkeypatch):
    monkeypatch.delattr(plain, "synthesized")
    circuit, unitary = QuantumCircuit(10), random_unitary(2**10, 3)
    circuit.unitary(unitary, range(10))
    result = run(circuit, "I" * 9 + "Z")
    assert result.metadata["error_kind"] == "exact"
    close(result.data.evs, np.abs(unitary.data[:, 0]) ** 2 @ np.tile([1, -1], 2**9))


def kernel(size):
    first = np.random.default_rng(size).uniform(0, 3, size)
    features = zz_feature_map(size, entanglement="linear")
    there, back = features.assign_parameters(first), features.assign_parameters(first + 0.02)
    return there.compose(back.inverse())


def test_a_kernel_on_more_qubits_than_can_be_expanded():
    circuit, zeros = kernel(17), SparseObservable("0" * 17)
    truth = abs(Statevector(circuit)[0]) ** 2
    assert 0.1 < truth < 0.9
    close(run(circuit, zeros).data.evs, truth)
    with pytest.raises(Unsupported, match=r"projectors on over 16.*'statevector' and 'mps'"):
        run(circuit, zeros, method="pauli")


@pytest.mark.parametrize("to_zero", [0.01, 0.03])
def test_readout_errors_act_on_a_wide_projector(to_zero):
    circuit, noise = QuantumCircuit(40), NoiseModel()
    circuit.h(0)
    circuit.cx(range(39), range(1, 40))
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [to_zero, 1 - to_zero]]))
    data = run(circuit, SparseObservable("1" * 40), noise, readout=True).data
    assert abs(data.evs - (1 - to_zero) ** 40 / 2) <= 4 * data.stds + 1e-9 <= 0.041
