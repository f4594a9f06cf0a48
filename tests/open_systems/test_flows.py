"""A generator's transfer matrices, turned back into a Hamiltonian and jumps."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import Lindbladian
from qiskit_nmc.engines.base.trajectories.flows import flow_of
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.program import Evolution, Source
from tests.open_systems.models import LOWER, Model, on, summed


def flow(lindbladian, qubits=None, end=2.0):
    qubits = tuple(qubits or range(lindbladian.num_qubits))
    return flow_of(Evolution(qubits, lower_lindbladian(lindbladian, end), end, Source(0, "", 0)))


def dense(operator, qubits):
    """With the program's `qubits[i]` as bit i."""
    terms = [
        ("".join("IXYZ"[a] for a in letters), [qubits.index(q) for q in at], weight)
        for (at, letters), weight in zip(*operator, strict=True)
    ]
    return SparsePauliOp.from_sparse_list(terms, len(qubits)).to_matrix()


def lowering(weights):
    terms = [(a, [q], w * c) for q, w in enumerate(weights) for a, c in (("X", 0.5), ("Y", 0.5j))]
    return SparsePauliOp.from_sparse_list(terms, len(weights))


@settings(max_examples=12, derandomize=True, deadline=None, phases=["generate"])
@given(st.integers(0, 2**32), st.integers(1, 6), st.booleans(), st.booleans())
def test_a_flow_has_qutips_liouvillian(seed, width, driven, collective):
    model, time = Model(seed, width, driven=driven, collective=collective), 0.77
    qubits = (2 * model.rng.permutation(width)).tolist()
    found = flow(model.lindbladian, qubits)
    rho = qutip.rand_dm([2] * width, seed=seed)
    liouvillian = qutip.liouvillian(qutip.QobjEvo(model.hamiltonian), model.jumps)(time)
    expected = qutip.vector_to_operator(liouvillian @ qutip.operator_to_vector(rho)).full()

    rho = rho.full()
    drift = sum(-1j * (f(time) if f else 1) * dense(part, qubits) for part, f in found.parts)
    change = drift @ rho + rho @ drift.conj().T
    for operator, f, ceiling in found.jumps:
        assert all(list(pauli.qubits) == sorted(pauli.qubits) for pauli in operator.strings)
        jump, rate = dense(operator, qubits), f(time) if f else 1
        assert np.linalg.norm(jump, 2) ** 2 <= ceiling * (1 + 1e-12)
        change += rate * (jump @ rho @ jump.conj().T - np.vdot(jump, jump) / len(rho) * rho)
    np.testing.assert_allclose(change, expected, atol=1e-11)


def test_decay_and_dephasing_keep_their_own_jumps():
    excited = np.diag([0, 1])
    found = flow(Lindbladian(on("X", [0], 1), [(LOWER, [0], 0.3), (excited, [0], 0.8)]))
    jumps = sorted((jump.ceiling, np.abs(dense(jump.operator, [0]))) for jump in found.jumps)
    assert [ceiling for ceiling, _ in jumps] == pytest.approx([0.2, 0.3])
    np.testing.assert_allclose(jumps[1][1], 0.3**0.5 * LOWER, atol=1e-15)


def test_local_decay_is_told_from_collective_decay():
    jumps = [(LOWER, [q], 0.1) for q in range(8)] + [(lowering([1] * 8), range(8), 1.0)]
    found = flow(Lindbladian(summed("Z", 8), jumps))
    assert sorted(jump.ceiling for jump in found.jumps) == pytest.approx([0.1] * 8 + [20])


@pytest.mark.parametrize("seed", range(4))
def test_the_ceiling_of_an_uneven_collective_decay(seed):
    rng = np.random.default_rng(seed)
    operator = lowering(1 + seed / 4 * rng.normal(size=7) * np.exp(2j * rng.normal(size=7)))
    (jump,) = flow(Lindbladian(summed("Z", 7), [(operator, range(7), 1.0)])).jumps
    assert 1 <= jump.ceiling / np.linalg.norm(operator.to_matrix(), 2) ** 2 < 1.5
