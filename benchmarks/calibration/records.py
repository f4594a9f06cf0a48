"""The passes of the truncating engines on a training circuit, kept on disk for the fit.

The engines run with the fit's starting constants, so the records do not depend on an earlier fit.
"""

import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.calibration.cases import Family, Random, log_uniform, pubs
from benchmarks.calibration.families import draw
from qiskit_nmc.engines.base import error_model
from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.error_model import SCALE, SWITCH, ErrorModel, Features
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.pauli import EchoRun, SparseRun, echo_error, truncation
from qiskit_nmc.engines.pauli.plans import Resources
from qiskit_nmc.engines.tensor import error_bar, lossless, refinement
from qiskit_nmc.engines.tensor.work import Work
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner.exact import prepare_exact
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.program.series import group_points
from qiskit_nmc.runtime.control import Control

MODELS = truncation.MODEL, echo_error.MODEL, error_bar.MODEL

_FOLDER = Path(__file__).parents[1] / "build" / "calibration"
_MEMORY = 2**31
_PAULI_SECONDS, _TENSOR_SECONDS = (0.015, 0.12), (0.1, 0.5)
"""The range of the nominal seconds that one pass may take."""
_MOST_VALUES = 3
"""Of one pub."""


class Record(NamedTuple):
    """One value after one pass. The last two are in units of the observable's range."""

    model: str
    features: Callable[[], Features]
    cell: int
    error: float
    most: float  # of the error bar, by a rigorous bound


def starting_constants(model: ErrorModel) -> dict[str, dict[str, float]]:
    """Each term counts in full, and no switch or scale acts."""
    return {
        name: {"factor": 1.0}
        | {f: float(r not in (SWITCH, SCALE)) for f, r in term.powered.items()}
        for name, term in model.terms.items()
    }


def records(family: Family, index: int) -> list[Record]:
    path = _FOLDER / f"{family.__name__} {index}.pickle"
    if not path.exists():
        found: list[Record] = []
        constants = {model.name: starting_constants(model) for model in MODELS}
        with patch.object(error_model, "_constants", lambda: constants), np.errstate(all="ignore"):
            case, random = draw(family, index)
            for problem, truth in pubs(case):
                found += _pauli(problem, truth, max(case.doubt, 1e-8), random)
                found += _tensor(problem, truth, max(case.doubt, 1e-8), random)
        _FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(found))
    return pickle.loads(path.read_bytes())


def _pauli(problem: Problem, truth: np.ndarray, doubt: float, random: Random) -> Iterator[Record]:
    """It drives the refinements itself, since the engine would solve small circuits exactly."""
    settings = Settings(1e-9, 0, 1, _MEMORY, "pauli")
    run = (EchoRun if problem.echo else SparseRun)(problem, settings, Control())
    seconds = log_uniform(random, *_PAULI_SECONDS)
    for (cell,), constant, multiples in run._uses[:2]:
        if len(multiples) != 1:
            continue
        ((each, scale),) = multiples
        each.wants_exact, each._tried_closed, each._dense_failed = False, 2**60, True
        schedule, weights = each.schedule, each.group.weights
        schedule.most_ratio = log_uniform(random, 2, 8)
        while each.is_open and (
            not schedule.passes or each.next_seconds() < seconds * (5 if schedule.planned else 1)
        ):
            count = len(schedule.passes)
            each.advance(Resources(1, _MEMORY, Control()), np.inf, np.inf)
            error = abs(constant + scale * each.values[0] - truth[cell])
            if len(schedule.passes) == count or error <= doubt:
                continue
            history = [(done.cutoff, done.outcomes) for done in schedule.passes]
            if problem.echo:
                model, unit = echo_error.MODEL, weights @ weights
                features = partial(_echo_features, history, each.shape)
            else:
                model, unit = truncation.MODEL, each.group.norm
                depths = each.group.circuit.depth.at(each.series.row)
                features = partial(truncation.features, history, weights, depths)
            yield Record(model.name, features, 0, error / abs(scale) / unit, each.bounds[0] / unit)


def _echo_features(history: truncation.History, shape: echo_error.EchoShape) -> Features:
    return echo_error.extrapolate(history, shape)[1]._asdict()


def _tensor(problem: Problem, truth: np.ndarray, doubt: float, random: Random) -> Iterator[Record]:
    """Each pass counts once without a patch test and once with, as a budget may leave either."""
    size = math.sqrt(abs(problem.observables.matrix).sum(axis=1).max())
    settings = Settings(size * log_uniform(random, 1e-3, 2e-2), 0, 1, _MEMORY, "tensor")
    series = group_points(problem.program).series(0)
    each = refinement.Routes(
        problem, series, problem.columns, settings, Checkpoint(), prepare_exact
    )
    seconds = log_uniform(random, *_TENSOR_SECONDS)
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
