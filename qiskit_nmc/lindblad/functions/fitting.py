"""Fits a piecewise polynomial to a function of time, to about the rounding of its values.

A piece is accepted once its Chebyshev series has converged and agrees with every probe inside it.
Otherwise it is halved, and also cut at a jump or a kink if it holds one.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from qiskit_nmc.lindblad.functions.landmarks import EPSILON, distinct
from qiskit_nmc.lindblad.functions.reading import Reader
from qiskit_nmc.program import Matrix, Waveform
from qiskit_nmc.program.waveforms import horner

_TERMS, _NODES = 17, 24
_MOST_PIECES, _MOST_CALLS = 2**17, 2**22
_TOLERANCE = 50 * EPSILON
_NOISE = 1e-6
"""A misfit below this share of the values, which halving does not lessen, is their own noise."""

_ANGLES = np.pi * (np.arange(_NODES)[::-1] + 0.5) / _NODES
_PLACES = (1 + np.cos(_ANGLES)) / 2
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_NODES))) * np.r_[1, [2] * (_NODES - 1)] / _NODES


class Fitter:
    """Of one function, which `read` evaluates. The probes run from 0 to the end of the span."""

    def __init__(self, read: Callable[[Matrix], Matrix], reader: Reader, probes: Matrix) -> None:
        self._read, self._reader, self._probes, self._values = read, reader, probes, read(probes)
        self._end = probes[-1]
        again = read(probes[::1021])
        if len(changed := np.flatnonzero(~np.isclose(again, self._values[::1021], 1e-9, 0))):
            time = probes[::1021][changed[0]]
            raise ValueError(f"{reader.name} gives two different values at time {time:.9g}")
        self._mean = float(np.abs(self._values[1:]) @ np.diff(probes)) / self._end
        self._most_calls = reader.calls + _MOST_CALLS

    def fit(self, knots: Matrix) -> Waveform:
        """With pieces that end at these knots, at the least."""
        for _ in range(3):
            waveform, edges = self._fit(knots)
            if not len(edges):
                break
            # Now that the edges are known, the halving on the way to them is needless.
            knots = np.union1d(knots, edges)
        return waveform

    def _fit(self, knots: Matrix) -> tuple[Waveform, Matrix]:
        """The waveform, and the jumps and kinks that were found on the way."""
        starts, ends, earlier = knots[:-1], knots[1:], np.full(len(knots) - 1, np.inf)
        done: list[tuple[Matrix, Matrix, Matrix]] = []
        edges = [np.empty(0)]
        while len(starts):
            count = len(starts) + sum(len(each[0]) for each in done) - len(knots)
            if count > _MOST_PIECES or self._reader.calls > self._most_calls:
                raise ValueError(
                    f"{self._reader.name} varies too fast to follow near time {starts[0]:.9g}: "
                    f"{count} polynomials do not fit it. Remove a fast carrier by a rotating "
                    "frame, or give samples as a SciPy interpolant"
                )
            rows, misfits, good = self._try(starts, ends, earlier)
            done.append((starts[good], rows[good], (misfits * (ends - starts))[good]))
            starts, ends, earlier = starts[~good], ends[~good], misfits[~good]
            middles, found = (starts + ends) / 2, self._edges(starts, ends)
            edges.append(found[np.isfinite(found)])
            middles = np.where(np.abs(found - middles) < 0.45 * (ends - starts), found, middles)
            low, high = np.fmin(middles, found), np.fmax(middles, found)
            starts, ends = np.concatenate([starts, low, high]), np.concatenate([low, high, ends])
            kept = starts < ends
            starts, ends, earlier = starts[kept], ends[kept], np.tile(earlier, 3)[kept]
        starts, rows, errors = map(np.concatenate, zip(*done, strict=True))
        order, width = np.argsort(starts), np.flatnonzero(rows.any(axis=0)).max(initial=0) + 1
        rows = np.ascontiguousarray(rows[order, :width])
        knots, errors = np.append(starts[order], self._end), errors[order]
        # The time of a jump is known only to its rounding.
        errors[1:] += 2 * EPSILON * knots[1:-1] * np.abs(rows[1:, 0] - rows[:-1].sum(axis=1))
        waveform = Waveform(knots, rows, errors)
        return waveform, distinct(np.concatenate(edges))

    def _try(self, starts: Matrix, ends: Matrix, earlier: Matrix) -> tuple[Matrix, Matrix, Any]:
        """Each piece's polynomial, its largest misfit, and whether that is small enough."""
        lengths = ends - starts
        values = self._read(starts[:, None] + lengths[:, None] * _PLACES)
        sizes = np.maximum(np.abs(values).max(axis=1), self._mean)
        # The rounding of a time moves the value by its slope.
        slopes = np.median(np.abs(np.diff(values)) / np.diff(_PLACES), axis=1) / lengths
        allowed = _TOLERANCE * sizes + 8 * EPSILON * ends * slopes
        series = (values - values[:, :1]) @ _TO_SERIES
        series[:, 0] += values[:, 0]
        tails = np.abs(series[:, _TERMS:]).max(axis=1)
        is_noise = (tails < _NOISE * sizes) & (tails > earlier / 40)
        is_noise &= np.abs(series[:, -3:]).max(axis=1) > tails / 2
        is_noise &= lengths < self._end / 1024
        allowed = np.where(is_noise, np.maximum(allowed, 20 * tails), allowed)
        needed = np.abs(series[:, ::-1]) > allowed[:, None] / 16
        series[:, 1:] *= np.logical_or.accumulate(needed, axis=1)[:, -2::-1]
        rows = series[:, :_TERMS] @ _to_powers()
        misfits = np.abs(rows @ _PLACES ** np.arange(_TERMS)[:, None] - values).max(axis=1)
        negligible = np.maximum(allowed, EPSILON * self._mean * self._end / lengths)
        (hopeful,) = np.nonzero(misfits <= negligible)
        at_probes = self._misfits(starts[hopeful], ends[hopeful], rows[hopeful])
        at_ends = self._end_misfits(starts[hopeful], ends[hopeful], rows[hopeful])
        at_ends[at_ends <= 16 * negligible[hopeful]] = 0
        misfits[hopeful] = np.maximum(misfits[hopeful], np.maximum(at_probes, at_ends))
        return rows, misfits, (misfits <= negligible) | (lengths <= 64 * EPSILON * ends)

    def _end_misfits(self, starts: Matrix, ends: Matrix, rows: Matrix) -> Matrix:
        """Just inside the ends, where the tail of a narrow pulse next door is largest."""
        margins = np.minimum(40 * EPSILON * ends / (ends - starts), 0.5)
        places = np.stack([margins, 1 - margins])
        values = self._read(starts + places * (ends - starts))
        return np.abs(horner(rows, np.arange(len(rows)), places) - values).max(axis=0)

    def _misfits(self, starts: Matrix, ends: Matrix, rows: Matrix) -> Matrix:
        """At the probes, but for those that rounding may have put beyond a jump."""
        first = np.searchsorted(self._probes, starts * (1 + 32 * EPSILON), "right")
        counts = np.maximum(np.searchsorted(self._probes, ends * (1 - 32 * EPSILON)) - first, 0)
        pieces = np.repeat(np.arange(len(starts)), counts)
        offsets = np.cumsum(counts) - counts
        chosen = np.arange(len(pieces)) + (first - offsets)[pieces]
        places = (self._probes[chosen] - starts[pieces]) / (ends - starts)[pieces]
        distances = np.abs(horner(rows, pieces, places) - self._values[chosen])
        misfits = np.zeros(len(starts))
        misfits[counts > 0] = np.maximum.reduceat(distances, offsets[counts > 0])
        return misfits

    def _edges(self, starts: Matrix, ends: Matrix) -> Matrix:
        """In each piece a jump or a kink, or NaN.

        It zooms in fourfold on the largest fourth difference. That shrinks 256 times where the
        function is smooth, 4 times at a kink, and not at all at a jump.
        """
        margins = 64 * EPSILON * ends
        low, high = starts + margins / 2, ends - margins / 2
        found, last = np.full(len(starts), np.nan), np.zeros(len(starts))
        active = np.arange(len(starts))
        while len(active):
            times = np.linspace(low[active], high[active], 17, axis=1)
            values = self._read(times)
            bends = np.abs(np.diff(values, 4))
            rows, worst = np.arange(len(active)), bends.argmax(axis=1)
            low[active], high[active] = times[rows, worst], times[rows, worst + 4]
            widths, sizes = (high - low)[active], bends[rows, worst]
            has_faded = sizes <= 32 * EPSILON * np.abs(values).max(axis=1)
            has_ended = has_faded | (sizes < last[active] / 100)
            is_point = widths <= 4 * EPSILON * np.maximum(high[active], 1e-9 * ends[active])
            has_ended |= is_point
            sharp = active[is_point | has_ended & (widths < 1e-7 * (ends - starts)[active])]
            found[sharp], last[active] = (low + high)[sharp] / 2, sizes
            active = active[~has_ended]
        margins = np.maximum(margins, 1e-12 * (ends - starts))
        return np.where((found > starts + margins) & (found < ends - margins), found, np.nan)


@cache
def _to_powers() -> Matrix:
    """[k, power]: the Chebyshev polynomials of the interval from 0 to 1."""
    rows = np.zeros((_TERMS, _TERMS))
    rows[0, 0], rows[1, :2] = 1, (-1, 2)
    for k in range(2, _TERMS):
        rows[k] = 4 * np.roll(rows[k - 1], 1) - 2 * rows[k - 1] - rows[k - 2]
    return rows
