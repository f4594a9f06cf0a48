"""A chain and the cells to measure, as the list of stages that the C library follows."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import lib
from qiskit_nmc.gauge.chain import Chain, Flow, Gate, Link
from qiskit_nmc.program import Matrix, Slot


class LocalMatrix(NamedTuple):
    kind: int
    width: int
    entries: Matrix


class Layer(NamedTuple):
    """Matrices of one kind, by index, and the qubits of each in turn."""

    matrices: NDArray[np.uint32]
    qubits: NDArray[np.uint32]


class Stage(NamedTuple):
    """An `nmc_markov_stage`: apply a layer, measure cells, or save or restore the particles."""

    action: int
    first: int = 0
    end: int = 0
    time: float = 0.0


@dataclass(eq=False)
class StageList:
    """The fields of an `nmc_markov_spec`. Its cell i is the caller's cell `order[i]`."""

    num_qubits: int
    weights: Matrix
    order: NDArray[np.int64]
    matrices: list[LocalMatrix] = field(default_factory=list)
    layers: list[Layer] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)


def list_stages(
    chain: Chain, sweep: Matrix, points: NDArray[np.int64], action: int = lib.NMC_MARKOV_READ
) -> StageList:
    """Measure cell i, by `action`, at the point `points[i]` of a sweep over the flows' times.

    One trajectory serves all points. It pauses in the first swept flow at each point's time, in
    rising order, and a copy of it goes through whatever follows that flow.
    """
    swept = [
        (place, stage.time.column)
        for place, stage in enumerate(chain.stages)
        if isinstance(stage, Flow) and isinstance(stage.time, Slot)
    ]
    # Points with equal times are measured together.
    times, time_points = np.unique(
        sweep[:, [column for _, column in swept]][points], axis=0, return_inverse=True
    )
    time_points = time_points.ravel()
    bounds = np.searchsorted(np.sort(time_points), np.arange(len(times) + 1)).tolist()
    stage_list = StageList(chain.num_qubits, chain.weights, np.argsort(time_points, kind="stable"))
    writer = _Writer(stage_list)
    writer.layer(lib.NMC_MARKOV_DISTRIBUTION, chain.initial)

    pause = swept[0][0] if swept else len(chain.stages)
    stage_list.stages += writer.stages(chain.stages[:pause])
    paused = writer.stages(chain.stages[pause : pause + 1])
    rest = writer.stages(chain.stages[pause + 1 :])
    now = 0.0
    for time_point, row in enumerate(times.tolist()):
        values = {Slot(column): time for (_, column), time in zip(swept, row, strict=True)}
        if swept:
            stage_list.stages.append(paused[0]._replace(time=row[0] - now))
            now = row[0]
        branch = [stage._replace(time=values.get(stage.time, stage.time)) for stage in rest]  # type: ignore[call-overload]
        first, end = bounds[time_point : time_point + 2]
        if action == lib.NMC_MARKOV_READ:
            branch.append(Stage(action, first, end))
        else:
            branch += [Stage(action, cell) for cell in range(first, end)]
        if rest and time_point + 1 < len(times):
            branch = [Stage(lib.NMC_MARKOV_SAVE), *branch, Stage(lib.NMC_MARKOV_RESTORE)]
        stage_list.stages += branch
    return stage_list


class _Writer:
    """Adds each matrix, and each flow's links, to a stage list once."""

    def __init__(self, stage_list: StageList) -> None:
        self._stage_list = stage_list
        self._matrices: dict[int, int] = {}
        self._flows: dict[int, int] = {}

    def layer(self, kind: int, terms: tuple[tuple, ...]) -> int:
        numbers, qubits = [], []
        for support, matrix, *_ in terms:
            if id(matrix) not in self._matrices:
                self._matrices[id(matrix)] = len(self._stage_list.matrices)
                entries = np.ascontiguousarray(matrix, dtype=float)
                self._stage_list.matrices.append(LocalMatrix(kind, len(support), entries))
            numbers.append(self._matrices[id(matrix)])
            qubits += support
        self._stage_list.layers.append(
            Layer(np.array(numbers, np.uint32), np.array(qubits, np.uint32))
        )
        return len(self._stage_list.layers) - 1

    def _flow(self, links: tuple[Link, ...]) -> int:
        if id(links) not in self._flows:
            self._flows[id(links)] = self.layer(lib.NMC_MARKOV_RATES, links)
        return self._flows[id(links)]

    def stages(self, steps: tuple[Gate | Flow, ...]) -> list[Stage]:
        """A swept flow's stage holds its `Slot` in place of a time."""
        stages = []
        for are_gates, group in groupby(steps, lambda step: isinstance(step, Gate)):
            run: tuple = tuple(group)
            if are_gates:
                stages.append(Stage(lib.NMC_MARKOV_GATES, self.layer(lib.NMC_MARKOV_STEP, run)))
            else:
                stages += [
                    Stage(lib.NMC_MARKOV_FLOW, self._flow(flow.links), time=flow.time)
                    for flow in run
                ]
        return stages
