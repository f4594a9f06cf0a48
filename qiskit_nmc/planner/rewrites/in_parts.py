"""Lets an engine that takes one part at a time solve a problem of several."""

import math
from functools import partial

from qiskit_nmc.engines.base.one_step import OneStepRun
from qiskit_nmc.engines.base.protocol import Engine, Prepare, Run
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverTime
from qiskit_nmc.planner.parts import solve_in_parts
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control


def in_parts(engine: Engine) -> Engine:
    """The same row of the table, for any cells."""
    return engine._replace(prepare=partial(_prepare, engine), takes_several_parts=True)


def _prepare(engine: Engine, problem: Problem, settings: Settings, control: Control) -> Run:
    run = engine.prepare(problem, settings, control)
    if not (labels := run.parts()).any() or not (forecast := run.forecast(math.inf)):
        return run

    def solve(control: Control) -> Estimate:
        each = partial(_solve_part, engine.prepare)
        return solve_in_parts(problem, settings, control, each, labels, nested=engine.uses_executor)

    return OneStepRun(solve, run.parts, forecast.total, forecast.error)


def _solve_part(
    prepare: Prepare, problem: Problem, settings: Settings, control: Control
) -> Estimate:
    run = prepare(problem, settings, control)
    while run.forecast(control.seconds_left * settings.threads):
        run.advance(control, math.inf)
    if (estimate := run.estimate()) is None:
        raise OverTime("max_seconds ended before a part of the problem had an estimate")
    return estimate
