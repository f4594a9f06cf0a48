"""An evolution becomes rotations only if all its terms commute."""

from itertools import combinations

from qiskit.quantum_info import SparsePauliOp, random_pauli_list

from qiskit_nmc.lowering.gates.hamiltonians import GateHamiltonian


def test_terms_commute_as_qiskit_says():
    answers = []
    for seed in range(150):
        paulis = random_pauli_list(4, 2 + seed % 3, seed=seed, phase=False)
        answers.append(all(a.commutes(b) for a, b in combinations(paulis, 2)))
        assert GateHamiltonian(SparsePauliOp(paulis)).commuting == answers[-1]
    assert 20 < sum(answers) < 130
