"""What runs trajectories for the driver: a tree of an engine's states, or Aer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_nmc.engines.base.trajectories.faults import Fault, FaultProcess
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

CERTAIN = 1e-11
"""Measurements and resets have certain outcomes if all others together are this unlikely."""


class Readings(NamedTuple):
    values: Matrix  # [trajectory, time, sum], without the sums' offsets
    distances: Matrix  # [trajectory, time, 2]: a `Reading`'s bound, and its likely distance


class Simulator(Protocol):
    """Of one time series."""

    def faultless(self, control: Control) -> Readings | None:
        """One row: the exact mean of the trajectories with no fault. None if they have too many
        random outcomes for that."""

    def sample(
        self, trajectories: list[list[Fault]], rng: np.random.Generator, control: Control
    ) -> Readings:
        """A row for each trajectory."""


class Share(NamedTuple):
    """What one simulator may use."""

    threads: int
    states: int  # how many may be held at once, which is at least one


class Backend(NamedTuple):
    """An engine, as the driver sees it. It goes to the executor's workers, so it must pickle."""

    method: str
    simulator: Callable[[FaultProcess, Sums, Share], Simulator]
    seconds: float  # nominal, for one trajectory on one thread
    state_bytes: int  # for each state that is held, with its workspace
    variant: str = ""  # whatever else the numbers depend on, such as a bond, for checkpoints
    keeps_unitary: bool = False  # whether it needs an `Unravelling` of that kind
