"""The error of a truncated pass. docs/explanation/error-bars.md has its terms and coverage.

The constants were fitted on the families of benchmarks/calibration/training.py, to make the bar as
small as it can be while 99.8% of the runs lie within three of it, and then rounded up. The echo's
is raised further, for the Eagle circuit's plateau at 3π/16: its error is 1.4 times the dropped Σw².
"""

from collections.abc import Sequence

import numpy as np

from qiskit_nmc.program import Matrix

History = Sequence[tuple[float, np.ndarray]]
"""The cut-off and the outcomes of each pass so far. The cut-offs fall."""

COMPARISON_RATIO = 3.0
"""A pass is held against two others, whose cut-offs are about this much larger in turn."""

_SCATTER, _ECHO, _ALIGNED, _DRIFT, _UNSEEN = 0.19, 0.46, 0.36, 0.7, 0.35
_SHELTERED, _SHELTERED_STRINGS = 0.15, 20
_TINY = 1e-300


def truncation_errors(passes: History, weights: Matrix) -> Matrix:
    """The error of the last pass, at each time."""
    cutoff, last = passes[-1]
    sizes = np.abs(weights)
    norm, norm2 = sizes.sum(), sizes @ sizes
    damped = last["damped_norm2"] + _TINY

    # Dropped strings with unrelated signs. Those of a sum's many terms are less unrelated.
    scatter = np.sqrt(last["near_norm2"]) * (norm**2 / norm2) ** 0.2
    # Dropped strings that the circuit turns back into the observable, as an echo does.
    echo = damped * norm / norm2
    # In an echo they also shrink on the way back, and so meet less noise than a typical string.
    credited = np.maximum(1 - damped / (last["dropped_norm2"] + _TINY), 0)
    sheltered = credited * (last["dropped_norm2"] * norm / norm2 + _SHELTERED_STRINGS * cutoff)
    # Dropped strings that all end on the initial state, as those of a projector do.
    surviving_sum = last["dropped_sum"] * damped / (last["dropped_norm2"] + _TINY)
    aligned = np.minimum(surviving_sum, 2 * norm) * (last["aligned_norm2"] / damped) ** 2
    # Terms of the observable itself that are too small to be followed.
    unseen = np.minimum(sizes[sizes < 2 * cutoff].sum(), last["dropped_sum"])
    error = _SCATTER * scatter + _ECHO * echo + _ALIGNED * aligned + _UNSEEN * unseen
    error += _SHELTERED * sheltered

    rougher = rougher_passes(passes)
    # How far the value has moved, scaled down to what is still being dropped.
    drifts = [
        np.abs(other["value"] - last["value"])
        * np.sqrt(np.minimum(last["surviving_norm2"] / (other["surviving_norm2"] + _TINY), 1))
        for other in rougher
    ]
    error += (
        _DRIFT * np.max(drifts, axis=0) if len(drifts) == 2 else np.sqrt(last["surviving_norm2"])
    )
    return np.minimum(error, last["dropped_sum"] / 2) + last["remainder"]


def rougher_passes(passes: History) -> list[np.ndarray]:
    """The outcomes of up to two earlier passes to hold the last against, the finer one first."""
    found, latest = [], passes[-1][0]
    for cutoff, outcomes in reversed(passes):
        if cutoff >= 0.8 * COMPARISON_RATIO * latest:
            found.append(outcomes)
            latest = cutoff
    return found[:2]
