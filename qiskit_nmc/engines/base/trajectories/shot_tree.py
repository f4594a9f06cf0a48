"""The tree of trajectories that gives shots.

Each shot has its own faults. Shots that have had the same faults and outcomes are in the same
state, so independent draws from that state are just what separate runs would give.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_nmc.engines.base.trajectories.branching import END, Member, Tree
from qiskit_nmc.engines.base.trajectories.faults import Fault, FaultProcess
from qiskit_nmc.engines.base.trajectories.simulator import CERTAIN
from qiskit_nmc.engines.base.trajectories.state import NO_STEPS, Sample, State
from qiskit_nmc.engines.base.trajectories.unravel import Site
from qiskit_nmc.engines.base.trajectories.walker import Walker
from qiskit_nmc.runtime.control import Control

_MASK = 2**64 - 1


class Histories(NamedTuple):
    """All that is random about some shots."""

    faultless: int  # how many have no fault
    faults: list[list[Fault]]  # of each of the others
    seed: int  # of their outcomes

    @classmethod
    def drawn(cls, process: FaultProcess, shots: int, rng: np.random.Generator) -> "Histories":
        faulty = int(rng.binomial(shots, process.fault_chance))
        faults = [process.draw(rng, at_least_one=True) for _ in range(faulty)]
        return cls(shots - faulty, faults, int(rng.bit_generator.random_raw()))


@dataclass(slots=True)
class _Shots(Member):
    """With a seed of their own, their outcomes do not depend on the order of the walk."""

    seed: int = 0


def _derived(seed: int, index: int) -> int:
    """Another seed, by the mixing function of SplitMix64."""
    seed = seed + 0x9E3779B97F4A7C15 * (index + 1) & _MASK
    seed = (seed ^ seed >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    seed = (seed ^ seed >> 27) * 0x94D049BB133111EB & _MASK
    return seed ^ seed >> 31


class ShotTree(Tree[_Shots]):
    """Of one point of a sweep. `report` is told the number of shots in each group that ends."""

    def __init__(
        self,
        new_state: Callable[[], State],
        process: FaultProcess,
        states: int,
        report: Callable[[int], None] = lambda shots: None,
    ) -> None:
        super().__init__(new_state, process, states)
        self._report, self._qubits = report, tuple(range(process.unravelling.table.num_qubits))

    def sample(self, histories: Histories, control: Control) -> Sample:
        """A row for each qubit at the end, and then one for each `Measurement`. The distance and
        the fidelity are means. Shots with the same history are adjacent, and must be shuffled."""
        members = [
            _Shots(sorted(self._stops + faults), seed=_derived(histories.seed, number))
            for number, faults in enumerate(histories.faults)
        ]
        if histories.faultless:
            seed = _derived(histories.seed, len(members))
            members.append(_Shots(self._stops, count=histories.faultless, seed=seed))
        self._ends: list[tuple[int, bytes, Sample]] = []
        self._run(members, control)
        _, outcomes, samples = zip(*sorted(self._ends, key=lambda end: end[0]), strict=True)
        if len(samples) == 1 and not outcomes[0]:
            return samples[0]
        counts = np.array([sample.bits.shape[1] for sample in samples])
        final = np.concatenate([sample.bits for sample in samples], axis=1)
        earlier = np.frombuffer(b"".join(outcomes), np.uint8).reshape(len(counts), -1)
        means = counts @ np.array([sample[1:] for sample in samples]) / counts.sum()
        return Sample(np.concatenate([final, earlier.T.repeat(counts, axis=1)]), *means.tolist())

    def _finish(self, walker: Walker, members: list[_Shots], time_point: int) -> None:
        (state, steps), seed = walker.finish(), _derived(members[0].seed, END)
        shots = sum(member.count for member in members)
        sample = state.sample(steps, self._qubits, shots, seed, self._control)
        self._ends.append((seed, walker.outcomes, sample))
        self._report(shots)

    def _collapsed(
        self, walker: Walker, stop: Fault, members: list[_Shots]
    ) -> dict[Any, list[_Shots]]:
        site, control = self._sites[stop.site], self._control
        shots, seed = sum(member.count for member in members), _derived(members[0].seed, stop.site)
        if site.measured:
            qubits = tuple(site.measured)
            found = walker.call(lambda state: state.sample(NO_STEPS, qubits, shots, seed, control))
            rows = np.ascontiguousarray(found.bits.T).view(f"V{len(qubits)}")
            return _by_outcome(members, rows.ravel().tolist(), stop.site)
        chances = self._chances(walker, site)
        edges, likeliest = np.cumsum(chances), int(chances.argmax())
        if chances[likeliest] > (1 - CERTAIN) * edges[-1]:
            return {likeliest: members}
        draws = np.random.default_rng(seed).random(shots) * edges[-1]
        return _by_outcome(members, edges[:-1].searchsorted(draws, "right").tolist(), stop.site)

    def _act(self, site: Site, outcome: Any, walker: Walker) -> None:
        if not site.measured:
            super()._act(site, outcome, walker)
            return
        projections, flips = self._process.unravelling.collapse(site, outcome)
        walker.insert(projections)
        walker.catch_up()  # before later gates fuse with them, so that the state shrinks
        if len(flips):
            walker.insert(flips)
        walker.outcomes += outcome


def _by_outcome(
    members: list[_Shots], outcomes: Sequence[Hashable], site: int
) -> dict[Any, list[_Shots]]:
    """Splits the members, given the outcome of each of their shots in turn."""
    groups, first = defaultdict(list), 0
    for member in members:
        if member.count == 1:
            groups[outcomes[first]].append(member)
        else:
            counts = Counter(outcomes[first : first + member.count])
            seed = _derived(member.seed, END + 1 + site)
            for number, (outcome, count) in enumerate(counts.items()):
                part = _Shots(member.stops, member.next, count, _derived(seed, number))
                groups[outcome].append(part)
        first += member.count
    return groups
