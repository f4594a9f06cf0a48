"""Where a circuit comes within reach: up to what depth, and with how much more noise.

Each trial is a whole estimate of an easier variant, at the claim's precision and budget.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qiskit_nmc.claims.findings import Frontier, Trial
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.lowering.inputs.snapshots import bind
from qiskit_nmc.lowering.pubs import unroll_circuit
from qiskit_nmc.lowering.walk import variants
from qiskit_nmc.lowering.walk.steps import Unrolled
from qiskit_nmc.primitives.cells import Cells
from qiskit_nmc.primitives.execution import Execution

_FIRST_FRACTION = 1 / 16
"""Of an evolution's time."""
_DEPTH_HALVINGS, _NOISE_HALVINGS = 3, 2
"""Of the gap between the last trial within reach and the first beyond it."""
_MOST_PROBABILITY, _NOISE_RANGE = 0.64, 1e4
_MOST_DECAY = 16.0
"""The strongest extra rate that is tried, times the evolutions' time."""


def find_frontier(execution: Execution, whole: Trial) -> Frontier:
    """`whole` is the outcome for the circuit as it is."""
    (pub,) = execution.pubs
    sweep = Cells.of(pub).sweep
    longest = bind(pub.circuit, sweep[np.abs(sweep).sum(axis=1).argmax()].tolist())
    unrolled = unroll_circuit(longest, execution.noise, warn=lambda _: None)
    evolves, depth = variants.evolves(unrolled), variants.depth(unrolled)

    def attempt(edit: Callable[[float, Unrolled], None], scale: float, setting: float) -> Trial:
        start, evs, stds = time.perf_counter(), [math.nan], [math.inf]
        with suppress(OverBudget, Unsupported, *[ValueError] * (not pub.precision)):
            trial = replace(execution, edit=partial(edit, setting / scale), checkpoint=None)
            data = trial.start().collect()[0][0].data
            evs, stds = data.evs, data.stds
        return outcome(setting, evs, stds, pub.precision, time.perf_counter() - start)

    depths, noises = [whole._replace(setting=depth)], [whole]
    if not whole.is_within_reach:
        if 0 < depth < math.inf:
            depths += _by_depth(partial(attempt, variants.shorten, depth), depth, evolves)
        strongest = _MOST_PROBABILITY
        if evolves:
            strongest = _MOST_DECAY / (depth if 0 < depth < math.inf else 1)
        noises += _by_noise(partial(attempt, variants.add_noise, 1), strongest)
    return Frontier(
        evolves,
        depth,
        max((each.setting for each in depths if each.is_within_reach), default=0),
        min((each.setting for each in noises if each.is_within_reach), default=math.inf),
        tuple(sorted(depths)),
        tuple(sorted(noises)),
    )


def outcome(setting: float, evs: Any, stds: Any, precision: float, seconds: float) -> Trial:
    error = float(np.max(stds))
    is_within_reach = error <= precision * (1 + 1e-9)
    return Trial(setting, is_within_reach, error, float(np.abs(evs).max()), seconds)


def _by_depth(attempt: Callable[[float], Trial], whole: float, evolves: bool) -> list[Trial]:
    """Upward by doubling, since a trial beyond reach takes all of the budget."""
    trials, low, high = [], 0.0, whole
    setting = _FIRST_FRACTION * whole if evolves else 1
    while setting < high:
        trials.append(attempt(setting))
        low, high = (setting, high) if trials[-1].is_within_reach else (low, setting)
        setting *= 2
    for _ in range(_DEPTH_HALVINGS):
        if (setting := (low + high) / 2 if evolves else (low + high) // 2) > low:
            trials.append(attempt(setting))
            low, high = (setting, high) if trials[-1].is_within_reach else (low, setting)
    return trials


def _by_noise(attempt: Callable[[float], Trial], strongest: float) -> list[Trial]:
    trials = [attempt(strongest)]
    while trials[-1].is_within_reach and trials[-1].setting > strongest / _NOISE_RANGE:
        trials.append(attempt(trials[-1].setting / 2))
    if len(trials) > 1 and not trials[-1].is_within_reach:
        low, high = trials[-1].setting, trials[-2].setting
        for _ in range(_NOISE_HALVINGS):
            trials.append(attempt(middle := float(f"{math.sqrt(low * high):.2g}")))
            low, high = (low, middle) if trials[-1].is_within_reach else (middle, high)
    return trials
