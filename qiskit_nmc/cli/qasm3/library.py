"""The gates that a file may call: the built-in `U`, those of stdgates.inc, and its own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from openqasm3 import ast
from qiskit.circuit.library import CXGate, get_standard_gate_name_mapping

from qiskit_nmc.cli.qasm3.unitaries import Unitary, primitive
from qiskit_nmc.cli.qasm3.values import Angle, name_of

_QISKIT = get_standard_gate_name_mapping()
_STDGATES = (
    *("p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "id", "u1", "u2"),
    *("u3", "cx", "cy", "cz", "cp", "crx", "cry", "crz", "ch", "cu", "swap", "ccx", "cswap"),
    *("CX", "phase", "cphase"),
)
_QISKIT_NAMES = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"}
_PHASES: dict[str, Callable[..., Angle]] = {
    "U": lambda theta, phi, lam: theta / 2,
    "u2": lambda phi, lam: -(phi + lam) / 2,
    "u3": lambda theta, phi, lam: -(phi + lam) / 2,
}
"""The specification's matrix is Qiskit's times exp(i phase)."""


class Signature(NamedTuple):
    num_angles: int
    width: int
    build: Callable[..., Unitary]  # from the angles
    size: int = 1  # instructions once unrolled, counting the body of a loop once
    depth: int = 0


class Library:
    """Gates have names of their own, which no variable hides."""

    def __init__(self) -> None:
        self._gates = {"U": self._standard("U")}
        self._built: dict[tuple[Any, ...], Unitary] = {}
        self._uses_qiskits_u = False

    def include_stdgates(self) -> None:
        for name in _STDGATES:
            self._add(name, self._standard(name))

    def define(self, name: str, signature: Signature) -> None:
        """A file's own CNOT shows which U it means.

        Qiskit's exporter, like early drafts of the specification, has a U without the phase θ/2,
        and writes `gate cx a, b { ctrl @ U(π, 0, π) a, b; }`.
        """
        is_first_cnot = name in ("cx", "CX") and self._gates.keys().isdisjoint(("cx", "CX"))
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
            hint = '; add include "stdgates.inc";' * (name in _STDGATES)
            raise ValueError(f"the gate {name!r} is not defined{hint}")
        signature = self._gates[name]
        if len(call.arguments) != signature.num_angles:
            raise ValueError(
                f"{name!r} takes {signature.num_angles} angle(s), not {len(call.arguments)}"
            )
        if not call.modifiers and len(call.qubits) != signature.width:
            raise ValueError(f"{name!r} takes {signature.width} qubit(s), not {len(call.qubits)}")
        return signature

    def build(self, name: str, angles: tuple[Angle, ...]) -> Unitary:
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

    def _standard(self, name: str) -> Signature:
        model = _QISKIT[_QISKIT_NAMES.get(name, name)]

        def build(*angles: Angle) -> Unitary:
            gate = model.base_class(*angles)
            if name not in _PHASES or self._uses_qiskits_u:
                return primitive(gate)
            phase = _PHASES[name](*angles)
            differs = not isinstance(phase, float) or abs(math.remainder(phase, math.tau)) > 1e-12
            return primitive(gate, phase, disputed_phase=differs)

        return Signature(len(model.params), model.num_qubits, build)
