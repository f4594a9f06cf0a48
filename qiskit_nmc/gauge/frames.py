"""Frames: the informationally complete POVMs whose outcomes stand for a qubit.

Outcome s has the effect weights[s] · (1 + vectors[s]·σ). With r a state's Pauli expectations, the
outcome probabilities are p = A r, where A = diag(weights) · vertices.
"""

import itertools
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_nmc.program import Matrix

MAX_STATES = 16
FRAME_NAMES = ("pauli6", "cube", "icosahedron", "best")


class Frame:
    """Bloch vectors and their weights, which are equal by default. Compared by content."""

    def __init__(self, name: str, vectors: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.name = name
        self.vectors: Matrix = np.array(vectors, dtype=float)
        count = len(self.vectors)
        self.weights: Matrix = (
            np.full(count, 1 / count) if weights is None else np.array(weights, dtype=float)
        )
        self._key = self.vectors.tobytes() + self.weights.tobytes()
        self._vertices = np.column_stack([np.ones(count), self.vectors])

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def vertices(self, width: int) -> Matrix:
        """[state, Pauli string] on `width` qubits: the effects, without their weights."""
        return tensor_power(self._vertices, width)

    def masses(self, width: int) -> Matrix:
        """The outcome probabilities of `width` maximally mixed qubits."""
        return tensor_power(self.weights, width)

    def effects(self, width: int) -> Matrix:
        """The matrix A on `width` qubits."""
        return self.masses(width)[:, None] * self.vertices(width)

    def readings(self, width: int = 1) -> Matrix:
        """The left inverse of A whose estimates vary least in the maximally mixed state."""
        one = np.linalg.solve(self._vertices.T @ self.effects(1), self._vertices.T)
        one[abs(one) < 1e-14] = 0
        one[0] = 1
        return tensor_power(one, width)

    def probabilities(self, expectations: Matrix) -> Matrix:
        """A r, for the Pauli expectations of a few qubits."""
        effects, table = self.effects(1), expectations
        for _ in range(width_of(expectations)):
            table = effects @ table.reshape(-1, 4).T
        table = np.where(table > 1e-15 * table.max(), table, 0).ravel()
        return table / table.sum()

    @cached_property
    def symmetries(self) -> tuple[Matrix, NDArray[np.intp]]:
        """The rotations and reflections that keep the frame: transfer matrices, and state maps."""
        triples = np.array(list(itertools.permutations(range(len(self)), 3)))
        spans = self.vectors[triples]
        turns = np.linalg.inv(spans[np.argmax(abs(np.linalg.det(spans)))]) @ spans
        turns = turns[abs(turns @ turns.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < 1e-13]
        distances = abs((self.vectors @ turns)[:, :, None] - self.vectors).max(axis=3)
        distances += abs(self.weights[:, None] - self.weights)
        maps = distances.argmin(axis=2)
        kept = distances.min(axis=2).max(axis=1) < 1e-13
        kept &= (np.sort(maps, axis=1) == np.arange(len(self))).all(axis=1)
        matrices = np.tile(np.eye(4), (kept.sum(), 1, 1))
        matrices[:, 1:, 1:] = turns[kept].swapaxes(1, 2)
        return matrices, maps[kept]


def tensor_power(array: np.ndarray, width: int) -> Matrix:
    return array if width == 1 else np.kron(array, tensor_power(array, width - 1))


def width_of(transfer: np.ndarray) -> int:
    """The number of qubits of a transfer matrix, or of a vector of Pauli expectations."""
    return len(transfer).bit_length() // 2


def mirror_images(vector: ArrayLike) -> Matrix:
    """The distinct unit vectors that changes of sign make of one."""
    unit = np.asarray(vector, dtype=float) / np.linalg.norm(np.asarray(vector))
    return np.array(list(itertools.product(*([x, -x] if x else [0.0] for x in unit))))


def check_name(name: object) -> None:
    if not isinstance(name, str) or name not in FRAME_NAMES:
        raise ValueError(f"frame must be one of {', '.join(map(repr, FRAME_NAMES))}, not {name!r}")


@cache
def named_frame(name: str) -> Frame:
    """One of the frames that do not depend on the problem."""
    golden = (1 + 5**0.5) / 2
    seeds: dict[str, list[ArrayLike]] = {
        "pauli6": list(np.eye(3)),
        "cube": [(1, 1, 1)],
        "icosahedron": [np.roll([0, 1, golden], shift) for shift in range(3)],
    }
    return Frame(name, np.vstack([mirror_images(seed) for seed in seeds[name]]))
