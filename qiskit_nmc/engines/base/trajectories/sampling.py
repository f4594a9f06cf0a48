"""Trajectories as the planner's `Sampling`, for any engine that holds a pure state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.sampling import Plan, Room
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.separation import Separation
from qiskit_nmc.engines.base.trajectories.shot_tree import Histories
from qiskit_nmc.engines.base.trajectories.state import Bits, Sample
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.errors import Unsupported
from qiskit_nmc.program import Program
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.program.shots import Block, SampleProblem, Shots
from qiskit_nmc.runtime.allocator import keep_freed_pages
from qiskit_nmc.runtime.control import Control

_BLOCK_SECONDS = 0.25
_LONGER, _MANY_BLOCKS = 20, 8
"""A block may take so many times longer, if that still leaves so many blocks."""

_LEAST_TRAJECTORIES = 32
"""In a block, which runs the trajectory with no fault once more."""

_UNSHARED = 0.75
"""The part of a trajectory that comes after it has left the others."""

_BLOCK_BYTES = 2**26
"""For the bits of cheap shots."""

_STATES_A_BLOCK = 4
"""With less room, the threads had better work together on each state."""

_POINT_SECONDS, _HISTORY_SECONDS = 6e-5, 3e-5
_BIT_SECONDS, _MAP_SECONDS, _FLIP_SECONDS = 2e-9, 1e-5, 8e-8
_SPLIT_SECONDS = 1e-7  # for each shot, at each measurement or reset
_SHOT_BYTES, _BIT_BYTES, _STOP_BYTES = 64, 4, 160


class StateCosts(NamedTuple):
    """Nominal seconds and bytes."""

    trajectory: float
    shot: float  # for each one that is drawn from a state
    state_bytes: int  # for each state that is held, with its workspace
    is_known: bool = True  # if not, they are low guesses, and a trial is needed


class Drawn(NamedTuple):
    sample: Sample  # as `ShotTree.sample` gives it
    details: dict[str, Any]


def quantum_part(problem: SampleProblem) -> Program:
    """What a state must run of the problem."""
    quantum = problem.program.derived(Separation, problem.final).quantum
    if any(math.isinf(problem.program.longest(each)) for each in quantum.evolutions):
        raise Unsupported("Trajectories cannot sample an infinite time. Give a long finite one.")
    return replace(quantum, sweep=problem.program.sweep)


class TrajectorySampling(ABC):
    """An engine supplies the costs of its states, and runs a `ShotTree` on them."""

    def __init__(self, problem: SampleProblem, settings: Settings) -> None:
        self.program, self._shots = quantum_part(problem), problem.shots
        self._max_memory = settings.max_memory
        self._separation: Separation = problem.program.derived(Separation, problem.final)
        self.unravelling: Unravelling = self.program.derived(Unravelling, False)
        # The ends and the middle of a sweep are often special angles.
        self.typical = self.process_at(len(self.program.sweep) * 3 // 5)

    @abstractmethod
    def costs(self) -> StateCosts: ...

    @abstractmethod
    def run_tree(
        self,
        process: FaultProcess,
        histories: Histories,
        room: Room,
        report: Callable[[int], None],
        control: Control,
    ) -> Drawn: ...

    def trial(self, control: Control) -> None:
        raise NotImplementedError("only an engine whose costs are not known needs a trial")

    def process_at(self, point: int) -> FaultProcess:
        return FaultProcess(self.unravelling, TimeSeries(self.program.sweep[point]))

    def plan(self) -> Plan:
        costs, points = self.costs(), len(self.program.sweep)
        shots = math.ceil(self._shots / math.ceil(self._shots / self._block_shots(costs)))
        seconds = self._seconds(costs, shots)
        block_points = min(_BLOCK_SECONDS / seconds, self._cheap_bytes / self._bytes(shots), points)
        block_points = max(int(block_points), 1) if shots == self._shots else 1
        states = min(1 + math.ceil(math.log2(self._trajectories(shots))), _STATES_A_BLOCK)
        memory = min(
            states * costs.state_bytes + block_points * self._bytes(shots), self._max_memory
        )
        total = points * seconds * self._shots / shots
        return Plan(total, block_points, shots, int(memory), not costs.is_known)

    def _trajectories(self, shots: float) -> float:
        """The most that so many shots are likely to need."""
        sites = self.unravelling.sites
        stops = (sites[number] for number in self.unravelling.certain_stops)
        outcomes = sum(len(site.measured) or not site.flow for site in stops)
        return min(shots * self.typical.fault_chance + 2.0 ** min(outcomes, 64), shots)

    def _seconds(self, costs: StateCosts, shots: int) -> float:
        """Of one block, at one point."""
        separation, faults = self._separation, self.typical.expected_faults
        trajectories = 1 + _UNSHARED * (self._trajectories(shots) - 1)
        shot = costs.shot + _BIT_SECONDS * separation.num_rows + _HISTORY_SECONDS * faults
        shot += _SPLIT_SECONDS * self.unravelling.collapses
        shot += sum(_BIT_SECONDS / 4 + _FLIP_SECONDS * each.chance for each, _ in separation.maps)
        fixed = _POINT_SECONDS + _MAP_SECONDS * len(separation.maps)
        return fixed + trajectories * costs.trajectory + shots * shot

    @property
    def _cheap_bytes(self) -> float:
        return min(_BLOCK_BYTES, self._max_memory / 4)

    def _bytes(self, shots: int) -> float:
        """Of a block's bits and faults."""
        lists = self.typical.fault_chance * (1 + len(self.unravelling.certain_stops) / 16)
        stops = _STOP_BYTES * (self.typical.expected_faults + lists)
        return shots * (_SHOT_BYTES + _BIT_BYTES * self._separation.num_rows + stops)

    def _block_shots(self, costs: StateCosts) -> int:
        shots = self._shots
        while shots > 1 and not self._fits_a_block(costs, shots):
            shots = math.ceil(shots / 2)
        return shots

    def _fits_a_block(self, costs: StateCosts, shots: int) -> bool:
        """Large blocks share more work. Small ones serve threads, progress bars and checkpoints."""
        seconds, size = self._seconds(costs, shots), self._bytes(shots)
        if size > self._cheap_bytes:  # worth it only if the state is the larger cost
            return size < self._max_memory / 4 and seconds < 4 * self._seconds(costs, 1)
        if self._trajectories(shots) <= _LEAST_TRAJECTORIES:
            return True
        most = _BLOCK_SECONDS * (_LONGER if shots * _MANY_BLOCKS <= self._shots else 1)
        # The forecast counts every outcome of the measurements, though most are often rare.
        for_faults = shots * self.typical.fault_chance * costs.trajectory
        return for_faults <= most and seconds <= _LONGER * most

    def draw(self, block: Block, rng: np.random.Generator, room: Room, control: Control) -> Shots:
        keep_freed_pages()
        total = len(block.points) * block.shots
        if not self.program.num_qubits:
            bits = self._separation.finished(np.zeros((0, total), np.uint8), rng, control)
            return Shots(packed(bits).reshape(len(block.points), block.shots, -1))
        costs, done, found = self.costs(), 0, list[Drawn]()
        is_long = self._seconds(costs, block.shots) > _LONGER * _BLOCK_SECONDS
        room = room._replace(max_memory=int(room.max_memory - self._bytes(total)))
        with control.progress("shots") if is_long else nullcontext(lambda _: None) as show:

            def report(shots: int) -> None:
                nonlocal done
                show((done := done + shots) / total)

            for point in block.points:
                process = self.process_at(point)
                histories = Histories.drawn(process, block.shots, rng)
                found.append(self.run_tree(process, histories, room, report, control))
        samples = [each.sample for each in found]
        sampled = np.hstack([each.bits for each in samples]) if samples[1:] else samples[0].bits
        rows = packed(self._separation.finished(sampled, rng, control))
        if self.unravelling.sites:
            order = rng.permuted(np.arange(total).reshape(len(found), -1), axis=1)
            rows = rows.take(order.ravel(), axis=0)
        return Shots(
            rows.reshape(len(found), block.shots, -1),
            max(each.distance for each in samples),
            min(each.fidelity for each in samples),
            {name: max(each.details[name] for each in found) for name in found[0].details},
        )


def packed(bits: Bits) -> np.ndarray:
    """By [shot, byte]. `np.packbits` is many times slower across the rows of a large array."""
    planes = bits[::8].copy()
    for place in range(1, min(len(bits), 8)):
        rows = bits[place::8]
        planes[: len(rows)] |= rows * np.uint8(1 << place)
    return np.ascontiguousarray(planes.T)
