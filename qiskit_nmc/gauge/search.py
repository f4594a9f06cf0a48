"""A search over turned and reweighted frames, for the lowest threshold of a few hard terms.

Frames are symmetric under inversion, so their effects always sum to the identity. If the terms
allow it, they are also symmetric under a half turn, which makes each program 4 to 8 times smaller.
The search is limited by counted work, not by the clock, so its result is reproducible.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from qiskit_nmc.gauge.barrier import Barrier, Slopes
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.gauge.frames import Frame, width_of
from qiskit_nmc.gauge.symmetry import state_orbits
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

_STARTS = ((2, 3), (0, 4), (2, 2), (0, 3), (1, 2), (0, 2))
"""Pairs of states on the equator, and fours off it: 16, 16, 12, 12, 10 and 8 states."""

_WORK = 10.0
"""In the units of `solve_cost`."""

_ROUGH, _FINE = (0.03, 10), (0.003, 30)
"""The barrier's gap, and the most evaluations, for each start and then for the best of them."""

_SOFTNESS = 0.01


class Target(NamedTuple):
    """Minimise the largest of offset + weight · x, where base + x · direction ≥ 0 in the frame."""

    base: Matrix
    direction: Matrix
    offset: float
    weight: float


def solve_cost(frame: Frame, transfers: Sequence[Matrix]) -> float:
    """Roughly the seconds of one interior-point solve."""
    orbit = state_orbits(frame, transfers)
    rows, size = orbit.max() + 1, len(orbit)
    return float(0.005 + 3e-6 * rows * size + 5e-9 * rows**2 * size * len(transfers[0]))


def principal_axes(transfers: Sequence[Matrix]) -> Matrix:
    """Orthonormal rows along which the terms' symmetry axes lie, if they have any."""
    moment = np.zeros((3, 3))
    for number, transfer in enumerate(transfers):
        tensor = transfer.reshape((4,) * 2 * width_of(transfer)) / (abs(transfer).max() or 1)
        for axis in range(tensor.ndim):
            rows = np.moveaxis(tensor, axis, 0)[1:].reshape(3, -1)
            moment += np.sqrt(2 + number + axis / 7) * rows @ rows.T
    if abs(moment - np.diag(moment.diagonal())).max() <= 1e-12 * moment.trace():
        return np.eye(3)
    return np.linalg.eigh(moment)[1].T


class _Shape:
    """Frames made of the mirror images of a few seeds. A seed is a vector and a log weight."""

    def __init__(self, pairs: int, fours: int, axes: Matrix, half_turn: bool) -> None:
        # The small twist keeps a start off the saddle points that more symmetry would put it on.
        angles = np.pi * np.append(np.arange(pairs) / 2, (np.arange(fours) + 0.5) / fours) + 0.03
        heights = np.repeat([0, 0.75], [pairs, fours])
        seeds = np.column_stack([np.cos(angles), np.sin(angles), heights, 0 * angles])
        turned = seeds[pairs:] * [-1, -1, 1, 1]
        self._axes = axes
        self._source = np.append(np.arange(len(seeds)), np.arange(pairs, len(seeds)))
        self._signs = np.vstack([np.ones((len(seeds), 3)), np.tile([-1, -1, 1], (fours, 1))])
        self._signs[:pairs, 2] = not half_turn
        if not half_turn:
            seeds = np.vstack([seeds, turned])
            self._source, self._signs = np.arange(len(seeds)), abs(self._signs)
        self.start = seeds.ravel()

    def arrays(self, parameters: Matrix) -> tuple[Matrix, Matrix]:
        seeds = parameters.reshape(-1, 4)[self._source]
        vectors = seeds[:, :3] * self._signs @ self._axes
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.vstack([vectors, -vectors]), softmax(np.tile(np.tanh(seeds[:, 3]), 2))

    def frame(self, parameters: Matrix) -> Frame:
        return Frame("best", *self.arrays(parameters))

    def gradient(self, parameters: Matrix, by_vectors: Matrix, by_weights: Matrix) -> Matrix:
        def linear(at: Matrix) -> float:
            vectors, weights = self.arrays(at)
            return float(np.vdot(by_vectors, vectors) + by_weights @ weights)

        steps = 1e-6 * np.eye(len(parameters))
        return np.array([linear(parameters + step) - linear(parameters) for step in steps]) / 1e-6


class _Spent(Exception):
    pass


class Search:
    """`best` is the best frame so far, should `run` be interrupted."""

    def __init__(self, targets: Sequence[Target], max_states: int) -> None:
        self._targets, self._max_states = targets, max_states
        self._axes = principal_axes([matrix for target in targets for matrix in target[:2]])
        self._least: tuple[float, _Shape, Matrix] | None = None

    @property
    def best(self) -> Frame | None:
        return self._least and self._least[1].frame(self._least[2].round(3))

    @one_blas_thread()
    def run(self, control: Control) -> Frame | None:
        affordable: list[tuple[_Shape, float]] = []
        for pairs, fours in _STARTS:
            if 2 * pairs + 4 * fours <= self._max_states and len(affordable) < 2:
                shapes = [_Shape(pairs, fours, self._axes, False)]
                shapes += [_Shape(pairs, fours, np.roll(self._axes, k, 0), True) for k in range(3)]
                costs = [self._cost(shape) for shape in shapes]
                # The half turn costs freedom, so it is kept only where it saves work.
                cheapest = int(np.argmin(costs[1:])) + 1
                if costs[cheapest] > 0.99 * costs[0]:
                    cheapest = 0
                if 3 * _ROUGH[1] * costs[cheapest] <= _WORK:
                    affordable.append((shapes[cheapest], costs[cheapest]))
        left = _WORK
        for shape, cost in affordable:
            self._descend(shape, shape.start, *_ROUGH, control)
            left -= _ROUGH[1] * cost
        if self._least is not None:
            _, shape, parameters = self._least
            evaluations = min(_FINE[1], int(left / self._cost(shape)))
            self._descend(shape, parameters, _FINE[0], evaluations, control)
        return self.best

    def _generic(self, shape: _Shape) -> Frame:
        """A frame with only the symmetries that the whole shape has."""
        return shape.frame(shape.start + np.random.default_rng(0).normal(0, 0.1, len(shape.start)))

    def _cost(self, shape: _Shape) -> float:
        return sum(solve_cost(self._generic(shape), target[:2]) for target in self._targets)

    def _descend(
        self, shape: _Shape, start: Matrix, gap: float, evaluations: int, control: Control
    ) -> None:
        orbits = [state_orbits(self._generic(shape), target[:2]) for target in self._targets]
        turns = iter(range(evaluations))

        def objective(parameters: Matrix) -> tuple[float, Matrix]:
            if next(turns, None) is None:
                raise _Spent
            frame = shape.frame(parameters)
            exact, smooth, gradients = [], [], []
            for (base, direction, offset, weight), orbit in zip(self._targets, orbits, strict=True):
                barrier = Barrier(base, direction, frame, orbit)
                point, arrived = barrier.follow(gap, control)
                if not arrived:
                    return 1e3, np.zeros(len(parameters))
                exact.append(offset + weight * point.values[-1])
                smooth.append(offset + weight * barrier.smooth_value(point, gap))
                slopes = _on_one_qubit(barrier.slopes(point), frame)
                gradients.append(weight * shape.gradient(parameters, *slopes))
            if self._least is None or max(exact) < self._least[0]:
                self._least = max(exact), shape, parameters.copy()
            scaled = np.array(smooth) / _SOFTNESS
            value, gradient = _SOFTNESS * logsumexp(scaled), softmax(scaled) @ np.array(gradients)
            # BFGS would magnify the last digits, which differ between linear algebra libraries.
            return round(value, 5), gradient.round(3)

        with suppress(_Spent):
            options = {"gtol": 1e-3, "hess_inv0": 0.5 * np.eye(len(start))}
            minimize(objective, start, jac=True, method="BFGS", options=options)


def _on_one_qubit(slopes: Slopes, frame: Frame) -> tuple[Matrix, Matrix]:
    """The derivatives by the frame's vectors and by its weights."""
    by_vertices, by_masses = slopes
    if len(by_masses) > len(frame):
        pairs = by_vertices.reshape(len(frame), len(frame), 4, 4)
        by_vertices = np.einsum(
            "stab,tb->sa", pairs + pairs.transpose(1, 0, 3, 2), frame.vertices(1)
        )
        square = by_masses.reshape(len(frame), -1)
        by_masses = (square + square.T) @ frame.weights
    return by_vertices[:, 1:], by_masses
