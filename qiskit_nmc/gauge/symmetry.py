"""The linear equations of a local Markov matrix, reduced by the problem's symmetries.

The unknown is X[s, t] = M[s, t] w[t] / w[s], with w the frame's masses. With V its vertices,
M A = A G reads X V = V G, and the columns of M sum to 0 when w X = 0. Every program here is
convex, so averaging over a symmetry group keeps a solution optimal: one unknown for each orbit of
entries is enough, and the equations of one state in each orbit.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qiskit_nmc.gauge.frames import Frame, width_of
from qiskit_nmc.program import Matrix

_MAX_GENERATORS = 12
"""A random dozen nearly always generate the whole group, and any subgroup is correct."""


class Equations:
    """`matrix @ x = right_side(V G)`, where X = x[orbit]."""

    def __init__(self, frame: Frame, width: int, generators: np.ndarray) -> None:
        self.vertices, self.masses = frame.vertices(width), frame.masses(width)
        size = len(self.masses)
        pairs = (generators[:, :, None] * size + generators[:, None, :]).reshape(-1, size**2)
        self.orbit = _orbits(pairs).reshape(size, size)
        self.state_orbit = _orbits(generators)
        self.states = np.unique(self.state_orbit, return_index=True)[1]
        count = self.orbit.max() + 1
        self.mass = np.bincount(self.orbit.ravel(), np.repeat(self.masses, size)) * size
        self.is_diagonal = np.isin(np.arange(count), self.orbit.diagonal())

        def entries(orbits: np.ndarray) -> sparse.csr_matrix:
            rows = np.arange(orbits.size)
            return sparse.csr_matrix(
                (np.ones(len(rows)), (rows, orbits.ravel())), (len(rows), count)
            )

        each = sparse.identity(len(self.states))
        dynamics = sparse.kron(each, sparse.csr_matrix(self.vertices.T), "csr")
        conservation = sparse.kron(each, self.masses[None] * size, "csr")
        self.matrix = sparse.vstack(
            [
                dynamics @ entries(self.orbit[self.states]),
                conservation @ entries(self.orbit.T[self.states]),
            ],
            "csc",
        )
        self.matrix.data[abs(self.matrix.data) < 1e-13] = 0
        self.matrix.eliminate_zeros()

    def right_side(self, transfer: Matrix) -> Matrix:
        """For X V = V · transfer, and the column sums that go with it."""
        sums = transfer[0, 0] * len(self.masses) * self.masses[self.states]
        return np.concatenate([(self.vertices[self.states] @ transfer).ravel(), sums])

    def markov_matrix(self, x: Matrix) -> Matrix:
        return x[self.orbit] * (self.masses[:, None] / self.masses)


def equations_for(frame: Frame, transfers: Sequence[Matrix]) -> Equations:
    """The equations for any combination of these transfer matrices."""
    generators = _state_symmetries(frame, transfers)
    return _equations(frame, width_of(transfers[0]), generators.tobytes())


@lru_cache(maxsize=32)
def _equations(frame: Frame, width: int, generators: bytes) -> Equations:
    maps = np.frombuffer(generators, dtype=np.intp).reshape(-1, len(frame) ** width)
    return Equations(frame, width, maps)


def state_orbits(frame: Frame, transfers: Sequence[Matrix]) -> np.ndarray:
    """`equations_for(frame, transfers).state_orbit`, without the cost of the equations."""
    return _orbits(_state_symmetries(frame, transfers))


def _state_symmetries(frame: Frame, transfers: Sequence[Matrix]) -> np.ndarray:
    """Permutations of the local states, from symmetries of the frame that keep every transfer."""
    turns, maps = frame.symmetries
    random = np.random.default_rng(0)
    # What commutes with a generic combination commutes with each.
    mix = sum(random.uniform(1, 2) * t / (abs(t).max() or 1) for t in transfers)
    assert isinstance(mix, np.ndarray)
    if width_of(mix) == 1:
        found = maps[abs(turns @ mix - mix @ turns).max(axis=(1, 2)) < 1e-13]
    else:
        # u·[mix, g ⊗ h] v is bilinear in g and h, so a small product tests all pairs at once.
        flat, defect = turns.reshape(-1, 16), np.zeros((2, len(turns), len(turns)))
        for u, v in random.normal(size=(3, 2, 16)):
            form = (np.outer(u @ mix, v) - np.outer(u, mix @ v)).reshape(4, 4, 4, 4)
            for exchanged, axes in enumerate(((0, 2, 1, 3), (0, 3, 1, 2))):
                defect[exchanged] += abs(flat @ form.transpose(axes).reshape(16, 16) @ flat.T)
        kept = np.flatnonzero(defect < 5e-13)
        exchange, high, low = np.unravel_index(_few(kept), (2, len(turns), len(turns)))
        found = maps[high][:, :, None] * len(frame) + maps[low][:, None, :]
        found = np.where(exchange[:, None, None], found.swapaxes(1, 2), found)
    return _few(found).reshape(-1, len(frame) ** width_of(mix))


def _few(elements: np.ndarray) -> np.ndarray:
    if len(elements) <= _MAX_GENERATORS:
        return elements
    return elements[np.random.default_rng(0).choice(len(elements), _MAX_GENERATORS, replace=False)]


def _orbits(maps: np.ndarray) -> np.ndarray:
    size = maps.shape[1]
    edges = (np.tile(np.arange(size), len(maps)), maps.ravel())
    graph = sparse.coo_matrix((np.ones(maps.size), edges), (size, size))
    return connected_components(graph, directed=False)[1]
