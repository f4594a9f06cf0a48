"""exp(-itH), with no product formula."""

from typing import Any

import numpy as np
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from scipy import sparse

from qiskit_nmc.lindblad import Lindbladian
from qiskit_nmc.lowering.gates import synthesis
from qiskit_nmc.lowering.gates.lindblad import lower_lindbladian
from qiskit_nmc.lowering.parameters.sweep import Sweep, Values
from qiskit_nmc.program import Evolution, Generator, Operation, PauliString, Rotation, Source
from qiskit_nmc.program.observables import MAX_PROJECTORS
from qiskit_nmc.program.paulis import LETTERS


class GateHamiltonian:
    """The operator of a `PauliEvolutionGate`, read once for all its uses in a circuit."""

    def __init__(self, operator: Any) -> None:
        total = summed(operator)
        if not np.isfinite(total.coeffs).all():
            raise ValueError("its operator has a NaN or infinite coefficient")
        for letters, _, _ in total.to_sparse_list():
            if sum(letter not in LETTERS for letter in letters) > MAX_PROJECTORS:
                raise ValueError(f"a term of its operator has over {MAX_PROJECTORS} projectors")
        self._operator = total.as_paulis()
        sums: dict[PauliString, complex] = {}
        for letters, qubits, coefficient in self._operator.to_sparse_list():
            pauli = PauliString(tuple(qubits), tuple(map(LETTERS.index, letters)))
            sums[pauli] = sums.get(pauli, 0) + coefficient
        if any(abs(coefficient.imag) > 1e-12 for coefficient in sums.values()):
            raise ValueError("its operator is not Hermitian")
        self._terms = {pauli: c.real for pauli, c in sums.items() if pauli.qubits and c.real}
        self.commuting = _commute(list(self._terms), total.num_qubits)
        self._generator: Generator | None = None

    def propagator(self, time: float) -> np.ndarray:
        synthesis.check_unitary_width(self._operator.num_qubits)
        matrix = SparsePauliOp.from_sparse_observable(self._operator).to_matrix()
        energies, states = np.linalg.eigh(matrix)
        return states * np.exp(-1j * time * energies) @ states.conj().T

    def evolve(
        self, time: Values, qubits: tuple[int, ...], source: Source, sweep: Sweep
    ) -> list[Operation]:
        if self.commuting:
            return [
                Rotation(tuple(qubits[i] for i in at), letters, sweep.slot(2 * c * time), source)
                for (at, letters), c in self._terms.items()
            ]
        if len(qubits) <= 2 and isinstance(time, float):
            return synthesis.unitary(self.propagator(time), qubits, source)
        if self._generator is None:
            self._generator = lower_lindbladian(Lindbladian(self._operator))
        return [Evolution(qubits, self._generator, sweep.slot(time), source)]


def summed(operator: Any) -> SparseObservable:
    """The operator of a `PauliEvolutionGate`, which may be a list of terms."""
    first, *others = map(SparseObservable, operator if type(operator) is list else [operator])
    return sum(others, first)


def _commute(paulis: list[PauliString], num_qubits: int) -> bool:
    sites = [(i, q, a) for i, pauli in enumerate(paulis) for q, a in zip(*pauli, strict=True)]
    if len({site[1:] for site in sites}) == len({site[1] for site in sites}):
        return True  # each qubit meets one letter only
    rows, columns, letters = np.array(sites).T
    x, z = (
        sparse.csr_array((part.astype(int), (rows, columns)), shape=(len(paulis), num_qubits))
        for part in (letters < 3, letters > 1)
    )
    blocks = (slice(start, start + 256) for start in range(0, len(paulis), 256))
    return not any(((x[block] @ z.T + z[block] @ x.T).data % 2).any() for block in blocks)
