"""Runs trajectories together on an engine's `State`, which is copied only where they part."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from typing import Any, Generic, TypeVar

import numpy as np

from qiskit_nmc.engines.base.trajectories.faults import Fault, FaultProcess
from qiskit_nmc.engines.base.trajectories.state import State
from qiskit_nmc.engines.base.trajectories.unravel import Site
from qiskit_nmc.engines.base.trajectories.walker import Walker
from qiskit_nmc.runtime.control import Control

END = 2**62
"""As a site, the end of the program. As a choice, the end of an evolution at one of its times."""

_NOTHING = -1
"""As an outcome: the trajectory goes on as it would have."""

_FINISH = Fault(END, 0.0, 0, 0.0)


@dataclass(slots=True)
class Member:
    """`count` trajectories that have been the same so far. `stops` are their faults, and the places
    where all trajectories stop."""

    stops: list[Fault]
    next: int = 0
    count: int = 1


M = TypeVar("M", bound=Member)


class Group(Generic[M]):
    """The members that share a state, by their next stops. `count` is that of the trajectories."""

    def __init__(self, members: Iterable[M]) -> None:
        self._by_stop: dict[tuple[Any, ...], list[M]] = {}
        self._stops: list[tuple[Any, ...]] = []  # a heap
        self.count = 0
        self.add(members)

    def add(self, members: Iterable[M]) -> None:
        for member in members:
            stops = member.stops
            key = (stops[member.next] if member.next < len(stops) else _FINISH)[:3]
            if key not in self._by_stop:
                self._by_stop[key] = []
                heappush(self._stops, key)
            self._by_stop[key].append(member)
            self.count += member.count

    def pop(self) -> tuple[Fault, list[M]]:
        """The earliest stop, and its members, which leave the group and go on to their next."""
        key = heappop(self._stops)
        members = self._by_stop.pop(key)
        stop = _FINISH if key[0] == END else members[0].stops[members[0].next]
        for member in members:
            member.next += 1
            self.count -= member.count
        return stop, members

    @property
    def members(self) -> list[M]:
        return [member for members in self._by_stop.values() for member in members]


class Tree(ABC, Generic[M]):
    """The walk that values and shots share. A subclass says how trajectories end.

    Where they part, the largest group keeps the state, so 2^k of them need k + 1 states. With fewer
    `states` than that, a group waits for the others to end, and then starts again from |0…0⟩.
    """

    def __init__(self, new_state: Callable[[], State], process: FaultProcess, states: int) -> None:
        self._new_state, self._process, self._states = new_state, process, states
        unravelling = process.unravelling
        self._sites, self._steps = unravelling.sites, unravelling.steps
        self._stops: list[Fault] = []  # those of every trajectory
        for number in unravelling.certain_stops:
            if (site := self._sites[number]).flow:
                times = process.times_of(site)
                self._stops += [Fault(number, abs(time), END, time) for time in times]
            else:
                self._stops.append(Fault(number, 0.0, 0, 0.0))

    @abstractmethod
    def _finish(self, walker: Walker, members: list[M], time_point: int) -> None:
        """Read the trajectories that have no more stops."""

    @abstractmethod
    def _collapsed(self, walker: Walker, stop: Fault, members: list[M]) -> dict[Any, list[M]]:
        """The members by their outcome, at a measurement or a reset."""

    def _after_evolving(self, walker: Walker, stop: Fault, group: Group[M], time_point: int) -> int:
        """At one of an evolution's times. Returns the next time point."""
        return time_point

    def _run(self, members: list[M], control: Control) -> None:
        self._control, self._spare = control, self._states - 1
        self._waiting = [partial(self._from_zero, Walker(self._steps, control), Group(members), 0)]
        while self._waiting:
            self._waiting.pop()()

    def _from_zero(
        self, walker: Walker, group: Group[M], time_point: int, act: Any = lambda walker: None
    ) -> None:
        walker.rebuild(self._new_state())
        act(walker)
        self._follow(walker, group, time_point)

    def _branch(
        self, twin: Walker, group: Group[M], time_point: int, act: Any = lambda walker: None
    ) -> None:
        """Do `act` to a fork and take it to its end, now if it has a state and otherwise later."""
        if not twin.has_state:
            self._waiting.append(partial(self._from_zero, twin, group, time_point, act))
            return
        self._spare -= 1
        act(twin)
        self._follow(twin, group, time_point)
        self._spare += 1

    def _fork(self, walker: Walker) -> Walker:
        return walker.fork(with_state=self._spare > 0)

    def _follow(self, walker: Walker, group: Group[M], time_point: int) -> None:
        """Take these trajectories, which have been the same so far, to their ends."""
        while walker.has_state:
            self._control.check()
            stop, stopped = group.pop()
            if stop is _FINISH:
                self._finish(walker, stopped, time_point)
                return
            site = self._sites[stop.site]
            walker.go_to(site.position)
            if not site.flow:
                group = self._part(walker, stop, stopped, group, time_point)
            elif stop.choice != END:
                self._jump(walker, stop, stopped, group, time_point)
            else:
                walker.evolve_to(stop.site, site, stop.draw)
                group.add(stopped)
                time_point = self._after_evolving(walker, stop, group, time_point)
        self._branch(walker, group, time_point)

    def _part(
        self, walker: Walker, stop: Fault, stopped: list[M], others: Group[M], time_point: int
    ) -> Group[M]:
        """At a channel. Returns the group that the walker goes on with."""
        site = self._sites[stop.site]
        if site.is_certain_stop:
            outcomes = self._collapsed(walker, stop, stopped)
        elif site.split.kraus is None:
            outcomes = {stop.choice: stopped}
        else:
            outcomes = self._by_draws(np.cumsum(self._chances(walker, site)), stopped)
        others.add(outcomes.pop(_NOTHING, ()))
        groups = [(outcome, Group(members)) for outcome, members in outcomes.items()]
        groups += [(_NOTHING, others)] * bool(others.count)
        *smaller, largest = sorted(groups, key=lambda each: each[1].count)
        for outcome, group in smaller:
            self._branch(self._fork(walker), group, time_point, partial(self._act, site, outcome))
        self._act(site, largest[0], walker)
        return largest[1]

    def _act(self, site: Site, outcome: Any, walker: Walker) -> None:
        if outcome != _NOTHING and site.split.kraus is not None:
            walker.replace_usual(site, site.split.kraus[outcome])
        elif outcome != _NOTHING:
            walker.insert(self._process.unravelling.pauli_fault(site, outcome))

    def _chances(self, walker: Walker, site: Site) -> np.ndarray:
        """Of each of the site's Kraus operators."""
        kraus, qubits, control = site.split.kraus, site.operation.qubits, self._control
        assert kraus is not None
        density = walker.call(lambda state: state.density(qubits, control))
        return np.maximum(((kraus @ density) * kraus.conj()).real.sum(axis=(1, 2)), 0)

    @staticmethod
    def _by_draws(edges: np.ndarray, members: list[M]) -> dict[Any, list[M]]:
        """The members by the interval that holds the draw of their last stop."""
        groups = defaultdict(list)
        for member in members:
            outcome = int(edges.searchsorted(member.stops[member.next - 1].draw, "right"))
            groups[outcome if outcome < len(edges) else _NOTHING].append(member)
        return groups

    def _jump(
        self, walker: Walker, stop: Fault, stopped: list[M], others: Group[M], time_point: int
    ) -> None:
        """At a jump that the state may decline. No two trajectories have one at the same time."""
        site, control = self._sites[stop.site], self._control
        assert site.flow
        jump = site.flow.jumps[stop.choice]
        walker.evolve_to(stop.site, site, stop.time)
        twin = self._fork(walker) if others.count else None
        threshold = stop.draw * jump.ceiling
        if walker.call(lambda state: state.jump(jump.operator, threshold, control)) and twin:
            walker.swap_states(twin)
            self._spare += not walker.has_state  # as the walker's own state is now the fork's
            self._branch(twin, Group(stopped), time_point)
            self._spare -= not walker.has_state
        else:
            others.add(stopped)
