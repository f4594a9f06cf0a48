"""The markov method as an engine of the planner's table."""

import math
from dataclasses import replace
from functools import partial

from qiskit_nmc.engines.base.one_step import OneStepRun
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.markov import engine
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program.channels import is_pure
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control


def prepare(problem: Problem, settings: Settings, control: Control) -> OneStepRun:
    """Under `auto`, only for a chain that may be classical: with signs, other engines do better."""
    seconds = 0.0  # with no rival, nothing rests on a forecast
    if settings.may_choose:
        if problem.program.derived(is_pure):
            raise Unsupported("without noise, only a Clifford circuit is classical")
        seconds = engine.predict_seconds(problem, replace(settings, threads=1))
        if seconds == math.inf:
            raise Unsupported("the Markov chain is not classical, or the result must be exact")
    solve, parts = partial(engine.run, problem, settings), partial(engine.chain_labels, problem)
    return OneStepRun(solve, parts, seconds, settings.precision)
