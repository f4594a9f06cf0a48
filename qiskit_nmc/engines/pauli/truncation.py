"""The error bar of a truncated pass. docs/explanation/error-bars.md has the idea.

It holds for typical circuits. Dropped strings that add in phase are left to the planner, which
measures them.
"""

from collections.abc import Sequence

import numpy as np

from qiskit_nmc.engines.base.error_model import MIRROR, ErrorModel, ErrorTerm, Features, cautious
from qiskit_nmc.program import Matrix

History = Sequence[tuple[float, np.ndarray]]
"""The cut-off and the outcomes of each pass so far. The cut-offs fall."""

COMPARISON_RATIO = 3.0
"""A pass is compared with two others, whose cut-offs are about this much larger in turn."""

MODEL = ErrorModel(
    "pauli",
    {
        # Dropped strings with unrelated signs add in quadrature.
        "scatter": ErrorTerm(("scatter",)),
        # A mirror circuit turns a dropped string back into the observable, which then lacks its w².
        "return": ErrorTerm(("return",), least=MIRROR),
        # Relaxation turns each Z of a long string into I, and in a polarised state those branches
        # all have one sign. So may the observable's own smallest terms.
        "one sign": ErrorTerm(("one sign",), least=MIRROR),
        # What is still dropped may be worth as much as what the last passes gained.
        "drift": ErrorTerm(("drift",)),
    },
)

_TINY = 1e-300


def truncation_errors(passes: History, weights: Matrix) -> Matrix:
    """The cautious error bar of the last pass, at each time."""
    last = passes[-1][1]
    fitted = np.abs(weights).sum() * sum(MODEL.parts(features(passes, weights)).values())
    if not is_compared(passes):  # with no drift to go by, each dropped string may read ±1
        fitted = np.maximum(fitted, np.sqrt(last["damped_norm2"]))
    error = cautious(fitted, recent_change([outcomes["value"] for _, outcomes in passes]))
    return np.minimum(error, last["dropped_sum"] / 2) + last["remainder"]


def recent_change(values: Sequence[Matrix | float]) -> Matrix:
    """The larger of the last two changes from pass to pass, as one may be small by chance."""
    return np.abs(np.diff(np.array(values[-3:]), axis=0)).max(axis=0, initial=0)


def features(passes: History, weights: Matrix) -> Features:
    cutoff, last = passes[-1]
    sizes = np.abs(weights)
    norm, damped = sizes.sum(), last["damped_norm2"]
    drift = np.zeros_like(damped)
    for other in rougher_passes(passes):
        shrunk = np.minimum(damped / (other["damped_norm2"] + _TINY), 1)
        drift = np.maximum(drift, np.abs(other["value"] - last["value"]) * np.sqrt(shrunk))
    # No rougher pass has followed these terms, so the drift says nothing of them.
    smallest = np.minimum(sizes[sizes < COMPARISON_RATIO * cutoff].sum(), last["dropped_sum"])
    return {
        "scatter": np.sqrt(last["near_norm2"]) / norm,
        # A string that returns stops growing halfway, and so meets about the root of the damping.
        "return": np.sqrt(damped * last["dropped_norm2"]) / (sizes @ sizes),
        "one sign": np.minimum((last["erased_sum"] + smallest) / norm, 2),
        "drift": drift / norm,
    }


def is_compared(passes: History) -> bool:
    """Whether the last pass has both of its rougher ones."""
    return len(rougher_passes(passes)) == 2


def rougher_passes(passes: History) -> list[np.ndarray]:
    """The outcomes of up to two earlier passes to compare the last with, the finer one first."""
    found, latest = [], passes[-1][0]
    for cutoff, outcomes in reversed(passes):
        if cutoff >= 0.8 * COMPARISON_RATIO * latest:
            found.append(outcomes)
            latest = cutoff
    return found[:2]
