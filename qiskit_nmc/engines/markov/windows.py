"""Cuts a driven flow into windows of time, within each of which every link fires at one rate.

That rate is the link's greatest in the window, and thinning discards the rest. With one window, a
strong and narrow pulse would set the cost of the whole evolution.
"""

import heapq
from collections import Counter
from typing import NamedTuple

import numpy as np

from qiskit_nmc.gauge.chain import Flow, Mixture
from qiskit_nmc.program import Matrix

_MOST_WINDOWS = 256
_MOST_LINKS = 2**17  # in all windows together
_TOLERATED_WASTE = 1.5


class Window(NamedTuple):
    """A span of time, with one particle's mean rates on the driven links."""

    start: float
    end: float
    births: float
    events: float


def column_rates(rates: Matrix, weights: Matrix) -> tuple[float, float, float]:
    """A link's rate of new particles, and the rates of its positive and its negative events."""
    rates = rates - np.diag(np.diag(rates))
    negative, positive = (np.maximum(sign * rates, 0).sum(axis=0) for sign in (-1, 1))
    masses = weights if len(rates) == len(weights) else np.kron(weights, weights)
    return 2 * negative @ masses, positive.max(), negative.max()


class _Profile(NamedTuple):
    """Of all the links that follow one mixture of the same matrices."""

    knots: Matrix
    births: Matrix  # [piece] the mean
    bounds: Matrix  # [piece, sign]


def _profile(mixture: Mixture, by_matrix: Matrix) -> _Profile:
    by_vertex = by_matrix.reshape(-1, mixture.weights.shape[1], 3)[mixture.cells]
    rates = mixture.weights.swapaxes(1, 2) @ by_vertex
    return _Profile(mixture.knots, rates[..., 0].mean(axis=1), rates[..., 1:].max(axis=1))


def cut_into_windows(flow: Flow, weights: Matrix, end: float) -> list[Window]:
    """From 0 to `end`. The window that wastes most events is halved, until none wastes many."""
    counts = Counter(id(link.matrices) for link in flow.driven)
    profiles = [
        _profile(mixture, counts[key] * np.array([column_rates(m, weights) for m in matrices]))
        for key, (_, matrices, mixture) in {id(link.matrices): link for link in flow.driven}.items()
    ]
    knots = np.unique(np.concatenate([profile.knots for profile in profiles]))

    def measured(start: float, end: float) -> tuple[float, Window]:
        births = events = needed = 0.0
        for own, by_piece, bounds in profiles:
            pieces = slice(np.searchsorted(own[1:-1], start, "right"), np.searchsorted(own, end))
            lengths = np.diff(own[pieces.start : pieces.stop + 1].clip(start, end))
            births += float(lengths @ by_piece[pieces])
            needed += lengths @ bounds[pieces].sum(axis=1)
            events += bounds[pieces].max(axis=0).sum()
        waste = events * (end - start) - _TOLERATED_WASTE * needed
        return -waste, Window(start, end, births / (end - start), events)

    most = min(_MOST_WINDOWS, _MOST_LINKS // (len(flow.links) + len(flow.driven)))
    heap = [measured(0.0, end)]
    while heap[0][0] < -1 and len(heap) < most:
        start, end, *_ = heapq.heappop(heap)[1]
        inside = knots[(start < knots) & (knots < end)]
        middle = float(inside[len(inside) // 2])
        heapq.heappush(heap, measured(start, middle))
        heapq.heappush(heap, measured(middle, end))
    return sorted(window for _, window in heap)
