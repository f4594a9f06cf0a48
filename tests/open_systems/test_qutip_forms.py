"""Time-dependent models run as they are written for QuTiP."""

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_nmc import Lindbladian, reference
from tests.open_systems.models import TIGHT, estimate, evolved

TIMES = np.array([0, 0.4, 1.3])
SAMPLED = np.linspace(0, 2, 9)
SM = qutip.destroy(2) & qutip.qeye(2)
SX = qutip.qeye(2) & qutip.sigmax()
H0 = (qutip.sigmaz() & qutip.sigmay()) + 0.3 * SX


def wave(t):
    return (1 + t) * np.exp(2j * t)


def conjugate(t):
    return np.conj(wave(t))


def real(t):
    return np.cos(t)


def scaled(t, size):
    return size * np.exp(1j * t)


DRIVE = qutip.QobjEvo([[SM, np.exp(1j * SAMPLED)], [SM * SX, scaled]], {"size": 2}, tlist=SAMPLED)
MODELS = {
    "one function": ([H0, [SM, real], [SM.dag(), real]], [0.5 * SM]),
    "two equal functions": ([H0, [SM, real], [SM.dag(), lambda t: np.cos(t)]], []),
    "conjugates": ([H0, [SM, wave], [SM.dag(), conjugate]], []),
    "a Hermitian operator twice": ([H0, [SX, wave], [SX, conjugate]], []),
    "three that cancel": ([H0, [SM + SX, wave], [SM.dag(), conjugate], [SX, conjugate]], []),
    "two imaginary factors": ([H0, [1j * SX, lambda t: 1j * t]], []),
    "a QobjEvo": (H0 + DRIVE + DRIVE.dag(), [SM]),
    "collapse operators": ([H0], [[SM, wave], qutip.QobjEvo([SX, real]), [SM.dag(), wave]]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_qutips(name):
    hamiltonian, c_ops = MODELS[name]
    readers = [qutip.sigmay() & qutip.qeye(2), qutip.sigmax() & qutip.sigmaz()]
    start = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit() & qutip.basis(2, 0)
    found = qutip.mesolve(hamiltonian, start, TIMES, c_ops, e_ops=readers, options=TIGHT)
    circuit, expected = QuantumCircuit(2), np.real(found.expect).T
    circuit.h(0)
    circuit = evolved(circuit, Lindbladian(hamiltonian, c_ops), Parameter("t"))
    result = estimate(circuit, ["IY", "ZX"], TIMES)
    assert result.metadata["error_kind"] == "exact"
    np.testing.assert_allclose(result.data.evs, expected, atol=1e-7)
    last = reference.exact_expectation(circuit.assign_parameters(TIMES[-1:]), ["IY", "ZX"])
    np.testing.assert_allclose(last, expected[-1], atol=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        [[SM, wave], [SM.dag(), lambda t: wave(t)]],
        [[SM, real], [SM.dag(), lambda t: real(t) + 1e9 * (abs(3 * t - 1) < 1e-9)]],
        [[SM, np.sin]],
        [[SX, wave], [SX, real]],
    ],
)
def test_a_sum_that_is_not_hermitian_is_refused(terms):
    with pytest.raises(ValueError, match=r"not Hermitian: its term .* at time"):
        estimate(evolved(QuantumCircuit(2), Lindbladian([H0, *terms]), 1), "IZ")


def test_forms_that_cannot_run_say_what_would():
    with pytest.raises(ValueError, match="jump 0 is a sum of operators"):
        Lindbladian(H0, [qutip.QobjEvo([SM, [SX, real]])])
    with pytest.raises(TypeError, match="build it from a list"):
        Lindbladian(qutip.QobjEvo(lambda t: t * H0))
    with pytest.raises(TypeError, match="strings and arrays, a QobjEvo"):
        Lindbladian([H0, [SX, "cos(t)"]])
