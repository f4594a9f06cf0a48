"""The gates that a file may call: `U`, those of its included library, other tools', and its own."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from openqasm3 import ast
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate, get_standard_gate_name_mapping
from qiskit.qasm2 import LEGACY_CUSTOM_INSTRUCTIONS

from qiskit_nmc.cli.qasm3 import tool_gates
from qiskit_nmc.cli.qasm3.numbers import Real
from qiskit_nmc.cli.qasm3.unitaries import Unitary, global_phase, primitive, sequence
from qiskit_nmc.cli.qasm3.values import name_of

_QISKIT = get_standard_gate_name_mapping()
_STDGATES = (
    *("p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "id", "u1", "u2"),
    *("u3", "cx", "cy", "cz", "cp", "crx", "cry", "crz", "ch", "cu", "swap", "ccx", "cswap"),
    *("CX", "phase", "cphase"),
)
_QISKIT_NAMES = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"}
_PHASES: dict[str, Callable[..., Real]] = {
    "U": lambda theta, phi, lam: theta / 2,
    "u2": lambda phi, lam: -(phi + lam) / 2,
    "u3": lambda theta, phi, lam: -(phi + lam) / 2,
}
"""The specification's matrix is Qiskit's times exp(i phase)."""
_PERIODIC = ("p", "cp", "rx", "ry", "rz", "u", "u1", "u2", "u3")
_SMALL_DEFINITION = 100


class Signature(NamedTuple):
    num_angles: int
    width: int
    build: Callable[..., Unitary]  # from the angles
    size: int = 1  # instructions once unrolled, counting the body of a loop once
    depth: int = 0
    is_analytic: bool = True  # whether its matrix is an analytic function of its angles
    is_periodic: bool = False  # whether 2π more in an angle changes only its global phase


class Library:
    """Gates have names of their own, which no variable hides."""

    def __init__(self, version: int, uses_qiskits_u: bool) -> None:
        self._version, self._uses_qiskits_u = version, uses_qiskits_u
        self._gates = {name: self._standard(name) for name in ("U", "CX")[: 4 - version]}
        self._undeclared: dict[str, Any] = dict(tool_gates.BY_VERSION[version])
        self._built: dict[tuple[Any, ...], Unitary] = {}
        self._phases: dict[str, tuple[float, bool] | None] = {}  # of definitions of standard gates

    def include(self, filename: str) -> None:
        if self._version == 3 and filename == "stdgates.inc":
            for name in _STDGATES:
                self._add(name, self._standard(name))
        elif self._version == 2 and filename in ("qelib1.inc", "hqslib1.inc", "hqslib1_dev.inc"):
            legacy = (
                each for each in LEGACY_CUSTOM_INSTRUCTIONS if each.name not in ("u0", "delay")
            )
            self._undeclared |= {gate.name: gate for gate in legacy}
        else:
            raise ValueError(f"{filename!r} cannot be included here; put its text in the file")

    def define(self, name: str, signature: Signature) -> None:
        """A file's own CNOT shows which U it means.

        Qiskit's exporter, like early drafts of the specification, has a U without the phase θ/2,
        and writes `gate cx a, b { ctrl @ U(π, 0, π) a, b; }`.
        """
        is_first_cnot = name in ("cx", "CX") and self._gates.keys().isdisjoint(("cx", "CX"))
        if _may_be_standard(name, signature):
            signature = signature._replace(build=partial(self._recognized, name, signature))
        self._add(name, signature)
        if is_first_cnot and (signature.num_angles, signature.width) == (0, 2):
            for uses_qiskits_u in (False, True):
                self._mean_qiskits_u(uses_qiskits_u)
                if np.allclose(self.build(name, ()).matrix(), CXGate().to_matrix()):
                    return
            self._mean_qiskits_u(False)

    def signature(self, call: ast.QuantumGate) -> Signature:
        name = name_of(call.name)
        if name not in self._gates:
            if name not in self._undeclared:
                hint = '; add include "stdgates.inc";' * (name in _STDGATES and self._version == 3)
                raise ValueError(f"the gate {name!r} is not defined{hint}")
            self._gates[name] = self._of_tool(name, self._undeclared[name])
        signature = self._gates[name]
        if len(call.arguments) != signature.num_angles:
            raise ValueError(
                f"{name!r} takes {signature.num_angles} angle(s), not {len(call.arguments)}"
            )
        if not call.modifiers and len(call.qubits) != signature.width:
            raise ValueError(f"{name!r} takes {signature.width} qubit(s), not {len(call.qubits)}")
        return signature

    def build(self, name: str, angles: tuple[Real, ...]) -> Unitary:
        if not all(isinstance(angle, float) for angle in angles):
            return self._gates[name].build(*angles)  # Qiskit cannot hash 0*t - 0.5
        key = name, *angles
        if (unitary := self._built.get(key)) is None:
            unitary = self._built[key] = self._gates[name].build(*angles)
        return unitary

    def _add(self, name: str, signature: Signature) -> None:
        if name in self._gates:
            raise ValueError(f"the gate {name!r} is already defined")
        self._gates[name] = signature

    def _mean_qiskits_u(self, uses_qiskits_u: bool) -> None:
        self._uses_qiskits_u = uses_qiskits_u
        self._built.clear()
        self._phases.clear()

    def _standard(self, name: str) -> Signature:
        model = _QISKIT[_QISKIT_NAMES.get(name, name)]
        kind = model.base_class

        def build(*angles: Real) -> Unitary:
            if name not in _PHASES or self._uses_qiskits_u:
                return primitive(kind(*angles))
            phase = _PHASES[name](*angles)
            differs = not isinstance(phase, float) or abs(math.remainder(phase, math.tau)) > 1e-12
            return primitive(kind(*angles), phase, disputed_phase=differs)

        is_periodic = model.name in _PERIODIC
        return Signature(len(model.params), model.num_qubits, build, is_periodic=is_periodic)

    def _of_tool(self, name: str, entry: Any) -> Signature:
        if isinstance(entry, str):
            return self._standard(entry)
        if not callable(entry):  # one of qelib1.inc
            make = entry.constructor
            return Signature(entry.num_params, entry.num_qubits, lambda *a: primitive(make(*a)))
        count = len(inspect.signature(entry).parameters)
        sample = entry(*[0.0] * count)
        width = 1 + max(qubit for _, _, qubits in sample for qubit in qubits)

        def build(*angles: Real) -> Unitary:
            parts = [
                (primitive(_QISKIT[gate].base_class(*own)) if at else global_phase(*own), (*at,))
                for gate, own, at in entry(*angles)
            ]
            return parts[0][0] if len(parts) == 1 else sequence(name, angles, width, parts)

        return Signature(count, width, build, len(sample), 1)

    def _recognized(self, name: str, signature: Signature, *angles: Real) -> Unitary:
        """Exporters spell out gates such as `rzz`. One that is true to its name is not unrolled."""
        if name not in self._phases:
            self._phases[name] = _phase_from_standard(name, signature)
        if (found := self._phases[name]) is None:
            return signature.build(*angles)
        return primitive(_QISKIT[name].base_class(*angles), found[0], disputed_phase=found[1])


def _may_be_standard(name: str, signature: Signature) -> bool:
    model = _QISKIT.get(name)
    return (
        isinstance(model, Gate)
        and (len(model.params), model.num_qubits) == signature[:2]
        and signature.width > 0
        and signature.is_analytic
        and signature.size <= _SMALL_DEFINITION
    )


def _phase_from_standard(name: str, signature: Signature) -> tuple[float, bool] | None:
    """The constant phase between a definition and its namesake, and whether that is disputed.

    None if they differ otherwise. Analytic functions that agree at generic points are the same.
    """
    factor: Any = None
    for angles in np.random.default_rng(0).uniform(-3, 3, (2, signature.num_angles)).tolist():
        own = signature.build(*angles)
        ratio = own.matrix() @ _QISKIT[name].base_class(*angles).to_matrix().conj().T
        factor = ratio[0, 0] if factor is None else factor
        if own.disputed or abs(ratio - factor * np.eye(len(ratio))).max() > 1e-12:
            return None
    phase = float(np.angle(factor))
    return phase * (abs(phase) > 1e-12), own.disputed_phase
