"""Observables as a pure state reads them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.program import Matrix, Observables, PauliString
from qiskit_nmc.program.problem import Indices


class Sums(NamedTuple):
    """Some observables, each as a constant plus a sum of strings, which may hold projectors."""

    offsets: Matrix
    paulis: list[PauliString]
    weights: csr_array  # [observable, string]
    ranges: Matrix  # the most that each sum can be

    @classmethod
    def of(cls, observables: Observables, columns: Indices) -> "Sums":
        paulis, rows = observables.paulis, observables.matrix
        if not np.array_equal(columns, np.arange(len(observables))):
            rows = rows[columns]
        terms = np.unique(rows.indices)
        acts = np.array([bool(paulis[term].qubits) for term in terms.tolist()], dtype=bool)
        offsets = np.zeros(len(columns)) if acts.all() else rows[:, terms[~acts]].sum(axis=1)
        weights = rows if acts.sum() == len(paulis) else rows[:, terms[acts]]
        strings = [paulis[term] for term in terms[acts].tolist()]
        return cls(offsets, strings, weights, abs(weights) @ np.ones(len(strings)))


NO_OBSERVABLES = Observables.from_sums([])
NO_SUMS = Sums(np.zeros(0), [], csr_array((0, 0)), np.zeros(0))
