"""Splits a Hamiltonian's time-dependent terms into Hermitian operators with real coefficients.

For Hermitian B and C, f (B + iC) is (Re f) B - (Im f) C, plus i times (Im f) B + (Re f) C. That
last part must cancel between the terms, which is checked wherever the functions are read.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nmc.lindblad.functions.reading import Reader
from qiskit_nmc.lindblad.functions.sampling import RealPart, real_values
from qiskit_nmc.lindblad.terms import ComplexTerms, Function, PauliTerm, Terms, term_name
from qiskit_nmc.program import Matrix

_ROUNDING = 1e-9


class _Summand(NamedTuple):
    terms: ComplexTerms
    function: Function
    name: str


def hermitian_parts(
    driven: Sequence[tuple[ComplexTerms, Function]],
) -> Iterator[tuple[Terms, Function, str, RealPart]]:
    """Each operator, with a function, that function's name, and the part of it that multiplies."""
    summands = _summands(driven)
    users: dict[PauliTerm, list[int]] = defaultdict(list)
    for number, summand in enumerate(summands):
        for term in summand.terms:
            users[term].append(number)
    for number, (terms, function, name) in enumerate(summands):
        others = sorted({other for term in terms for other in users[term]} - {number})
        real = {term: weight.real for term, weight in terms.items() if weight.real}
        imaginary = {term: -weight.imag for term, weight in terms.items() if weight.imag}
        if not (imaginary or others):
            yield real, function, name, real_values
            continue
        adjoint = {term: weight.conjugate() for term, weight in terms.items()}
        if real and imaginary and [summands[other].terms for other in others] == [adjoint]:
            # In f A + g A†, the check leaves g no choice but f*. So f serves for both, and g is
            # read only to be checked.
            real, imaginary = (
                {term: 2 * weight for term, weight in each.items() if number < others[0]}
                for each in (real, imaginary)
            )
        group = [summands[each] for each in (number, *others)]
        if real or not imaginary:
            yield real, function, name, partial(_checked_part, np.real, group)
        if imaginary:
            yield imaginary, function, name, partial(_checked_part, np.imag, group)


def check_at_start(driven: Sequence[tuple[ComplexTerms, Function]]) -> None:
    """Raises `ValueError` if non-Hermitian operators do not cancel at time 0."""
    if not any(weight.imag for terms, _ in driven for weight in terms.values()):
        return
    summands, times, values = _summands(driven), np.zeros(1), []
    with suppress(ValueError):  # a function may not be ready until it is run
        values = [Reader(each.function, each.name)(times) for each in summands]
    if values:
        terms = [term for each in summands for term in each.terms]
        _check(summands, terms, times, np.array(values))


def _summands(driven: Sequence[tuple[ComplexTerms, Function]]) -> list[_Summand]:
    """One for each distinct function."""
    found: dict[int, _Summand] = {}
    for terms, function in driven:
        first = term_name(*next(iter(terms), ("", ())))
        name = f"the coefficient of the Hamiltonian term {first}{' + …' * (len(terms) > 1)}"
        sums = found.setdefault(id(function), _Summand({}, function, name)).terms
        sums.update({term: sums.get(term, 0) + value for term, value in terms.items()})
    return list(found.values())


def _checked_part(
    part: Function, group: list[_Summand], reader: Reader, times: Matrix, values: np.ndarray
) -> Matrix:
    """Of the first function in the group. The others share a Pauli string with it."""
    own, *others = group
    if values.imag.any() or any(weight.imag for weight in own.terms.values()):
        rows = [values, *(Reader(f, name, reader.check)(times) for _, f, name in others)]
        _check(group, list(own.terms), times, np.array(rows))
    return np.asarray(part(values))  # type: ignore[arg-type]


def _check(group: list[_Summand], terms: list[PauliTerm], times: Matrix, rows: np.ndarray) -> None:
    by_weights = {tuple(each.terms.get(term, 0) for each in group): term for term in terms}
    sizes = np.abs(rows).max(axis=1)
    for weights, term in by_weights.items():
        totals = np.array(weights) @ rows
        (bad,) = np.nonzero(np.abs(totals.imag) > _ROUNDING * np.abs(weights) @ sizes + 1e-300)
        if len(bad):
            first = bad[times[bad].argmin()]
            raise ValueError(
                f"the Hamiltonian is not Hermitian: its term {term_name(*term)} has the "
                f"coefficient {totals[first]:.6g} at time {times[first]:.9g}, which is not real"
            )
