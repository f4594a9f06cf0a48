"""What the planner asks of an engine that samples. `planner/table.py` lists those engines.

The planner cuts the shots into blocks, and gives each a seed that depends on its place alone. It
spreads them over threads or an executor, saves them in a checkpoint, and shows the progress. So
nothing here but `Room` may depend on the threads, and `Room` must change no bit.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.program.shots import Block, SampleProblem, Shots
from qiskit_nmc.runtime.control import Control


class Plan(NamedTuple):
    """What drawing all of a problem's shots would take. It is counted, and reads no clock."""

    seconds: float
    """Nominal, with any trials that are still to come. Before those, it errs on the low side."""
    block_points: int
    block_shots: int
    """The most of each in a block. A block is best a second or two of work, but shots that share a
    costly state belong in one."""
    block_bytes: int = 0
    """The memory that drawing one block needs."""
    needs_trial: bool = False
    """Whether `Sampling.trial` must run before the plan can be trusted."""


class Room(NamedTuple):
    """What one block may use."""

    threads: int
    max_memory: int


class Sampling(Protocol):
    """One engine's way to sample one problem. It is picklable."""

    def plan(self) -> Plan: ...

    def trial(self, control: Control) -> None:
        """Learn more of the cost, as by one state at the next bond dimension.

        It is called while this plan is the cheapest and needs a trial. Raises `Unsupported` or
        `OverBudget`, with the cause, if the shots cannot be within the problem's tolerance.
        """

    def draw(self, block: Block, rng: np.random.Generator, room: Room, control: Control) -> Shots:
        """Several threads may call it at once."""


class Sampler(NamedTuple):
    """A row of the table of engines that sample."""

    method: str
    """Its name in `method=` and in a result's metadata."""
    prepare: Callable[[SampleProblem, Settings, Control], Sampling]
    """Must be quick. Raises `Unsupported` or `OverBudget` with the cause, if the problem is not for
    this engine. Of the settings it may read `seed`, `threads`, `max_memory` and `max_bond`. With
    `max_bond`, the problem's tolerance does not hold."""
    least_seconds: float = 0.0
    """Nominal. It is not prepared while another engine's plan takes less."""
    takes_unitaries: bool = False
    """Whether it is given a wide `Unitary`. If not, that is synthesised from small gates."""
    operation_seconds: float = 1e-5
    """What each operation adds to `least_seconds`, as preparing reads them all."""
