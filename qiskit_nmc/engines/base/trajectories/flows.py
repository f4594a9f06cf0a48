"""Recovers a Hamiltonian and jump operators from a generator's transfer matrices.

Any generator is ρ → Σ χ[a, b] P_a ρ P_b over Pauli strings. The column χ[:, I] is -i times the
non-Hermitian Hamiltonian. The rest is the Kossakowski matrix C, and each way to write C = Σ l l†
gives jump operators Σ l[a] P_a. These are traceless, so a jump's identity part ends up in the
Hamiltonian, and dephasing becomes unitary.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh, lapack
from scipy.sparse.csgraph import connected_components

from qiskit_nmc.engines.base.trajectories.state import Flow, Jump, PauliSum
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Evolution, Generator, Matrix, PauliString
from qiskit_nmc.program.operations import MAX_DENSE_QUBITS
from qiskit_nmc.program.paulis import pauli_matrices

_ROUNDING = 1e-14
"""Relative to the largest entry of one term."""

_ZERO_RATE = 1e-12
"""Relative to the rates that it is the difference of."""


def flow_of(evolution: Evolution) -> Flow:
    """The evolution as quantum jumps, on the program's qubits. Parts with no terms are left out."""
    parts, jumps = [], []
    for generator, waveform in evolution.generator.parts():
        hamiltonian, kossakowski = _summed_terms(generator, evolution.qubits)
        if hamiltonian.strings:
            parts.append((hamiltonian, waveform))
        jumps += [Jump(each, waveform, _ceiling(each)) for each in _jump_operators(kossakowski)]
    return Flow(tuple(parts), tuple(jumps))


_Kossakowski = dict[tuple[PauliString, PauliString], complex]


def _summed_terms(generator: Generator, to: tuple[int, ...]) -> tuple[PauliSum, _Kossakowski]:
    """The non-Hermitian Hamiltonian and the Kossakowski matrix, with qubit q moved to `to[q]`."""

    def placed(qubits: tuple[int, ...], letters: tuple[int, ...]) -> PauliString:
        sites = sorted((to[q], a) for q, a in zip(qubits, letters, strict=True) if a)
        return PauliString(*zip(*sites, strict=True))

    @cache
    def string(qubits: tuple[int, ...], index: int) -> PauliString:
        return placed(qubits, tuple(index >> 2 * i & 3 for i in range(len(qubits))))

    weights: dict[PauliString, complex] = defaultdict(complex)
    kossakowski: _Kossakowski = defaultdict(complex)
    known: dict[int, list[tuple[int, int, complex]]] = {}
    for term in generator.local:
        for matrix in (term.hamiltonian, term.dissipator):
            if id(matrix) not in known:
                known[id(matrix)] = _chi_entries(matrix)
            for a, b, value in known[id(matrix)]:
                if b:
                    kossakowski[string(term.qubits, a), string(term.qubits, b)] += value
                else:
                    weights[string(term.qubits, a)] += 1j * value
    for wide in generator.wide:
        pauli = placed(*wide.pauli)
        weights[pauli] += wide.coefficient
        if wide.rate:
            kossakowski[pauli, pauli] += wide.rate
    strings = tuple(pauli for pauli, weight in weights.items() if weight)
    return PauliSum(strings, np.array([weights[each] for each in strings], complex)), kossakowski


def _chi_entries(matrix: Matrix) -> list[tuple[int, int, complex]]:
    """Each nonzero (a, b, χ[a, b]) of a transfer matrix, but for those where a is the identity."""
    if not matrix.any():
        return []
    width = (len(matrix).bit_length() - 1) // 2
    by_qubit = [axis for qubit in range(width) for axis in (qubit, width + qubit)]
    chi = matrix.reshape((4,) * 2 * width).transpose(by_qubit)
    for _ in range(width):
        chi = chi.reshape(16, -1).T @ _one_qubit_to_chi()
    chi = chi.reshape((4,) * 2 * width).transpose(np.argsort(by_qubit)).reshape(matrix.shape)
    chi = _without_dust(chi)[1:]
    rows, columns = np.nonzero(chi)
    return list(
        zip((rows + 1).tolist(), columns.tolist(), chi[rows, columns].tolist(), strict=True)
    )


@cache
def _one_qubit_to_chi() -> np.ndarray:
    """From an entry of the transfer matrix to one of χ."""
    p = pauli_matrices(1)
    return np.einsum("rij,ajk,ckl,bli->rcab", p, p, p, p).conj().reshape(16, 16) / 8


def _without_dust(values: np.ndarray) -> np.ndarray:
    """Exact zeros let an engine see that a weight is real or imaginary."""
    parts = np.array(values, dtype=complex, order="C").view(float)
    parts[np.abs(parts) <= _ROUNDING * np.abs(parts).max()] = 0
    return parts.view(complex)


def _jump_operators(kossakowski: _Kossakowski) -> Iterator[PauliSum]:
    """Of each connected block of the matrix in turn."""
    if not kossakowski:
        return
    numbers: dict[PauliString, int] = {}
    rows, columns = np.array(
        [[numbers.setdefault(pauli, len(numbers)) for pauli in pair] for pair in kossakowski]
    ).T
    strings, values = list(numbers), np.array(list(kossakowski.values()))
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(strings),) * 2)
    labels = connected_components(graph, directed=False)[1][rows]
    order = np.argsort(labels, kind="stable")
    known: dict[bytes, list[np.ndarray]] = {}
    for entries in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        members = np.union1d(rows[entries], columns[entries])
        block = np.zeros((len(members),) * 2, complex)
        block[members.searchsorted(rows[entries]), members.searchsorted(columns[entries])] = values[
            entries
        ]
        supports: dict[tuple[int, ...], int] = {}
        groups = np.array([supports.setdefault(strings[i].qubits, len(supports)) for i in members])
        if (key := groups.tobytes() + block.tobytes()) not in known:
            known[key] = [_without_dust(vector) for vector in _factors(block, groups).T]
        for vector in known[key]:
            yield PauliSum(tuple(strings[i] for i in members[vector != 0]), vector[vector != 0])


def _factors(block: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Columns l with Σ l l† = block. Strings on the same qubits have the same number in `groups`.

    Narrow jumps have low ceilings. So each group is diagonalised alone, which finds σ⁻, and these
    local jumps take as much of the rate as they can. Cholesky's method, which keeps a sparse matrix
    sparse, gives the collective jumps that remain.
    """
    roots, inverses = [], []
    for group in range(groups.max() + 1):
        (members,) = np.nonzero(groups == group)
        rates, vectors = np.linalg.eigh(block[np.ix_(members, members)])
        kept = rates > _ZERO_RATE * rates[-1]
        whole = np.zeros((len(block), np.count_nonzero(kept)), complex)
        whole[members] = vectors[:, kept]
        roots.append(whole * np.sqrt(rates[kept]))
        inverses.append(whole / np.sqrt(rates[kept]))
    local, inverse = np.hstack(roots), sparse.csr_array(np.hstack(inverses))
    if not groups.any() or not local.size:
        return local
    overlaps = inverse.conj().T @ block @ inverse  # with a unit diagonal
    share = float(eigvalsh(overlaps, subset_by_index=(0, 0))[0])
    if share < -1e-6:
        raise Unsupported("the Lindbladian is not completely positive, so it has no trajectories")
    zero = _ZERO_RATE * len(overlaps)
    share = share if share > zero else 0.0
    lower, pivots, rank, _ = lapack.zpstrf(overlaps - share * np.eye(len(overlaps)), zero, lower=1)
    collective = sparse.csr_array(local[:, pivots - 1]) @ np.tril(lower)[:, :rank]
    return np.hstack([local * np.sqrt(share), collective]) if share else collective


def _ceiling(operator: PauliSum) -> float:
    """At least the largest eigenvalue of L†L, and equal to it on a few qubits."""
    if len(operator.strings) == 1:
        return float(abs(operator.weights[0]) ** 2)
    terms = list(zip(*operator, strict=True))
    if len({qubit for pauli in operator.strings for qubit in pauli.qubits}) <= MAX_DENSE_QUBITS:
        return _norm(terms) ** 2
    groups = defaultdict(list)
    for term in terms:
        groups[term[0].qubits].append(term)
    norms = np.array([_norm(group) for group in groups.values()])
    ceiling = norms.sum() ** 2
    squares = np.array([sum(weight**2 for _, weight in group) for group in groups.values()])
    if all(len(qubits) == 1 for qubits in groups) and np.all(abs(squares) <= 1e-12 * norms**2):
        # Each part lowers its qubit along some axis. With k of n qubits raised, the rate is at most
        # that of the Dicke state, k (n - k + 1), times the mean square of the parts' norms.
        ceiling = min(ceiling, (len(norms) + 1) ** 2 // 4 * np.mean(norms**2) * (1 + 1e-9))
    return float(ceiling)


def _norm(terms: list[tuple[PauliString, complex]]) -> float:
    qubits = sorted({qubit for pauli, _ in terms for qubit in pauli.qubits})
    paulis = pauli_matrices(len(qubits))
    matrix = sum(weight * paulis[pauli.index_on(qubits)] for pauli, weight in terms)
    return float(np.linalg.svd(matrix, compute_uv=False)[0])
