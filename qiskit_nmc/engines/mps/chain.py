"""The C library's matrix product state, and the meter that limits the work on it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_nmc._native import check, ffi, kernel, lib, pointer
from qiskit_nmc.engines.base.blas import routines
from qiskit_nmc.engines.base.trajectories.state import Bits, new_shots
from qiskit_nmc.engines.mps import costs
from qiskit_nmc.runtime.control import Control

_DOUBLE, _SINGLE = np.dtype(np.complex128), np.dtype(np.complex64)

INEXACT_LOSS = 1e-21
"""A state that has lost less is exact but for rounding. See `state_is_exact` in the C library."""

_SINGLE_FLOOR = 1e-11
"""From this floor up, what is dropped dwarfs the rounding of single precision."""


class Truncation(NamedTuple):
    """How closely a state is held."""

    bond: int
    floor: float  # lighter directions of a bond are dropped, even if there is room for them

    @property
    def is_single(self) -> bool:
        """Whether large matrices are multiplied in single precision."""
        return self.floor >= _SINGLE_FLOOR


class OutOfAllowance(Exception):
    """The work reached `Meter.max_seconds`."""


class TooEntangled(Exception):
    """A state's dropped weights reached `Meter.max_loss`."""


@dataclass
class Meter:
    """The limits on some states' work, and what they have done. Times are nominal."""

    max_seconds: float = math.inf
    max_loss: float = math.inf
    seconds: float = 0.0
    setup_seconds: float = 0.0  # the part of those that a second run would not need
    gates: float = 0.0  # that have been applied
    time: float = 0.0  # that evolutions have covered
    widest: int = 1  # the largest bond of any state
    loss: float = 0.0  # this and the rest are of the latest state
    splits: float = 0.0
    bond: int = 1


class Chain:
    """Owns an `nmc_mps`, which starts as |0…0⟩."""

    def __init__(self, size: int, truncation: Truncation, max_memory: int, meter: Meter) -> None:
        singles = routines(_SINGLE) if truncation.is_single else ffi.NULL
        fields = [routines(_DOUBLE), singles, *truncation, max_memory, kernel()]
        self.meter = meter
        self._own(lib.nmc_mps_create, size, ffi.new("nmc_mps_settings *", fields))

    def _own(self, create: Any, *arguments: Any) -> None:
        result = ffi.new("nmc_mps **")
        check(create(*arguments, result))
        self._state = ffi.gc(result[0], lib.nmc_mps_free)

    def copy(self) -> "Chain":
        twin = Chain.__new__(Chain)
        twin.meter = self.meter
        twin._own(lib.nmc_mps_copy, self._state)
        return twin

    @property
    def report(self) -> Any:
        return lib.nmc_mps_report_of(self._state)

    def run(
        self,
        gates: Any,
        places: NDArray[np.int32],
        steps: NDArray[np.int32],
        control: Control,
        imaginary_angles: NDArray[np.float64] | None = None,
    ) -> None:
        """Apply some gates of an `nmc_gates`, whose qubit q is at `places[q]` in the chain."""
        imaginary = ffi.NULL if imaginary_angles is None else pointer(imaginary_angles)
        arguments = gates, imaginary, pointer(places), pointer(steps), len(steps)
        self._settle(lib.nmc_mps_run(self._state, *arguments, self._limits(control)))

    def jump(self, operator: Any, threshold: float, control: Control) -> bool:
        """Apply an `nmc_mps_operator` L, if ⟨L†L⟩ exceeds the threshold."""
        weight, limits = ffi.new("double *"), self._limits(control)
        self._settle(lib.nmc_mps_jump(self._state, operator, threshold, limits, weight))
        return bool(weight[0] > threshold)

    def read(self, strings: Any, control: Control) -> NDArray[np.float64]:
        """The expectations of an `nmc_strings`."""
        values, limits = np.empty(strings.count), self._limits(control)
        self._settle(lib.nmc_mps_read(self._state, strings, limits, pointer(values)))
        return values

    def sample(self, places: NDArray[np.int32], shots: int, seed: int, control: Control) -> Bits:
        """Outcomes in Z of the qubits at these places in the chain."""
        bits, wanted = new_shots(places, shots, seed)
        self._settle(lib.nmc_mps_sample(self._state, wanted, self._limits(control)))
        return bits

    def distance(self, other: "Chain", control: Control) -> float:
        """The trace distance between two states."""
        fidelity, limits = ffi.new("double *"), self._limits(control)
        self._settle(lib.nmc_mps_fidelity(self._state, other._state, limits, fidelity))
        return math.sqrt(abs(1 - fidelity[0]))

    def _limits(self, control: Control) -> Any:
        meter = self.meter
        work = (meter.max_seconds - meter.seconds) / costs.WORK_SECONDS
        return ffi.new("nmc_mps_limits *", (control.halt, work, meter.max_loss))

    def _settle(self, status: int) -> None:
        meter, report = self.meter, self.report
        meter.seconds += costs.CALL_SECONDS + costs.WORK_SECONDS * report.work
        meter.loss, meter.splits, meter.bond = report.loss, report.splits, report.bond
        meter.widest = max(meter.widest, meter.bond)
        if status == lib.NMC_GIVEN_UP:
            raise TooEntangled if report.loss > meter.max_loss else OutOfAllowance
        check(status)
