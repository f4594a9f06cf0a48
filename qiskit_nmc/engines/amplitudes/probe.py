"""Short trial runs of the sparse state vector, for its forecast and for the cross-check."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

from qiskit_nmc.engines.amplitudes.simulator import SparseSimulator, fitting_capacity
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.sampler import FIRST_STAGE, Sums, TrajectorySampler
from qiskit_nmc.engines.base.trajectories.unravel import Site, Unravelling
from qiskit_nmc.errors import OverTime
from qiskit_nmc.program.problem import Indices, Problem, split_by
from qiskit_nmc.runtime.control import Control

CURABLE_BIAS = 0.25
"""Of an observable's range. A probe's bias up to this may vanish in the engine's larger state."""

_CAPACITY, _ENLARGED_CAPACITY = 128, 1024  # amplitudes
_FIRST_OPERATIONS, _PREFIX_GROWTH = 128, 4


class _Effort(NamedTuple):
    trajectories: int
    seconds_an_operation: float  # nominal


_ROUTINE, _IN_DOUBT = _Effort(64, 1e-4), _Effort(1024, 2e-3)


class Probe(NamedTuple):
    """A few trajectories at one sweep point."""

    sampler: TrajectorySampler
    simulator: SparseSimulator
    faultless_loss: float  # the trace distance that truncation costs a trajectory with no fault

    @property
    def seconds_each(self) -> float:
        return self.simulator.seconds / self.simulator.trajectories


_FIRST_PROBES: WeakKeyDictionary[Problem, Probe | None] = WeakKeyDictionary()
"""Only the first point's probe is kept, as each is as large as the program."""


class Probes:
    """Their seed is fixed, so that a deterministic method's numbers do not depend on the user's."""

    def __init__(self, problem: Problem, settings: Settings, control: Control) -> None:
        self._problem, self._max_memory, self._control = problem, settings.max_memory, control
        self._may_sample = not settings.must_be_exact
        self._splits: dict[int, Site] = {}

    @cached_property
    def cells(self) -> list[Indices]:
        """Those of each sweep point, or none if a state vector cannot run the problem."""
        problem = self._problem
        return [] if problem.program.evolutions or problem.echo else split_by(problem.points)

    def at(self, number: int) -> Probe | None:
        """None if the time ends first, or if the state outgrows the vector."""
        if number:
            return self._run(number, _CAPACITY, self._control)
        if self._problem not in _FIRST_PROBES:
            control = self._control.within(self._control.seconds_left / 2)
            _FIRST_PROBES[self._problem] = self._run(0, _CAPACITY, control) if self.cells else None
        return _FIRST_PROBES[self._problem]

    def enlarged_at(self, number: int) -> Probe | None:
        return self._run(number, _ENLARGED_CAPACITY, self._control)

    def sample_more(self, probe: Probe, effort: _Effort = _IN_DOUBT) -> bool:
        """Double the trajectories, if the effort and the time allow. Returns whether they grew."""
        sampler, count = probe.sampler, probe.sampler.count
        size = count or FIRST_STAGE
        operations = max(len(self._problem.program.operations), _FIRST_OPERATIONS)
        affordable = (count + size) * probe.seconds_each <= effort.seconds_an_operation * operations
        if sampler.is_random and count < effort.trajectories and affordable:
            with suppress(OverTime):
                for _ in range(size // FIRST_STAGE):
                    sampler.sample(FIRST_STAGE, self._control)
        return sampler.count > count

    def _run(self, number: int, capacity: int, control: Control) -> Probe | None:
        problem, cells = self._problem.for_state_vectors, self.cells[number]
        program, point = problem.program, int(problem.points[cells[0]])
        capacity = fitting_capacity(capacity, program.num_qubits, self._max_memory)
        sums, operations = Sums.of(problem, cells), program.operations
        lengths = [len(operations)]
        while lengths[-1] > _PREFIX_GROWTH * _FIRST_OPERATIONS:
            lengths.append(lengths[-1] // _PREFIX_GROWTH)
        try:
            for length in reversed(lengths):  # most states outgrow it on a short prefix
                control.check()
                source = Unravelling(
                    replace(program, operations=operations[:length]).at(point), self._splits
                )
                simulator = SparseSimulator(program.num_qubits, sums, capacity)
                sampler = TrajectorySampler(source, sums, simulator, [0], 1)
                if (loss := sampler.read_faultless(control).losses[0, 1]) == 1:
                    return None
        except OverTime:
            return None
        probe = Probe(sampler, simulator, loss)
        while self._may_sample and self.sample_more(probe, _ROUTINE):
            pass
        return probe
