"""The passes of the tensor network on a training circuit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.calibration.cases import Random, log_uniform
from benchmarks.calibration.records import MEMORY, Record, Recorder
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.tensor import error_bar, lossless, refinement
from qiskit_nmc.engines.tensor.work import Work
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner.exact import prepare_exact
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

_SECONDS = 0.1, 0.5
"""The range of the nominal seconds that one pass may take."""
_WIDE_QUBITS, _WIDE_FACTOR = 30, 2.5
"""A circuit of so many qubits gets so many times as long."""
_MOST_VALUES = 3
"""Of one pub."""


def _passes(problem: Problem, truth: np.ndarray, doubt: float, random: Random) -> Iterator[Record]:
    """Each pass counts once without a patch test and once with, as a budget may leave either."""
    size = math.sqrt(abs(problem.observables.matrix).sum(axis=1).max())
    settings = Settings(size * log_uniform(random, 1e-3, 2e-2), 0, 1, MEMORY, "tensor")
    series = group_points(problem.program).series(0)
    each = refinement.Routes(
        problem, series, problem.columns, settings, Checkpoint(), prepare_exact
    )
    is_wide = problem.program.num_qubits >= _WIDE_QUBITS
    seconds = log_uniform(random, *_SECONDS) * (_WIDE_FACTOR if is_wide else 1)
    # Small graphs mostly keep their loops, and small budgets sometimes send every operator back.
    choices = {
        "FEW_SITES": refinement.FEW_SITES * (random.random() < 0.35),
        "_LEAST_ROOM": 1.0 if random.random() < 0.3 else math.inf,
        "_TESTED_LOSS": math.inf,
    }
    with (
        patch.multiple(refinement, **choices),
        patch.object(lossless, "_PASSES", 0),
        suppress(Unsupported, OverBudget),
    ):
        while not each.has_started or (not each.has_converged and each.forecast(seconds)):
            each.advance(seconds, Work(Control(), allowance=3 * seconds + 0.5))
    if not each.has_started:
        return
    ranges, units = each._ranges, each._units
    for schedule in filter(lambda schedule: schedule.history, each._schedules):
        setting, patch_test = schedule.setting, None
        for count in range(1, len(schedule.history) + 1):
            history = schedule.history[:count]
            last = max(history, key=lambda outcome: (outcome.bond, outcome.level))
            if setting.order and not error_bar.step_pair(history):  # its bar is the whole range
                continue
            has_lost = error_bar.lost_share(last, ranges).max() >= refinement._TESTED_LOSS
            if has_lost and each.patches and not patch_test:
                with suppress(Unsupported):
                    patch_test = each.patches.test(0, last.meeting < 1, Work(Control()))
            values = np.clip(last.values[0], -ranges, ranges)
            errors = np.abs(each._centres + units * values - truth)
            for known in [None, patch_test][: 1 + bool(patch_test and has_lost)]:
                features = partial(
                    error_bar.features, history, last, setting._replace(patch_test=known)
                )
                for cell in np.flatnonzero(errors[:_MOST_VALUES] > doubt).tolist():
                    error, value = errors[cell] / units[cell], abs(values[cell])
                    most = (1 + value / ranges[cell]) / 2
                    yield Record("tensor", features, cell, error / ranges[cell], most)


RECORDER = Recorder("tensor", (error_bar.MODEL,), _passes, wide_circuits=4, wide_weight=6)
