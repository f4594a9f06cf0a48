"""Draws the shots block by block: on this thread, on several, or on an executor.

A block's size depends on its engine's plan, and its seed on its place. So the threads, the executor
and an interruption change no bit.
"""

import base64
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.protocol import TRIFLING_SECONDS
from qiskit_nmc.engines.base.sampling import Room, Sampling
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.planner.sampling.choice import Choice
from qiskit_nmc.program.shots import Block, PackedBits, SampleProblem, Shots
from qiskit_nmc.runtime.control import Control
from qiskit_nmc.runtime.executors import Runner, Task, local_workers


class Place(NamedTuple):
    component: int
    first_shot: int
    block: Block


class Tally:
    """One component's shots so far, and how far they may be from the true distribution."""

    def __init__(self, problem: SampleProblem, choice: Choice, record: Checkpoint) -> None:
        self.problem, self.choice, self._record = problem, choice, record
        points = len(problem.program.sweep)
        self.bits = np.empty((points, problem.shots, -(-problem.num_bits // 8)), np.uint8)
        self._summaries: dict[tuple[int, int], tuple[float, float, float]] = {}
        self.details: dict[str, Any] = {}
        # A run that resumes keeps the old blocks, even if its plan has others.
        self._shape = record.load("block") or [choice.plan.block_points, choice.plan.block_shots]
        record.save("block", self._shape)

    def missing(self, component: int) -> Iterator[Place]:
        """The blocks that are still to be drawn. It takes the others from the checkpoint."""
        (points, shots, width), (most_points, most_shots) = self.bits.shape, self._shape
        for point in range(0, points, most_points):
            for shot in range(0, shots, most_shots):
                own = range(point, min(point + most_points, points))
                place = Place(component, shot, Block(own, min(most_shots, shots - shot)))
                if saved := self._record.load(_key(place)):
                    bits = from_text(saved["bits"]).reshape(len(own), -1, width)
                    self._keep(place, Shots(**saved | {"bits": bits}))
                else:
                    yield place

    def add(self, place: Place, shots: Shots) -> None:
        self._keep(place, shots)
        if self._record.file:
            self._record.save(_key(place), vars(shots) | {"bits": as_text(shots.bits)})

    def _keep(self, place: Place, shots: Shots) -> None:
        (points, count), first = place.block, place.first_shot
        self.bits[points.start : points.stop, first : first + count] = shots.bits
        share = count / self.problem.shots
        self._summaries[points.start, first] = share, shots.distance, shots.fidelity
        for name, value in shots.details.items():
            self.details[name] = max(self.details.get(name, value), value)

    def losses(self) -> tuple[float, float]:
        """The distance and the infidelity: means over the shots, at the worst points."""
        distances, infidelities = dict[int, float](), dict[int, float]()
        for (point, _), (share, distance, fidelity) in sorted(self._summaries.items()):
            distances[point] = distances.get(point, 0.0) + share * distance
            infidelities[point] = infidelities.get(point, 0.0) + share * (1 - fidelity)
        return max(distances.values(), default=0.0), max(infidelities.values(), default=0.0)

    def seconds(self, place: Place) -> float:
        share = len(place.block.points) * place.block.shots / self.bits[..., 0].size
        return share * self.choice.plan.seconds


def as_text(bits: PackedBits) -> str:
    return base64.b64encode(bits.tobytes()).decode()


def from_text(text: str) -> PackedBits:
    return np.frombuffer(bytearray(base64.b64decode(text)), np.uint8)


def _key(place: Place) -> str:
    return f"point {place.block.points.start}, shot {place.first_shot}"


class _Shared(NamedTuple):
    samplings: list[Sampling]
    seed: int
    room: Room


def _draw(shared: _Shared, place: Place, control: Control) -> Shots:
    control.check()
    spawn_key = place.component, place.block.points.start, place.first_shot
    rng = np.random.default_rng(np.random.SeedSequence(shared.seed, spawn_key=spawn_key))
    return shared.samplings[place.component].draw(place.block, rng, shared.room, control)


def draw_blocks(
    tallies: list[Tally], places: list[Place], settings: Settings, control: Control
) -> Generator[tuple[Place, Shots], None, None]:
    """In the order in which they are finished."""
    memory = int(min(settings.max_memory, control.max_memory))
    fitting = memory // max(1, *(tally.choice.plan.block_bytes for tally in tallies))
    seconds = [tallies[place.component].seconds(place) for place in places]
    workers, executor = 1, None
    # Blocks that are over at once, or one that dwarfs the rest, gain nothing from other threads.
    if sum(seconds) > max(TRIFLING_SECONDS, 1.25 * max(seconds, default=0.0)):
        workers, executor = max(min(settings.threads, len(places), fitting), 1), settings.executor
    room = Room(settings.threads // workers, memory // workers)
    if executor is not None and local_workers(executor) <= max(fitting, 1):
        room = Room(1, memory // local_workers(executor))
    else:
        executor = None
    shared = _Shared([tally.choice.sampling for tally in tallies], settings.seed, room)
    if workers == 1 and executor is None:
        yield from ((place, _draw(shared, place, control)) for place in places)
        return
    with Runner(executor, workers, shared) as runner:
        tasks = (Task(place, control.seconds_left) for place in places)
        yield from ((places[n], shots) for n, shots in runner.map(_draw, tasks, control))
