"""A device's noise as Aer's `NoiseModel.from_backend` defines it, without building that model.

Aer makes dozens of circuits for each error of each gate. Here an error is the few numbers that
define it, and its transfer matrix is computed once a light cone holds its gate.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Instruction, Measure
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, QuantumError
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_nmc.lowering.inputs.kinds import MEASUREMENTS, kind_of
from qiskit_nmc.lowering.inputs.outlines import Qubits
from qiskit_nmc.lowering.noise.tables import (
    DelayRelaxation,
    NoiseTables,
    Readout,
    read_noise_model,
)
from qiskit_nmc.program import Matrix
from qiskit_nmc.runtime.collector import paused_collector


@dataclass(frozen=True, eq=False)
class DeviceError:
    """Depolarizing noise and then relaxation to |0⟩, which together have the gate's infidelity."""

    infidelity: float
    seconds: float
    times: tuple[tuple[float, float], ...]  # T1 and T2 of each of its qubits

    @property
    def num_qubits(self) -> int:
        return len(self.times)

    def matrix(self) -> Matrix:
        """The transfer matrix."""
        matrix: Matrix = np.ones((1, 1))
        for t1, t2 in self.times:
            kept, coherent = math.exp(-self.seconds / t1), math.exp(-self.seconds / t2)
            one = np.diag([1, coherent, coherent, kept])
            one[3, 0] = 1 - kept
            matrix = np.einsum("ab,cd->acbd", one, matrix).reshape(4 * len(matrix), -1)
        size = 2**self.num_qubits
        fidelity = (matrix.trace() / size + 1) / (size + 1)  # the relaxation's, on average
        excess = size * (min(self.infidelity, size / (size + 1)) - (1 - fidelity))
        if excess > 0:
            most, room = size**2 / (size**2 - 1), size * fidelity - 1
            matrix[:, 1:] *= 1 - (excess / room if excess < most * room else most)
        return matrix

    @cached_property
    def from_aer(self) -> QuantumError:
        """The same channel, as Aer builds it: slowly, and with its own rounding."""
        width = self.num_qubits
        target = Target(qubit_properties=[QubitProperties(t1, t2) for t1, t2 in self.times])
        properties = InstructionProperties(self.seconds, self.infidelity)
        target.add_instruction(Gate("gate", width, []), {tuple(range(width)): properties})
        return basic_device_gate_errors(target=target)[0][2]


def read_device(backend: BackendV2) -> NoiseTables:
    """The noise of a backend, from its calibration as it stands now."""
    with paused_collector():  # a fake device parses its calibration into many small objects
        target = backend.target
    named = {}
    for name in target:
        operation = target.operation_from_name(name)
        if name != "measure" and isinstance(operation, Instruction):
            with suppress(_Irregular):  # it then has the readout errors of `measure`
                if kind_of(operation) in MEASUREMENTS:
                    named[name] = _readout_errors(target, name)
    with suppress(_Irregular):
        times = _relaxation_times(target)
        local, readout = _gate_errors(target, times), _readout_errors(target, "measure")
        t1s, t2s = np.array(times).T
        delays = DelayRelaxation(t1s, t2s, np.zeros(len(times)), backend.dt)
        basis = frozenset(backend.operation_names)
        return NoiseTables(basis, {}, local, None, readout, (delays,), (), named_readout=named)
    return replace(read_noise_model(NoiseModel.from_backend(backend)), named_readout=named)


class _Irregular(Exception):
    """The calibration is incomplete or unphysical, so Aer decides what becomes of it."""


def _number(value: Any, most: float = math.inf) -> float:
    if value is None or not 0 <= value <= most:
        raise _Irregular
    return float(value)


def _relaxation_times(target: Target) -> list[tuple[float, float]]:
    times = []
    for qubit in target.qubit_properties or [None]:
        if qubit is None or 0 in (qubit.t1, qubit.t2):
            raise _Irregular
        t1, t2 = (math.inf if time is None else _number(time) for time in (qubit.t1, qubit.t2))
        times.append((t1, min(t2, 2 * t1)))
    return times


def _gate_errors(target: Target, times: list[tuple[float, float]]) -> dict[str, dict[Qubits, Any]]:
    local: dict[str, dict[Qubits, Any]] = {}
    for name, places in target.items():
        operation: Instruction = target.operation_from_name(name)
        if isinstance(operation, Measure):
            continue
        for qubits, properties in (places or {}).items():
            if properties is None:
                continue
            seconds = _number(properties.duration or 0, most=1e300)
            infidelity = _number(properties.error or 0) if isinstance(operation, Gate) else 0.0
            if not (seconds or infidelity):
                continue
            if not qubits or max(qubits) >= len(times):
                raise _Irregular
            own = tuple([times[qubit] for qubit in qubits])
            if infidelity or any(t2 < math.inf for _, t2 in own):
                error = DeviceError(infidelity, seconds, own)
                # A wider one is read from Aer's circuits, which may factor it.
                local.setdefault(name, {})[qubits] = error if len(own) <= 2 else error.from_aer
    return local


def _readout_errors(target: Target, name: str) -> dict[Qubits, Readout]:
    errors = {}
    for qubits, properties in (target.get(name) or {}).items():
        if qubits is None or properties is None:
            continue
        names = ("prob_meas1_prep0", "prob_meas0_prep1")
        if not all(hasattr(properties, each) for each in names):
            names = ("error", "error")
        to_one, to_zero = (_number(getattr(properties, each), most=1) for each in names)
        if to_one or to_zero or name != "measure":
            errors[qubits] = Readout(np.array([[1 - to_one, to_one], [to_zero, 1 - to_zero]]))
    return errors
