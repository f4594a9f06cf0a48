"""Reads a sample of Pauli strings in a rough matrix product state, each at its own time."""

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
from qiskit_nmc.engines.mps.chain import Chain, Meter, OutOfAllowance, Truncation
from qiskit_nmc.engines.mps.ordering import places_of
from qiskit_nmc.engines.mps.state import Layout, MpsState, NewState
from qiskit_nmc.errors import OverTime
from qiskit_nmc.gauge.blas import one_blas_thread
from qiskit_nmc.program import Matrix, Program, Rotation, Source
from qiskit_nmc.program.operations import Operation
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control

_FLOOR = 1e-10
_MARK = Rotation((0,), (3,), 0.0, Source(0, "mark", 0))
"""Stands among the gates wherever strings are read."""

_NO_SUMS = Sums(np.zeros(0), [], csr_array((0, 0)), np.zeros(0))
_LETTER_SECONDS = 4e-9  # to sort and to pack a string, for each qubit


class StringReader:
    """`program` is the one whose strings were sampled, and `row` its point of the sweep.
    `seconds` are the nominal ones so far."""

    def __init__(
        self, program: Program, row: Matrix, dropped: DroppedStrings, max_memory: int
    ) -> None:
        times, firsts = np.unique(dropped.times, return_index=True)
        operations: list[Operation] = []
        for start, end in zip([0, *times.tolist()], times.tolist(), strict=False):
            operations += [*dropped.operations[start:end], _MARK]
        unravelling = Unravelling(Program(program.wires, tuple(operations), program.sweep))
        self._process = FaultProcess(unravelling, TimeSeries(row))
        self._marks = np.array([gate is _MARK for gate in unravelling.table.gates], bool)
        self._layout, self._max_memory = Layout(program.derived(places_of), 0.0), max_memory
        self._letters = dropped.letters[:, np.argsort(self._layout.places)]
        self._bounds = [*firsts.tolist(), len(dropped.times)]
        # The share of the trajectories that differ from the one with no fault.
        self.noisy_share = 1.0 if unravelling.collapses else self._process.fault_chance
        self.seconds = costs.PASS_SECONDS + costs.OPERATION_SECONDS * len(operations)

    def read(self, bond: int, trajectory: int, most_seconds: float, control: Control) -> Matrix:
        """A row of the strings' values, and one of the weight that the state had lost by then.

        Trajectory 0 has no fault, and the others are drawn from the `noisy_share`. Raises
        `OverBudget` past a limit.
        """
        process, meter, rng = self._process, Meter(most_seconds), np.random.default_rng(trajectory)
        maker = NewState(self._layout, Truncation(bond, _FLOOR), self._max_memory, meter)
        state = _ReadingState(maker, process.table, self._marks, self._letters, self._bounds)
        faults = process.draw(rng, self.noisy_share < 1) if trajectory else []
        tree = StateTree(lambda *_: state, process, _NO_SUMS, Share(1, 1))
        try:
            with one_blas_thread():
                tree.sample([faults], rng, control)
        except OutOfAllowance:
            raise OverTime("the strings could not be read within their allowance") from None
        finally:
            self.seconds += meter.seconds
        return state.found


class _ReadingState(MpsState):
    """At mark k it reads the strings from `bounds[k]` to `bounds[k + 1]`. It is never copied."""

    def __init__(
        self,
        maker: NewState,
        table: GateTable,
        marks: np.ndarray,
        letters: np.ndarray,
        bounds: list[int],
    ) -> None:
        chain = Chain(table.num_qubits, maker.truncation, maker.max_memory, maker.meter)
        super().__init__(maker, chain, table, _NO_SUMS)
        self._marks, self._letters, self._bounds, self._passed = marks, letters, bounds, 0
        self.found = np.zeros((2, len(letters)))

    def run(self, steps: Steps, control: Control) -> None:
        done = 0
        for place in np.flatnonzero(self._marks[steps]).tolist():
            super().run(steps[done:place], control)
            due = slice(*self._bounds[self._passed : self._passed + 2])
            self.found[0, due] = self._read_letters(self._letters[due], control)
            self.found[1, due] = self._chain.meter.loss
            done, self._passed = place + 1, self._passed + 1
        super().run(steps[done:], control)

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
        meter.seconds += 3 * costs.CALL_SECONDS + _LETTER_SECONDS * letters.size
        values[order] = self._chain.read(strings, control)
        return values
