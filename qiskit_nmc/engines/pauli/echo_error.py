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

from qiskit_nmc.engines.base.error_model import MIRROR, ErrorModel, ErrorTerm, Features, cautious
from qiskit_nmc.engines.pauli.truncation import History, recent_change, rougher_passes
from qiskit_nmc.program import Matrix

WHOLE, FORWARD, BACKWARD = range(3)
"""The outcomes of a pass."""

_CREDIT = 0.7
"""The missing strings are longer than the last ones gained, and so mostly less correlated."""

_TINY = 1e-300


class EchoShape(NamedTuple):
    """What the error depends on, beside the passes. `Halves` explains the last two."""

    weights: Matrix  # of the observable
    identity: float  # the size of the identity's weight among them
    polarization: float
    coherence: int


MODEL = ErrorModel(
    "pauli echo",
    {
        # The squared norm that the lists lack, all of which counts in a mirror circuit.
        "missing": ErrorTerm(("missing",), least=MIRROR),
        # Branches of small turns that all go one way, and are large in the other list. Only one
        # family shows them, so the fit would lose the term whenever it left that family out.
        "creep": ErrorTerm(("creep",), least=0.2),
        # Dropped strings that resets or decay turn into the identity.
        "polarized": ErrorTerm(("polarized",)),
        # The same, where they meet the observable's own identity.
        "offset": ErrorTerm(("offset",)),
    },
)


def assess(history: History, shape: EchoShape) -> tuple[float, float, float]:
    """The last pass's value, its cautious error bar, and a rigorous bound on its error."""
    last, norm2 = history[-1][1], float(shape.weights @ shape.weights)
    overlap, norm = float(last["value"][WHOLE]), math.sqrt(norm2)
    # No channel's adjoint raises the operator norm, and no unital channel raises the 2-norm.
    kept = math.sqrt(last["value"][BACKWARD])
    dropped = kept * last["dropped_sum"][FORWARD] + norm * last["dropped_sum"][BACKWARD]
    reach = norm * float(np.abs(shape.weights).sum()) if shape.polarization else norm2
    values = [extrapolated(history[: count + 1], norm2) for count in range(len(history))]
    value = values[-1]
    fitted = norm2 * sum(MODEL.parts(features(history, shape)).values())
    error = float(cautious(np.asarray(fitted), recent_change(values)))
    error += norm * last["remainder"].sum()
    low, high = max(overlap - dropped, -reach), min(overlap + dropped, reach)
    value = min(max(value, low), high)
    bound = min(dropped + abs(value - overlap), reach + abs(value))
    return value, min(error, bound / 2), bound


def extrapolated(history: History, norm2: float) -> float:
    """The last overlap, plus a share of the missing norm. Before any pass the lists are empty."""
    last, *rougher = history[-1][1], *rougher_passes(history)
    overlap, missing = float(last["value"][WHOLE]), _missing(last, norm2)
    gain = overlap - (float(rougher[0]["value"][WHOLE]) if rougher else 0.0)
    found = (_missing(rougher[0], norm2) if rougher else norm2) - missing
    return overlap + _CREDIT * missing * min(max(gain / max(found, _TINY), -1), 1)


def features(history: History, shape: EchoShape) -> Features:
    """In units of the observable's squared 2-norm."""
    cutoff, last = history[-1]
    norm2 = float(shape.weights @ shape.weights)
    norm, dropped = math.sqrt(norm2), np.sqrt(last["damped_norm2"])
    # The terms of a sum, and most of all those of a projector, can decay to the identity in phase.
    spread = float(np.abs(shape.weights).sum()) / norm
    return {
        "missing": _missing(last, norm2) / norm2,
        "creep": min(float(dropped.sum()), cutoff * shape.coherence) / norm,
        "polarized": shape.polarization * math.sqrt(spread * last["near_norm2"][BACKWARD]) / norm,
        "offset": shape.polarization * shape.identity * spread * min(dropped.max(), norm) / norm2,
    }


def _missing(outcomes: np.ndarray, norm2: float) -> float:
    """The squared norm that truncation has cost the poorer list, beyond what noise would have."""
    sides = outcomes[FORWARD:]
    return float(np.minimum(sides["damped_norm2"], np.abs(norm2 - sides["value"])).max())
