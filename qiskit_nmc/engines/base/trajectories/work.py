"""A problem's time series, and the trajectories that each has had so far."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_nmc.engines.base.checkpoint import Checkpoint
from qiskit_nmc.engines.base.saved_work import saved_work
from qiskit_nmc.engines.base.settings import Settings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.simulator import Backend
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.base.trajectories.tally import Tally
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.program.problem import Indices, Problem, split_by
from qiskit_nmc.program.series import TimeSeries, group_points


class Series(NamedTuple):
    times: TimeSeries
    sums: Sums
    cells: Indices
    places: tuple[Indices, Indices]  # each cell's time point, and its sum

    @property
    def key(self) -> str:
        """In a checkpoint."""
        return f"{len(self.cells)} cells from {self.cells[0]}"


class Work:
    """All that a run knows of one problem. It is quick to make, and does the rest when asked."""

    def __init__(self, problem: Problem, settings: Settings, backend: Backend) -> None:
        self.problem, self._settings = problem, settings
        self._name = f"{backend.method} {backend.variant} trajectories"
        self.unravelling: Unravelling = problem.program.derived(Unravelling, backend.keeps_unitary)
        self.table = group_points(problem.program)
        self.first = FaultProcess(self.unravelling, self.table.series(0))

    @cached_property
    def series(self) -> list[Series]:
        problem, table, found, known = self.problem, self.table, [], dict[bytes, Sums]()
        for cells in split_by(table.numbers[problem.points]):
            points = problem.points[cells]
            columns, places = np.unique(problem.columns[cells], return_inverse=True)
            if (sums := known.get(columns.tobytes())) is None:
                sums = known[columns.tobytes()] = Sums.of(problem.observables, columns)
            times = table.series(int(table.numbers[points[0]]))
            found.append(Series(times, sums, cells, (table.time_points[points], places)))
        return found

    @cached_property
    def tallies(self) -> list[Tally]:
        """One for each time series."""
        return [self._resumed(number) for number in range(len(self.series))]

    @cached_property
    def largest_norm2(self) -> float:
        """Of the weights of any observable."""
        return float(self.series[0].sums.weights.power(2).sum(axis=1).max())

    def fault_chance(self, number: int) -> float:
        if not self.unravelling.flows:
            return self.first.fault_chance
        return FaultProcess(self.unravelling, self.series[number].times).fault_chance

    def save(self, number: int) -> None:
        if self._record.file:
            plain = {k: np.asarray(v).tolist() for k, v in vars(self.tallies[number]).items()}
            self._record.save(self.series[number].key, plain)

    @cached_property
    def _record(self) -> Checkpoint:
        return saved_work(self.problem, self._settings, self._name)

    def _resumed(self, number: int) -> Tally:
        series = self.series[number]
        if saved := self._record.load(series.key):
            arrays = {name: np.array(x) for name, x in saved.items() if isinstance(x, list)}
            tally = Tally(**saved | arrays)
            # Another release may split the noise otherwise, and so mean other trajectories.
            if not tally.is_stratified or math.isclose(tally.chance, self.fault_chance(number)):
                return tally
        return Tally(series.sums.ranges[series.places[1]])
