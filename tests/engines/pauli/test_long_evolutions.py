"""The dense series where it is hardest: long times, stiff decay, and empty generators."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmc import LindbladEvolution, Lindbladian, NMCEstimator, reference
from tests.lowering.helpers import close, scrambled, some_paulis


@pytest.mark.parametrize(
    ("energy", "rate", "time"),
    [(1, 0, 150), (1, 1e-3, 100), (1, 0.2, 12), (0.05, 30, 3), (0, 1, 4), (1, 1, 1e-9), (0, 0, 1)],
)
@pytest.mark.parametrize("then_a_gate", [False, True])
def test_the_dense_series_equals_scipy(energy, rate, time, then_a_gate):
    rng = np.random.default_rng(7)
    terms = [("XX", [0, 1]), ("YZ", [1, 2]), ("Z", [0]), ("X", [2]), ("ZXY", [0, 1, 2])]
    hamiltonian = SparsePauliOp.from_sparse_list([(*t, energy * rng.normal()) for t in terms], 3)
    crooked = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    jumps = [([[0, 1], [0, 0]], [0], rate), (crooked / 8, [2, 1], rate), ("XZY", [0, 1, 2], rate)]
    circuit = QuantumCircuit(3).compose(scrambled(3))
    circuit.append(LindbladEvolution(Lindbladian(hamiltonian, jumps), Parameter("t")), range(3))
    if then_a_gate:
        circuit.cry(0.7, 0, 2)
    observable = SparsePauliOp(some_paulis(3), rng.uniform(0, 0.2, 12))
    times = time * np.array([0, 0.013, 0.4, 0.77, 1])
    pub = circuit, observable, times[:, None]
    result = NMCEstimator(method="pauli").run([pub], precision=0).result()[0]
    exact = [reference.exact_expectation(circuit.assign_parameters([t]), observable) for t in times]
    close(result.data.evs, exact, 1e-11)
