"""The C library's plans: a circuit cut to the light cone of some strings, ready to run.

Costs are in nominal seconds: counts of work, scaled to about one thread's time. They are the same
on every machine, so the choices that rest on them do not change a seed's numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_nmc._native import check, ffi, kernel, lib, pointer
from qiskit_nmc.engines.pauli.courses import Course
from qiskit_nmc.engines.pauli.packing import PackedCircuit
from qiskit_nmc.engines.strings import PackedStrings
from qiskit_nmc.program import Matrix, PauliString
from qiskit_nmc.runtime.control import Control

OUTCOME = np.dtype(
    [
        ("value", np.float64),
        ("dropped_sum", np.float64),
        ("remainder", np.float64),
        ("dropped_mass", np.float64),
        ("damped_mass", np.float64),
        ("surviving_mass", np.float64),
        ("near_mass", np.float64),
        ("aligned_mass", np.float64),
        ("work", np.float64),
        ("peak_particles", np.uintp),
        ("peak_bytes", np.uintp),
    ],
    align=True,
)
"""`nmc_outcome`, which csrc/pauli/api.h explains."""

WORK_SECONDS = 1e-9
OPERATION_SECONDS = 1e-6
"""To plan and compile an operation, for a sparse pass that does little else."""

_MAX_DENSE_WIDTH = 16
_MULTIPLICATION_SECONDS = 1.2e-10
_FUSION_SECONDS = 2e-7


@dataclass(frozen=True)
class Resources:
    """What one call may use."""

    threads: int
    max_memory: int
    control: Control
    progress: Any = ffi.NULL

    def struct(self) -> Any:
        memory = min(self.max_memory, np.iinfo(np.intp).max)
        fields = [self.threads, kernel(), memory, self.control.halt, self.progress]
        return ffi.new("nmc_resources *", fields)


class _Plan:
    def __init__(self, circuit: PackedCircuit, paulis: Sequence[PauliString], dense: bool) -> None:
        plan, shape = ffi.new("nmc_plan **"), ffi.new("nmc_plan_shape *")
        strings = PackedStrings(paulis)
        check(lib.nmc_plan_create(circuit.struct, strings.struct, dense, plan, shape))
        self._plan = ffi.gc(plan[0], lib.nmc_plan_free)
        self._circuit = circuit  # the plan borrows its matrices
        self.count = len(paulis)
        self.shape = shape


def _point(course: Course) -> Any:
    """Valid while the course lives."""
    fields = [pointer(course.row), course.time_slot, len(course.times), pointer(course.times)]
    return ffi.new("nmc_point *", fields)


class DensePlan(_Plan):
    """Gives the exact value of each string."""

    def __init__(self, circuit: PackedCircuit, paulis: Sequence[PauliString]) -> None:
        super().__init__(circuit, paulis, dense=True)

    def bytes_needed(self, course: Course) -> float:
        if self.shape.width > _MAX_DENSE_WIDTH:
            return np.inf
        vectors = 1 + 2 * bool(self.shape.flows)
        if course.time_slot >= 0 and self.shape.operations > 1:
            vectors += 1 + 2 * (self.shape.flows > 1)
        return 8 * vectors * 4**self.shape.width + 2500 * self.shape.operations

    def seconds(self, course: Course) -> float:
        if self.shape.width > _MAX_DENSE_WIDTH:
            return np.inf
        work = 24 * (self.shape.blocks + 2) + lib.nmc_dense_work(self._plan, _point(course))
        return float(
            work * 4**self.shape.width * _MULTIPLICATION_SECONDS
            + self.shape.operations * _FUSION_SECONDS
        )

    def run(self, course: Course, resources: Resources) -> Matrix:
        """Values by [row, time, string]. The course's `row` may be a matrix of many rows."""
        rows, stride = np.atleast_2d(course.row).shape
        values = np.empty((rows, len(course.times), self.count))
        point, allowed = _point(course), resources.struct()
        check(lib.nmc_dense_run(self._plan, point, rows, stride, allowed, pointer(values)))
        return values


class SparsePlan(_Plan):
    """Gives the value of a weighted sum of the strings, and an account of what it dropped."""

    def __init__(self, circuit: PackedCircuit, paulis: Sequence[PauliString]) -> None:
        super().__init__(circuit, paulis, dense=False)

    def run(
        self,
        weights: Matrix,
        course: Course,
        cutoff: float,
        resources: Resources,
        most_seconds: float = np.inf,
    ) -> np.ndarray:
        """One `OUTCOME` for each of the course's times. `most_seconds` is in nominal seconds."""
        outcomes = np.zeros(len(course.times), OUTCOME)
        into = ffi.from_buffer("nmc_outcome[]", outcomes)
        point, allowed = _point(course), resources.struct()
        work = most_seconds / WORK_SECONDS
        check(lib.nmc_sparse_run(self._plan, pointer(weights), point, cutoff, work, allowed, into))
        return outcomes
