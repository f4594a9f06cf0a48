"""The error of a truncated pass. docs/explanation/error-bars.md has the idea."""

from collections.abc import Sequence

import numpy as np

from qiskit_nmc.engines.base.error_model import (
    AMOUNT,
    MIRROR,
    SCALE,
    SWITCH,
    ErrorModel,
    ErrorTerm,
    Features,
)
from qiskit_nmc.engines.pauli.depth import Depths
from qiskit_nmc.program import Matrix

History = Sequence[tuple[float, np.ndarray]]
"""The cut-off and the outcomes of each pass so far. The cut-offs fall."""

COMPARISON_RATIO = 3.0
"""A pass is held against two others, whose cut-offs are about this much larger in turn."""

MODEL = ErrorModel(
    "pauli",
    {
        # Dropped strings with unrelated signs. Those of a sum's many terms are less unrelated.
        "scatter": ErrorTerm(("near",), {"terms": SCALE}),
        # Dropped strings that the circuit turns back into the observable, as an echo does.
        "echo": ErrorTerm(("damped",), {"terms": SCALE}, MIRROR),
        # Such strings get shorter again, so noise damps them less than the sample predicts.
        "undamped echo": ErrorTerm(("damping", "dropped")),
        "undamped echo at the cut-off": ErrorTerm(("damping", "cutoff")),
        # Dropped strings that all end on the initial state, as those of a projector do.
        "aligned": ErrorTerm(("aligned",)),
        # Relaxation turns each Z of a long string into I. On a polarised state those branches all
        # have one sign, and they stay below the cut-off through many passes, which show no trend.
        "relaxed": ErrorTerm(("erased",), least=MIRROR),
        # So do those of weak rotations, where a long string gathers one phase from many qubits.
        "in phase": ErrorTerm(("in_phase",), least=MIRROR),
        # Terms of the observable itself that are too small to be followed.
        "unseen": ErrorTerm(("unseen",)),
        # What is still dropped may be worth as much as what the last passes gained.
        "trend": ErrorTerm(("trend",)),
        "drift": ErrorTerm(("drift",)),
        # Where the value has once leapt, a whole order of strings added in phase. So may the next.
        "leap": ErrorTerm(("surviving",), {"leap": AMOUNT}),
        "uncompared": ErrorTerm(("surviving", "uncompared"), {"first": SWITCH, "terms": SCALE}),
        # A very deep circuit can add small losses in phase, as a Grover search does.
        "amplified": ErrorTerm(("root",), {"depth": SCALE, "branching": SCALE}),
    },
)

_LEAST_GAIN = 0.3
"""Of what is still dropped. A smaller gain between two passes shows no trend."""
_BY_CHANCE = 2.5
"""Standard deviations. Dropped branches whose signed sum is less show no common phase."""
_LARGEST_LEAP = 3.0
"""In units of the 2-norm that a pass had dropped."""
_TYPICAL_DEPTH = 30
_TINY = 1e-300


def truncation_errors(passes: History, weights: Matrix, depths: Depths) -> Matrix:
    """The error of the last pass, at each time."""
    last = passes[-1][1]
    error = np.abs(weights).sum() * sum(MODEL.parts(features(passes, weights, depths)).values())
    return np.minimum(error, last["dropped_sum"] / 2) + last["remainder"]


def features(passes: History, weights: Matrix, depths: Depths) -> Features:
    cutoff, last = passes[-1]
    sizes, rougher = np.abs(weights), rougher_passes(passes)
    norm, norm2 = sizes.sum(), sizes @ sizes
    damped, dropped = last["damped_norm2"] + _TINY, last["dropped_norm2"] + _TINY
    surviving_sum = np.minimum(last["dropped_sum"] * damped / dropped / norm, 2)
    beyond_chance = last["signed_sum"] ** 2 - _BY_CHANCE**2 * last["signed_variance"]
    trend = drift = np.zeros_like(damped)
    for other in rougher:
        change = np.abs(other["value"] - last["value"]) / norm
        gain = np.maximum(other["damped_norm2"] - damped, _LEAST_GAIN * damped)
        shrunk = np.minimum(last["surviving_norm2"] / (other["surviving_norm2"] + _TINY), 1)
        trend = np.maximum(trend, change * damped / gain)
        drift = np.maximum(drift, change * np.sqrt(shrunk))
    leaps = [
        np.abs(other["value"] - last["value"]) / np.sqrt(other["surviving_norm2"] + _TINY)
        for _, other in passes
    ]
    return {
        "near": np.sqrt(last["near_norm2"]) / norm,
        "root": np.sqrt(damped) / norm,
        "surviving": np.sqrt(last["surviving_norm2"]) / norm,
        "damped": damped / norm2,
        "dropped": dropped / norm2,
        "damping": np.maximum(1 - damped / dropped, 0),
        "cutoff": np.minimum(cutoff, last["dropped_sum"]) / norm,
        "aligned": surviving_sum * (last["aligned_norm2"] / damped) ** 2,
        "erased": np.minimum(last["erased_sum"] / norm, 2),
        "in_phase": np.minimum(np.sqrt(np.maximum(beyond_chance, 0)) / norm, 2),
        "unseen": np.minimum(sizes[sizes < 2 * cutoff].sum(), last["dropped_sum"]) / norm,
        "trend": trend,
        "drift": drift,
        "leap": np.minimum(np.max(leaps, axis=0), _LARGEST_LEAP),
        "uncompared": float(len(rougher) < 2),
        "first": 2.0 - bool(rougher),
        "terms": norm**2 / norm2,
        "depth": (1 + depths.gates) / _TYPICAL_DEPTH,
        "branching": (1 + depths.branching) / _TYPICAL_DEPTH,
    }


def rougher_passes(passes: History) -> list[np.ndarray]:
    """The outcomes of up to two earlier passes to hold the last against, the finer one first."""
    found, latest = [], passes[-1][0]
    for cutoff, outcomes in reversed(passes):
        if cutoff >= 0.8 * COMPARISON_RATIO * latest:
            found.append(outcomes)
            latest = cutoff
    return found[:2]
