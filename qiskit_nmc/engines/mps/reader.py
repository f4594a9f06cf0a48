"""Reads a sample of Pauli strings in a rough matrix product state, each at its own time."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.engines.base.dropped import DroppedStrings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.simulator import Share
from qiskit_nmc.engines.base.trajectories.state import Reading, Steps
from qiskit_nmc.engines.base.trajectories.sums import Sums
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.mps import costs
from qiskit_nmc.engines.mps.chain import Chain, Meter, Truncation
from qiskit_nmc.engines.mps.ordering import places_of
from qiskit_nmc.engines.mps.state import Layout, MpsState, NewState
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program import Matrix, Program, Rotation, Source
from qiskit_nmc.program.operations import Operation
from qiskit_nmc.program.problem import Indices
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control

_FLOOR = 1e-10
_MARK = Rotation((0,), (3,), 0.0, Source(0, "mark", 0))
"""Stands among the gates wherever strings are read."""

_NO_SUMS = Sums(np.zeros(0), [], csr_array((0, 0)), np.zeros(0))
_LETTER_SECONDS = 4e-9  # to sort and to pack a string, for each qubit


class Readout(NamedTuple):
    """Of one trajectory."""

    values: Matrix  # of each string that was asked for
    loss: float  # the sum of the weights that the state dropped
    gate_seconds: float  # nominal
    string_seconds: float


class StringReader:
    """`program` is the one whose strings were sampled, and `row` its point of the sweep."""

    def __init__(
        self, program: Program, row: Matrix, dropped: DroppedStrings, max_memory: int
    ) -> None:
        times, self._marks_of = np.unique(dropped.times, return_inverse=True)
        operations: list[Operation] = []
        for start, end in zip([0, *times.tolist()], times.tolist(), strict=False):
            operations += [*dropped.operations[start:end], _MARK]
        unravelling = Unravelling(Program(program.wires, tuple(operations), program.sweep))
        self._process = FaultProcess(unravelling, TimeSeries(row))
        self._marks = np.array([gate is _MARK for gate in unravelling.table.gates], bool)
        self._layout, self._max_memory = Layout(program.derived(places_of), 0.0), max_memory
        self._letters = dropped.letters
        self.is_random = bool(self._process.fault_chance or unravelling.collapses)
        self.setup_seconds = costs.PASS_SECONDS + costs.OPERATION_SECONDS * len(operations)

    def read(
        self, strings: Indices, bond: int, seed: int, meter: Meter, control: Control
    ) -> Readout:
        """These strings of the sample, in ascending order. The seed picks the noise's faults."""
        maker = NewState(self._layout, Truncation(bond, _FLOOR), self._max_memory, meter)
        letters = self._letters[strings][:, np.argsort(self._layout.places)]
        bounds = np.searchsorted(self._marks_of[strings], np.arange(self._marks.sum() + 1))
        before, rng = meter.seconds, np.random.default_rng(seed)
        state = _ReadingState(maker, self._process.table, self._marks, letters, bounds)
        tree = StateTree(lambda *_: state, self._process, _NO_SUMS, Share(1, 1))
        with one_blas_thread():
            tree.sample([self._process.draw(rng, False)], rng, control)
        gate_seconds = meter.seconds - before - state.seconds
        return Readout(state.values, meter.loss, gate_seconds, state.seconds)


class _ReadingState(MpsState):
    """At mark k it reads the strings from `bounds[k]` to `bounds[k + 1]`. It is never copied."""

    def __init__(
        self,
        maker: NewState,
        table: GateTable,
        marks: np.ndarray,
        letters: np.ndarray,
        bounds: np.ndarray,
    ) -> None:
        chain = Chain(table.num_qubits, maker.truncation, maker.max_memory, maker.meter)
        super().__init__(maker, chain, table, _NO_SUMS)
        self._marks, self._letters, self._bounds, self._passed = marks, letters, bounds.tolist(), 0
        self.values, self.seconds = np.zeros(len(letters)), 0.0

    def run(self, steps: Steps, control: Control) -> None:
        done, marks = 0, self._marks[steps]
        for place in np.flatnonzero(marks).tolist():
            first, end = self._bounds[self._passed : self._passed + 2]
            self._passed += 1
            if first < end:
                super().run(steps[done:place][~marks[done:place]], control)
                self.values[first:end] = self._read_letters(self._letters[first:end], control)
                done = place
        super().run(steps[done:][~marks[done:]], control)

    def finish(self, steps: Steps, control: Control) -> Reading:
        self.run(steps, control)
        return Reading(np.zeros(0))

    def _read_letters(self, letters: np.ndarray, control: Control) -> Matrix:
        """In descending order, neighbours share their first qubit and what follows it."""
        meter, values = self._chain.meter, np.empty(len(letters))
        order = np.argsort(np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")[:, 0])[::-1]
        rows, places = np.nonzero(letters := letters[order])
        sites = (16 * places + letters[rows, places]).astype(np.int32)
        starts = np.searchsorted(rows, np.arange(len(letters) + 1)).astype(np.int32)
        strings = ffi.new("nmc_strings *", (len(letters), pointer(starts), pointer(sites)))
        before = meter.seconds
        meter.seconds += 3 * costs.CALL_SECONDS + _LETTER_SECONDS * letters.size
        values[order] = self._chain.read(strings, control)
        self.seconds += meter.seconds - before
        return values
