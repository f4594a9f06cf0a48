"""A state vector, as the trajectory driver uses it."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qiskit_nmc.engines.base.trajectories.gate_table import GateTable, table_of_one
from qiskit_nmc.engines.base.trajectories.state import (
    FIRST_STEP,
    Flow,
    PauliSum,
    Reading,
    Sample,
    Steps,
)
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.statevector import evolution
from qiskit_nmc.engines.statevector.readout import Readout, read_density
from qiskit_nmc.engines.statevector.vector import Format, Vector
from qiskit_nmc.program.problem import EXACT_ERROR
from qiskit_nmc.runtime.control import Control


@dataclass
class StateMaker:
    """The driver's `NewState`. It keeps each `Readout`, which many states share."""

    format: Format
    workspace: int  # the bytes that a call may take, beside the vector
    is_unitary: bool = False  # whether all of the table's gates are
    _readouts: dict[tuple[int, bool], tuple[Sums, Readout]] = field(default_factory=dict)

    def __call__(self, table: GateTable, sums: Sums, threads: int) -> "VectorState":
        return VectorState(self, table, sums, Vector(self.format, threads, self.workspace))

    def readout(self, sums: Sums, may_spoil: bool) -> Readout:
        projects = may_spoil and self.is_unitary
        if (key := (id(sums), projects)) not in self._readouts:
            self._readouts[key] = sums, Readout(sums.paulis, self.format.num_qubits, projects)
        return self._readouts[key][1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_readouts": {}}


class VectorState:
    """A `State`."""

    def __init__(self, maker: StateMaker, table: GateTable, sums: Sums, vector: Vector) -> None:
        self._maker, self._table, self._sums, self._vector = maker, table, sums, vector
        self._distance = 0.0  # that evolutions may have added
        self._control = Control()  # the latest, as `copy` is given none

    def copy(self) -> "VectorState":
        twin = copy.copy(self)
        twin._vector = self._vector.copy(self._control)
        return twin

    def run(self, steps: Steps, control: Control) -> None:
        self._control = control
        self._vector.run(self._table, steps, control)

    def density(self, qubits: tuple[int, ...], control: Control) -> np.ndarray:
        self._control = control
        return read_density(self._vector, qubits, control)

    def apply(self, qubits: tuple[int, ...], matrix: np.ndarray, control: Control) -> None:
        self._vector.run(table_of_one(qubits, matrix), FIRST_STEP, control)

    def evolve(self, flow: Flow, start: float, end: float, control: Control) -> None:
        self._control = control
        self._distance += evolution.evolve(self._vector, flow, start, end, control)

    def jump(self, operator: PauliSum, threshold: float, control: Control) -> bool:
        return evolution.jump(self._vector, operator, threshold, control)

    def finish(self, steps: Steps, control: Control) -> Reading:
        vector, readout = self._vector, self._maker.readout(self._sums, bool(len(steps)))
        values = self._sums.weights @ readout.finish(vector, self._table, steps, control)
        distance = self._rounding
        return Reading(values, distance, distance)

    def sample(
        self, steps: Steps, qubits: tuple[int, ...], shots: int, seed: int, control: Control
    ) -> Sample:
        vector, self._control = self._vector, control
        if len(steps):
            vector.run(self._table, steps, control, unphased=(1 << vector.num_qubits) - 1)
        return Sample(vector.sample(qubits, shots, seed, control), self._rounding)

    @property
    def _rounding(self) -> float:
        """How far it may have moved the state."""
        distance = self._distance + self._vector.format.distance(self._vector.work.roundings)
        return distance * (distance > EXACT_ERROR)  # as double precision is, whatever the weights
