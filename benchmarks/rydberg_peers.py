"""The peers' side of B17. It runs in the peers' own environment, without this package."""

from collections.abc import Callable

import numpy as np
from qiskit.quantum_info import SparsePauliOp


def scipy_krylov(qubits: int, hamiltonian: list, time: float) -> Callable[[], float]:
    from scipy.sparse.linalg import expm_multiply

    operator = SparsePauliOp.from_sparse_list(hamiltonian, qubits)

    def job() -> float:
        start = np.zeros(2**qubits, complex)
        start[0] = 1
        state = expm_multiply(-1j * time * operator.to_matrix(sparse=True), start)
        return float(np.sum(np.abs(state[1::2]) ** 2))

    return job


def qutip_trajectories(
    qubits: int, hamiltonian: list, time: float, decay: float, precision: float
) -> Callable[[], float]:
    """With improved sampling, which runs the trajectory with no jump only once, as we do."""
    import qutip

    operator = SparsePauliOp.from_sparse_list(hamiltonian, qubits)

    def job() -> float:
        dims = [2] * qubits
        lowering = [qutip.expand_operator(qutip.destroy(2), dims, q) for q in range(qubits)]
        result = qutip.mcsolve(
            qutip.Qobj(operator.to_matrix(sparse=True), dims=[dims, dims]),
            qutip.basis(dims, [0] * qubits),
            [0, time],
            [np.sqrt(decay) * each for each in lowering],
            e_ops=[lowering[-1].dag() * lowering[-1]],
            ntraj=10**5,
            target_tol=precision,
            seeds=1,
            options={"improved_sampling": True, "progress_bar": False},
        )
        return float(result.expect[0][-1])

    return job
