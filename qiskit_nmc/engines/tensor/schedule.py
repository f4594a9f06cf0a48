"""One time series of a program, as rounds of gates on a layout."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, pairwise
from typing import NamedTuple, cast

import numpy as np

from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.tensor.gates import Circuit, fuse, undoes_itself
from qiskit_nmc.engines.tensor.layout import Layout, Supports, best_tree, gate_graph
from qiskit_nmc.engines.tensor.network import Round, Routed
from qiskit_nmc.engines.tensor.trotter import Splitting
from qiskit_nmc.engines.tensor.work import Work
from qiskit_nmc.program import Evolution, Generator, Matrix, Operation, Program, Slot, Unitary
from qiskit_nmc.program.channels import is_unitary
from qiskit_nmc.program.operations import Discrete
from qiskit_nmc.program.series import TimeSeries

_GATE_BYTES = 6000
"""Of a fused gate, with its steps."""

_LEAST_INTERVALS = 7.9

_SECOND_ORDER = 2e-3
"""The finest relative precision for which a second-order product formula is the cheaper."""


class Segment(NamedTuple):
    rounds: list[Round]
    final: dict[int, Matrix]  # by site, the channel that follows the rounds


class Schedule(NamedTuple):
    """Time point i follows `opening`, all the `intervals` up to the i-th list, and `closing`.

    The intervals are evolutions under one generator, so they commute unless it has drives. A
    single point has none.
    """

    opening: Segment
    intervals: list[list[Segment]]
    closing: Segment
    is_unitary: bool  # up to the closing segment's final channels
    nbytes: int
    intervals_commute: bool


class Compiler:
    """Fuses the gates, picks the graphs, and cuts each evolution into steps.

    Each `level` has twice the steps of the one below.
    """

    def __init__(
        self, program: Program, series: TimeSeries, precision: float, echo: bool, work: Work
    ) -> None:
        """`precision` is relative to the size of the observables."""
        self._program = program.bound(series.row, but=[series.time_slot])
        self._series, self._echo = series, echo
        self._splittings: dict[Generator, Splitting] = {}
        self.order = 2 if precision >= _SECOND_ORDER else 4
        # The step at level 0, times the generator's rate. Level 1 should about meet the precision.
        self._reach = (
            min(2.0, 12 * math.sqrt(precision)) if self.order == 2 else 25 * precision**0.25
        )
        self._reach = min(max(self._reach, 0.1), 4.0)
        self._intervals_commute = True
        self._circuits: dict[int, list[Circuit]] = {}
        self._schedules: dict[tuple[int, Layout], Schedule] = {}
        closing = self.circuits(0, work)[-1]
        self.sites, self.num_sites = closing.sites, closing.num_sites
        self._supports = _supports(self.circuits(0, work))

    @property
    def has_steps(self) -> bool:
        """Whether the result depends on the level."""
        return any(splitting.has_steps for splitting in self._splittings.values())

    @cached_property
    def undoes_itself(self) -> bool:
        return undoes_itself(self._circuits[0])

    @cached_property
    def graph(self) -> Layout | None:
        return gate_graph(self.num_sites, self._supports)

    @cached_property
    def tree(self) -> Layout | None:
        graph = self.graph
        return graph if graph and graph.is_tree else best_tree(self.num_sites, self._supports)

    def circuits(self, level: int, work: Work) -> list[Circuit]:
        """The opening segment, the intervals, and the closing segment."""
        if level not in self._circuits:
            self._circuits[level] = self._fused(level, work)
        return self._circuits[level]

    def schedule(self, level: int, layout: Layout, work: Work) -> Schedule:
        if (level, layout) not in self._schedules:
            circuits = self.circuits(level, work)
            gates = [gate for circuit in circuits for gate in circuit.gates]
            unitary = not self._echo and all(gate.is_unitary for gate in gates)
            for circuit in circuits[:-1]:
                unitary = unitary and all(map(is_unitary, circuit.final.values()))
            counts = Counter(frozenset(gate.sites) for gate in gates)
            opening, *rest, closing = (_segment(circuit, layout, counts) for circuit in circuits)
            segments = iter(rest)
            intervals = [[next(segments) for _ in lengths] for lengths in self._intervals]
            work.spend(len(gates) * costs.TENSOR_OPERATION_SECONDS)
            self._schedules = {key: s for key, s in self._schedules.items() if key[0] >= level - 1}
            self._schedules[level, layout] = Schedule(
                opening,
                intervals,
                closing,
                unitary,
                len(gates) * _GATE_BYTES,
                self._intervals_commute,
            )
        return self._schedules[level, layout]

    @cached_property
    def _intervals(self) -> list[list[float]]:
        """The times between the time points, cut so that the two sides can share them evenly."""
        times = self._series.times
        if self._series.time_slot < 0:
            return []
        gaps = np.diff(times, prepend=0.0).tolist()
        counts = [math.ceil(_LEAST_INTERVALS * gap / times[-1]) if gap else 0 for gap in gaps]
        return [[gap / max(n, 1)] * n for gap, n in zip(gaps, counts, strict=True)]

    def _fused(self, level: int, work: Work) -> list[Circuit]:
        program, series = self._program, self._series
        operations = program.operations
        parts: list[Sequence[Operation]] = [[], operations]
        bits = frozenset(qubit for qubit, wire in enumerate(program.wires) if wire < 0)
        starts = [0.0, 0.0]  # of each part's evolutions, on their own clocks
        if series.time_slot >= 0:
            (swept,) = (each for each in program.evolutions if isinstance(each.time, Slot))
            place = operations.index(swept)
            lengths = [time for times in self._intervals for time in times]
            starts = [0.0, *np.cumsum([0.0, *lengths])[:-1].tolist(), 0.0]
            self._intervals_commute = not swept.generator.drives
            parts = [[replace(swept, time=time)] for time in lengths]
            parts = [operations[:place], *parts, operations[place + 1 :]]
            bits = frozenset()
        return [
            fuse(
                self._discrete(part, starts[number], level, work),
                program.num_qubits,
                bits=bits,
                from_zero=not self._echo and number == (series.time_slot < 0),
            )
            for number, part in enumerate(parts)
        ]

    def _discrete(
        self, operations: Sequence[Operation], start: float, level: int, work: Work
    ) -> Iterator[Discrete]:
        """With each evolution in steps."""
        counter = count(1)
        for whole in operations:
            assert not isinstance(whole, Unitary)
            steps = (
                self._steps(whole, start, level, work) if isinstance(whole, Evolution) else [whole]
            )
            for operation in steps:
                if next(counter) % 64 == 0:
                    work.spend(64 * costs.TENSOR_OPERATION_SECONDS)
                yield operation

    def _steps(
        self, evolution: Evolution, start: float, level: int, work: Work
    ) -> Iterator[Discrete]:
        time = cast(float, evolution.time)
        if evolution.generator not in self._splittings:
            self._splittings[evolution.generator] = Splitting(evolution.generator)
        splitting = self._splittings[evolution.generator]
        if time:
            steps = max(math.ceil(splitting.angle(start, time) / self._reach), 1)
            gates = steps * splitting.num_terms * (5 if self.order == 4 else 1)
            gates <<= level * splitting.has_steps
            work.foresee(gates * costs.TENSOR_UPDATE_SECONDS, gates * _GATE_BYTES)
            yield from splitting.operations(evolution, start, time, steps, level, self.order)


def _supports(circuits: list[Circuit]) -> Supports:
    return Counter(tuple(sorted(gate.sites)) for circuit in circuits for gate in circuit.gates)


def _segment(circuit: Circuit, layout: Layout, counts: Counter[frozenset[int]]) -> Segment:
    """A gate joins the earliest round that has not used its bonds, so a round is one step of a
    periodic circuit, in whatever order that lists its gates."""
    rounds: list[Round] = []
    places = [(0, 0)] * len(layout)  # by site: its round, and the first layer that is free there
    free = [0] * len(layout.edges)  # by bond: the first round that is free
    for gate in circuit.gates:
        walk = layout.walk(gate.sites)
        edges = [layout.edge[pair] for pair in pairwise(walk)]
        number, layer = max(*(places[site] for site in walk), *((free[e], 0) for e in edges))
        if number == len(rounds):
            rounds.append([])
        if layer == len(rounds[number]):
            rounds[number].append([])
        coherence = min(1 / min(gate.strength / 0.7, 1.0), counts[frozenset(gate.sites)])
        rounds[number][layer].append(Routed(gate, walk, coherence))
        for site in walk:
            places[site] = number, layer + 1
        for edge in edges:
            free[edge] = number + 1
    return Segment(rounds, circuit.final)
