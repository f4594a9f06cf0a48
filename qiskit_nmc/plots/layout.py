"""Where to draw qubits, given only their links."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

_MOST_RELAXED = 400
_PIVOTS = 40

_Pair = tuple[int, ...]


def layout(sites: list[int], pairs: Sequence[_Pair]) -> tuple[Any, list[tuple[_Pair, Any]]]:
    """Each site's point, and the lines to draw for the links. Sites and pairs are ascending."""
    width = _grid_width(sites, pairs)
    if width is None:
        at = _by_distances(sites, pairs)
        return at, [(pair, [at[site] for site in pair]) for pair in pairs]
    at = {site: np.array([site % width, -(site // width)]) for site in sites}
    lines = []
    for pair in pairs:
        first, second = (at[site] for site in pair)
        if abs(second - first).max() == 1:
            lines.append((pair, [first, second]))
        else:  # a link around the torus leaves at one edge and comes back at the other
            outward = 0.6 * np.sign(second - first)
            lines += [(pair, [first, first - outward]), (pair, [second, second + outward])]
    return at, lines


def _grid_width(sites: list[int], pairs: Sequence[_Pair]) -> int | None:
    """Of a square lattice that is numbered row by row, and may be periodic."""
    count = len(sites)
    for width in (second for first, second in pairs if first == 0 and second > 1):
        if sites[-1] != count - 1 or count % width or len(pairs) <= count:
            continue
        if all(
            second - first
            in ((1, width - 1) if first // width == second // width else (width, count - width))
            for first, second in pairs
        ):
            return width
    return None


def _by_distances(sites: list[int], pairs: Sequence[_Pair]) -> dict[int, Any]:
    """Points about as far apart as the qubits are in the graph. Its parts lie in rows."""
    ends = np.searchsorted(sites, np.reshape(pairs, (-1, 2))).astype(np.int32).T
    graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(len(sites),) * 2).tocsr()
    part_of = connected_components(graph, directed=False)[1]
    groups = np.split(np.argsort(part_of, kind="stable"), np.cumsum(np.bincount(part_of))[:-1])
    parts = [_embed(graph[group][:, group]) for group in groups]
    width = 1.3 * math.sqrt(sum(np.prod(part.max(axis=0) + 1) for part in parts))
    points, left, top, height = np.empty((len(sites), 2)), 0.0, 0.0, 0.0
    for group, part in zip(groups, parts, strict=True):
        if left > width:
            left, top, height = 0.0, top + height, 0.0
        points[group] = (part + np.array([left, top])) * (1, -1)
        left, height = left + part[:, 0].max() + 1, max(height, part[:, 1].max() + 1)
    return dict(zip(sites, points, strict=True))


def _embed(graph: Any) -> np.ndarray:
    """A connected graph by pivot scaling (Brandes and Pich), then by stress majorization."""
    count = graph.shape[0]
    degrees = np.bincount(np.concatenate(graph.nonzero()), minlength=count)
    if degrees.max() <= 2 and degrees.min() < 2:  # a line, which is folded to fill its room
        order = shortest_path(graph, directed=False, indices=int(degrees.argmin()))
        width = max(math.ceil(1.2 * math.sqrt(count)), 6)
        row, column = np.divmod(order, width)
        return np.column_stack([np.where(row % 2, width - 1 - column, column), row])
    rows, nearest = [], np.full(count, np.inf)
    for _ in range(min(count, _PIVOTS)):
        rows.append(shortest_path(graph, directed=False, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, rows[-1])
    squares = np.square(rows).T
    squares -= squares.mean(axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    first, second = graph.nonzero()
    points /= np.linalg.norm(points[first] - points[second], axis=1).mean()
    # Twins, which have the same neighbours, would otherwise stay on one spot.
    points += np.random.default_rng(0).normal(0, 1e-3, points.shape)
    if count <= _MOST_RELAXED:
        distances = shortest_path(graph, directed=False) + np.diag(np.full(count, np.inf))
        inverse = np.linalg.pinv(np.diag((distances**-2).sum(axis=1)) - distances**-2)
        for _ in range(100):
            apart = np.linalg.norm(points[:, None] - points, axis=2) + 1e-12
            pull = 1 / distances / apart
            points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points - points.min(axis=0)
