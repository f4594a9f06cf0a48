"""Observables as real sums over one shared list of Pauli strings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qiskit_nmc.program.paulis import Matrix, PauliString


@dataclass(frozen=True, eq=False)
class Observables:
    """Observable i is Σ weights[j] · paulis[terms[j]], over starts[i] ≤ j < starts[i + 1].

    The strings are distinct, have ascending qubits, and may include the identity. No observable
    names a string twice.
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
            np.cumsum([0, *map(len, sums)], dtype=np.int64),
            np.array(terms, dtype=np.int64),
            np.array([weight for row in sums for weight in row.values()], dtype=np.float64),
        )
