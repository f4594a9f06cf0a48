"""The time that a tool needs for all its trajectories or shots, from runs of fewer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.harness import Run
from benchmarks.panel.task import PRECISION, SHOTS, Setting, Stopwatch, Task, mean_of

Draw = Callable[[Stopwatch, int], tuple[float, np.ndarray]]
"""Times so many trajectories, and gives the values of each; or so many shots, and their bits."""

_FEWEST = 32
_ENOUGH_SECONDS = 1.0
_SIGNIFICANCE = 25
"""Standard errors between zero and a value that is to check another."""


def is_random(task: Task) -> bool:
    """Whether a pure state must be run anew for each shot or trajectory."""
    return task.noise is not None or "reset" in task.circuit.count_ops()


def drawn(label: str, task: Task, draw: Draw, at_once: bool = False) -> Setting:
    """`at_once` is for a tool that takes all the shots from one state."""
    return Setting(label, partial(_all_shots if at_once else _scaled, task, draw))


def _all_shots(task: Task, draw: Draw, stopwatch: Stopwatch) -> Run:
    seconds, bits = draw(stopwatch, SHOTS)
    return mean_of(seconds, task.score(bits))


def _scaled(task: Task, draw: Draw, stopwatch: Stopwatch) -> Run:
    """The time is a fixed part, which a run of two shows, and a part for each trajectory."""
    count, (first, _) = _FEWEST, draw(stopwatch, 2)
    while True:
        seconds, samples = draw(stopwatch, count)
        run = mean_of(seconds, task.score(samples) if task.score else samples)
        needed = SHOTS if task.score else int(count * (run.stds.max() / PRECISION) ** 2) + 1
        is_vague = (
            stopwatch.is_for_truth and run.stds.max() > np.abs(run.values).max() / _SIGNIFICANCE
        )
        if count == needed:
            return run
        if count > needed or (seconds > first + _ENOUGH_SECONDS and not is_vague):
            seconds = first + max(seconds - first, 0) * (needed - 2) / (count - 2)
            remark = (
                f", scaled from {count} to {needed:,} {'shots' if task.score else 'trajectories'}"
            )
            return replace(run, seconds=seconds, metadata={"remark": remark})
        count = min(4 * count, SHOTS) if task.score else 4 * count
