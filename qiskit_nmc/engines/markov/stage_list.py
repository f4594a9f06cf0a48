"""A chain and the cells to measure, as the list of stages that the C library follows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import lib
from qiskit_nmc.engines.markov.windows import Window, cut_into_windows
from qiskit_nmc.gauge.chain import Chain, Flow, Gate, Mixture
from qiskit_nmc.program import Matrix, Slot


class LocalMatrix(NamedTuple):
    kind: int
    width: int
    entries: Matrix


class Layer(NamedTuple):
    """An `nmc_markov_layer`: matrices of one kind, by index, and the qubits of each in turn."""

    matrices: NDArray[np.uint32]
    qubits: NDArray[np.uint32]
    mixtures: NDArray[np.uint32] | None = None
    window: Window | None = None  # with mixtures


class Stage(NamedTuple):
    """An `nmc_markov_stage`: apply a layer, measure cells, or save or restore the particles."""

    action: int
    first: int = 0
    end: int = 0
    time: float = 0.0
    start: float = 0.0


@dataclass(eq=False)
class StageList:
    """The fields of an `nmc_markov_spec`. Its cell i is the caller's cell `order[i]`."""

    num_qubits: int
    weights: Matrix
    order: NDArray[np.int64]
    matrices: list[LocalMatrix] = field(default_factory=list)
    layers: list[Layer] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)
    mixtures: list[Mixture] = field(default_factory=list)


def list_stages(
    chain: Chain,
    sweep: Matrix,
    points: NDArray[np.int64],
    action: int = lib.NMC_MARKOV_READ,
    *,
    summed: bool = False,
) -> StageList:
    """Measure cell i, by `action`, at the point `points[i]` of a sweep over the flows' times.

    One trajectory serves all points. It pauses in the first swept flow at each point's time, in
    rising order, and a copy of it goes through whatever follows that flow. If `summed`, every cell
    is instead the sum over all the sweep's distinct points.
    """
    swept = [
        (place, stage.time.column)
        for place, stage in enumerate(chain.stages)
        if isinstance(stage, Flow) and isinstance(stage.time, Slot)
    ]
    rows = sweep[:, [column for _, column in swept]]
    # Points with equal times are measured together.
    times, time_points = np.unique(rows if summed else rows[points], axis=0, return_inverse=True)
    time_points = 0 * points if summed else time_points.ravel()
    bounds = np.searchsorted(np.sort(time_points), np.arange(len(times) + 1)).tolist()
    stage_list = StageList(chain.num_qubits, chain.weights, np.argsort(time_points, kind="stable"))
    slots = [Slot(column) for _, column in swept]
    writer = _Writer(stage_list, dict(zip(slots, times.max(axis=0).tolist(), strict=True)))
    writer.add(writer.layer(lib.NMC_MARKOV_DISTRIBUTION, chain.initial))

    pause = swept[0][0] if swept else len(chain.stages)
    stage_list.stages += writer.stages(writer.steps(chain.stages[:pause]), {})
    rest = writer.steps(chain.stages[pause + 1 :])
    now = 0.0
    for time_point, row in enumerate(times.tolist()):
        if swept:
            paused = chain.stages[pause]
            assert isinstance(paused, Flow)
            stage_list.stages += writer.flow(paused, now, row[0])
            now = row[0]
        branch = writer.stages(rest, dict(zip(slots, row, strict=True)))
        first, end = bounds[:2] if summed else bounds[time_point : time_point + 2]
        if action == lib.NMC_MARKOV_READ:
            branch.append(Stage(action, first, end))
        else:
            branch += [Stage(action, cell) for cell in range(first, end)]
        if rest and time_point + 1 < len(times):
            branch = [Stage(lib.NMC_MARKOV_SAVE), *branch, Stage(lib.NMC_MARKOV_RESTORE)]
        stage_list.stages += branch
    return stage_list


class _Writer:
    """Adds each matrix, each mixture and each flow's layers to a stage list once."""

    def __init__(self, stage_list: StageList, latest: dict[Slot, float]) -> None:
        self._stage_list, self._latest = stage_list, latest
        self._numbers: dict[int, int] = {}  # of matrices and mixtures, by identity
        self._flows: dict[int, list[int]] = {}

    def add(self, layer: Layer) -> int:
        self._stage_list.layers.append(layer)
        return len(self._stage_list.layers) - 1

    def layer(self, kind: int, terms: Sequence[tuple]) -> Layer:
        """A driven link has a tuple of matrices, which must be numbered consecutively."""
        numbers, qubits, listed = [], [], self._stage_list.matrices
        for support, matrix, *_ in terms:
            if id(matrix) not in self._numbers:
                self._numbers[id(matrix)] = len(listed)
                for each in matrix if isinstance(matrix, tuple) else [matrix]:
                    listed.append(
                        LocalMatrix(kind, len(support), np.ascontiguousarray(each, float))
                    )
            numbers.append(self._numbers[id(matrix)])
            qubits += support
        return Layer(np.array(numbers, np.uint32), np.array(qubits, np.uint32))

    def steps(self, actions: Sequence[Gate | Flow]) -> list[Stage | Flow]:
        """Each run of gates as one stage, and the flows as they are."""
        steps: list[Stage | Flow] = []
        for are_gates, group in groupby(actions, lambda action: isinstance(action, Gate)):
            run: tuple = tuple(group)
            if are_gates:
                layer = self.add(self.layer(lib.NMC_MARKOV_STEP, run))
                steps.append(Stage(lib.NMC_MARKOV_GATES, layer))
            else:
                steps += run
        return steps

    def stages(self, steps: Sequence[Stage | Flow], times: dict[Slot, float]) -> list[Stage]:
        stages = []
        for step in steps:
            stages += [step] if isinstance(step, Stage) else self.flow(step, 0.0, _end(step, times))
        return stages

    def flow(self, flow: Flow, start: float, end: float) -> list[Stage]:
        if end <= start:
            return []
        if id(flow) not in self._flows:
            self._flows[id(flow)] = list(map(self.add, self._flow_layers(flow)))
        stages = []
        for number in self._flows[id(flow)]:
            window = self._stage_list.layers[number].window
            first, last = (
                (max(start, window.start), min(end, window.end)) if window else (start, end)
            )
            if first < last:
                stages.append(Stage(lib.NMC_MARKOV_FLOW, number, time=last - first, start=first))
        return stages

    def _flow_layers(self, flow: Flow) -> list[Layer]:
        layer = self.layer(lib.NMC_MARKOV_RATES, flow.links + flow.driven)
        if not flow.driven:
            return [layer]
        for link in flow.driven:
            if id(link.mixture) not in self._numbers:
                self._stage_list.mixtures.append(link.mixture)
                self._numbers[id(link.mixture)] = len(self._stage_list.mixtures)
        numbers = [0] * len(flow.links) + [self._numbers[id(link.mixture)] for link in flow.driven]
        layer = layer._replace(mixtures=np.array(numbers, np.uint32))
        windows = cut_into_windows(flow, self._stage_list.weights, _end(flow, self._latest))
        return [layer._replace(window=window) for window in windows]


def _end(flow: Flow, times: dict[Slot, float]) -> float:
    return times[flow.time] if isinstance(flow.time, Slot) else flow.time
