"""Picks the method for a pub, and splits a large one into parts.

The Pauli frame always goes first, since it needs no set-up and often ends at once. It stops before
it has spent half of what the cheapest rival is predicted to cost, and resumes if that rival fails.
So `auto` costs little more than the best method, and solves a gauge only for a chain it will run.
Every truncated result is held against the sparse state vector, which errs in other ways.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache
from types import ModuleType

from qiskit_nmc.engines import aer, amplitudes, markov, pauli
from qiskit_nmc.engines.parts import solve_in_parts
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.program.toffolis import has_toffolis
from qiskit_nmc.runtime.control import Control

_MOST_PARTS = 64
_LEAST_GROUP = 8
_LONG_SECONDS = 2.0
_EXACT_SECONDS = 1.0
_MANY_TOFFOLIS = 6
"""Fewer cannot make a conjunction whose strings are all small."""


def solve(problem: Problem, settings: Settings, control: Control) -> Estimate:
    """Parts are runs of sweep points and groups of observables. They do not depend on whether there
    is an executor, so neither do the numbers."""
    if settings.method == "markov" or (settings.method == "auto" and settings.shots is not None):
        return markov.run(problem, settings, control)
    if settings.method == "aer":
        if len(problem.program.sweep) == 1:
            return aer.run(problem, settings, control)
        return solve_in_parts(problem, settings, control, aer.run)
    solver = pauli.Solver(problem, settings)
    if solver.is_plainly_dense and solver.whole_seconds < _LONG_SECONDS:
        return solver.finish(control)
    courses, count = len(solver.courses.rows), len(problem.observables)
    runs = min(courses, _MOST_PARTS)
    labels = solver.courses.numbers[problem.points] * runs // courses
    groups = min(_MOST_PARTS // runs, count // _LEAST_GROUP)
    if groups > 1 and _shares_no_work(solver, problem, settings, control):
        labels = labels * groups + problem.columns * groups // count
        settings = replace(settings, method="pauli")
    if labels.any():
        return solve_in_parts(problem, settings, control, _solve_part, labels, nested=True)
    return _solve_with(solver, problem, settings, control)


def _shares_no_work(
    solver: pauli.Solver, problem: Problem, settings: Settings, control: Control
) -> bool:
    """Whether each observable needs a pass of its own, so that they may go to different parts."""
    return (
        len(problem.observables) <= len(problem.observables.paulis)
        and solver.whole_seconds == math.inf
        and not _rivals(problem, settings, amplitudes.Witness(problem, settings, control))
    )


def _rivals(
    problem: Problem, settings: Settings, witness: amplitudes.Witness
) -> list[tuple[float, ModuleType]]:
    """The other methods that `auto` may use, with their nominal seconds, the cheapest first."""
    if not settings.may_choose:
        return []
    alone = replace(settings, threads=1)
    costs = [(engine.predict_seconds(problem, alone), engine) for engine in (markov, aer)]
    costs.append((witness.predict_seconds(problem.program.hides_conjunction), amplitudes))
    return sorted((pair for pair in costs if pair[0] < math.inf), key=lambda pair: pair[0])


def _solve_part(problem: Problem, settings: Settings, control: Control) -> Estimate:
    return _solve_with(pauli.Solver(problem, settings), problem, settings, control)


def _is_cheaply_exact(
    solver: pauli.Solver, problem: Problem, settings: Settings, control: Control
) -> bool:
    """Whether `auto` should pass over the precision: Aer's users are used to exact numbers."""
    if not settings.may_choose or not settings.precision:
        return False
    allowed = min(_EXACT_SECONDS * len(solver.courses.rows), control.seconds_left / 5)
    exact = replace(settings, precision=0.0, threads=1)
    return solver.whole_seconds < allowed or aer.predict_seconds(problem, exact) < allowed


def _solve_with(
    solver: pauli.Solver, problem: Problem, settings: Settings, control: Control
) -> Estimate:
    if _is_cheaply_exact(solver, problem, settings, control):
        exact = replace(settings, precision=0.0)
        with suppress(ValueError, OverBudget):  # the budget did not suffice after all
            return _solve_part(problem, exact, control.within(0.8 * control.seconds_left))
    return _race(solver, problem, settings, control)


def _race(solver: pauli.Solver, problem: Problem, settings: Settings, control: Control) -> Estimate:
    witness = amplitudes.Witness(problem, settings, control)
    may_truncate = settings.cutoff is not None or (settings.precision and not solver.is_small)
    if may_truncate and has_toffolis(problem.program, _MANY_TOFFOLIS) and not witness.sees_all():
        problem = replace(problem, program=replace(problem.program, hides_conjunction=True))
        solver = pauli.Solver(problem, settings)
    rivals = cache(lambda: _rivals(problem, settings, witness))
    budget = control.seconds_left * settings.threads
    estimates: list[Estimate] = []

    def patience() -> float:
        if solver.is_small and solver.whole_seconds < budget:
            return math.inf
        if settings.precision or settings.cutoff is not None:
            witness.prepare()  # before long passes take all the time
        # A rival that cannot finish may still beat a truncation, so it gets most of the time.
        return min(rivals()[0][0] / 2, budget / 5) if rivals() else math.inf

    while True:
        solver.refine(control, patience)
        estimate = solver.estimate()
        if estimate.converged:
            estimate = witness.audit(estimate)
        if estimate.converged:
            return estimate
        if patience() == math.inf:
            break
        seconds, engine = rivals().pop(0)
        # A sampler's error falls as the square root of its time.
        reachable = settings.precision * math.sqrt(
            seconds / max(control.seconds_left * settings.threads, 1e-9)
        )
        if reachable > settings.precision and reachable >= witness.audit(estimate).stds.max():
            continue
        with suppress(Unsupported, OverBudget):
            estimates.append(engine.run(problem, settings, control))
            if estimates[-1].converged:
                return estimates[-1]
    last = witness.audit(solver.finish(control))
    if last.method == "amplitudes" and all(each.method != last.method for each in estimates):
        estimates.append(amplitudes.run(problem, settings, control))  # the witness, at full size
    estimates.append(last)
    return min(estimates, key=lambda estimate: (not estimate.converged, estimate.stds.max()))
