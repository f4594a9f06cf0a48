"""The path of a few waveforms' values over time, and convex cells that enclose it.

A polynomial curve is a convex mixture of its Bernstein control points, with weights that are
polynomials in time. So if a cell holds the control points, the curve is such a mixture of the
cell's vertices. Halving a piece brings its control points four times closer to the curve.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc.program import Matrix, Waveform

RESOLUTION = 1e-11
"""How far a curve may lie outside its cell, in coordinates that are of order 1."""

_BOX_AXES = 2
_MOST_HALVINGS = 30
_MOST_POINTS = 2**20


class Curve(NamedTuple):
    """Polynomial pieces, each over its own span of time. They are in no order."""

    starts: Matrix
    ends: Matrix
    points: Matrix  # [piece, control point, coordinate]

    @classmethod
    def of(cls, waveforms: Sequence[Waveform]) -> "Curve":
        knots = reduce(np.union1d, [waveform.knots for waveform in waveforms])
        order = max(2, *(waveform.coefficients.shape[1] for waveform in waveforms))
        coordinates = []
        for waveform in waveforms:
            pieces, first = waveform.locate(knots[:-1])
            last = (knots[1:] - waveform.knots[pieces]) / waveform.lengths[pieces]
            powers = waveform.coefficients[pieces]
            points = (powers @ _from_powers(order)[: powers.shape[1]])[:, :, None]
            points = _cut(points, last)[0]
            coordinates.append(_cut(points, first / last)[1])
        return cls(knots[:-1], knots[1:], np.concatenate(coordinates, axis=2))

    @classmethod
    def join(cls, curves: Sequence["Curve"]) -> "Curve":
        return cls(*(np.concatenate(arrays) for arrays in zip(*curves, strict=True)))

    @property
    def samples(self) -> Matrix:
        """[sample, coordinate]: the ends of the pieces, which lie on the curve."""
        return self.points[:, [0, -1]].reshape(-1, self.points.shape[2])

    def only(self, chosen: NDArray) -> "Curve":
        return Curve(self.starts[chosen], self.ends[chosen], self.points[chosen])

    def halved(self, chosen: NDArray[np.bool_]) -> "Curve":
        """The same curve, with the chosen pieces in halves, as far as times can be told apart."""
        middles = (self.starts + self.ends) / 2
        chosen = chosen & (self.starts < middles) & (middles < self.ends)
        starts, ends, points = self.only(chosen)
        middles = middles[chosen]
        early, late = _cut(points, (middles - starts) / (ends - starts))
        halves = Curve(starts, middles, early), Curve(middles, ends, late)
        return Curve.join([self.only(~chosen), *halves])

    @property
    def may_grow(self) -> bool:
        return self.points.shape[0] * self.points.shape[1] < _MOST_POINTS


@cache
def _from_powers(order: int) -> Matrix:
    """[power, control point]"""
    return np.array(
        [[math.comb(i, k) / math.comb(order - 1, k) for i in range(order)] for k in range(order)]
    )


def _cut(points: Matrix, places: Matrix) -> tuple[Matrix, Matrix]:
    """The control points of each piece before its place and after it, by de Casteljau's rule."""
    early, late = np.empty((2, *points.shape))
    for i in range(points.shape[1]):
        early[:, i], late[:, -1 - i] = points[:, 0], points[:, -1]
        points = points[:, :-1] + places[:, None, None] * np.diff(points, axis=1)
    return early, late


class Cell(NamedTuple):
    """The points `origin` + x @ `edges`, for x ≥ 0 with x[0] ≤ 1, x[1] ≤ 1 and Σ x[2:] ≤ 1.

    Up to three edges it is a box. Beyond that, its vertices grow in number only as the edges do.
    """

    origin: Matrix
    edges: Matrix  # [edge, coordinate]

    @property
    def vertices(self) -> Matrix:
        steps = np.zeros((1, len(self.origin)))
        for edges in _factors(self.edges, axis=0):
            steps = np.concatenate([steps, *(steps + edge for edge in edges)])
        # A rate that just touches 0 must not be left a rounding error below it.
        vertices = self.origin + steps
        return np.where(abs(vertices) < 2 * RESOLUTION, 0.0, vertices)

    def weights(self, points: Matrix) -> Matrix:
        """[..., vertex]: the convex mixture of the vertices that gives each point inside."""
        weights = np.ones((*points.shape[:-1], 1))
        lengths = np.linalg.norm(self.edges, axis=1)
        inverse = np.linalg.pinv(self.edges / lengths[:, None]) / lengths
        for x in _factors(np.maximum((points - self.origin) @ inverse, 0), axis=-1):
            x = x / np.maximum(x.sum(axis=-1, keepdims=True), 1)
            own = np.concatenate([np.maximum(1 - x.sum(axis=-1, keepdims=True), 0), x], axis=-1)
            weights = (own[..., :, None] * weights[..., None, :]).reshape(*points.shape[:-1], -1)
        return weights

    def distances(self, points: Matrix) -> Matrix:
        """From each point to its mixture of the vertices, in the coordinate that differs most."""
        return abs(self.weights(points) @ self.vertices - points).max(axis=-1)


def distance_outside(curve: Curve, cells: Sequence[Cell], tolerance: float) -> float:
    """A bound, within the tolerance, on how far the curve strays from the cells; or infinity."""
    farthest = 0.0
    for _ in range(2 * _MOST_HALVINGS):
        by_piece, by_end = (
            np.full(len(curve.starts), np.inf),
            np.full((len(curve.starts), 2), np.inf),
        )
        for cell in cells:
            distances = cell.distances(curve.points)
            by_piece = np.minimum(by_piece, distances.max(axis=1))
            by_end = np.minimum(by_end, distances[:, [0, -1]])
        outside = ~(by_piece <= tolerance)
        farthest = by_piece[~outside].max(initial=farthest)
        if not outside.any():
            return float(farthest)
        if by_end.max() > tolerance or not curve.may_grow:
            break
        curve = curve.only(outside).halved(outside[outside])
    return math.inf


def _factors(array: Matrix, axis: int) -> list[Matrix]:
    """A cell is a product of simplices. These are the parts of an array by edge that each has."""
    parts = np.split(array, range(1, _BOX_AXES + 1), axis=axis)
    return [part for part in parts if part.shape[axis]]


class Region(NamedTuple):
    """Some of a curve's pieces, and a cell that holds them."""

    curve: Curve
    cell: Cell

    @classmethod
    def around(cls, curve: Curve) -> "Region":
        """The cell's faces touch the curve, so on a straight path its vertices are the extremes."""
        centre, axes = _axes(curve.points.reshape(-1, curve.points.shape[2]))
        for halvings_left in reversed(range(_MOST_HALVINGS)):
            heights = (curve.points - centre) @ axes.T
            low, high = heights[:, [0, -1]].min(axis=(0, 1)), heights[:, [0, -1]].max(axis=(0, 1))
            beyond = ((heights < low - RESOLUTION) | (heights > high + RESOLUTION)).any(axis=(1, 2))
            if not beyond.any():
                break
            if not (halvings_left and curve.may_grow):
                low, high = heights.min(axis=(0, 1)), heights.max(axis=(0, 1))
                break
            curve = curve.halved(beyond)
        kept = np.argsort(low - high, kind="stable")[: np.count_nonzero(high - low > RESOLUTION)]
        extents = (high - low)[kept]
        if len(kept) > _BOX_AXES + 1:
            fractions = (heights - low)[..., kept] / extents
            extents[_BOX_AXES:] *= fractions[..., _BOX_AXES:].sum(axis=-1).max()
        return cls(curve, Cell(centre + low @ axes, extents[:, None] * axes[kept]))

    def halves(self) -> list["Region"]:
        """Two regions, either side of the middle of the cell's longest edge. None of a point."""
        curve, (origin, edges) = self
        if not len(edges):
            return []
        for _ in range(_MOST_HALVINGS):
            sides = (curve.points - origin) @ edges[0] / (edges[0] @ edges[0]) - 0.5
            across = (sides.min(axis=1) < -1 / 32) & (sides.max(axis=1) > 1 / 32)
            if not (across.any() and curve.may_grow):
                break
            curve = curve.halved(across)
        upper = (curve.points.mean(axis=1) - origin) @ edges[0] > edges[0] @ edges[0] / 2
        if upper.all() or not upper.any():
            return []
        return [Region.around(curve.only(side)) for side in (upper, ~upper)]

    def sample_near(self, point: Matrix) -> Matrix:
        """A point on the curve."""
        samples = self.curve.halved(np.ones(len(self.curve.starts), bool)).samples
        nearest = samples[np.argmin(np.linalg.norm(samples - point, axis=1))]
        return np.where(abs(nearest) < 2 * RESOLUTION, 0.0, nearest)


def _axes(cloud: Matrix) -> tuple[Matrix, Matrix]:
    """A centre and orthonormal axes: the principal ones, if they give a clearly smaller box.

    Otherwise the coordinates' own, which keep a rate that is never negative so in the whole cell.
    """
    centre = cloud.mean(axis=0)
    triangle = np.linalg.qr(cloud - centre, mode="r")
    principal = np.linalg.svd(triangle)[2]

    def log_volume(axes: Matrix) -> float:
        return float(np.log(np.ptp(cloud @ axes.T, axis=0) + RESOLUTION).sum())

    own = np.eye(len(centre))
    return (
        (centre, principal) if log_volume(principal) < log_volume(own) - 0.3 else (0 * centre, own)
    )
