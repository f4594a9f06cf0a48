"""Observables as real sums over one shared list of Pauli strings."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program.paulis import Matrix, PauliString

MAX_PROJECTORS = 16
"""In a string that is expanded into Pauli strings."""

_PROJECTOR_SLOPES = 1.0, 0.5, -0.5


@dataclass(frozen=True, eq=False)
class Observables:
    """Observable i is Σ weights[j] · paulis[terms[j]], over starts[i] ≤ j < starts[i + 1].

    The strings are distinct, have ascending qubits, and may include the identity. No observable
    names a string twice. A letter a may also be a + 4 or a + 8, for the projector on its eigenvalue
    +1 or -1, if the engine takes projectors.
    """

    paulis: tuple[PauliString, ...]
    starts: NDArray[np.int64]
    terms: NDArray[np.int64]
    weights: Matrix

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def matrix(self) -> csr_array:
        """The weights, by [observable, string]."""
        return csr_array((self.weights, self.terms, self.starts), (len(self), len(self.paulis)))

    @cached_property
    def norms(self) -> Matrix:
        """Each observable's sum of sizes of weights."""
        return self._totals(np.abs(self.weights))

    @cached_property
    def limits(self) -> tuple[Matrix, Matrix]:
        """No observable's value is below the first, or above the second."""
        lows = [
            -1.0 if min(s.letters, default=4) < 4 else float(not s.letters) for s in self.paulis
        ]
        ends = self.weights * np.array(lows)[self.terms], self.weights
        return self._totals(np.minimum(*ends)), self._totals(np.maximum(*ends))

    def values(self, strings: Matrix) -> Matrix:
        """`matrix @ strings` for one value of each string, in a fraction of the time."""
        return self._totals(self.weights * strings[self.terms])

    def _totals(self, by_term: Matrix) -> Matrix:
        return np.bincount(self._rows, by_term, len(self)).astype(float)

    @cached_property
    def _rows(self) -> NDArray[np.int64]:
        return np.arange(len(self)).repeat(self.starts[1:] - self.starts[:-1])

    @cached_property
    def expanded_size(self) -> int:
        """The Pauli strings that those with projectors expand to. One that has too many counts
        once, as it is refused at no cost."""
        wide = (each.letters for each in self.paulis if max(each.letters, default=0) > 3)
        counts = [sum(letter > 3 for letter in letters) for letters in wide]
        return sum(2**count if count <= MAX_PROJECTORS else 1 for count in counts)

    @cached_property
    def expanded(self) -> "Observables":
        """The same observables with no projectors. Raises `Unsupported` if one has too many."""
        if not self.expanded_size:
            return self
        sums = []
        for terms, weights in map(self.row, range(len(self))):
            total: dict[PauliString, float] = {}
            for term, weight in zip(terms.tolist(), weights.tolist(), strict=True):
                factors = [
                    (qubit, letter & 3, 0.5 * (letter > 3), _PROJECTOR_SLOPES[letter >> 2])
                    for qubit, letter in zip(*self.paulis[term], strict=True)
                ]
                add_product(total, weight, factors)
            sums.append(without_zeros(total))
        return Observables.from_sums(sums)

    def row(self, index: int) -> tuple[NDArray[np.int64], Matrix]:
        """One observable's indices into `paulis`, and their weights."""
        span = slice(self.starts[index], self.starts[index + 1])
        return self.terms[span], self.weights[span]

    @classmethod
    def from_sums(cls, sums: list[dict[PauliString, float]]) -> "Observables":
        index: dict[PauliString, int] = {}
        terms = [index.setdefault(pauli, len(index)) for row in sums for pauli in row]
        return cls(
            tuple(index),
            np.array([0, *accumulate(map(len, sums))], dtype=np.int64),
            np.array(terms, dtype=np.int64),
            np.array([weight for row in sums for weight in row.values()], dtype=np.float64),
        )


def add_product(
    total: dict[PauliString, float], weight: float, factors: list[tuple[int, int, float, float]]
) -> None:
    """Adds weight · Π (constant + slope · letter), over each (qubit, letter, constant, slope)."""
    if sum(bool(factor[2]) for factor in factors) > MAX_PROJECTORS:
        raise Unsupported(
            f"A term of an observable has projectors on over {MAX_PROJECTORS} interacting qubits, "
            "which only the methods 'statevector' and 'mps' take."
        )
    parts: list[tuple[list[int], list[int], float]] = [([], [], 1.0)]
    for qubit, letter, constant, slope in factors:
        without = [([*q], [*a], w * constant) for q, a, w in parts if constant]
        for qubits, letters, _ in parts:
            qubits.append(qubit)
            letters.append(letter)
        parts = [(q, a, w * slope) for q, a, w in parts] + without
    for qubits, letters, share in parts:
        pauli = PauliString(tuple(qubits), tuple(letters))
        total[pauli] = total.get(pauli, 0.0) + weight * share


def without_zeros(total: dict[PauliString, float]) -> dict[PauliString, float]:
    return {pauli: w for pauli, w in total.items() if w} or {PauliString((), ()): 0.0}
