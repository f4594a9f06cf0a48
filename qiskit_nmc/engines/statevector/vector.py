"""The C library's state vector."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import check, ffi, kernel, lib, pointer
from qiskit_nmc.engines.base.trajectories.gate_table import GateTable
from qiskit_nmc.engines.base.trajectories.state import Bits, Steps, new_shots
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.control import Control

Terms = NDArray[np.uint64]
"""A row for each `nmc_vector_term`: its flips, signs, mask, value and quarters."""

_LEAST_WORKSPACE = 2**22
"""A tiny vector's plan and padding are not held against a tiny max_memory."""

_LEAST_ROUNDINGS = 8
"""Those of reading a vector."""


class Format(NamedTuple):
    """What sets the size of a vector."""

    num_qubits: int
    is_double: bool = True
    widest: int = 0  # the most targets of a matrix that it will meet

    def struct(self, is_dry: bool = False) -> Any:
        """A dry vector only counts work, and does so alike on every processor."""
        isa = lib.NMC_ISA_AVX2 if is_dry else kernel()
        fields = self.num_qubits, self.widest, self.is_double, isa, is_dry
        return ffi.new("nmc_vector_shape *", fields)

    @property
    def bytes(self) -> int:
        """Of the amplitudes. A tiny vector is padded to a few kilobytes, which this leaves out."""
        return (16 if self.is_double else 8) << self.num_qubits

    def distance(self, roundings: float) -> float:
        """How far rounding may move the state. The errors of repeated gates add up in phase, so
        this grows as their number, and not as its square root."""
        return math.ldexp(roundings + _LEAST_ROUNDINGS, -53 if self.is_double else -24)


class Vector:
    """Starts as |0…0⟩. Each call may use so many threads, and `workspace` more bytes.

    `operators` keeps those that were prepared for it, and may be shared by vectors of one format.
    """

    def __init__(
        self,
        form: Format,
        threads: int = 1,
        workspace: int = 2**62,
        operators: dict[Any, Any] | None = None,
        is_dry: bool = False,
    ) -> None:
        self.operators = {} if operators is None else operators
        self.format, self.num_qubits, self.is_double = form, form.num_qubits, form.is_double
        self._shape = form.struct(is_dry)
        self._limits = threads, self._shape.isa, min(max(workspace, _LEAST_WORKSPACE), 2**62)
        # Copies reuse the memory of dead ones, as the system is slower to map new pages than we
        # are to fill them. It is all freed with the last vector of the family.
        self._dead: list[Any] = []
        self.handle = self._new_handle()

    def _new_handle(self) -> Any:
        if self._dead:
            return ffi.gc(self._dead.pop(), self._dead.append)
        made = ffi.new("nmc_vector **")
        check(lib.nmc_vector_create(self._shape, made))
        return ffi.gc(ffi.gc(made[0], lib.nmc_vector_free), self._dead.append)

    def resources(self, control: Control) -> Any:
        """An `nmc_resources`, valid while the control lives."""
        return ffi.new("nmc_resources *", (*self._limits, control.halt))

    def copy(self, control: Control) -> "Vector":
        twin = copy.copy(self)
        twin.handle = self._new_handle()
        check(lib.nmc_vector_copy(self.handle, self.resources(control), twin.handle))
        return twin

    def run(
        self,
        table: GateTable,
        steps: Steps,
        control: Control,
        endings: np.ndarray | None = None,
        unphased: int = 0,
    ) -> None:
        """Apply these gates, and then `endings[q]` to each qubit q. Diagonal unitaries at the end
        may be left out on the qubits of the mask `unphased`."""
        numbers = pointer(np.ascontiguousarray(steps, np.int32))
        last = ffi.NULL if endings is None else pointer(endings.view(float))
        fields = table.struct, numbers, len(steps), last, unphased
        circuit = ffi.new("nmc_vector_circuit *", fields)
        check(lib.nmc_vector_run(self.handle, circuit, self.resources(control)))

    def read(self, terms: Terms, control: Control) -> tuple[Matrix, float]:
        """The terms' values in the normalised state, and log2 of the norm that gates gave it."""
        values, log_norm = np.empty(len(terms)), ffi.new("double *")
        packed, resources = ffi.from_buffer("nmc_vector_term[]", terms), self.resources(control)
        check(
            lib.nmc_vector_read(
                self.handle, packed, len(terms), resources, pointer(values), log_norm
            )
        )
        return values, log_norm[0]

    def sample(self, qubits: tuple[int, ...], shots: int, seed: int, control: Control) -> Bits:
        numbers = np.array(qubits, np.int32)
        bits, wanted = new_shots(numbers, shots, seed)
        check(lib.nmc_vector_sample(self.handle, wanted, self.resources(control)))
        return bits

    @property
    def work(self) -> Any:
        """The `nmc_vector_work` of all its gates so far."""
        return lib.nmc_vector_work_done(self.handle)


def as_terms(rows: Any) -> Terms:
    return np.array(rows, dtype=np.uint64).reshape(-1, 5)
