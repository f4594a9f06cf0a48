"""Finds the quickest tool that is right on a task, and times our side."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit.providers import BackendV2

from benchmarks.forks import OutOfTime, Unfinished
from benchmarks.harness import Answer, CheckFailed, Run, agree, alternate, require, seconds_of
from benchmarks.panel.task import PRECISION, Setting, Stopwatch, Task, mean_of
from qiskit_nmc import NMCEstimator, NMCSampler

_TOOL_CAP, _LONG_CAP = 20.0, 70.0
"""Seconds for a tool's run; and for the truth or our side, whose own limit is a minute."""

_SHORT_SECONDS = 1.0
"""A run that is quicker is made three times."""

_STANDARD_ERRORS = 4


class Rival(NamedTuple):
    """The truth, and the best tool if any is right."""

    truth: Run
    label: str = ""
    seconds: float = np.inf


class Outcome(NamedTuple):
    rival: Rival
    seconds: float = np.inf
    method: str = ""
    failure: str = ""
    """Why our side does not count."""


def check(run: Run, truth: Run) -> str:
    """Values must lie within the precision, or within the error bars of the two sides."""
    stds = [np.max(each.stds) for each in (run, truth) if each.stds is not None]
    return agree([run], truth.values, max(PRECISION, _STANDARD_ERRORS * np.linalg.norm(stds)))


def against_tools(task: Task, clock: str) -> Outcome:
    stopwatch = Stopwatch(_TOOL_CAP, clock)
    truth, winner, first = _fastest(task, stopwatch)
    if winner is None:
        return against(task, Rival(truth), clock)
    label, runs = winner.label + first.metadata.get("remark", ""), [first]

    def repeat() -> None:
        if first.seconds < _SHORT_SECONDS:
            runs.append(winner.run(stopwatch))

    outcome = against(task, Rival(truth), clock, repeat)
    return outcome._replace(rival=Rival(truth, label, float(np.median(seconds_of(runs)))))


def against(task: Task, rival: Rival, clock: str, between: Callable = lambda: None) -> Outcome:
    """`between` is called twice, between our runs."""
    ours = partial(_our_run, task, Stopwatch(_LONG_CAP, clock))
    try:
        runs = [ours()]
        runs += alternate([between, ours], (2, 2 * (runs[0].seconds < _SHORT_SECONDS)))[1]
        for run in runs:
            require(run.metadata.get("converged", True), "the precision was not reached")
            check(run, rival.truth)
    except (Unfinished, CheckFailed) as reason:
        return Outcome(rival, failure=str(reason))
    return Outcome(rival, float(np.median(seconds_of(runs))), runs[0].metadata["method"])


def _fastest(task: Task, stopwatch: Stopwatch) -> tuple[Run, Setting | None, Run]:
    """The truth, the winner and its run."""
    winner, best = None, Run(np.inf, np.empty(0))
    if callable(task.truth):
        trusted = next(iter(task.truth(task.written or task)))
        truth = trusted.run(stopwatch._replace(cap=_LONG_CAP, is_for_truth=True))
        _log(trusted, truth, f"the truth, {truth.values[:3].round(4)}")
        if task.written is None:
            winner, best = trusted, truth
    else:
        truth = Run(0.0, np.ravel(task.truth))
    agree([truth], truth.values, PRECISION)  # fails if it is too near zero
    for tool in task.tools:
        capped = stopwatch._replace(cap=min(best.seconds, stopwatch.cap))
        if found := first_right(tool(task), truth, capped, best.seconds):
            winner, best = found
    return truth, winner, best


def first_right(
    settings: Iterable[Setting], truth: Run, stopwatch: Stopwatch, to_beat: float
) -> tuple[Setting, Run] | None:
    """The loosest setting that is right, unless it or a looser one is too slow to win."""
    for setting in settings:
        try:
            run = setting.run(stopwatch)
        except OutOfTime as reason:
            print(f"  {setting.label}: {reason}", file=sys.stderr)
            return None
        if run.seconds >= to_beat:
            _log(setting, run, "too slow")
            return None
        try:
            _log(setting, run, check(run, truth))
        except CheckFailed as reason:
            _log(setting, run, str(reason))
        else:
            return setting, run
    return None


def _log(setting: Setting, run: Run, verdict: str) -> None:
    remark = run.metadata.get("remark", "")
    print(f"  {setting.label}{remark}: {run.seconds:.3g} s, {verdict}", file=sys.stderr)


def our_job(task: Task) -> Answer:
    """Every setting is the default, but for the thread and the seed. A sampler answers bits."""
    primitive = NMCSampler if task.score else NMCEstimator
    make = primitive.from_backend if isinstance(task.noise, BackendV2) else primitive
    runner = make(task.noise, threads=1, seed=1, progress=False)
    if task.score:
        result = runner.run([task.circuit]).result()[0]
        return Answer(result.join_data(), None, result.metadata)
    points = None if task.points is None else task.points[:, None]
    result = runner.run([(task.circuit, task.observables, points)]).result()[0]
    return Answer(result.data.evs, result.data.stds, result.metadata)


def _our_run(task: Task, stopwatch: Stopwatch) -> Run:
    seconds, answer = stopwatch.local(partial(our_job, task))
    if task.score:
        run = mean_of(seconds, task.score(answer.values.to_bool_array(order="little")))
        return replace(run, metadata=answer.metadata)
    return Run(seconds, np.ravel(answer.values), np.ravel(answer.stds), answer.metadata)
