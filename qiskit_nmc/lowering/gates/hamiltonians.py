"""exp(-itH), with no product formula."""

from collections import defaultdict
from typing import Any

import numpy as np
from qiskit.quantum_info import SparseObservable, SparsePauliOp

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
            if len(letters) - sum(map(letters.count, LETTERS)) > MAX_PROJECTORS:
                raise ValueError(f"a term of its operator has over {MAX_PROJECTORS} projectors")
        self._operator = total.as_paulis()
        sums: dict[PauliString, complex] = {}
        for letters, qubits, coefficient in self._operator.to_sparse_list():
            pauli = PauliString(tuple(qubits), tuple(map(LETTERS.index, letters)))
            sums[pauli] = sums.get(pauli, 0) + coefficient
        if any(abs(coefficient.imag) > 1e-12 for coefficient in sums.values()):
            raise ValueError("its operator is not Hermitian")
        self._terms = {pauli: c.real for pauli, c in sums.items() if pauli.qubits and c.real}
        self.commuting = _commute(list(self._terms))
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


def _commute(paulis: list[PauliString]) -> bool:
    sites = {site for pauli in paulis for site in zip(*pauli, strict=True)}
    if len(sites) == len(dict(sites)):
        return True  # each qubit meets one letter only
    # By qubit and letter, the strings that have it there, as the bits of an integer.
    having: dict[tuple[int, int], int] = defaultdict(int)
    for number, pauli in enumerate(paulis):
        anticommuting = 0
        for qubit, letter in zip(*pauli, strict=True):
            anticommuting ^= having[qubit, letter % 3 + 1] | having[qubit, (letter + 1) % 3 + 1]
            having[qubit, letter] |= 1 << number
        if anticommuting:
            return False
    return True
