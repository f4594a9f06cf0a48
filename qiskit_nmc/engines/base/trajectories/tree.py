"""The tree of trajectories that gives expectation values."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qiskit_nmc.engines.base.trajectories.branching import END, Group, Member, Tree
from qiskit_nmc.engines.base.trajectories.faults import Fault, FaultProcess
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.simulator import CERTAIN, Readings, Share
from qiskit_nmc.engines.base.trajectories.state import NO_STEPS, Reading, State
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.base.trajectories.walker import Walker
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.runtime.control import Control

NewState = Callable[[GateTable, Sums, int], State]
"""Gives |0…0⟩, for use on so many threads."""

_MOST_OUTCOMES = 32
"""With no fault, so many combinations of random outcomes are all followed, and not sampled."""


class _TooManyOutcomes(Exception):
    pass


@dataclass(slots=True)
class _Trajectory(Member):
    row: int = 0
    weight: float = 1.0
    doubt: float = 0.0  # the chance of the outcomes that were taken for impossible
    forks: int = 1  # the product of the numbers of outcomes that it could have had


class StateTree(Tree[_Trajectory]):
    """The `Simulator` of an engine's `State`, which a backend gives as `new_state`."""

    def __init__(
        self, new_state: NewState, process: FaultProcess, sums: Sums, share: Share
    ) -> None:
        super().__init__(
            lambda: new_state(process.table, sums, share.threads), process, share.states
        )
        self._sums = sums
        self._last = -1, 0.0  # the swept evolution's site, and its latest time
        for stop in self._stops if len(process.series.times) > 1 else ():
            if (site := self._sites[stop.site]).flow and process.is_swept(site):
                self._last = stop.site, stop.time
                self._is_last = site is self._sites[-1] and site.position == len(self._steps)
                if share.states < 2 and not self._is_last:
                    raise OverMemory(
                        "max_memory holds one state, and these times need two; raise it"
                    )

    def faultless(self, control: Control) -> Readings | None:
        self._follows_all_outcomes = True
        try:
            return self._read([_Trajectory(self._stops)], control)
        except _TooManyOutcomes:
            return None

    def sample(
        self, trajectories: list[list[Fault]], rng: np.random.Generator, control: Control
    ) -> Readings:
        self._follows_all_outcomes, members = False, []
        for row, faults in enumerate(trajectories):
            draws = rng.random(len(self._stops)).tolist()
            stops = [
                stop if stop.choice == END else stop._replace(draw=draw)
                for stop, draw in zip(self._stops, draws, strict=True)
            ]
            members.append(_Trajectory(sorted(stops + faults), row=row))
        return self._read(members, control)

    def _read(self, members: list[_Trajectory], control: Control) -> Readings:
        shape = len(members), len(self._process.series.times)
        self._found = Readings(np.zeros((*shape, len(self._sums.offsets))), np.zeros((*shape, 2)))
        self._run(members, control)
        return self._found

    def _collapsed(
        self, walker: Walker, stop: Fault, members: list[_Trajectory]
    ) -> dict[int, list[_Trajectory]]:
        chances = self._chances(walker, self._sites[stop.site])
        if not self._follows_all_outcomes:
            edges = np.cumsum(chances)
            return self._by_draws(edges / edges[-1], members)
        (member,), chances = members, chances / chances.sum()
        possible = np.flatnonzero(chances > CERTAIN / 100).tolist()
        member.doubt += float(chances[chances <= CERTAIN / 100].sum())
        member.forks *= len(possible)
        if member.forks > _MOST_OUTCOMES or member.doubt > CERTAIN:
            raise _TooManyOutcomes
        return {i: [replace(member, weight=member.weight * chances[i])] for i in possible}

    def _after_evolving(
        self, walker: Walker, stop: Fault, group: Group[_Trajectory], time_point: int
    ) -> int:
        """At one of a series' times but the last: do what follows the evolution, on a copy."""
        site, control = stop.site, self._control
        if site != self._last[0] or stop.time == self._last[1]:
            return time_point
        if self._is_last:
            reading = walker.call(lambda state: state.finish(NO_STEPS, control))
            self._record(reading, group.members, time_point)
        else:
            leaving = Group(
                replace(member, stops=[each for each in member.stops if each.site > site], next=0)
                for member in group.members
            )
            self._branch(self._fork(walker), leaving, time_point)
        return time_point + 1

    def _finish(self, walker: Walker, members: list[_Trajectory], time_point: int) -> None:
        state, steps = walker.finish()
        self._record(state.finish(steps, self._control), members, time_point)

    def _record(self, reading: Reading, members: list[_Trajectory], time_point: int) -> None:
        for member in members:
            self._found.values[member.row, time_point] += member.weight * reading.values
            self._found.distances[member.row, time_point] += member.weight * np.array(reading[1:])
