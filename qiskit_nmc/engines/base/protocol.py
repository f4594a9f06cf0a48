"""What the planner asks of an engine. `planner/table.py` lists the engines.

Costs are in nominal seconds: counts of work, scaled to about one thread's time by the constants
of `costs.py`. They are the same on every machine, so a seed's numbers do not depend on its speed.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program.problem import Estimate, Indices, Problem
from qiskit_nmc.runtime.control import Control

TRIFLING_SECONDS = 0.02
"""Work below this is done without a look at other engines, which might take as long."""

EXACT_QUBITS = 10
"""A light cone of so many qubits is solved exactly at any precision, if the budget allows."""


class Forecast(NamedTuple):
    """What a run expects of its future. It may be wrong: the planner asks again after each step."""

    step: float
    """The nominal seconds of the next step."""
    total: float = math.inf
    """The nominal seconds from here to the precision, that step included. Infinite if unknown."""
    error: float = math.inf
    """The largest `stds` at the precision or at the end of the budget, whichever comes first.
    It is 0 for an exact result, and infinite while the run cannot tell."""


class Run(Protocol):
    """One engine's work on one problem, in steps between which the planner may turn to others."""

    @property
    def per_observable(self) -> bool:
        """Whether each observable costs its own work, so that splitting them up loses little."""

    def parts(self) -> Indices:
        """A label for each cell. Cells with different labels share little work."""

    def forecast(self, budget: float) -> Forecast | None:
        """Given the nominal seconds that are left. None once more steps would be of no use.

        The planner takes no estimate as final before that, so a run at precision 0 must soon give
        up if it cannot be exact.
        """

    def advance(self, control: Control, allowance: float) -> float:
        """Take one step, and return the nominal seconds that it took.

        A step whose cost cannot be foreseen is given up after `allowance` nominal seconds. Raising
        `Unsupported` or `OverBudget` ends the run, and keeps its estimate.
        """

    def estimate(self) -> Estimate | None:
        """The best so far."""


Prepare = Callable[[Problem, Settings, Control], Run]


class Engine(NamedTuple):
    """A row of the table."""

    method: str
    """Its name in `method=` and in a result's metadata. Several engines may share one."""
    prepare: Prepare
    """Must be quick: a costly set-up is the run's first step. Raises `Unsupported` or `OverBudget`
    with the cause, if the problem is not for this engine."""
    prepare_seconds: float = 0.0
    """About what `prepare` costs, so that the planner puts it off while that is not worth it."""
    selected_by: str | None = None
    """A field of `Settings` that fixes this engine's effort, and so selects it under `auto`."""
    is_in_auto: bool = True
    """Whether it runs without being named."""
    uses_executor: bool = False
    """Whether a run spreads its own work over `Settings.executor`."""
    takes_echoes: bool = False
    """Whether it is given problems whose `echo` is set. If not, it gets plain values."""
    takes_infinite_times: bool = False
    """Whether it is given endless evolutions. If not, it is given ever longer ones."""
    takes_several_parts: bool = True
    """Whether it solves cells with different labels together. If not, it is given each in turn."""
    holds_a_pure_state: bool = False
    """If so, noise costs it many trajectories, and it reads projectors as they are."""
    takes_unitaries: bool = False
    """Whether it is given a wide `Unitary`. If not, that is synthesised from small gates."""
    gradients: Literal["exact", "truncated"] | None = None
    """If set, it is a backward pass, and is given just the problems that have `jacobians`."""
