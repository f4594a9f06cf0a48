"""The work at one bond: a trial that measures its cost and its loss, and then the trajectories."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.run import TrajectoryRun
from qiskit_nmc.engines.base.trajectories.simulator import Backend, Share
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.engines.mps.chain import Meter, Truncation
from qiskit_nmc.engines.mps.error_bar import Values
from qiskit_nmc.engines.mps.state import Layout, NewState
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control


@dataclass
class Pass:
    """What is known of one bond. It is plain data, for a checkpoint."""

    bond: int
    floor: float
    seconds: float  # nominal, of one trajectory as far as the trial got
    progress: float  # 1, or the fraction of the circuit at which it had lost too much
    loss: float
    splits: float
    widest: int  # the largest bond that it used
    first_values: Values | None = None  # from the first stage of trajectories, if there is noise


def state_bytes(size: int, bond: int) -> int:
    """A state, as much again to read it, and the scratch memory of a gate."""
    bond = min(bond, 2 ** min(size // 2, 30))
    return 64 * (size + 16) * bond**2 + 200 * size


def backend_of(
    layout: Layout, truncation: Truncation, settings: Settings, meter: Meter, seconds: float
) -> Backend:
    simulator = partial(StateTree, NewState(layout, truncation, settings.max_memory, meter))
    room = state_bytes(len(layout.places), truncation.bond)
    return Backend(
        "mps", simulator, seconds, room, f"bond {truncation.bond} {truncation.floor:.0e}"
    )


class Trajectories(TrajectoryRun):
    """The driver at one bond."""

    @property
    def is_one_state(self) -> bool:
        """Whether one state gives all the values."""
        is_random = self._first.fault_chance or self.unravelling.collapses
        return len(self._series) == 1 and not is_random

    def try_one(self, control: Control) -> None:
        """Run a typical trajectory in this process, so that its meter can be read."""
        rng = np.random.default_rng(0)
        simulator = self.backend.simulator(self._first, self._series[0].sums, Share(1, 2))
        faults = self._first.draw(rng, bool(self._first.fault_chance))
        simulator.sample([faults], rng, control)

    @property
    def has_first_values(self) -> bool:
        return all(t.has_begun and (t.count or not t.is_open) for t in self.tallies)

    def by_cell(self, name: str) -> Matrix:
        """An array of the tallies."""
        found = np.zeros(len(self._problem.points))
        for series, tally in zip(self._series, self.tallies, strict=True):
            found[series.cells] = getattr(tally, name)
        return found

    def values(self) -> Values:
        return Values(*map(self.by_cell, ("values", "bias_bound", "bias")))
