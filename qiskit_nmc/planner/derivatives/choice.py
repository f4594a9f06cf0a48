"""Whether a gradient may come from a backward pass, and what its rival, many values, would cost."""

import math
from contextlib import suppress

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.errors import OverBudget, Unsupported
from qiskit_nmc.planner import table
from qiskit_nmc.program import Slot
from qiskit_nmc.program.problem import Estimate, Problem
from qiskit_nmc.runtime.control import Control

_CHEAP_SECONDS = 1.0
"""Below this an exact gradient is taken at any precision, as an exact value is."""

_UNKNOWN_SECONDS = 0.1
"""What a value is taken to cost at least, if no engine can tell beforehand."""

_PARTICLE_SECONDS = 2e-6
"""What a truncated value costs, for each string that it holds at once."""

_TAPE_SHARE = 1 / 3
"""Of what its rival would cost. A tape's cost cannot be foreseen, so it may be spent in vain."""


def allows_dense(problem: Problem, settings: Settings) -> bool:
    """The derivative by a time assumes that the evolution commutes with its generator."""
    has_obstacle = any(
        each.is_endless or (each.generator.drives and isinstance(each.time, Slot))
        for each in problem.program.evolutions
    )
    return _allows_pauli(settings) and settings.cutoff is None and not has_obstacle


def allows_tape(problem: Problem, settings: Settings) -> bool:
    return _allows_pauli(settings) and not problem.program.evolutions


def _allows_pauli(settings: Settings) -> bool:
    return table.selected_method(settings) in ("auto", "pauli")


def prefers_dense(
    seconds: float, runs: int, problem: Problem, settings: Settings, control: Control
) -> bool:
    """Whether these nominal seconds are better spent than on so many values of the problem."""
    budget = control.seconds_left * settings.threads
    if seconds <= _CHEAP_SECONDS:
        return True
    if seconds == math.inf or seconds * (0.5 if settings.precision else 0.2) > budget:
        return False
    unknown = _UNKNOWN_SECONDS if settings.precision else math.inf
    return seconds <= runs * min(_value_seconds(problem, settings, control), unknown)


def tape_seconds(
    value: Estimate, dense: float, runs: int, problem: Problem, settings: Settings, control: Control
) -> float:
    """The nominal seconds to stake on a tape, given the `value` and a `dense` gradient's cost."""
    guess = max(_UNKNOWN_SECONDS, value.details.get("particles", 0) * _PARTICLE_SECONDS)
    return _TAPE_SHARE * min(dense, runs * min(_value_seconds(problem, settings, control), guess))


def _value_seconds(problem: Problem, settings: Settings, control: Control) -> float:
    """The least that an engine forecasts for the precision, before it has taken a step."""
    least = math.inf
    for engine in table.ENGINES:
        with suppress(Unsupported, OverBudget):
            if settings.method in ("auto", engine.method) and not engine.prepare_seconds:
                forecast = engine.prepare(problem, settings, control).forecast(math.inf)
                if forecast and forecast.error <= settings.precision:
                    least = min(least, forecast.total)
    return least
