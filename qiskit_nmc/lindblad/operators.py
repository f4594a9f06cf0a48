"""Operators that are too wide for a matrix: collective jumps, and QuTiP's objects."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_nmc.program.operations import MAX_DENSE_QUBITS
from qiskit_nmc.program.paulis import LETTERS, pauli_matrices

_ROUNDING = 1e-14


class PauliSum(NamedTuple):
    """A complex sum of distinct Pauli strings, any two of which fit a small matrix together."""

    terms: tuple[tuple[str, tuple[int, ...], complex], ...]  # letters, ascending positions, weight

    @classmethod
    def from_list(cls, listed: Iterable[tuple[str, Iterable[int], Any]]) -> "PauliSum":
        sums: dict[tuple[str, tuple[int, ...]], complex] = {}
        for letters, places, weight in listed:
            sites = sorted((int(q), a) for q, a in zip(places, letters, strict=True) if a != "I")
            key = "".join(a for _, a in sites), tuple(q for q, _ in sites)
            sums[key] = sums.get(key, 0) + complex(weight)
        found = cls(tuple((*key, weight) for key, weight in sums.items() if weight))
        supports = [places for _, places, _ in found.terms]
        for one in (places for places in supports if 2 * len(places) > MAX_DENSE_QUBITS):
            for other in supports if len(supports) > 1 else ():
                if len({*one, *other}) > MAX_DENSE_QUBITS:
                    raise ValueError(
                        f"any two terms of a collective jump must together act on at most "
                        f"{MAX_DENSE_QUBITS} qubits, but it has terms on its qubits {list(one)} "
                        f"and {list(other)}"
                    )
        return found

    @property
    def support(self) -> list[int]:
        return sorted({place for _, places, _ in self.terms for place in places})

    def moved(self, to: Sequence[int]) -> "PauliSum":
        return PauliSum(tuple((a, tuple(to[i] for i in at), w) for a, at, w in self.terms))

    def by_support(self) -> dict[tuple[int, ...], "PauliSum"]:
        """The terms on each set of positions, which they then count from 0."""
        groups: dict[tuple[int, ...], list[Any]] = {}
        for letters, places, weight in self.terms:
            groups.setdefault(places, []).append((letters, tuple(range(len(places))), weight))
        return {places: PauliSum(tuple(terms)) for places, terms in groups.items()}

    def matrix(self, places: Sequence[int]) -> NDArray[np.complex128]:
        """On these positions, of which the first is the least significant."""
        paulis = pauli_matrices(len(places))
        total = np.zeros_like(paulis[0])
        for letters, own, weight in self.terms:
            sites = zip(letters, own, strict=True)
            total += weight * paulis[sum(LETTERS.index(a) * 4 ** places.index(q) for a, q in sites)]
        return total


def is_qutip(value: Any, name: str) -> bool:
    """Whether it is an instance of QuTiP's class of that name, without importing QuTiP."""
    kinds = type(value).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith("qutip") for kind in kinds)


def is_qobj(value: Any) -> bool:
    return is_qutip(value, "Qobj")


def from_qobjevo(operator: Any) -> list[Any]:
    """Its summands: each a `Qobj`, or a list of a `Qobj` and a coefficient."""
    summands = operator.to_list()
    if not all(is_qobj(each) or is_qobj(each[0]) for each in summands):
        raise TypeError(
            "the QobjEvo is made from a function that returns operators; build it from a list "
            "such as [H0, [H1, f]], where f returns a number"
        )
    return list(summands)


def from_qobj(qobj: Any) -> SparsePauliOp:
    """Site i, which is factor i of QuTiP's `tensor`, becomes qubit i."""
    if qobj.type != "oper":
        raise ValueError(f"the Qobj is of type {qobj.type!r}, and not an operator")
    rows, columns = qobj.dims
    if rows != columns or set(rows) != {2}:
        raise ValueError(
            f"the Qobj has the dims {qobj.dims}, but only qubits can be simulated: each site must "
            "have two levels"
        )
    data = qobj.to("csr").data_as("csr_matrix") if hasattr(qobj, "data_as") else qobj.data
    matrix, width = sparse.coo_array(data), len(rows)
    if not np.isfinite(matrix.data).all():
        raise ValueError("the Qobj has an entry that is not finite")
    # The entries with row ⊕ column = x are X^x times a diagonal, whose Walsh transform gives its
    # strings of Z. So a sparse matrix is never made dense.
    flips, least = matrix.row ^ matrix.col, _ROUNDING * np.abs(matrix.data).max(initial=0)
    listed: list[tuple[str, complex]] = []
    for x in np.unique(flips).tolist():
        weights = np.zeros(2**width, dtype=complex)
        weights[matrix.col[flips == x]] = matrix.data[flips == x]
        for _ in range(width):
            even, odd = weights[::2], weights[1::2]
            weights = np.concatenate([even + odd, even - odd]) / 2
        for z in np.flatnonzero(np.abs(weights) > least).tolist():
            label = "".join("IXZY"[(x >> bit & 1) + 2 * (z >> bit & 1)] for bit in range(width))
            listed.append((label, weights[z] * (1, -1j, -1, 1j)[label.count("Y") % 4]))
    return SparsePauliOp.from_list(listed, num_qubits=width)
