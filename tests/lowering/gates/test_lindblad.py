import gc

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp, pauli_basis
from scipy.linalg import expm

from qiskit_nmc import Lindbladian, models
from qiskit_nmc.lowering.gates import lindblad
from qiskit_nmc.program.paulis import commutation_signs, embed, rotation_generator
from qiskit_nmc.reference import exact_expectation
from tests.random_models import DECAY, evolved, random_lindbladian


@pytest.mark.parametrize("seed", range(6))
def test_the_generator_gives_the_exact_evolution(seed):
    model = random_lindbladian(3, seed, widest=3)
    generator = lindblad.lower_lindbladian(model)
    total = sum(embed(t.hamiltonian + t.dissipator, t.qubits, (0, 1, 2)) for t in generator.local)
    for term in generator.wide:
        index = term.pauli.index_on((0, 1, 2))
        total += 2 * term.coefficient * rotation_generator(index, 3)
        total += term.rate * np.diag(commutation_signs(index, 3) - 1)
    labels = pauli_basis(3).to_labels()
    start = [set(label) <= {"I", "Z"} for label in labels]
    exact = exact_expectation(evolved(model, 0.7), labels)
    np.testing.assert_allclose(expm(0.7 * total) @ start, exact, atol=1e-12)


def test_a_jump_lands_on_the_qubits_that_it_touches():
    jumps = [
        (np.kron(DECAY, np.eye(4)), [0, 1, 2], 1),
        ("IZ", [0, 1], 1),
        (2j * Operator.from_label("XYZ"), [2, 0, 1], 0.5),
        (np.eye(2), [0], 1),
        (np.zeros((2, 2)), [0], 1),
        ("X", [0], 0),
    ]
    generator = lindblad.lower_lindbladian(Lindbladian(SparsePauliOp("III"), jumps))
    assert [term.qubits for term in generator.local] == [(1,), (2,)]
    assert [(str(term.pauli), term.rate) for term in generator.wide] == [("Y0 X1 Z2", 2)]


def test_equal_terms_share_arrays_and_the_cache_lets_go():
    model = models.tfim(models.square(4, periodic=True), gamma=1)
    generator, key = lindblad.lower_lindbladian(model), id(model)
    assert generator is lindblad.lower_lindbladian(model)
    assert len({(id(t.hamiltonian), id(t.dissipator)) for t in generator.local}) == 2
    del model
    gc.collect()
    assert key not in lindblad._lowered
