"""Splits a problem's cells into parts that are solved apart, and merges their estimates."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint, Solver
from qiskit_nmc.engines.base.labels import by_point
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverBudget, OverTime
from qiskit_nmc.planner.merging import Part, merge
from qiskit_nmc.program import Observables
from qiskit_nmc.program.problem import Estimate, Indices, Problem, split_by
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.executors import GRACE_SECONDS, Runner, Task, local_workers

_MOST_PARTS = 64
_LEAST_OBSERVABLES = 8  # in a part


def with_observables_apart(problem: Problem, labels: Indices) -> Indices | None:
    """Finer labels, which also split the observables. None if they are too few for that."""
    count = len(problem.observables)
    groups = min(_MOST_PARTS // (int(labels.max()) + 1), count // _LEAST_OBSERVABLES)
    return labels * groups + problem.columns * groups // count if groups > 1 else None


class _Shared(NamedTuple):
    """What all parts have in common."""

    problem: Problem
    settings: Settings
    solve: Solver


def solve_in_parts(
    problem: Problem,
    settings: Settings,
    control: Control,
    solve: Solver,
    labels: Indices | None = None,
    *,
    nested: bool = False,
) -> Estimate:
    """Call `solve`, which must be picklable, on each part: as a task if there is an executor.

    Cells with equal `labels` form a part; by default, runs of sweep points do. A part's seed
    depends on its number alone. Each part gets a portion of the time, and those that it did not
    suffice for get what is left at the end. `nested` says that `solve` can use the executor
    itself, which it then does if the workers outnumber the parts.
    """
    cells = split_by(by_point(problem) if labels is None else labels)
    checkpoint = settings.checkpoint or Checkpoint()
    records = [checkpoint.within(_name(cells, n, checkpoint)) for n in range(len(cells))]
    estimates = [record.load_estimate() for record in records]
    allowed = [0.0] * len(cells)
    overdue = control.unhurried().within(control.seconds_left + GRACE_SECONDS)
    failure: OverBudget = OverTime(
        "max_seconds ended before every part of the problem had an estimate"
    )

    with ExitStack() as stack:
        show = stack.enter_context(control.progress("parts"))
        runner = None
        if settings.executor is not None:
            memory = settings.max_memory // local_workers(settings.executor)
            alone = replace(settings, executor=None, checkpoint=None, threads=1, max_memory=memory)
            runner = stack.enter_context(
                Runner(settings.executor, 1, _Shared(problem, alone, solve))
            )
            if nested and runner.workers > len(cells):
                runner = None

        def tasks(numbers: list[int]) -> Iterator[Task]:
            workers = runner.workers if runner else 1
            for place, number in enumerate(numbers):
                if not overdue.seconds_left:
                    return
                # A runner draws a task while the one before it is still running.
                turns = -(-(len(numbers) - place) // workers) + bool(runner and place >= workers)
                allowed[number] = control.seconds_left / turns
                yield Task((number, cells[number]), allowed[number])

        def outcomes(numbers: list[int]) -> Iterator[tuple[int, Estimate | OverBudget]]:
            if runner:
                yield from runner.map(_solve_part, tasks(numbers), control)
                return
            for place, task in enumerate(tasks(numbers)):
                shared = _Shared(
                    problem, replace(settings, checkpoint=records[numbers[place]]), solve
                )
                yield place, _solve_part(shared, task.argument, control.within(task.seconds))

        for _ in range(2):
            numbers = [n for n, estimate in enumerate(estimates) if not _is_done(estimate)]
            turns = -(-len(numbers) // (runner.workers if runner else 1))
            numbers = [n for n in numbers if control.seconds_left >= 2 * turns * allowed[n]]
            numbers = [n for n in numbers if allowed[n] < np.inf]
            for place, outcome in outcomes(numbers):
                if isinstance(outcome, OverBudget):
                    failure = outcome
                    continue
                estimates[numbers[place]] = outcome
                records[numbers[place]].save_estimate(outcome)
                show((len(cells) - len(numbers) + place + 1) / len(cells))

    found = [Part(each, own) for each, own in zip(estimates, cells, strict=True) if each]
    if missing := [each for each, estimate in zip(cells, estimates, strict=True) if not estimate]:
        if not found or settings.must_be_exact:
            raise type(failure)(f"{failure} ({len(found)} of {len(cells)} parts have an estimate)")
        found.insert(
            0, _unknown(problem, np.concatenate(missing), found[0].estimate.method, failure)
        )
    return merge(found, len(problem.points), keeps_history=True)


def _unknown(problem: Problem, cells: Indices, method: str, cause: OverBudget) -> Part:
    """The whole range of these cells, so that the finished values beside them are not lost."""
    low, high = (each[cells] for each in problem.limits)
    radii = (high - low) / 2
    advice = f"{len(cells)} values had no estimate, and their bars span their range: {cause}"
    return Part(Estimate(low + radii, radii, method, "truncation", False, radii, advice), cells)


def _name(cells: list[Indices], number: int, checkpoint: Checkpoint) -> str:
    """A part's key in a checkpoint says which cells it holds, as a release may split otherwise."""
    if checkpoint.is_version_1:
        return f"part {number} of {len(cells)}"
    digest = hashlib.sha256(cells[number].astype("<i8").tobytes()).hexdigest()
    return f"part {number} with {digest[:16]}"


def _is_done(estimate: Estimate | None) -> bool:
    return estimate is not None and estimate.converged


def _solve_part(
    shared: _Shared, part: tuple[int, Indices], control: Control
) -> Estimate | OverBudget:
    number, cells = part
    seed = np.random.SeedSequence([shared.settings.seed, number]).generate_state(1, np.uint64)[0]
    try:
        return shared.solve(
            restrict(shared.problem, cells), replace(shared.settings, seed=int(seed)), control
        )
    except OverBudget as error:
        return error


def restrict(problem: Problem, cells: Indices) -> Problem:
    """The problem of these cells alone, without the points and observables that they do not use."""
    used_points, points = np.unique(problem.points[cells], return_inverse=True)
    used_columns, columns = np.unique(problem.columns[cells], return_inverse=True)
    observables = problem.observables
    if len(used_columns) < len(observables):
        rows = (zip(*observables.row(column), strict=True) for column in used_columns)
        paulis = observables.paulis
        observables = Observables.from_sums([{paulis[t]: w for t, w in row} for row in rows])
    program = replace(problem.program, sweep=problem.program.sweep[used_points])
    uncut = problem.uncut and restrict(problem.uncut, cells)
    jacobians = tuple(problem.jacobians[point] for point in used_points if problem.jacobians)
    return Problem(program, observables, points, columns, problem.echo, uncut, jacobians)
