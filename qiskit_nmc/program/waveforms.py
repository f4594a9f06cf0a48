"""A real function of time as plain data: a piecewise polynomial, with the error of the fit."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from qiskit_nmc.program.paulis import Matrix


@dataclass(frozen=True, eq=False)
class Waveform:
    """On piece i it is Σ coefficients[i, k] u^k, where u runs from 0 at knots[i] to 1 at the next.

    The knots rise from 0 to the latest time that the program needs. It may jump at a knot, where
    it takes the later piece's value. A rate's waveform may dip below 0 by the error of the fit.
    """

    knots: Matrix
    coefficients: Matrix  # [piece, power]
    errors: Matrix  # by piece: ∫|f - waveform| dt, for the user's function f
    is_sampled: bool = False  # f is known only by samples, so `errors` may miss a pulse

    def __call__(self, times: ArrayLike) -> Matrix:
        pieces, places = self.locate(times)
        return horner(self.coefficients, pieces, places)

    def locate(self, times: ArrayLike) -> tuple[NDArray[np.intp], Matrix]:
        """The piece of each time, and its u."""
        times = np.asarray(times, dtype=float)
        pieces = np.searchsorted(self.knots[1:-1], times, side="right")
        return pieces, (times - self.knots[pieces]) / self.lengths[pieces]

    @cached_property
    def lengths(self) -> Matrix:
        return np.diff(self.knots)

    def expansion(self, start: float, end: float) -> Matrix:
        """Between two times of one piece, in powers of a u that runs from 0 to 1 between them."""
        piece, place = self.locate(start)
        row = np.asarray(polynomial.polytrim(self.coefficients[piece]), dtype=float)
        return shifted(row, float(place), float((end - start) / self.lengths[piece]))

    def integral(self, times: ArrayLike) -> Matrix:
        """From 0 to each time."""
        pieces, places = self.locate(times)
        terms, before = self._antiderivative
        return before[pieces] + places * horner(terms, pieces, places)

    def error(self, times: ArrayLike) -> Matrix:
        """∫|f - waveform| dt from 0 to each time, rounded up to a whole piece."""
        totals = np.concatenate([[0.0], np.cumsum(self.errors), [self.errors.sum()]])
        return totals[np.searchsorted(self.knots, np.asarray(times, dtype=float))]

    def range(self, start: float = 0.0, end: float = np.inf) -> tuple[float, float]:
        """The least and the greatest value between two times. A jump at either does not count."""
        end = min(end, self.knots[-1])
        times, values = self._turning_points
        inside = values[np.searchsorted(times, start, "right") : np.searchsorted(times, end)]
        ends = self([start, max(np.nextafter(end, 0), start)])
        return float(inside.min(initial=ends.min())), float(inside.max(initial=ends.max()))

    @cached_property
    def peak(self) -> float:
        """A cheap estimate of the greatest size, from nine points of each piece."""
        return float(np.abs(self.outline).max())

    @cached_property
    def mean_size(self) -> float:
        """A cheap estimate of the mean size, likewise."""
        return float(np.abs(self.outline).mean(axis=1) @ self.lengths / self.knots[-1])

    @cached_property
    def outline(self) -> Matrix:
        """The values at nine evenly spaced points of each piece, its ends included."""
        powers = np.linspace(0, 1, 9) ** np.arange(self.coefficients.shape[1])[:, None]
        return self.coefficients @ powers

    @cached_property
    def _antiderivative(self) -> tuple[Matrix, Matrix]:
        terms = self.coefficients * self.lengths[:, None]
        terms /= np.arange(1, terms.shape[1] + 1)
        return terms, np.concatenate([[0.0], np.cumsum(terms.sum(axis=1))])

    @cached_property
    def _turning_points(self) -> tuple[Matrix, Matrix]:
        """The times and the values of each piece's ends and of its extrema."""
        times, values = [], []
        for start, end, row in zip(self.knots, self.knots[1:], self.coefficients, strict=False):
            slope = polynomial.polytrim(polynomial.polyder(row), 1e-16 * np.abs(row).max())
            roots = polynomial.polyroots(slope).real
            places = np.concatenate([[0.0], np.sort(roots[(roots > 0) & (roots < 1)]), [1.0]])
            times.append(np.append(np.minimum(start + (end - start) * places[:-1], end), end))
            values.append(polynomial.polyval(places, row))
        return np.concatenate(times), np.concatenate(values)


def shifted(row: Matrix, offset: float, scale: float) -> Matrix:
    """The coefficients of p(offset + scale u)."""
    powers = np.arange(len(row))
    gaps = np.maximum(powers[:, None] - powers, 0)
    return row @ (_binomials(len(row)) * offset**gaps) * scale**powers


@cache
def _binomials(size: int) -> Matrix:
    return np.array([[math.comb(n, k) for k in range(size)] for n in range(size)], dtype=float)


def horner(coefficients: Matrix, rows: NDArray[np.intp], places: Matrix) -> Matrix:
    """The polynomial in row `rows[i]`, at `places[i]`."""
    values = np.zeros(np.shape(places))
    for column in coefficients.T[::-1]:
        values *= places
        values += column[rows]
    return values
