"""Picks the engine whose plan is the cheapest. No clock is read, so a seed fixes the choice."""

import math
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from qiskit_nmc.engines.base.sampling import Plan, Sampler, Sampling
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverBudget, OverMemory, OverTime, Unsupported
from qiskit_nmc.planner.rewrites.plain import synthesis_seconds, without_unitaries
from qiskit_nmc.program.shots import SampleProblem
from qiskit_nmc.runtime.control import Control


class Choice(NamedTuple):
    method: str
    sampling: Sampling
    plan: Plan


def choose(
    problem: SampleProblem, rows: list[Sampler], settings: Settings, control: Control
) -> Choice:
    """Raises `Unsupported` or `OverBudget`, with each engine's cause, if none is faithful."""
    size, synthesis = len(problem.program.operations), synthesis_seconds(problem.program)

    def least(row: Sampler) -> float:
        reading = size * row.operation_seconds
        return row.least_seconds + reading + (0 if row.takes_unitaries else synthesis)

    waiting = sorted(rows, key=least)
    choices: list[Choice] = []
    causes: dict[str, Exception] = {}
    while True:
        best = min(choices, key=attrgetter("plan.seconds"), default=None)
        method = ""
        try:
            if waiting and least(waiting[0]) < (best.plan.seconds if best else math.inf):
                row = waiting.pop(0)
                method, own = row.method, problem
                if synthesis and not row.takes_unitaries:
                    own = replace(problem, program=without_unitaries(problem.program, control))
                sampling = row.prepare(own, settings, control)
            elif best and best.plan.needs_trial and not _must_wait(best, settings, control):
                choices.remove(best)
                method, sampling = best.method, best.sampling
                sampling.trial(control)
            else:
                break
            choices.append(Choice(method, sampling, sampling.plan()))
        except OverTime:
            raise OverTime(
                f"max_seconds ended before the first shot, while method={method!r} was finding "
                "out whether it can follow the circuit. Raise it, or set max_bond to accept a "
                "truncated state."
            ) from None
        except (Unsupported, OverBudget) as error:
            causes[method] = error
    if best is None:
        raise _refusal(causes)
    if _must_wait(best, settings, control):
        raise OverMemory("other jobs hold the memory")  # `within_budget` then waits for it
    return best


def _must_wait(choice: Choice, settings: Settings, control: Control) -> bool:
    """The choice is made for the whole budget, or it would depend on the other jobs."""
    return control.max_memory < min(choice.plan.block_bytes, settings.max_memory)


def _refusal(causes: dict[str, Exception]) -> Exception:
    if len(set(map(str, causes.values()))) == 1:
        return next(iter(causes.values()))
    # A matrix product state has no limit on width, so its cause and its advice tell the most.
    methods = sorted(causes.keys() - {"density_matrix"}, key=lambda each: (each != "mps", each))
    distinct: dict[str, str] = {}
    for method in methods:
        distinct.setdefault(str(causes[method]).rstrip("."), method)
    reasons = (f"For {method}: {cause}." for cause, method in distinct.items())
    return Unsupported(f"No method samples this circuit faithfully. {' '.join(reasons)}")
