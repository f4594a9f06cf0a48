"""Pauli strings and their sums, in the forms that the C library takes along a chain."""

from collections.abc import Sequence
from itertools import accumulate, chain

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.engines.base.trajectories.state import PauliSum
from qiskit_nmc.program import PauliString
from qiskit_nmc.program.paulis import pauli_matrices

Places = NDArray[np.int32]
"""Each qubit's place in the chain."""


class Strings:
    """Owns an `nmc_strings`, sorted so that neighbours share work. `order` has their old places."""

    def __init__(self, strings: Sequence[PauliString], places: Places) -> None:
        at = places.tolist()
        sites = [sorted(16 * at[q] + a for q, a in zip(*each, strict=True)) for each in strings]
        self.order = sorted(range(len(sites)), key=sites.__getitem__)
        sites = [sites[i] for i in self.order]
        self._starts = np.array([0, *accumulate(map(len, sites))], np.int32)
        self._sites = np.fromiter(chain.from_iterable(sites), np.int32)
        fields = len(sites), pointer(self._starts), pointer(self._sites)
        self.struct = ffi.new("nmc_strings *", fields)


class Operator:
    """Owns the `nmc_mps_operator` of a sum of strings, with the smallest bonds that hold it."""

    def __init__(self, terms: PauliSum, places: Places) -> None:
        letters = np.zeros((len(terms.strings), len(places)), np.int8)
        for row, string in zip(letters, terms.strings, strict=True):
            row[places[list(string.qubits)]] = string.letters
        self._qubits = np.flatnonzero(letters.any(axis=0)).astype(np.int32)
        letters, weights, tensors = letters[:, self._qubits], terms.weights[None], []
        # The sum is that of the tensors so far, times weights[bond, i] · the string letters[i].
        while letters.shape[1]:
            rests, columns = np.unique(letters[:, 1:], axis=0, return_inverse=True)
            table = np.zeros((4, len(weights), len(rests)), complex)
            table[letters[:, 0], :, columns.ravel()] = weights.T
            basis, values, weights = np.linalg.svd(table.reshape(-1, len(rests)), False)
            kept = values > 1e-14 * values[0]
            letters, weights = rests, values[kept, None] * weights[kept]
            basis = basis[:, kept].reshape(4, -1, len(weights))
            tensors.append(np.einsum("alr,aij->rijl", basis, pauli_matrices(1)))
        tensors[-1] *= weights.item()
        self._bonds = np.array([1, *map(len, tensors)], np.int32)
        self._entries = np.concatenate([tensor.ravel() for tensor in tensors]).view(float)
        arrays = self._qubits, self._bonds, self._entries
        self.struct = ffi.new("nmc_mps_operator *", [len(tensors), *map(pointer, arrays)])
