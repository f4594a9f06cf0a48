"""Fits a piecewise polynomial to a user's function of time, to about the rounding of its values.

The function is first read at many probe times, so that a narrow pulse is seen. A piece is accepted
once its Chebyshev series has converged and agrees with every probe inside it. Otherwise it is
halved, and also cut at a jump or a kink if it holds one.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from qiskit_nmc.program import Matrix, Waveform
from qiskit_nmc.program.waveforms import horner

PROBES = 2**16
"""Evenly spread over the evolution."""

_TERMS, _NODES = 17, 24
_MOST_PIECES, _MOST_CALLS = 2**17, 2**22
_MOST_LANDMARKS = 256
_EPSILON = float(np.finfo(float).eps)
_TOLERANCE = 50 * _EPSILON
_NOISE = 1e-6
"""A misfit below this share of the values, which halving does not lessen, is their own noise."""

_ANGLES = np.pi * (np.arange(_NODES)[::-1] + 0.5) / _NODES
_PLACES = (1 + np.cos(_ANGLES)) / 2
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_NODES))) * np.r_[1, [2] * (_NODES - 1)] / _NODES


def fit_waveform(
    function: Callable[[float], Any], end: float, name: str, *, is_rate: bool = False
) -> Waveform:
    """The function from 0 to `end`. A `ValueError` for a bad value gives `name` and the time."""
    knots, landmarks = _knots(function, end), _landmarks(function, end)
    offsets = np.outer([-1, 1], 0.25 ** np.arange(3, 23)).ravel()
    probes = np.concatenate(
        [
            [0, end],
            (np.arange(PROBES) + 0.382) * (end / PROBES),  # no round numbers, where jumps lie
            end * np.geomspace(1e-12, 1e-2, 2048),
            np.outer(landmarks, 1 + offsets).ravel(),
        ]
    )
    fitter = _Fitter(Reader(function, name, is_rate), np.sort(probes[probes <= end]))
    for _ in range(3):
        waveform, edges = fitter.fit(knots)
        if not len(edges):
            break
        # Now that the edges are known, the halving on the way to them is needless.
        knots = np.union1d(knots, edges)
    return waveform


class Reader:
    """Calls a function of time, on whole arrays if it takes them, and checks its values."""

    def __init__(self, function: Callable[[Any], Any], name: str, is_rate: bool) -> None:
        self._function, self.name, self._is_rate = function, name, is_rate
        self._takes_arrays = True
        self._largest = 0.0
        self.calls = 0  # for one time each

    def __call__(self, times: Matrix) -> Matrix:
        flat = times.ravel()
        with np.errstate(all="ignore"):
            values = self._at_once(flat) if self._takes_arrays else None
            if values is None:
                self._takes_arrays, values = False, self._one_by_one(flat)
        self._refuse(flat, values, ~np.isfinite(values), "not finite")
        self._refuse(flat, values, values.imag != 0, "not real")
        values = values.real.astype(float)
        self._largest = max(self._largest, np.abs(values).max(initial=0))
        if self._is_rate:
            self._refuse(flat, values, values < -_TOLERANCE * self._largest, "negative")
        return values.reshape(times.shape)

    def _at_once(self, times: Matrix) -> np.ndarray | None:
        try:
            values = np.asarray(self._function(times.copy()))
        except Exception:
            return None
        if values.shape != times.shape or values.dtype.kind not in "biufc":
            return None
        some = slice(len(times) // 7, None, len(times) // 3 + 1)
        agree = np.allclose(values[some], self._one_by_one(times[some]), rtol=1e-12, atol=0)
        return values if agree else None

    def _one_by_one(self, times: Matrix) -> np.ndarray:
        values, function = [], self._function
        self.calls += len(times)
        for time in times.tolist():
            try:
                value = function(time)
            except Exception as error:
                raise ValueError(f"{self.name} raises {error!r} at time {time:.9g}") from error
            if not isinstance(value, float | int):
                try:
                    value = complex(np.asarray(value).item() + 0)
                except (TypeError, ValueError):
                    message = f"{self.name} is {value!r} at time {time:.9g}, which is no number"
                    raise ValueError(message) from None
            values.append(value)
        return np.array(values)

    def _refuse(self, times: Matrix, values: np.ndarray, bad: np.ndarray, fault: str) -> None:
        if bad.any():
            first = np.flatnonzero(bad)[times[bad].argmin()]
            raise ValueError(
                f"{self.name} is {values[first]:.6g} at time {times[first]:.9g}, which is {fault}"
            )


class _Fitter:
    def __init__(self, read: Reader, probes: Matrix) -> None:
        self._read, self._probes, self._values = read, probes, read(probes)
        self._end = probes[-1]
        again = read(probes[::1021])
        if len(changed := np.flatnonzero(~np.isclose(again, self._values[::1021], 1e-9, 0))):
            time = probes[::1021][changed[0]]
            raise ValueError(f"{read.name} gives two different values at time {time:.9g}")
        self._mean = float(np.abs(self._values[1:]) @ np.diff(probes)) / self._end

    def fit(self, knots: Matrix) -> tuple[Waveform, Matrix]:
        """The waveform, and the jumps and kinks that were found on the way."""
        starts, ends, earlier = knots[:-1], knots[1:], np.full(len(knots) - 1, np.inf)
        done: list[tuple[Matrix, Matrix, Matrix]] = []
        edges = [np.empty(0)]
        while len(starts):
            count = len(starts) + sum(len(each[0]) for each in done) - len(knots)
            if count > _MOST_PIECES or self._read.calls > _MOST_CALLS:
                raise ValueError(
                    f"{self._read.name} varies too fast to follow near time {starts[0]:.9g}: "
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
        errors[1:] += 2 * _EPSILON * knots[1:-1] * np.abs(rows[1:, 0] - rows[:-1].sum(axis=1))
        waveform = Waveform(knots, rows, errors)
        return waveform, _distinct(np.concatenate(edges))

    def _try(self, starts: Matrix, ends: Matrix, earlier: Matrix) -> tuple[Matrix, Matrix, Any]:
        """Each piece's polynomial, its largest misfit, and whether that is small enough."""
        lengths = ends - starts
        values = self._read(starts[:, None] + lengths[:, None] * _PLACES)
        sizes = np.maximum(np.abs(values).max(axis=1), self._mean)
        # The rounding of a time moves the value by its slope.
        slopes = np.median(np.abs(np.diff(values)) / np.diff(_PLACES), axis=1) / lengths
        allowed = _TOLERANCE * sizes + 8 * _EPSILON * ends * slopes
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
        negligible = np.maximum(allowed, _EPSILON * self._mean * self._end / lengths)
        (hopeful,) = np.nonzero(misfits <= negligible)
        at_probes = self._misfits(starts[hopeful], ends[hopeful], rows[hopeful])
        misfits[hopeful] = np.maximum(misfits[hopeful], at_probes)
        return rows, misfits, (misfits <= negligible) | (lengths <= 64 * _EPSILON * ends)

    def _misfits(self, starts: Matrix, ends: Matrix, rows: Matrix) -> Matrix:
        """At the probes, but for those that rounding may have put beyond a jump."""
        first = np.searchsorted(self._probes, starts * (1 + 32 * _EPSILON), "right")
        counts = np.maximum(np.searchsorted(self._probes, ends * (1 - 32 * _EPSILON)) - first, 0)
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
        margins = 64 * _EPSILON * ends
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
            has_faded = sizes <= 32 * _EPSILON * np.abs(values).max(axis=1)
            has_ended = has_faded | (sizes < last[active] / 100)
            is_point = widths <= 4 * _EPSILON * np.maximum(high[active], 1e-9 * ends[active])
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


def _distinct(times: Matrix) -> Matrix:
    times = np.sort(times)
    return times[np.diff(times, prepend=0.0) > 8 * _EPSILON * times]


def _knots(function: Any, end: float) -> Matrix:
    """0, the end, and the breakpoints between them if the function is a SciPy interpolant."""
    found = np.empty(0)
    if type(function).__module__.startswith("scipy.interpolate"):
        found = getattr(function, "x", getattr(function, "t", found))
        found = np.ravel(function.get_knots() if hasattr(function, "get_knots") else found)
    inside = found[(found > 0) & (found < end * (1 - 8 * _EPSILON))]
    return np.concatenate([[0.0], _distinct(inside.astype(float)), [end]])


def _landmarks(function: Any, end: float) -> Matrix:
    """The times that the function's code or data name: where a very narrow pulse is likely."""
    numbers = dict.fromkeys(number for number in _numbers(function, 4) if 0 < number <= end)
    return np.array([*numbers][:_MOST_LANDMARKS], dtype=float)


def _numbers(value: Any, depth: int) -> Iterator[float]:
    if isinstance(value, Real):
        yield value  # type: ignore[misc]
    elif depth:
        for part in _parts(value)[:_MOST_LANDMARKS]:
            yield from _numbers(part, depth - 1)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.flat[:_MOST_LANDMARKS].tolist()
    if isinstance(value, list | tuple | dict):
        return list(value.values() if isinstance(value, dict) else value[:_MOST_LANDMARKS])
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        code, known = value.__code__, value.__globals__
        parts = [*code.co_consts, *(value.__defaults__ or ()), value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(cell.cell_contents)
        return parts + [known[name] for name in code.co_names if name in known]
    is_data = not (inspect.ismodule(value) or inspect.isclass(value))
    return list(getattr(value, "__dict__", {}).values()) if is_data else []
