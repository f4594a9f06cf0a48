"""Spreads one round of passes over the threads and over the time that is left.

Threads that each take their own passes never wait for each other, so that is the better way, for
as long as the passes fit the memory together and none is left running alone.
"""

from collections.abc import Callable

import numpy as np

from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.pauli.refinement import Refinement
from qiskit_nmc.runtime.threads import thread_map

_SMALL_SECONDS = 0.05
"""A pass below this gains little from a second thread."""

_SMALL_BYTES = 2**26
_MEMORY_MARGIN = 4


def run_round(
    refinements: list[Refinement],
    allowance: float,
    resources: Resources,
    finished: Callable[[Refinement], None],
) -> None:
    """Takes each refinement one step on, and then passes it to `finished`, on this thread."""
    control = resources.control
    seconds = {each: min(each.most_seconds(allowance), 1e9) for each in refinements}
    total = sum(seconds.values()) or 1.0
    workers = min(resources.threads, len(seconds), resources.max_memory // _SMALL_BYTES)
    if workers > 1:
        alone = resources.shared_by(workers)
        together = [
            each
            for each, cost in sorted(seconds.items(), key=lambda pair: -pair[1])
            if cost < _SMALL_SECONDS
            or (2 * workers * cost <= total and _bytes_needed(each, cost) < alone.max_memory)
        ]
        if len(together) > 1:
            pace, done = control.seconds_left * workers / total, 0.0

            def advance(each: Refinement) -> Refinement:
                each.advance(alone, min(pace * seconds[each], control.seconds_left), allowance)
                return each

            with thread_map(workers) as side_by_side:
                for each in side_by_side(advance, together):
                    finished(each)
                    done += seconds[each]
                    resources.progress[0] = done / total
            for each in together:
                del seconds[each]
    left = np.cumsum(list(seconds.values())[::-1])[::-1]
    own = resources if len(refinements) == 1 else resources.shared_by(1)
    for (each, cost), rest in zip(seconds.items(), left, strict=True):
        resources.progress[0] = 1 - rest / total
        each.advance(own, control.seconds_left * (cost / rest), allowance)
        finished(each)


def _bytes_needed(refinement: Refinement, seconds: float) -> float:
    """A generous guess for a step of this cost. A dense or an exact pass may need any amount."""
    passes = refinement.schedule.passes
    if not passes or refinement.wants_exact or seconds == refinement.dense_seconds:
        return np.inf
    last = passes[-1]
    return _MEMORY_MARGIN * float(last.outcomes["peak_bytes"][0]) * seconds / last.seconds
