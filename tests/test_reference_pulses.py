"""The reference's integration of functions of time."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian, reference

X = SparsePauliOp("X")
RAISE = SparsePauliOp(["X", "Y"], [0.5, -0.5j])


def z_after(hamiltonian, time):
    circuit = QuantumCircuit(1)
    circuit.append(LindbladEvolution(Lindbladian(hamiltonian), time), [0])
    return reference.exact_expectation(circuit, "Z")


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: np.pi / 20 * (abs(t - 512_345) < 5),
        lambda t: np.sqrt(np.pi) / 20 * np.exp(-(((t - 512_345) / 10) ** 2)),
    ],
)
def test_a_narrow_pulse_is_found(pulse):
    assert z_after([(X, pulse)], 1e6) == pytest.approx(-1, abs=1e-7)


def test_parts_that_are_not_hermitian():
    """Together they turn about Y."""
    parts = [(RAISE, lambda t: 1j * t), (RAISE.adjoint(), lambda t: -1j * t)]
    assert z_after(parts, 1.1) == pytest.approx(np.cos(1.1**2), abs=1e-9)


def test_a_sum_that_is_not_hermitian_is_refused():
    with pytest.raises(ValueError, match="Hermitian"):
        z_after([(RAISE, lambda t: t), (RAISE.adjoint(), lambda t: 2 * t)], 1.0)
