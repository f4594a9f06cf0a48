"""The observables of one time series, as sums of the operators that a pass evaluates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from qiskit_nmc.engines.tensor.layout import Layout
from qiskit_nmc.engines.tensor.operators import Sum
from qiskit_nmc.program import Matrix, Observables, PauliString
from qiskit_nmc.program.problem import Indices

FEW_OPERATORS = 6
"""So many may each go backward. More are read from a state that goes all the way."""

IDENTITY = PauliString((), ())


class Targets(NamedTuple):
    """Observable i is Σ_j coefficients[i, j] · operators[j], and a constant."""

    operators: list[Sum]
    coefficients: csr_array

    def norms(self, order: int) -> Matrix:
        return np.array([np.linalg.norm(list(terms.values()), order) for terms in self.operators])


class ScaledObservables:
    """Some observables of a problem, each scaled so that its largest weight is 1."""

    def __init__(self, observables: Observables, columns: Indices) -> None:
        matrix = csr_array(observables.matrix[columns])
        matrix.eliminate_zeros()
        is_identity = np.array([not pauli.qubits for pauli in observables.paulis], dtype=float)
        self.constants: Matrix = matrix @ is_identity
        used = [term for term in np.unique(matrix.indices) if not is_identity[term]]
        self.strings = [observables.paulis[term] for term in used]
        matrix = csr_array(matrix[:, np.array(used, dtype=int)])
        self.scales = np.ones(len(columns))
        if used:
            largest = abs(matrix).max(axis=1).toarray().ravel()
            self.scales = np.where(largest > 1e-300, largest, 1.0)
        self.weights = csr_array(diags_array(1 / self.scales) @ matrix)

    @cached_property
    def sums(self) -> Matrix:
        """Of the sizes of each observable's scaled weights."""
        return abs(self.weights) @ np.ones(len(self.strings))

    @cached_property
    def lengths(self) -> Matrix:
        """The 2-norms of the scaled weights."""
        return np.sqrt(self.weights.power(2) @ np.ones(len(self.strings)))

    def by_string(self, sites: list[int]) -> Targets:
        return Targets([{placed(string, sites): 1.0} for string in self.strings], self.weights)

    def by_observable(self, sites: list[int]) -> Targets:
        """Only a tree can hold a sum."""
        operators, entries = [], []
        weights = self.weights
        for row in range(weights.shape[0]):
            span = slice(weights.indptr[row], weights.indptr[row + 1])
            terms = {
                placed(self.strings[term], sites): weight
                for term, weight in zip(weights.indices[span], weights.data[span], strict=True)
            }
            if terms:
                entries.append((row, 1.0 if len(terms) > 1 else float(weights.data[span][0])))
                operators.append(terms if len(terms) > 1 else dict.fromkeys(terms, 1.0))
        rows, factors = [row for row, _ in entries], [factor for _, factor in entries]
        shape = weights.shape[0], len(operators)
        return Targets(operators, csr_array((factors, (rows, range(len(rows)))), shape))

    def fewest(self, layout: Layout, sites: list[int]) -> Targets:
        if layout.is_tree and len(self.constants) < len(self.strings):
            return self.by_observable(sites)
        return self.by_string(sites)


def placed(string: PauliString, sites: list[int]) -> PauliString:
    return PauliString(tuple(sites[qubit] for qubit in string.qubits), string.letters)
