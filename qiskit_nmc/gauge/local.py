"""Local Markov matrices: what can be said of them without a linear program."""

import math
from functools import lru_cache

import numpy as np

from qiskit_nmc.gauge.frames import Frame, tensor_power, width_of
from qiskit_nmc.program import Matrix


def is_gate(transfer: Matrix) -> bool:
    """A channel keeps the trace and a generator does not change it: R[0, 0] = 1, G[0, 0] = 0."""
    return bool(transfer[0, 0] > 0.5)


def scale_of(transfer: Matrix) -> float:
    return float(abs(transfer).max()) or 1.0


def residual(matrix: Matrix, transfer: Matrix, frame: Frame) -> float:
    """Σ |M A - A G|, which bounds the L1 error that M makes in any state's distribution."""
    effects = frame.effects(width_of(transfer))
    return float(abs(matrix @ effects - effects @ transfer).sum())


def off_diagonal(matrix: Matrix) -> Matrix:
    return matrix - np.diag(matrix.diagonal())


def conserving(matrix: Matrix, gate: bool) -> Matrix:
    """The nearby matrix whose columns sum to 1 or to 0. No probability changes its sign."""
    if gate:
        return matrix / matrix.sum(axis=0)
    rates = off_diagonal(matrix)
    return rates - np.diag(rates.sum(axis=0))


def mean_weight(matrix: Matrix, frame: Frame) -> float:
    """The mean column sum, over the outcomes of the maximally mixed state."""
    return float(matrix.sum(axis=0) @ frame.masses(1 if len(matrix) == len(frame) else 2))


def negative_weight(matrix: Matrix, frame: Frame, gate: bool) -> float:
    """The mean probability or rate of branching. It is 0 exactly when the matrix is classical."""
    return mean_weight(np.maximum(-(matrix if gate else off_diagonal(matrix)), 0), frame)


def ungauged_matrix(transfer: Matrix, frame: Frame) -> Matrix:
    """A G A⁺."""
    width = width_of(transfer)
    return frame.effects(width) @ transfer @ frame.readings(width)


def corrected(matrix: Matrix, transfer: Matrix, frame: Frame) -> Matrix:
    """The nearby matrix that meets its equations to rounding error."""
    effects, readings = frame.effects(width_of(transfer)), frame.readings(width_of(transfer))
    matrix = conserving(matrix, is_gate(transfer))
    return matrix + (effects @ transfer - matrix @ effects) @ readings


def might_be_classical(transfer: Matrix, frame: Frame) -> bool:
    """A necessary test: no effect may move out through a product of the polytope's facets."""
    heights = _heights(transfer, frame, is_gate(transfer))
    return bool(heights.min(initial=0) > -1e-8 * scale_of(transfer))


def factor_bound(base: Matrix, direction: Matrix, frame: Frame) -> float:
    """Below this x, which may be infinite, base + x · direction fails the test above."""
    start, step = (_heights(t / scale_of(t), frame, is_gate(base)) for t in (base, direction))
    start, step = start[start < -1e-12], step[start < -1e-12]
    if (step < 1e-14).any():
        return math.inf
    return float((-start / step).max(initial=0)) * scale_of(base) / scale_of(direction)


def _heights(transfer: Matrix, frame: Frame, gate: bool) -> Matrix:
    vertices, facets = frame.vertices(width_of(transfer)), _facets(frame, width_of(transfer))
    heights = vertices @ transfer @ facets
    # In an instant an effect can cross only the facets that it lies on.
    return heights if gate else heights[vertices @ facets < 1e-14]


@lru_cache(maxsize=16)
def _facets(frame: Frame, width: int) -> Matrix:
    """[letter, facet]: functionals that are not negative on any effect."""
    from scipy.spatial import ConvexHull

    planes = -np.roll(ConvexHull(frame.vectors).equations, 1, axis=1)
    return tensor_power(planes.T, width)
