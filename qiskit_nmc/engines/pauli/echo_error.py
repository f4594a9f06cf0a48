"""The value and the error of an echo, from the overlaps of truncated passes.

The two lists lack a part of their squared 2-norm. In a mirror circuit the missing strings are the
same on both sides, and would have added all of that to the overlap. In a scrambling one they would
have added nothing. The strings that the last pass gained show how far between the two they stand,
so a share of the missing norm is added by that correlation. It is at most 1 in size, and nothing
is divided by the norm kept, which may be tiny.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.error_model import MIRROR, ErrorModel, ErrorTerm
from qiskit_nmc.engines.pauli.truncation import History, rougher_passes
from qiskit_nmc.program import Matrix

WHOLE, FORWARD, BACKWARD = range(3)
"""The outcomes of a pass."""

_CREDIT = 0.7
"""The missing strings are longer than the last ones gained, and so mostly less correlated."""

_TINY = 1e-300


class EchoShape(NamedTuple):
    """What the error depends on, beside the passes. `Halves` explains the last three."""

    weights: Matrix  # of the observable
    identity: float  # the size of the identity's weight among them
    polarization: float
    depth: int
    coherence: int


class Sources(NamedTuple):
    """The sources of error, in units of the observable's squared 2-norm."""

    correction: float  # what extrapolation adds in full
    missing: float  # the squared norm that the lists lack
    blind: float  # the same, as far as the lists are too poor to show its correlation
    in_phase: float  # the missing norm, if what was dropped at different times adds up in phase
    drift: float  # how far the extrapolated value has moved
    scatter: float  # dropped strings that are large in the other list, with unrelated signs
    creep: float  # the same, from small turns that all go one way
    polarized: float  # dropped strings that resets or decay turn into the identity
    offset: float  # the same, where they meet the observable's own identity
    uncompared: float  # the root of the missing norm, while there are too few passes to compare


MODEL = ErrorModel(
    "pauli echo",
    {name: ErrorTerm((name,), least=MIRROR * (name == "blind")) for name in Sources._fields},
)


def assess(history: History, shape: EchoShape) -> tuple[float, float, float]:
    """The last pass's value, its `stds`, and a rigorous bound on its error."""
    last, norm2 = history[-1][1], float(shape.weights @ shape.weights)
    overlap, norm = float(last["value"][WHOLE]), math.sqrt(norm2)
    # No channel's adjoint raises the operator norm, and no unital channel raises the 2-norm.
    kept = math.sqrt(last["value"][BACKWARD])
    dropped = kept * last["dropped_sum"][FORWARD] + norm * last["dropped_sum"][BACKWARD]
    reach = norm * float(np.abs(shape.weights).sum()) if shape.polarization else norm2
    value, sources = extrapolate(history, shape)
    error = norm2 * float(sum(MODEL.parts(sources._asdict()).values()))
    error += norm * last["remainder"].sum()
    low, high = max(overlap - dropped, -reach), min(overlap + dropped, reach)
    value = min(max(value, low), high)
    bound = min(dropped + abs(value - overlap), reach + abs(value))
    return value, min(error, bound / 2), bound


def extrapolate(history: History, shape: EchoShape) -> tuple[float, Sources]:
    cutoff, last = history[-1]
    norm2 = float(shape.weights @ shape.weights)
    passes = [last, *rougher_passes(history)]
    # Before the first pass stands the empty list.
    overlaps = [float(each["value"][WHOLE]) for each in passes] + [0.0]
    missing = [_missing(each, norm2) for each in passes] + [norm2]
    corrections = [
        missing[i] * min(max(gain / max(missing[i + 1] - missing[i], _TINY), -1), 1)
        for i, gain in enumerate((-np.diff(overlaps)).tolist())
    ]
    values = np.add(overlaps[:-1], _CREDIT * np.array(corrections))
    shrunk = np.minimum((missing[0] + _TINY) / np.add(missing[:-1], _TINY), 1)
    in_phase = min(float(last["damped_norm2"].max()), norm2)
    amplitude = float(np.sqrt(last["damped_norm2"]).sum())
    # The terms of a sum, and most of all those of a projector, can decay to the identity in phase.
    spread = float(np.abs(shape.weights).sum()) / math.sqrt(norm2)
    sizes = (
        abs(corrections[0]),
        missing[0],
        missing[0] ** 2 / norm2,
        in_phase,
        float((np.abs(values - values[0]) * shrunk).max()),
        math.sqrt(norm2) * min(amplitude, cutoff * math.sqrt(shape.depth)),
        math.sqrt(norm2) * min(amplitude, cutoff * shape.coherence),
        shape.polarization * math.sqrt(spread * norm2 * last["near_norm2"][BACKWARD]),
        shape.polarization * shape.identity * spread * math.sqrt(in_phase),
        math.sqrt(norm2 * in_phase) * (len(passes) < 3),
    )
    return float(values[0]), Sources(*(size / norm2 for size in sizes))


def _missing(outcomes: np.ndarray, norm2: float) -> float:
    """The squared norm that truncation has cost the poorer list, beyond what noise would have."""
    sides = outcomes[FORWARD:]
    return float(np.minimum(sides["damped_norm2"], np.abs(norm2 - sides["value"])).max())
