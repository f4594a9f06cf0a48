"""Chooses the times at which a function is read, so that its fit misses no pulse.

A function that can be traced is read at its landmarks, which show a pulse of any width. Of any
other, only samples can be known. Its grid is refined until it is finer than every pulse found.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_nmc.lindblad.functions.fitting import Fitter
from qiskit_nmc.lindblad.functions.landmarks import EPSILON, Landmarks, distinct, find_landmarks
from qiskit_nmc.lindblad.functions.reading import Check, Reader, no_check
from qiskit_nmc.program import Matrix, Waveform

_GRID = 2**16
_FINEST_GRID = 2**22
_MANY_KNOTS = 2**10

_ADVICE = (
    "Its code cannot be traced to find its pulses. Write it with NumPy or `math` alone, give it "
    "as a SciPy interpolant, or make each pulse an evolution of its own"
)

RealPart = Callable[[Reader, Matrix, np.ndarray], Matrix]
"""From a function's values at some times to the real ones to fit. It refuses bad values."""


def real_values(reader: Reader, times: Matrix, values: np.ndarray) -> Matrix:
    if np.iscomplexobj(values):
        reader.refuse(times, values, np.abs(values.imag) > 1e-14 * np.abs(values), "not real")
    return values.real


def fit_waveform(
    function: Callable[[float], Any],
    end: float,
    name: str,
    *,
    is_rate: bool = False,
    real_part: RealPart = real_values,
    check: Check = no_check,
) -> Waveform:
    """The function from 0 to `end`. A `ValueError` for a bad value gives `name` and the time."""
    reader, largest, varies = Reader(function, name, check), 0.0, False

    def read(times: Matrix) -> Matrix:
        nonlocal largest, varies
        if not times.size:
            return times
        flat = times.ravel()
        given = reader(flat)
        varies = varies or bool(np.any(given != given[0]))
        values = real_part(reader, flat, given)
        if is_rate:
            largest = max(largest, np.abs(values).max())
            reader.refuse(flat, values, values < -50 * EPSILON * largest, "negative")
        return values.reshape(times.shape)

    read(np.zeros(1))  # the earliest bad value is the one to report
    marks = find_landmarks(function, end, check)
    times = distinct(np.concatenate([marks.times, marks.guesses]))
    around = np.minimum(np.outer(times, 1 + EPSILON * np.array([-120, -40, 40, 120])), end)
    between = (np.append(0, times) + np.append(times, end)) / 2
    opening = end * np.geomspace(1e-12, 1e-2, 2048)
    fixed, count = np.concatenate([[0, end], opening, around.ravel(), between]), _GRID
    knots = np.r_[0, _first_knots(marks, times, read(around), read(between)), end]
    while True:
        grid = (np.arange(count) + 0.382) * (end / count)  # no round numbers, where jumps lie
        fitter = Fitter(read, reader, np.sort(np.concatenate([grid, fixed]), kind="stable"))
        waveform = fitter.fit(knots)
        if not marks.is_opaque:
            break
        width, time = _narrowest_pulse(waveform, 4 * end / count, marks)
        if varies and width >= 2 * end / count:
            break
        if count == _FINEST_GRID or width < 2 * end / _FINEST_GRID:
            raise ValueError(
                f"{name} has a pulse only {width:.2g} long at time {time:.9g}, so others like it "
                f"may lie unseen between the times at which it can be read. {_ADVICE}"
                if varies
                else f"{name} has one value at all {count} times at which it was read, but may "
                f"have a pulse between them. {_ADVICE}. Give a constant as a number"
            )
        count = min(int(3 * end / width), _FINEST_GRID) if varies else min(8 * count, _FINEST_GRID)
    return replace(waveform, is_sampled=not marks.is_complete)


def _first_knots(marks: Landmarks, times: Matrix, around: Matrix, between: Matrix) -> Matrix:
    """The jumps and the interpolants' knots, by four values close around each of the times."""
    before, middle, after = np.abs(np.diff(around)).T
    jumps = times[middle > 8 * (before + after) + 1e-9 * np.abs(around).max(axis=1)]
    knots = marks.knots
    if len(knots) > _MANY_KNOTS:  # each piece costs the engines a step, even if nothing changes
        is_flat = (between[:-1] == between[1:]) & (around == between[1:, None]).all(axis=1)
        knots = np.setdiff1d(knots, times[is_flat])
    return distinct(np.concatenate([knots, jumps]))


def _narrowest_pulse(waveform: Waveform, shortest: float, marks: Landmarks) -> tuple[float, float]:
    """The width and the time of the narrowest pulse that the function's formula does not explain.

    A pulse is a run of short pieces over which the value goes away and comes back. Its width is
    its area over its height.
    """
    knots, lengths, values = waveform.knots, waveform.lengths, waveform.outline
    places = np.linspace(0, 1, values.shape[1])
    least_area = 1e-12 * waveform.mean_size * knots[-1]
    runs = np.flatnonzero(np.diff(np.r_[False, lengths < shortest, False])).reshape(-1, 2)
    narrowest = np.inf, 0.0
    for first, last in runs.tolist():
        sides = [*values[max(first - 1, 0) : first, -1], *values[last : last + 1, 0]] or [0.0]
        run = values[first:last]
        heights = np.abs(run - np.clip(run, min(sides), max(sides)))
        area = heights.mean(axis=1) @ lengths[first:last]
        if area > least_area:
            piece, place = np.unravel_index(heights.argmax(), heights.shape)
            time = knots[first + piece] + places[place] * lengths[first + piece]
            width = area / heights.max()
            nearby = np.diff(marks.times.searchsorted([time - 2 * width, time + 2 * width]))
            if nearby < 2:
                narrowest = min(narrowest, (float(width), float(time)))
    return narrowest
