"""The work at one bond: a trial that measures its cost and its loss, and then the trajectories."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.run import TrajectoryRun
from qiskit_nmc.engines.base.trajectories.simulator import Backend, Share
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.engines.mps.chain import Meter, Truncation
from qiskit_nmc.engines.mps.error_bar import COVERING_SHARE, Values
from qiskit_nmc.engines.mps.state import Layout, NewState
from qiskit_nmc.program import Matrix
from qiskit_nmc.program.problem import Estimate
from qiskit_nmc.runtime.control import Control


@dataclass
class Pass:
    """What the trial at one bond found. It is plain data, for a checkpoint."""

    bond: int
    floor: float
    seconds: float  # nominal, of one trajectory as far as it got
    progress: float  # 1, or the fraction of the circuit at which it had lost too much
    loss: float
    splits: float
    widest: int  # the largest bond that it used
    has_room: bool  # whether no state reached the bond, so that only the floor dropped anything
    first_values: Values | None = None  # under noise, from the first stage of trajectories

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Pass":
        found = cls(**saved)
        if found.first_values:
            values, bounds, loss = found.first_values
            found.first_values = Values(np.array(values, float), np.array(bounds, float), loss)
        return found


def state_bytes(size: int, bond: int) -> int:
    """A state, as much again to read it, and the scratch memory of a gate."""
    bond = min(bond, 2 ** min(size // 2, 30))
    return 64 * (size + 16) * bond**2 + 200 * size


def backend_of(
    layout: Layout, truncation: Truncation, settings: Settings, meter: Meter, seconds: float
) -> Backend:
    simulator = partial(StateTree, NewState(layout, truncation, settings.max_memory, meter))
    room = state_bytes(len(layout.places), truncation.bond)
    return Backend("mps", simulator, seconds, room, "bond {} floor {:.0e}".format(*truncation))


class Trajectories(TrajectoryRun):
    """The driver at one bond."""

    @property
    def is_one_state(self) -> bool:
        """Whether one state gives all the values."""
        is_random = self.work.first.fault_chance or self.unravelling.collapses
        return len(self.work.series) == 1 and not is_random

    def try_one(self, control: Control) -> None:
        """Run a typical trajectory in this process, so that its meter can be read."""
        # The ends and the middle of a sweep are often special angles.
        rng, series = np.random.default_rng(0), self.work.series[len(self.work.series) * 3 // 5]
        process = FaultProcess(self.unravelling, series.times)
        simulator = self.backend.simulator(process, series.sums, Share(1, 2))
        simulator.sample([process.draw(rng, bool(process.fault_chance))], rng, control)

    @property
    def has_first_values(self) -> bool:
        return all(each.has_begun and (each.count or not each.is_open) for each in self.tallies)

    def by_cell(self, name: str) -> Matrix:
        """An array of the tallies."""
        found = np.zeros(len(self.work.problem.points))
        for series, tally in zip(self.work.series, self.tallies, strict=True):
            found[series.cells] = getattr(tally, name)
        return found

    def with_change(self, found: Estimate, change: Matrix) -> Estimate:
        """A truncated estimate, with the error that the change between bonds shows."""
        bounds = found.error_bound
        # The error of time steps is measured, which is no proof.
        if bounds is None or self.work.problem.program.evolutions:
            bounds = self.by_cell("ranges") + np.abs(self.by_cell("values"))
        stds = np.maximum(found.stds, np.hypot(self.by_cell("stds"), change))
        return replace(found, stds=np.minimum(stds, COVERING_SHARE * bounds), error_bound=bounds)
