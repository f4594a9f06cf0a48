"""Collective jumps, and QuTiP's objects."""

import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable
from scipy.linalg import expm

from qiskit_nmc import LindbladEvolution, Lindbladian, reference
from tests.open_systems.models import TIGHT, Model, estimate, evolved, on, summed


@settings(max_examples=4, derandomize=True, deadline=None, phases=["generate"])
@given(st.integers(0, 2**32), st.sampled_from([6, 3]))
def test_a_collective_jump_is_qutips(seed, width):
    model, times = Model(seed, width, collective=True), [0, 0.1, 0.3]
    expected = model.by_qutip(times)
    result = estimate(model.evolved(Parameter("t")), model.observables, times)
    np.testing.assert_allclose(result.data.evs, expected, atol=1e-7)
    found = reference.exact_expectation(model.evolved(0.3), model.observables)
    np.testing.assert_allclose(found, expected[-1], atol=1e-7)


@pytest.mark.parametrize(
    ("width", "keywords"), [(7, {}), (14, {"cutoff": 1e-5}), (6, {"method": "tensor"})]
)
def test_superradiance_descends_dickes_ladder(width, keywords):
    terms = [(a, [q], weight) for q in range(width) for a, weight in (("X", 0.5), ("Y", 0.5j))]
    lower = SparseObservable.from_sparse_list(terms, width)
    lindbladian = Lindbladian(SparseObservable.zero(width), [(lower, range(width), 1 / width)])
    circuit = QuantumCircuit(width)
    circuit.x(range(width))
    result = estimate(evolved(circuit, lindbladian, 0.1), on("Z", [2], width), **keywords)
    excited = np.arange(width + 1)
    rates = excited * (width + 1 - excited) / width
    chances = expm(0.1 * (np.diag(rates[1:], 1) - np.diag(rates)))[:, -1]
    assert (
        abs(result.data.evs - chances @ (1 - 2 * excited / width)) <= 3 * result.data.stds + 1e-10
    )
    assert result.data.stds <= 0.01


def test_a_collective_jump_is_a_value():
    lindbladian = Lindbladian(summed("Z", 7), [(summed("XY", 7, 1j), range(7), 0.2)])
    assert pickle.loads(pickle.dumps(lindbladian)) == lindbladian
    assert Lindbladian(lindbladian.hamiltonian, lindbladian.jumps) == lindbladian
    with pytest.raises(ValueError, match="collective jump on qubits"):
        LindbladEvolution(lindbladian, 1).trotter_circuit(2)
    with pytest.raises(ValueError, match=r"jump 0 .* its qubits \[0, 1, 2\] and \[3, 4, 5\]"):
        Lindbladian(summed("Z", 7), [(summed("XYZ", 7), range(7), 0.2)])


@pytest.mark.parametrize("width", [3, 6])
def test_site_i_of_a_qobj_is_qubit_i(width):
    def at(operator, *sites):
        return qutip.expand_operator(operator, [2] * width, sites)

    pair = qutip.tensor(qutip.sigmap(), qutip.sigmay()) + 0.3j * qutip.qeye([2, 2])
    constant = at(qutip.tensor(qutip.sigmax(), qutip.sigmay()), 0, 1) + at(qutip.sigmaz(), 2)
    whole = at(qutip.destroy(2), 0) + at(qutip.sigmax(), 2) / 2
    lindbladian = Lindbladian(
        constant + at(qutip.sigmay(), 0), [(pair, [2, 1], 0.25), (whole, range(width), 1)]
    )
    expected = qutip.mesolve(
        constant + at(qutip.sigmay(), 0),
        qutip.basis([2] * width, [0, 1] + [0] * (width - 2)),
        [0, 0.8],
        [at(pair, 2, 1) / 2, whole],
        e_ops=[at(each, site) for site in range(3) for each in (qutip.sigmay(), qutip.sigmaz())],
        options=TIGHT,
    ).expect
    circuit = QuantumCircuit(width)
    circuit.x(1)
    observables = [on(letter, [site], width) for site in range(3) for letter in "YZ"]
    found = estimate(evolved(circuit, lindbladian, 0.8), observables).data.evs
    np.testing.assert_allclose(found, np.real(expected)[:, 1], atol=1e-7)


@pytest.mark.parametrize(
    ("qobj", "message"),
    [
        (qutip.num(4), r"dims \[\[4\], \[4\]\].* two levels"),
        (qutip.tensor(qutip.sigmax(), qutip.num(3)), "two levels"),
        (qutip.basis([2, 2]), "'ket'"),
        (qutip.spre(qutip.sigmax()), "'super'"),
    ],
)
def test_a_qobj_that_is_no_operator_on_qubits_is_named(qobj, message):
    with pytest.raises(ValueError, match=f"jump 0 .*{message}"):
        Lindbladian(summed("Z", 2), [(qobj, [0, 1], 1)])
    with pytest.raises(ValueError, match=f"the Hamiltonian: .*{message}"):
        Lindbladian(qobj)
