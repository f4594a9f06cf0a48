"""The order of the qubits along the chain, chosen so that little entanglement crosses any bond."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from qiskit_nmc._native import check, ffi, lib, pointer
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.mps.operators import Places
from qiskit_nmc.program import Matrix, Program, Slot
from qiskit_nmc.program.problem import split_by

_DENSE_QUBITS = 600
"""For more, the search on a dense matrix would take longer than a pass at a small bond."""

_ROUNDS = 12

_CLEARLY_BETTER = 0.9
"""The cost is a rough measure, and the user's order often follows the physics."""

_UNKNOWN = 0.5
"""The strength of a link that is not worked out. That of a controlled NOT is 1."""


def places_of(program: Program) -> Places:
    """Each qubit's place in the chain."""
    size, (first, second, strengths) = program.num_qubits, _links(program)
    if not len(first) or np.abs(first - second).max() == 1:
        return np.arange(size, dtype=np.int32)
    graph = coo_array((strengths, (first, second)), (size, size)).tocsr()
    graph = graph + graph.T
    graph.data = np.log1p(graph.data)  # one pair can share only so much
    banded = reverse_cuthill_mckee(graph, symmetric_mode=True)
    if size > _DENSE_QUBITS:
        order = min(np.arange(size), banded, key=lambda each: _length(graph, each))
    else:
        weights = graph.toarray()
        given = _improved(weights, np.arange(size), 0)
        starts = np.arange(size), banded, np.concatenate(list(_spectral(graph, weights)))
        best = min((_improved(weights, each, _ROUNDS) for each in starts), key=lambda x: x[0])
        order = (best if best[0] < _CLEARLY_BETTER * given[0] else given)[1]
    return np.argsort(order).astype(np.int32)


def _links(program: Program) -> tuple[np.ndarray, np.ndarray, Matrix]:
    """Pairs of qubits, and how much an operation entangles each. A wide one is a path of them."""
    unravelling: Unravelling = program.derived(Unravelling, False)
    table = unravelling.table
    qubits, gates = table.sites // 4, np.repeat(np.arange(len(table.angles)), np.diff(table.starts))
    legs = np.flatnonzero(gates[1:] == gates[:-1])
    more = [
        (*pair, _UNKNOWN)
        for number in unravelling.certain_stops
        if not (site := unravelling.sites[number]).flow
        for pair in pairwise(site.operation.qubits)
    ]
    for flow, time in unravelling.flows:
        length = np.abs(program.sweep[:, time.column] if isinstance(time, Slot) else time).max()
        for terms, waveform in flow.parts:
            scale = 2 * length * (waveform.peak if waveform else 1)
            for string, weight in zip(terms.strings, np.abs(terms.weights).tolist(), strict=True):
                more += [(*pair, scale * weight) for pair in pairwise(string.qubits)]
    rows = np.c_[qubits[legs], qubits[legs + 1], _strengths(table)[gates[legs]]]
    first, second, strengths = np.concatenate([rows, np.reshape(more, (-1, 3))]).T
    # Rounding must not decide between the orders of a symmetric graph.
    return first.astype(int), second.astype(int), strengths.round(6) + 1e-6


def _strengths(table: GateTable) -> Matrix:
    """For each gate, |sin θ| of a rotation by θ, and the like from a matrix's operator purity."""
    is_known = (table.columns < 0) & (table.offsets < 0)
    strengths = np.where(is_known, np.abs(np.sin(table.angles)), _UNKNOWN)
    pairs = np.flatnonzero((table.offsets >= 0) & (np.diff(table.starts) == 2))
    offsets, numbers = np.unique(table.offsets[pairs], return_inverse=True)
    matrices = table.entries[offsets[:, None] + np.arange(16)].reshape(-1, 2, 2, 2, 2)
    matrices = matrices.swapaxes(2, 3).reshape(-1, 4, 4)
    squares = matrices @ matrices.conj().swapaxes(1, 2)
    purities = (np.abs(squares) ** 2).sum(axis=(1, 2)) / np.einsum("nii->n", squares).real ** 2
    strengths[pairs] = np.sqrt(2 * np.abs(1 - purities))[numbers]
    return strengths


def _spectral(graph: csr_array, weights: Matrix) -> Iterator[NDArray[np.intp]]:
    """Each connected part, sorted by its Fiedler vector."""
    for part in split_by(connected_components(graph, directed=False)[1]):
        if len(part) > 2:
            links = weights[np.ix_(part, part)]
            # A slight pull towards the given order settles a degenerate vector, and its sign.
            links += 1e-3 * links.max() * (np.eye(len(part), k=1) + np.eye(len(part), k=-1))
            vector = eigh(np.diag(links.sum(axis=0)) - links, subset_by_index=(1, 1))[1][:, 0]
            vector *= np.copysign(1, vector @ np.sqrt(np.arange(len(part))))
            yield part[np.argsort(vector.round(8), kind="stable")]
        else:
            yield part


def _improved(weights: Matrix, start: np.ndarray, rounds: int) -> tuple[float, Places]:
    """The cost and the order after a local search."""
    order, cost = start.astype(np.int32), ffi.new("double *")
    check(lib.nmc_mps_improve_order(len(order), pointer(weights), rounds, pointer(order), cost))
    return float(f"{cost[0]:.9g}"), order


def _length(graph: csr_array, order: np.ndarray) -> float:
    places, links = np.argsort(order), graph.tocoo()
    return float(links.data @ np.abs(places[links.row] - places[links.col]))
