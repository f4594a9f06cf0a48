"""Whether a gradient is to come from the adjoint method, or from many values."""

import math
from contextlib import suppress

from qiskit_nmc.engines import table
from qiskit_nmc.engines.settings import Settings
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.program import Evolution, Slot
from qiskit_nmc.program.problem import Problem
from qiskit_nmc.runtime.control import Control

_CHEAP_SECONDS = 1.0
"""Below this an exact gradient is taken at any precision, as an exact value is."""

_UNKNOWN_SECONDS = 0.1
"""What a value is taken to cost, to a precision above 0, if no engine can tell beforehand."""


def allows_adjoint(problem: Problem, settings: Settings) -> bool:
    if table.selected_method(settings) not in ("auto", "pauli") or settings.cutoff is not None:
        return False
    # The derivative by a time assumes that the evolution commutes with its generator.
    return not any(
        each.is_endless or (each.generator.drives and isinstance(each.time, Slot))
        for each in problem.program.operations
        if isinstance(each, Evolution)
    )


def is_worth(
    seconds: float, runs: int, problem: Problem, settings: Settings, control: Control
) -> bool:
    """Whether these nominal seconds are better spent than on so many values of the problem."""
    budget = control.seconds_left * settings.threads
    if seconds <= _CHEAP_SECONDS:
        return True
    if seconds == math.inf or seconds * (0.5 if settings.precision else 0.2) > budget:
        return False
    least = _UNKNOWN_SECONDS if settings.precision else math.inf
    for engine in table.ENGINES:
        with suppress(Unsupported, OverBudget):
            if settings.method in ("auto", engine.method):
                forecast = engine.prepare(problem, settings, control).forecast(budget)
                if forecast and forecast.error <= settings.precision:
                    least = min(least, forecast.total)
    return seconds <= runs * least
