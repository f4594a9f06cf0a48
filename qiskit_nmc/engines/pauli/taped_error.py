"""The errors of a truncated gradient, and the passes that bring them down to a precision."""

import math
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc.engines.base.error_model import CAUTION, MIRROR, ErrorModel, ErrorTerm, cautious
from qiskit_nmc.engines.pauli.cutoffs import EXACT_CUTOFF
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.taped import TapedPass, TapedPasses
from qiskit_nmc.engines.pauli.truncation import COMPARISON_RATIO
from qiskit_nmc.errors import OverBudget
from qiskit_nmc.program import Matrix

MODEL = ErrorModel(
    "pauli gradient",
    {
        # The strings that a derivative lacks, if their signs are unrelated. A lone one counts in
        # full, and may be dropped by every pass alike.
        "scatter": ErrorTerm(("scatter",), least=MIRROR / CAUTION),
        # What is still dropped may be worth as much as what the last passes gained.
        "drift": ErrorTerm(("drift",)),
    },
)

_FIRST_CUTOFF = 9e-3  # of the largest weight
_ROUNDING = 1e-12  # of it too
_HOPELESS = 30
"""The passes end if their trend needs this many times the seconds that are allowed."""

_TINY = 1e-300


def is_exact(passes: list[TapedPass], largest_weight: float) -> bool:
    return bool(passes) and passes[-1].missed_norms2.max() <= (_ROUNDING * largest_weight) ** 2


def derivative_errors(passes: list[TapedPass], jacobian: csr_array) -> Matrix:
    """The cautious error bars of the last pass's derivatives by some parameters.

    There are at least three passes, and the Jacobian is by [column, parameter].
    """
    change = (passes[-1].values - passes[-2].values)[1:] @ jacobian
    return cautious(sum(MODEL.parts(features(passes, jacobian)).values(), 0 * change), abs(change))


def features(passes: list[TapedPass], jacobian: csr_array) -> dict[str, Matrix]:
    """For each parameter, in the units of the observable."""
    last, rougher = passes[-1], passes[-3:-1]
    squares = jacobian.power(2)

    def drifts(by: csr_array | None) -> Matrix:
        """How far each has moved, scaled down to what is still being missed."""
        found = []
        for other in rougher:
            moved, now, before = last.values - other.values, _missed(last), _missed(other)
            if by is not None:
                moved, now, before = moved[1:] @ by, now[1:] @ squares, before[1:] @ squares
            found.append(np.abs(moved) * np.sqrt(np.minimum(now / (before + _TINY), 1)))
        return np.max(found, axis=0)

    missed = np.sqrt(_missed(last)[1:] @ squares)
    # One derivative may stand still by chance, so the largest drift counts for all of them.
    pooled = drifts(None).max() / math.sqrt(_missed(last).max() + _TINY)
    return {"scatter": missed, "drift": pooled * missed + drifts(jacobian)}


def _missed(one: TapedPass) -> Matrix:
    """The tape takes branches not to interfere. Where they do, as at small angles, a derivative
    misses about as much as the value does."""
    return one.missed_norms2 + one.missed_norms2[0] * (one.missed_norms2 > 0)


def passes_at(
    source: TapedPasses, row: Matrix, cutoff: float, resources: Resources, seconds: float
) -> list[TapedPass]:
    """One at this cut-off, after two rougher ones unless it is exact. None if they do not fit these
    nominal seconds, or the resources."""
    least = EXACT_CUTOFF * source.largest_weight
    cutoffs = (
        [cutoff * COMPARISON_RATIO**power for power in (2, 1, 0)] if cutoff > least else [least]
    )
    with suppress(OverBudget):
        return [source.run(row, each, resources, seconds) for each in cutoffs]
    return []


def passes_to(
    source: TapedPasses,
    row: Matrix,
    jacobian: csr_array,
    precision: float,
    resources: Resources,
    seconds: float,
) -> list[TapedPass]:
    """Ever finer ones, until each derivative meets the precision or the nominal seconds end."""
    passes: list[TapedPass] = []
    cutoff, before = _FIRST_CUTOFF * source.largest_weight, math.inf
    with suppress(OverBudget):
        while not is_exact(passes, source.largest_weight):
            passes.append(source.run(row, cutoff, resources, seconds))
            seconds -= passes[-1].seconds
            cutoff /= COMPARISON_RATIO
            if len(passes) < 3:
                continue
            error = derivative_errors(passes, jacobian).max(initial=0)
            if error <= precision or cutoff < EXACT_CUTOFF * source.largest_weight:
                break
            growth = passes[-1].seconds / passes[-2].seconds
            steps = math.log(error / precision) / math.log(min(max(before / error, 1.5), 10))
            needed = passes[-1].seconds * max(growth, 1) ** min(steps, 50)
            if passes[-1].seconds * growth > seconds or needed > _HOPELESS * seconds:
                break
            before = error
    return passes
