"""The C library's plans: a circuit cut to the light cone of some strings, ready to run."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qiskit_nmc._native import check, ffi, kernel, lib, pointer
from qiskit_nmc.engines.base import costs
from qiskit_nmc.engines.base.packed_strings import PackedStrings
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.errors import OverTime
from qiskit_nmc.program import Matrix, PauliString
from qiskit_nmc.program.series import TimeSeries
from qiskit_nmc.runtime.control import Control

OUTCOME = np.dtype(
    [
        ("value", np.float64),
        ("dropped_sum", np.float64),
        ("remainder", np.float64),
        ("dropped_norm2", np.float64),
        ("damped_norm2", np.float64),
        ("near_norm2", np.float64),
        ("erased_sum", np.float64),
        ("work", np.float64),
        ("peak_particles", np.uintp),
        ("peak_bytes", np.uintp),
    ],
    align=True,
)
"""`nmc_outcome`, which csrc/pauli/api.h explains."""

_MAX_DENSE_WIDTH = 16
_BOUND_GATE_BYTES, FUSED_GATE_BYTES = 150, 2350


class GivenUp(OverTime):
    """A pass used up the work or the strings that it was allowed."""


class CutShort(OverTime):
    """A pass ran out of time. Its `outcomes` have the value NaN at the times that it missed."""

    def __init__(self, message: str, outcomes: np.ndarray) -> None:
        super().__init__(message)
        self.outcomes = outcomes


@dataclass(frozen=True)
class Resources:
    """What one call may use."""

    threads: int
    max_memory: int
    control: Control
    progress: Any = ffi.NULL

    def hurried(self) -> "Resources":
        """For a pass that gives nothing unless it ends: it leaves time for a rough one."""
        return replace(self, control=self.control.within(0.9 * self.control.seconds_left))

    def shared_by(self, workers: int) -> "Resources":
        """For each of many calls, so many at a time. Their caller reports the progress."""
        if workers < 2:
            return replace(self, progress=ffi.NULL)
        return Resources(1, self.max_memory // workers, self.control)

    def struct(self) -> Any:
        memory = min(self.max_memory, sys.maxsize)
        fields = [self.threads, kernel(), memory, self.control.halt, self.progress]
        return ffi.new("nmc_resources *", fields)


class _Plan:
    def __init__(self, circuit: PackedCircuit, paulis: Sequence[PauliString], dense: bool) -> None:
        plan, shape = ffi.new("nmc_plan **"), ffi.new("nmc_plan_shape *")
        strings = PackedStrings(paulis)
        check(lib.nmc_plan_create(circuit.struct, strings.struct, dense, plan, shape))
        self._plan = ffi.gc(plan[0], lib.nmc_plan_free)
        self.circuit = circuit  # the plan borrows its matrices
        self.count = len(paulis)
        self.shape = shape

    @property
    def handle(self) -> Any:
        """The `nmc_plan`, which is valid while this object lives."""
        return self._plan


def _point(series: TimeSeries) -> Any:
    """Valid while the series lives."""
    fields = [pointer(series.row), series.time_slot, len(series.times), pointer(series.times)]
    return ffi.new("nmc_point *", fields)


class DensePlan(_Plan):
    """Gives the exact value of each string."""

    def __init__(self, circuit: PackedCircuit, paulis: Sequence[PauliString]) -> None:
        super().__init__(circuit, paulis, dense=True)

    def bytes_needed(self, series: TimeSeries) -> float:
        if self.shape.width > _MAX_DENSE_WIDTH:
            return np.inf
        per_flow = max(2, 1 + self.circuit.drives + self.circuit.powers)
        vectors = 1 + per_flow * bool(self.shape.flows)
        if series.time_slot >= 0 and self.shape.operations > 1:
            vectors += 1 + per_flow * (self.shape.flows > 1)
        gates = self.shape.operations
        fused = gates if series.time_slot >= 0 else min(gates, lib.NMC_DENSE_WINDOW)
        held = _BOUND_GATE_BYTES * gates + FUSED_GATE_BYTES * fused
        return 8 * vectors * 4**self.shape.width + held

    def seconds(self, series: TimeSeries) -> float:
        if self.shape.width > _MAX_DENSE_WIDTH:
            return np.inf
        work = 12 * (self.shape.blocks + 2) + lib.nmc_dense_work(self._plan, _point(series))
        return float(
            work * 4**self.shape.width * costs.DENSE_MULTIPLICATION_SECONDS
            + self.shape.operations * costs.DENSE_FUSION_SECONDS
        )

    def run(self, series: TimeSeries, resources: Resources) -> Matrix:
        """Values by [row, time, string]. The series's `row` may be a matrix of many rows."""
        rows, stride = series.row.shape if series.row.ndim > 1 else (1, len(series.row))
        values = np.empty((rows, len(series.times), self.count))
        point, allowed = _point(series), resources.struct()
        check(lib.nmc_dense_run(self._plan, point, rows, stride, allowed, pointer(values)))
        return values


class SparsePlan(_Plan):
    """Gives the value of a weighted sum of the strings, and an account of what it dropped."""

    def __init__(self, circuit: PackedCircuit, paulis: Sequence[PauliString]) -> None:
        super().__init__(circuit, paulis, dense=False)
        self.seconds = 0.0  # nominal, of the latest run, even if it failed

    def run(
        self,
        weights: Matrix,
        series: TimeSeries,
        cutoff: float,
        resources: Resources,
        most_seconds: float = np.inf,
        most_strings: float = np.inf,
    ) -> np.ndarray:
        """One `OUTCOME` for each of the series's times. `most_seconds` is in nominal seconds."""
        outcomes = np.zeros(len(series.times), OUTCOME)
        start = partial(lib.nmc_sparse_run, self._plan, pointer(weights), _point(series), cutoff)
        outcomes["value"] = np.nan
        try:
            return _run_pass(self, start, outcomes, resources, most_seconds, most_strings)
        except OverTime as error:
            if isinstance(error, GivenUp) or np.isnan(outcomes["value"]).all():
                raise
            raise CutShort(str(error), outcomes) from None

    def sample(
        self,
        weights: Matrix,
        row: Matrix,
        cutoff: float,
        dropped: Any,
        resources: Resources,
        most_seconds: float,
    ) -> np.void:
        """The `OUTCOME` of a pass that fills an `nmc_dropped`."""
        inputs = self._plan, pointer(weights), pointer(row), cutoff, dropped
        start = partial(lib.nmc_sparse_sample, *inputs)
        return _run_pass(self, start, np.zeros(1, OUTCOME), resources, most_seconds, np.inf)[0]

    def gradient(
        self, weights: Matrix, row: Matrix, cutoff: float, resources: Resources, most_seconds: float
    ) -> Matrix:
        """Row 0 has the value, and then its derivative by each column of the sweep's `row`. Row 1
        has about the Σ w² of the strings that each of those lacks."""
        found = np.zeros((2, 1 + len(row)))

        def start(*given: Any) -> int:
            inputs = self._plan, pointer(weights), pointer(row), cutoff
            return lib.nmc_sparse_gradient(*inputs, *given, *map(pointer, found[:, 1:]))

        (outcome,) = _run_pass(self, start, np.zeros(1, OUTCOME), resources, most_seconds, np.inf)
        found[:, 0] = outcome["value"], outcome["dropped_norm2"]
        return found


class EchoPlan:
    """Gives the overlap of a sum of strings carried forward to a cut with the same carried back.

    The first `cut` operations of `backward` are the last of `forward`, transposed and reversed.
    """

    def __init__(
        self, forward: PackedCircuit, backward: PackedCircuit, cut: int, paulis: list[PauliString]
    ) -> None:
        self._circuits, self._strings = (forward, backward), PackedStrings(paulis)
        halves = [(forward.struct, forward.struct.length - cut), (backward.struct, cut)]
        self._halves = ffi.new("nmc_half[]", halves)
        self.seconds = 0.0  # nominal, of the latest run, even if it failed

    def run(
        self,
        weights: Matrix,
        cutoff: float,
        resources: Resources,
        most_seconds: float = np.inf,
        most_strings: float = np.inf,
    ) -> np.ndarray:
        """An `OUTCOME` for the whole, one for the forward half, and one for the backward half."""
        strings = self._strings.struct
        start = partial(lib.nmc_echo_run, self._halves, strings, pointer(weights), cutoff)
        return _run_pass(self, start, np.zeros(3, OUTCOME), resources, most_seconds, most_strings)


def _run_pass(
    plan: SparsePlan | EchoPlan,
    start: Callable[..., int],
    outcomes: np.ndarray,
    resources: Resources,
    most_seconds: float,
    most_strings: float,
) -> np.ndarray:
    allowance = ffi.new("nmc_allowance *", [most_seconds / costs.STRING_WORK_SECONDS, most_strings])
    status = start(allowance, resources.struct(), ffi.from_buffer("nmc_outcome[]", outcomes))
    plan.seconds = float(outcomes["work"][0]) * costs.STRING_WORK_SECONDS
    if status == lib.NMC_GIVEN_UP:
        raise GivenUp("the pass outgrew its allowance")
    check(status)
    return outcomes
