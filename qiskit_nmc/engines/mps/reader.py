"""Reads a sample of Pauli strings in a rough matrix product state, each at its own time."""

import math
from itertools import pairwise

import numpy as np

from qiskit_nmc._native import ffi, pointer
from qiskit_nmc.engines.base.dropped import DroppedStrings
from qiskit_nmc.engines.base.trajectories.faults import FaultProcess
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.simulator import Share
from qiskit_nmc.engines.base.trajectories.state import Reading, Steps
from qiskit_nmc.engines.base.trajectories.sums import NO_SUMS
from qiskit_nmc.engines.base.trajectories.tree import StateTree
from qiskit_nmc.engines.base.trajectories.unravel import Unravelling
from qiskit_nmc.engines.mps import costs
from qiskit_nmc.engines.mps.chain import Chain, Meter, OutOfAllowance, TooEntangled, Truncation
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

_LETTER_SECONDS = 4e-9  # to sort and to pack a string, for each qubit


class StringReader:
    """`program` is the one whose strings were sampled, and `row` its point of the sweep.
    `seconds` are the nominal ones so far."""

    def __init__(
        self, program: Program, row: Matrix, dropped: DroppedStrings, max_memory: int
    ) -> None:
        times = np.unique(dropped.times)
        operations: list[Operation] = []
        for start, end in zip([0, *times.tolist()], times.tolist(), strict=False):
            operations += [*dropped.operations[start:end], _MARK]
        unravelling = Unravelling(Program(program.wires, tuple(operations), program.sweep))
        self._process = FaultProcess(unravelling, TimeSeries(row))
        self._marks = np.array([gate is _MARK for gate in unravelling.table.gates], bool)
        self._layout, self._max_memory = Layout(program.derived(places_of), 0.0), max_memory
        self._batches = _Batches(dropped.letters[:, np.argsort(self._layout.places)], dropped.times)
        # The share of the trajectories that differ from the one with no fault.
        self.noisy_share = 1.0 if unravelling.collapses else self._process.fault_chance
        self.seconds = costs.PASS_SECONDS + costs.OPERATION_SECONDS * len(operations)
        self.seconds += _LETTER_SECONDS * dropped.letters.size

    def read(
        self,
        bond: int,
        trajectory: int,
        most_seconds: float,
        control: Control,
        most_loss: float = math.inf,
    ) -> Matrix:
        """A row of the strings' values, and one of the weight that the state had lost by then.

        Trajectory 0 has no fault, and the others are drawn from the `noisy_share`. Raises
        `OverBudget` past a limit, or once the state has lost the weight `most_loss`.
        """
        process, meter, rng = (
            self._process,
            Meter(most_seconds, most_loss),
            np.random.default_rng(trajectory),
        )
        maker = NewState(self._layout, Truncation(bond, _FLOOR), self._max_memory, meter)
        state = _ReadingState(maker, process.table, self._marks, self._batches)
        faults = process.draw(rng, self.noisy_share < 1) if trajectory else []
        tree = StateTree(lambda *_: state, process, NO_SUMS, Share(1, 1))
        try:
            with one_blas_thread():
                tree.sample([faults], rng, control)
        except (OutOfAllowance, TooEntangled):
            raise OverTime("the strings could not be read within their allowance") from None
        finally:
            self.seconds += meter.seconds
        return state.found[:, self._batches.places]


class _Batches:
    """The strings as the C library takes them: one `nmc_strings` for each time."""

    def __init__(self, letters: np.ndarray, times: np.ndarray) -> None:
        # In descending order, neighbours share their first qubit and what follows it.
        words = np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")[:, 0]
        order = np.argsort(words)[::-1]
        order = order[np.argsort(times[order], kind="stable")]
        self.places = np.argsort(order)  # of each given string among the batches
        rows, qubits = np.nonzero(letters := letters[order])
        self._sites = (16 * qubits + letters[rows, qubits]).astype(np.int32)
        self._starts = np.searchsorted(rows, np.arange(len(letters) + 1)).astype(np.int32)
        bounds = [*np.unique(times, return_index=True)[1].tolist(), len(times)]
        starts, sites = pointer(self._starts), pointer(self._sites)
        self.by_time = [
            (slice(first, end), ffi.new("nmc_strings *", (end - first, starts + first, sites)))
            for first, end in pairwise(bounds)
        ]


class _ReadingState(MpsState):
    """It reads the next batch of strings at each mark. It is never copied."""

    def __init__(
        self, maker: NewState, table: GateTable, marks: np.ndarray, batches: _Batches
    ) -> None:
        chain = Chain(table.num_qubits, maker.truncation, maker.max_memory, maker.meter)
        super().__init__(maker, chain, table, NO_SUMS)
        self._marks, self._batches = marks, iter(batches.by_time)
        self.found = np.zeros((2, len(batches.places)))

    def run(self, steps: Steps, control: Control) -> None:
        done = 0
        for place in np.flatnonzero(self._marks[steps]).tolist():
            super().run(steps[done:place], control)
            due, strings = next(self._batches)
            self.found[0, due] = self._chain.read(strings, control)
            self.found[1, due] = self._chain.meter.loss
            done = place + 1
        super().run(steps[done:], control)

    def finish(self, steps: Steps, control: Control) -> Reading:
        self.run(steps, control)
        return Reading(np.zeros(0))
