"""Pauli strings as the C library reads them."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.program import PauliString


def sites_of(qubits: Sequence[int], letters: Sequence[int]) -> list[int]:
    return [4 * qubit + letter for qubit, letter in zip(qubits, letters, strict=True)]


class PackedStrings:
    """Owns an `nmc_strings`."""

    def __init__(self, paulis: Sequence[PauliString]) -> None:
        starts = np.cumsum([0] + [len(pauli.qubits) for pauli in paulis], dtype=np.int32)
        sites = np.fromiter(chain.from_iterable(sites_of(*pauli) for pauli in paulis), np.int32)
        self._arrays = pointer(starts), pointer(sites)
        self.struct = ffi.new("nmc_strings *", [len(paulis), *self._arrays])
