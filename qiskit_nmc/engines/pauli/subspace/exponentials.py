"""exp(tL) x for a sparse matrix L whose first row, the identity's, is zero.

Repeated squaring costs log(‖L‖t) dense products, and a Taylor series ‖L‖t sparse ones. Vectors are
the columns of an array, and a result has one such array for each time.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.string_sets import blocks_of, norm_of
from qiskit_nmc.program import Matrix, Waveform
from qiskit_nmc.program.problem import Indices
from qiskit_nmc.program.waveforms import shifted
from qiskit_nmc.runtime.control import Control

_EXTENDED_SIZE = 64
"""Up to here the squares are taken in extended precision, as each doubles the rounding error."""
_TAYLOR_REACH, _TAYLOR_TERMS = 4.0, 30
_SEED_REACH, _SEED_TERMS = 1 / 16, 11
_EPSILON = float(np.finfo(float).eps)


def product_seconds(size: int) -> float:
    each = costs.EXTENDED_PRODUCT_SECONDS if size <= _EXTENDED_SIZE else costs.DENSE_PRODUCT_SECONDS
    return costs.ARRAY_CALL_SECONDS + each * size**3


def squares(matrix: Matrix, control: Control) -> Iterator[Matrix]:
    """exp(2^k hL) - 1 for k = 0, 1, …, where h = `_SEED_REACH` / ‖L‖.

    Leaving out the 1 keeps the relative precision of slow rates.
    """
    step = matrix * (_SEED_REACH / matrix.dtype.type(norm_of(matrix)))
    change = step / _SEED_TERMS
    for order in range(_SEED_TERMS - 1, 0, -1):
        control.check()
        change = (step + step @ change) / order
    while True:
        yield change
        control.check()
        change = 2 * change + change @ change


def dense_block(matrix: sparse.csr_array, members: Indices) -> Matrix:
    dtype = np.longdouble if len(members) <= _EXTENDED_SIZE else np.float64
    return matrix[members][:, members].toarray().astype(dtype)


class Exponential:
    """The evolution under `matrices[0]` plus each other matrix times its waveform."""

    def __init__(self, matrices: list[sparse.csr_array], waveforms: Sequence[Waveform]) -> None:
        self._matrices, self._waveforms = matrices, waveforms
        self._norms = np.array([norm_of(matrix) for matrix in matrices])

    @cached_property
    def _blocks(self) -> list[Indices]:
        return blocks_of(sum(map(abs, self._matrices)))

    @cached_property
    def largest_block(self) -> int:
        return max(map(len, self._blocks), default=1)

    def seconds(self, end: float, control: Control) -> float:
        """Nominal, for a time up to `end`."""
        return sum(min(self._costs(b - a, rows)) for a, b, rows in self._pieces(end, control))

    def __call__(self, vectors: Matrix, times: Matrix, control: Control) -> tuple[Matrix, Matrix]:
        """The result by [time, string, vector], and its rounding error at each time.

        The times have one sign, and grow in size.
        """
        results = np.repeat(vectors[None], len(times), axis=0)
        errors, error, sizes = np.zeros(len(times)), 0.0, np.abs(times)
        for start, end, rows in self._pieces(times[-1], control):
            inside = (sizes > start) & (sizes <= end)
            delays = np.append(sizes[inside], end) - start
            by_series, by_squares = self._costs(end - start, rows)
            method = self._by_series if by_series < by_squares else self._by_squares
            found, added = method(rows, vectors, delays, control)
            results[inside], errors[inside] = found[:-1], error + added[:-1]
            vectors, error = found[-1], error + added[-1]
        return results, errors

    def _pieces(self, end: float, control: Control) -> Iterator[tuple[float, float, list[Matrix]]]:
        """Spans of time, on each of which each matrix's factor is one polynomial of 0 ≤ u ≤ 1."""
        knots = np.unique(np.concatenate([[0, abs(end)], *(w.knots for w in self._waveforms)]))
        for start, stop in pairwise(knots[knots <= abs(end)].tolist()):
            control.check()
            rows = [waveform.expansion(start, stop) for waveform in self._waveforms]
            yield start, stop, [np.array([math.copysign(1, end)]), *rows]

    def _reach(self, length: float, rows: list[Matrix]) -> float:
        places = np.linspace(0, 1, 9)
        peaks = [np.abs(places[:, None] ** np.arange(len(row)) @ row).max() for row in rows]
        return length * float(self._norms @ peaks)

    def _costs(self, length: float, rows: list[Matrix]) -> tuple[float, float]:
        reach = self._reach(length, rows)
        entries = sum(matrix.nnz for matrix in self._matrices)
        term = 3 * len(rows) * costs.ARRAY_CALL_SECONDS + entries * costs.SPARSE_ENTRY_SECONDS
        by_series = (reach / _TAYLOR_REACH + 1) * _TAYLOR_TERMS * term
        if any(len(row) > 1 for row in rows):
            return by_series, math.inf
        products = _SEED_TERMS + math.log2(reach / _SEED_REACH + 1)
        each = sum(product_seconds(len(b)) + 8 * costs.ARRAY_CALL_SECONDS for b in self._blocks)
        return by_series, products * each

    def _by_squares(
        self, rows: list[Matrix], vectors: Matrix, delays: Matrix, control: Control
    ) -> tuple[Matrix, Matrix]:
        total = sum(row[0] * matrix for row, matrix in zip(rows, self._matrices, strict=True))
        results, errors = np.repeat(vectors[None], len(delays), axis=0), np.zeros(len(delays))
        for members in self._blocks:
            if (block := dense_block(total, members)).any():
                results[:, members], own = _squared(block, vectors[members], delays, control)
                errors = np.maximum(errors, own)
        return results, errors

    def _by_series(
        self, rows: list[Matrix], vectors: Matrix, delays: Matrix, control: Control
    ) -> tuple[Matrix, Matrix]:
        length, degree = delays[-1], max(map(len, rows)) - 1
        # Shorter steps also keep the polynomials' coefficients small.
        steps = math.ceil(self._reach(length, rows) / _TAYLOR_REACH + degree / 8) or 1
        results, step = np.empty((len(delays), *vectors.shape)), length / steps
        numbers = np.minimum(delays // step, steps - 1)
        for number in range(steps):
            control.check()
            factors = [step * shifted(row, number / steps, 1 / steps) for row in rows]
            terms = self._taylor_terms(factors, vectors)
            places = delays[numbers == number, None] / step - number
            results[numbers == number] = np.tensordot(places ** np.arange(len(terms)), terms, 1)
            vectors = terms.sum(axis=0)
        return results, 16 * _EPSILON * (numbers + 1)

    def _taylor_terms(self, factors: list[Matrix], vectors: Matrix) -> Matrix:
        """(n + 1) x[n + 1] = Σ_k L_k Σ_j factors[k][j] x[n - j]."""
        terms = np.empty((4 * _TAYLOR_TERMS, *vectors.shape))
        terms[0], quiet, width = vectors, 0, max(map(len, factors))
        for n in range(len(terms) - 1):
            slope = 0
            for row, matrix in zip(factors, self._matrices, strict=True):
                recent = terms[max(n + 1 - len(row), 0) : n + 1]
                mixed = row[: n + 1][::-1] @ recent.reshape(len(recent), -1)
                slope += matrix @ mixed.reshape(vectors.shape)
            terms[n + 1] = slope / (n + 1)
            quiet = quiet + 1 if np.abs(terms[n + 1]).max() < _EPSILON else 0
            if quiet >= 3 and n >= width:
                break
        return terms[: n + 2]


def _squared(
    matrix: Matrix, vectors: Matrix, times: Matrix, control: Control
) -> tuple[Matrix, Matrix]:
    """Each time is a sum of powers of two, and a rest that is short enough for a series."""
    norm = matrix.dtype.type(norm_of(matrix))
    counts = times * norm / _SEED_REACH
    rests, counts = (counts % 1 * _SEED_REACH / norm)[:, None, None], counts // 1
    results = term = np.repeat(vectors[None].astype(matrix.dtype), len(times), axis=0)
    for order in range(1, _SEED_TERMS + 1):
        term = _times(matrix, term) * rests / order
        results = results + term
    reach = _SEED_REACH
    for change in squares(matrix, control):
        # Once only the identity's column is left, the state has settled.
        settled = np.abs(change[1:, 1:] + np.eye(len(change) - 1)).max() < 1e-15
        due = counts > 0 if settled else counts % 2 == 1
        results[due] += _times(change, results[due])
        counts, reach = counts // 2, 2 * reach
        if settled or not counts.any() or reach * np.finfo(matrix.dtype).eps > 1:
            break
    errors = 2 * np.finfo(matrix.dtype).eps * np.minimum(times * norm, reach)
    return np.nan_to_num(results).astype(float), errors.astype(float)


def _times(matrix: Matrix, stack: Matrix) -> Matrix:
    """`matrix @ stack`, as one product."""
    return np.tensordot(stack, matrix, (1, 1)).transpose(0, 2, 1)
