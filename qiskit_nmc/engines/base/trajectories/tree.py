"""Runs trajectories together on an engine's `State`, which is copied only where they part."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.faults import Fault, FaultProcess
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.simulator import CERTAIN, Readings, Share
from qiskit_nmc.engines.base.trajectories.state import Reading, State, Steps
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.base.trajectories.unravel import Site
from qiskit_nmc.errors import OverMemory
from qiskit_nmc.runtime.control import Control

NewState = Callable[[GateTable, Sums, int], State]
"""Gives |0…0⟩, for use on so many threads."""

_MOST_OUTCOMES = 32
"""With no fault, so many combinations of random outcomes are all followed, and not sampled."""

_END = 2**62
"""As a site, the end of the program. As a choice, the end of an evolution at one of its times."""

_NOTHING = -1
"""As an outcome: the trajectory goes on as it would have."""


class _TooManyOutcomes(Exception):
    pass


@dataclass(slots=True)
class _Member:
    """A trajectory on its way. `stops` are its faults, and the places where all of them stop."""

    row: int
    stops: list[Fault]
    next: int = 0
    weight: float = 1.0
    doubt: float = 0.0  # the chance of the outcomes that were taken for impossible
    forks: int = 1  # the product of the numbers of outcomes that it could have had


class _Place(NamedTuple):
    position: int = 0  # the first gate that is still to come
    site: int = -1  # the evolution that the state is in, or was in last
    time: float = 0.0


class _Walker:
    """A state, and the gates that are due to it. They wait as long as they can, so as to fuse."""

    def __init__(self, state: State, steps: Steps, control: Control) -> None:
        self._state, self._steps, self._control = state, steps, control
        self._due: list[Steps] = []
        self._place = _Place()

    def go_to(self, position: int) -> None:
        if position > self._place.position:
            self._due.append(self._steps[self._place.position : position])
            self._place = self._place._replace(position=position)

    def evolve_to(self, number: int, site: Site, time: float) -> None:
        assert site.flow
        start = self._place.time if self._place.site == number else 0.0
        if time != start:
            self.state.evolve(site.flow, start, time, self._control)
        self._place = _Place(site.position, number, time)

    def insert(self, steps: Steps) -> None:
        self._due.append(steps)

    def replace_usual(self, site: Site, operator: np.ndarray) -> None:
        self.state.apply(site.operation.qubits, operator, self._control)
        self._place = self._place._replace(position=site.position + (site.split.usual is not None))

    @property
    def state(self) -> State:
        if self._due:
            self._state.run(np.concatenate(self._due), self._control)
            self._due = []
        return self._state

    def fork(self) -> "_Walker":
        twin = _Walker(self.state.copy(), self._steps, self._control)
        twin._place = self._place
        return twin

    def finish(self) -> Reading:
        self.go_to(len(self._steps))
        return self._state.finish(np.concatenate([self._steps[:0], *self._due]), self._control)


class StateTree:
    """The `Simulator` of an engine's `State`. With `partial(StateTree, new_state)` as a backend's.

    Where trajectories part, the largest group keeps the state, so 2^k of them need k + 1 states.
    """

    def __init__(
        self, new_state: NewState, process: FaultProcess, sums: Sums, share: Share
    ) -> None:
        self._new_state, self._process, self._sums, self._share = new_state, process, sums, share
        unravelling = process.unravelling
        self._sites, self._steps = unravelling.sites, unravelling.steps
        self._stops: list[Fault] = []  # those of every trajectory
        self._last = -1, 0.0  # the swept evolution's site, and its latest time
        self._spare = share.states - 1
        for number in unravelling.certain_stops:
            if not (site := self._sites[number]).flow:
                self._stops.append(Fault(number, 0.0, 0, 0.0))
                continue
            times = process.times_of(site)
            self._stops += [Fault(number, abs(time), _END, time) for time in times]
            if len(times) > 1:
                self._last = number, abs(times[-1])
                self._is_last = site is self._sites[-1] and site.position == len(self._steps)
                self._spare -= not self._is_last
        if self._spare < 0:
            raise OverMemory("max_memory holds one state, and these times need two; raise it")

    def faultless(self, control: Control) -> Readings | None:
        self._rng: np.random.Generator | None = None
        try:
            return self._run([[_Member(0, self._stops)]], 1, control)
        except _TooManyOutcomes:
            return None

    def sample(
        self, trajectories: list[list[Fault]], rng: np.random.Generator, control: Control
    ) -> Readings:
        self._rng, members = rng, []
        for row, faults in enumerate(trajectories):
            draws = rng.random(len(self._stops)).tolist()
            stops = [
                stop if stop.choice == _END else stop._replace(draw=draw)
                for stop, draw in zip(self._stops, draws, strict=True)
            ]
            members.append(_Member(row, sorted(stops + faults)))
        size = 2 ** min(self._spare, 30)
        groups = [members[first : first + size] for first in range(0, len(members), size)]
        return self._run(groups, len(members), control)

    def _run(self, groups: list[list[_Member]], rows: int, control: Control) -> Readings:
        shape = rows, len(self._process.series.times)
        self._found = Readings(np.zeros((*shape, len(self._sums.offsets))), np.zeros((*shape, 2)))
        self._control = control
        for members in groups:
            state = self._new_state(self._process.table, self._sums, self._share.threads)
            self._follow(_Walker(state, self._steps, control), members, 0)
            del state  # before the next is allocated
        return self._found

    def _follow(self, walker: _Walker, members: list[_Member], time_point: int) -> None:
        """Take these trajectories, which have been the same so far, to their ends."""
        while True:
            self._control.check()
            keys = [m.stops[m.next][:3] if m.next < len(m.stops) else (_END,) for m in members]
            if (key := min(keys)) == (_END,):
                self._record(walker.finish(), members, time_point)
                return
            stopped = [member for member, own in zip(members, keys, strict=True) if own == key]
            others = [member for member, own in zip(members, keys, strict=True) if own != key]
            stop = stopped[0].stops[stopped[0].next]
            for member in stopped:
                member.next += 1
            site = self._sites[stop.site]
            walker.go_to(site.position)
            if not site.flow:
                members = self._part(walker, site, stop, stopped, others, time_point)
            elif stop.choice != _END:
                members = self._jump(walker, site, stop, stopped, others, time_point)
            else:
                walker.evolve_to(stop.site, site, stop.draw)
                if stop.site == self._last[0] and stop.time < self._last[1]:
                    self._read_early(walker, members, stop.site, time_point)
                    time_point += 1

    def _part(
        self,
        walker: _Walker,
        site: Site,
        stop: Fault,
        stopped: list[_Member],
        others: list[_Member],
        time_point: int,
    ) -> list[_Member]:
        """At a channel. Returns the members that the walker goes on with."""
        kraus = site.split.kraus
        groups = {stop.choice: stopped} if kraus is None else self._outcomes(walker, site, stopped)
        if others:
            groups[_NOTHING] = groups.get(_NOTHING, []) + others
        *smaller, largest = sorted(groups, key=lambda outcome: len(groups[outcome]))

        def act(on: _Walker, outcome: int) -> _Walker:
            if outcome != _NOTHING and kraus is not None:
                on.replace_usual(site, kraus[outcome])
            elif outcome != _NOTHING:
                on.insert(self._process.unravelling.pauli_fault(site, outcome))
            return on

        for outcome in smaller:
            self._follow(act(walker.fork(), outcome), groups[outcome], time_point)
        act(walker, largest)
        return groups[largest]

    def _outcomes(
        self, walker: _Walker, site: Site, members: list[_Member]
    ) -> dict[int, list[_Member]]:
        """The members by the Kraus operator that they meet."""
        kraus = site.split.kraus
        assert kraus is not None
        density = walker.state.density(site.operation.qubits, self._control)
        chances = np.maximum(((kraus @ density) * kraus.conj()).real.sum(axis=(1, 2)), 0)
        if self._rng is None:
            return self._all_outcomes(members[0], chances / chances.sum())
        edges = np.cumsum(chances)
        if site.is_certain_stop:
            edges /= edges[-1]
        groups = defaultdict(list)
        for member in members:
            outcome = int(edges.searchsorted(member.stops[member.next - 1].draw, "right"))
            groups[outcome if outcome < len(edges) else _NOTHING].append(member)
        return groups

    def _all_outcomes(self, member: _Member, chances: np.ndarray) -> dict[int, list[_Member]]:
        possible = np.flatnonzero(chances > CERTAIN / 100).tolist()
        member.doubt += float(chances[chances <= CERTAIN / 100].sum())
        member.forks *= len(possible)
        if member.forks > min(_MOST_OUTCOMES, 2**self._spare) or member.doubt > CERTAIN:
            raise _TooManyOutcomes
        return {i: [replace(member, weight=member.weight * chances[i])] for i in possible}

    def _jump(
        self,
        walker: _Walker,
        site: Site,
        stop: Fault,
        stopped: list[_Member],
        others: list[_Member],
        time_point: int,
    ) -> list[_Member]:
        """At a jump that the state may decline. No two trajectories have one at the same time."""
        assert site.flow
        jump = site.flow.jumps[stop.choice]
        walker.evolve_to(stop.site, site, stop.time)
        trial = walker.fork() if others else walker
        if trial.state.jump(jump.operator, stop.draw * jump.ceiling, self._control) and others:
            self._follow(trial, stopped, time_point)
            return others
        return stopped + others

    def _read_early(
        self, walker: _Walker, members: list[_Member], site: int, time_point: int
    ) -> None:
        """At one of a series' times but the last: do what follows the evolution, on a copy."""
        if self._is_last:
            self._record(walker.state.finish(self._steps[:0], self._control), members, time_point)
            return
        leaving = [
            replace(member, stops=[stop for stop in member.stops if stop.site > site], next=0)
            for member in members
        ]
        self._follow(walker.fork(), leaving, time_point)

    def _record(self, reading: Reading, members: list[_Member], time_point: int) -> None:
        for member in members:
            self._found.values[member.row, time_point] += member.weight * reading.values
            self._found.distances[member.row, time_point] += member.weight * np.array(reading[1:])
