"""One state on its way through a program, shared by trajectories that have not yet parted."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qiskit_nmc.engines.base.trajectories.state import State, Steps
from qiskit_nmc.engines.base.trajectories.unravel import Site
from qiskit_nmc.runtime.control import Control

_T = TypeVar("_T")


class _Place(NamedTuple):
    position: int = 0  # the first gate that is still to come
    site: int = -1  # the evolution that the state is in, or was in last
    time: float = 0.0


class Walker:
    """A state, and the gates that are due to it. They wait as long as they can, so as to fuse.

    It remembers every call that the state has met. So a fork for which there is no memory can go
    without a state, and later rebuild the very same one.
    """

    def __init__(self, steps: Steps, control: Control) -> None:
        self._steps, self._control = steps, control
        self._state: State | None = None
        self._calls: tuple[Any, ...] = ()  # the latest, and then a like tuple of those before it
        self._due: list[Steps] = []
        self._place = _Place()
        self.outcomes = b""  # of the program's `Measurement`s so far, a byte each

    @property
    def has_state(self) -> bool:
        return self._state is not None

    def rebuild(self, zero_state: State) -> None:
        calls, earlier = [], self._calls
        while earlier:
            call, earlier = earlier
            calls.append(call)
        for call in reversed(calls):
            call(zero_state)
        self._state = zero_state

    def call(self, function: Callable[[State], _T]) -> _T:
        """On the state, after the gates that are due. Even reading a state may change how it is
        held, and so how it is rounded later."""
        self.catch_up()
        assert self._state is not None
        self._calls = function, self._calls
        return function(self._state)

    def catch_up(self) -> None:
        if self._due:
            steps, control, self._due = np.concatenate(self._due), self._control, []
            self.call(lambda state: state.run(steps, control))

    def go_to(self, position: int) -> None:
        if position > self._place.position:
            self._due.append(self._steps[self._place.position : position])
            self._place = _Place(position, *self._place[1:])

    def insert(self, steps: Steps) -> None:
        self._due.append(steps)

    def evolve_to(self, number: int, site: Site, time: float) -> None:
        flow, control = site.flow, self._control
        assert flow
        start = self._place.time if self._place.site == number else 0.0
        if time != start:
            self.call(lambda state: state.evolve(flow, start, time, control))
        self._place = _Place(site.position, number, time)

    def replace_usual(self, site: Site, operator: np.ndarray) -> None:
        qubits, control = site.operation.qubits, self._control
        self.call(lambda state: state.apply(qubits, operator, control))
        self._place = _Place(site.position + (site.split.usual is not None), *self._place[1:])

    def fork(self, with_state: bool) -> "Walker":
        self.catch_up()
        assert self._state is not None
        twin = copy.copy(self)
        twin._state, twin._due = self._state.copy() if with_state else None, []
        return twin

    def swap_states(self, twin: "Walker") -> None:
        """With a fork that is at the same place."""
        self._state, twin._state = twin._state, self._state
        self._calls, twin._calls = twin._calls, self._calls

    def finish(self) -> tuple[State, Steps]:
        """The state, and all the gates that it has still to meet."""
        assert self._state is not None
        self.go_to(len(self._steps))
        return self._state, np.concatenate([self._steps[:0], *self._due])
